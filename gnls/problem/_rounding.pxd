cpdef double rounding(double precision, double terms) noexcept nogil
cpdef double noise_bound(double precision, double pull, double terms, double size) noexcept nogil
cpdef bint underflows(double length) noexcept nogil
cdef double noise_over(Py_ssize_t m, double precision, const double* pull, const double* terms,
                       double* touched, double summed) noexcept nogil
cdef bint vanish(Py_ssize_t m, double precision, const double* values,
                 const double* terms) noexcept nogil
