cimport cython

cpdef bint is_settled(double decrease, double size) noexcept nogil
cpdef bint is_ending(double decrease, double size) noexcept nogil
cpdef double step_limit(double decrease, double size) noexcept nogil
cpdef bint is_below_rounding(double decrease, double size, Py_ssize_t terms) noexcept nogil


@cython.final
cdef class Patience:
    cdef long long quiet, zigzags, rejections, most_rejections

    cpdef void count(self, bint quiet, bint accepted, bint slight) noexcept nogil
    cpdef void renew(self) noexcept nogil
    cpdef bint has_run_dry(self) noexcept nogil
