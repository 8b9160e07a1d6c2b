cimport cython

from gnls.linalg._symmetric cimport Symmetric


@cython.final
cdef class DenseSymmetric(Symmetric):
    cdef readonly object matrix
    cdef object roots
    cdef double* entries
    cdef double* lower    # a root of B, if it `has_root`
    cdef double* shifted  # that of B + shift·I
    cdef double shift
    cdef bint has_root, exact_root, definite

    cdef void renew(self, bint semidefinite, bint has_root, bint exact_root) noexcept nogil
    cdef void multiply(self, const double* vector, double* out) noexcept nogil
    cdef double form(self, const double* vector) noexcept nogil
    cdef double along_root(self, Py_ssize_t j, const double* vector) noexcept nogil
