cimport cython


cdef class Misfit:
    cdef object model, x, y, weights
    cdef const double[::1] data, factors
    cdef bint plain
    cdef long long harmless  # the calls that have left x as it was, or −1 if it is always copied

    cdef predict(self, parameters)
    cdef bint subtract(self, values, double* out) except -1


@cython.final
cdef class Sampler:
    cdef object fun, convert
    cdef Misfit misfit
    cdef Py_ssize_t m
    cdef bint plain

    cdef int call(self, point, double* out) except -1


cdef int store(values, Py_ssize_t m, double* out) except -1
