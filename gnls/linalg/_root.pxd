cimport cython

from gnls.linalg._dense cimport DenseSymmetric
from gnls.linalg._gram cimport Table
from gnls.linalg._symmetric cimport Work


cdef enum Stage:
    MEASURED, FACTORED, RANKED


cdef struct Square:
    # A matrix and a root of it.
    double* gram
    double* lower


@cython.final
cdef class Root:
    cdef readonly object norms
    cdef object held
    cdef Work work
    cdef Table J
    cdef Stage stage
    cdef const double* errors  # of each column, or NULL
    cdef double* lengths       # of each column, whether it is free or not
    cdef double* space
    cdef Py_ssize_t* live      # the columns that are free and not zero
    cdef Py_ssize_t n, size, nullity
    cdef Square plain, firm
    cdef double* values        # the singular values, falling
    cdef double* vectors       # their right vectors, as rows
    cdef double* limits        # what each value must exceed so as not to count as zero
    cdef double least, rounding, error
    cdef bint from_qr

    cdef int measure(self, Table J, const double* errors, const char* free) except -1 nogil
    cdef int fill(self, DenseSymmetric B, const double* scale, bint truncate) except -1 nogil
    cdef int solve(self, const double* gradient, double* step) except -1 nogil
    cdef int invert(self, double* out) except -1 nogil
    cpdef int rank(self) except -1 nogil
    cpdef int is_weak(self) except -1 nogil

    cdef int factor(self) except -1 nogil
    cdef int take_qr(self) except -1 nogil
    cdef int take_svd(self) except -1 nogil
    cdef int stiffen(self) except -1 nogil
    cdef double* unit_columns(self) except NULL nogil
