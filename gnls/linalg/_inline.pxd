# The small routines that every kernel inlines.

from libc.float cimport DBL_MAX
from libc.math cimport fabs, sqrt
from cpython.exc cimport PyErr_CheckSignals


# C's fmax and fmin, which likewise pass over a NaN. Compilers call the library for those, and in a
# small fit the calls cost more than the arithmetic around them.

cdef inline double fmax(double a, double b) noexcept nogil:
    return a if a > b or b != b else b


cdef inline double fmin(double a, double b) noexcept nogil:
    return a if a < b or b != b else b


cdef inline double clip(double x, double lower, double upper) noexcept nogil:
    """The nearest number between the bounds. A NaN stays as it is."""
    return lower if x < lower else upper if x > upper else x


cdef inline int require_length(Py_ssize_t found, Py_ssize_t wanted) except -1:
    if found != wanted:
        raise ValueError(f"Expected a vector of length {wanted}, but got one of length {found}.")
    return 0


cdef inline double inner(Py_ssize_t n, const double* a, const double* b) noexcept nogil:
    cdef double even = 0, odd = 0  # two sums, so that one addition need not wait for the last
    cdef Py_ssize_t i
    for i in range(0, n - 1, 2):
        even += a[i] * b[i]
        odd += a[i + 1] * b[i + 1]
    if n % 2:
        even += a[n - 1] * b[n - 1]
    return even + odd


cdef inline double strided_length(Py_ssize_t n, const double* a, Py_ssize_t stride) noexcept nogil:
    """The Euclidean norm, safe from overflow and underflow of the squares."""
    cdef double largest = 0, total = 0
    cdef Py_ssize_t i
    for i in range(n):
        if a[i * stride] != a[i * stride]:
            return a[i * stride]
        largest = fmax(largest, fabs(a[i * stride]))
    if largest == 0 or largest > DBL_MAX:
        return largest
    for i in range(n):
        total += (a[i * stride] / largest) * (a[i * stride] / largest)
    return largest * sqrt(total)


cdef inline bint is_safe_square(double square) noexcept nogil:
    return 1e-280 < square < 1e280


cdef inline double length(Py_ssize_t n, const double* a) noexcept nogil:
    cdef double square = inner(n, a, a)
    return sqrt(square) if is_safe_square(square) else strided_length(n, a, 1)


cdef extern from "linalg/kernels/sums.h" nogil:
    double long_inner(Py_ssize_t m, const double* a, const double* b)
    void inner_products(Py_ssize_t m, Py_ssize_t n, const double* columns, const double* v,
                        double* out)
    double absolute_sum(Py_ssize_t m, const double* a)
    double difference_of_squares(Py_ssize_t m, const double* a, const double* b)
    void scaled_difference(Py_ssize_t m, const double* a, const double* b, double factor,
                           double* out)
    void rescale(Py_ssize_t m, double* a, double factor)
    void subtract_multiple(Py_ssize_t m, const double* a, double factor, double* out)
    void add_magnitudes(Py_ssize_t m, const double* base, const double* a, double factor,
                        double* out)
    void keep_where(Py_ssize_t m, const double* a, const double* marks, double* out)


cdef inline double long_length(Py_ssize_t m, const double* a) noexcept nogil:
    cdef double square = long_inner(m, a, a)
    return sqrt(square) if is_safe_square(square) else strided_length(m, a, 1)


cdef inline int allow_interrupt(Py_ssize_t* spent, Py_ssize_t work) except -1 nogil:
    """Look for Ctrl-C once in some 10⁸ operations, since taking the GIL can be slow."""
    spent[0] += work
    if spent[0] > 100_000_000:
        spent[0] = 0
        with gil:
            PyErr_CheckSignals()
    return 0


cdef extern from *:
    """
    #if defined(__GNUC__) && !defined(GNLS_PORTABLE)
    #define gnls_prefetch(address) __builtin_prefetch(address)
    #else
    #define gnls_prefetch(address) ((void) 0)
    #endif
    """
    # Asks for memory that will soon be read, where the processor could not foresee that.
    void prefetch "gnls_prefetch"(const void* address) noexcept nogil
