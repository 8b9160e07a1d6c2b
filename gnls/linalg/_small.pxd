cimport cython

from gnls.linalg._symmetric cimport Symmetric


@cython.final
cdef class SmallSymmetric(Symmetric):
    cdef double* entries
    cdef double* root  # of B + shift·I
    cdef double shift
    cdef bint definite

    cdef void renew(self, bint semidefinite) noexcept nogil
    cdef void multiply(self, const double* vector, double* out) noexcept nogil
    cdef double form(self, const double* vector) noexcept nogil
