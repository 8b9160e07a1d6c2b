cimport cython
from gnls.linalg._operator cimport Symmetric, Work


cdef struct MatrixView:
    # An m×n matrix that lies in one piece, by rows or by columns.
    const double* entries
    Py_ssize_t m, n
    bint by_row


cdef MatrixView view_of(array) except *
cdef int multiply_columns(MatrixView J, double* gram) except -1 nogil
cdef double column_length(MatrixView J, Py_ssize_t j) noexcept nogil
cdef void copy_column(MatrixView J, Py_ssize_t j, double divisor, double* out) noexcept nogil
cdef bint is_within(MatrixView J, MatrixView other, const double* weights,
                    double limit) noexcept nogil
cdef void add_absolute_image(MatrixView J, const double* vector, double* out) noexcept nogil


@cython.final
cdef class DenseSymmetric(Symmetric):
    cdef readonly object matrix
    cdef object factors
    cdef double* entries
    cdef double* lower    # a factor of B, if it `has_factor`
    cdef double* shifted  # that of B + shift·I
    cdef double shift
    cdef bint has_factor, exact_factor, definite

    cdef void renew(self, bint semidefinite, bint has_factor, bint exact_factor) noexcept nogil
    cdef double along_factor(self, Py_ssize_t j, const double* vector) noexcept nogil


cdef enum Stage:
    MEASURED, FACTORED, RANKED


cdef struct Square:
    # A matrix and a factor of it.
    double* gram
    double* lower


@cython.final
cdef class TriangularFactor:
    cdef readonly object norms
    cdef object held
    cdef Work work
    cdef MatrixView J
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

    cdef int measure(self, MatrixView J, const double* errors, const char* free) except -1 nogil
    cdef int fill(self, DenseSymmetric B, const double* scale, bint truncate) except -1 nogil
    cdef int solve(self, const double* gradient, double* step) except -1 nogil
    cdef int invert(self, double* out) except -1 nogil
    cdef int invert_partly(self, double* out) except -1 nogil
    cpdef int rank(self) except -1 nogil
    cpdef int is_weak(self) except -1 nogil

    cdef int factor(self) except -1 nogil
    cdef int take_qr(self) except -1 nogil
    cdef int take_svd(self) except -1 nogil
    cdef int stiffen(self) except -1 nogil
    cdef double* unit_columns(self) except NULL nogil
