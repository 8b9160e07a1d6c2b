cimport cython


cdef class Quadratic:
    cdef const double *centre
    cdef const double *gradient
    cdef const double *scale

    cdef int multiply(self, double* vector, double* out) except -1 nogil
    cdef double curvature(self, double* vector) except? -1 nogil
    cdef int step_on_face(self, char* free, double* gradient, double share,
                          double* out) except -1 nogil


@cython.final
cdef class Approach:
    cdef Py_ssize_t n
    cdef const double[::1] lower, upper
    cdef double *low
    cdef double *high
    cdef double *move
    cdef double *other
    cdef double *step
    cdef double *image
    cdef signed char* pressed
    cdef char* free
    cdef bint pressing

    cpdef void relax(self) noexcept nogil
    cdef double bend(self, Quadratic model, const double* move, double radius, double noise,
                     double* x) except? -1 nogil
    cdef int allocate(self) except -1 nogil
    cdef void set_limits(self, Quadratic model, double noise) noexcept nogil
    cdef bint hold_pressing(self, const double* x) noexcept nogil
    cdef double search_path(self, Quadratic model, double* x) except? -1 nogil
    cdef double cauchy_point(self, Quadratic model, double radius, double* x) except? -1 nogil
    cdef double value(self, Quadratic model, const double* x) except? -1 nogil
    cdef double share_to_limit(self, Py_ssize_t j, double x) noexcept nogil
    cdef int side(self, Py_ssize_t j, double x) noexcept nogil
