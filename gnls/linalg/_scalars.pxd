# C's fmax and fmin, which likewise pass over a NaN. Compilers call the library for those, and in a
# small fit the calls cost more than the arithmetic around them.

cdef inline double fmax(double a, double b) noexcept nogil:
    return a if a > b or b != b else b


cdef inline double fmin(double a, double b) noexcept nogil:
    return a if a < b or b != b else b


cdef inline double clip(double x, double lower, double upper) noexcept nogil:
    """The nearest number between the bounds. A NaN stays as it is."""
    return lower if x < lower else upper if x > upper else x
