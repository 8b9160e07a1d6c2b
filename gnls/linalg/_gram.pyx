# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True
"""The passes over a dense Jacobian."""

import numpy as np

from libc.limits cimport INT_MAX
from libc.math cimport fabs
from scipy.linalg.cython_blas cimport dgemv, dsyrk

from gnls.linalg._sums cimport add_magnitudes, long_inner
from gnls.linalg._vectors cimport require_length, strided_length

# Up to this many products, a call of BLAS costs more than it saves.
cdef double FEW_PRODUCTS = 1e5
cdef int ONE = 1


cdef Table table_of(array) except *:
    """Describe a float64 array, which the caller must go on holding."""
    cdef const double[:, :] entries = array
    if not array.flags.forc:
        raise ValueError("The Jacobian must be contiguous.")
    if not (0 < entries.shape[0] < INT_MAX and 0 < entries.shape[1] < INT_MAX):
        raise ValueError(f"A dense Jacobian cannot have shape {array.shape}.")
    return Table(&entries[0, 0], entries.shape[0], entries.shape[1], not array.flags.f_contiguous)


cdef int multiply_columns(Table J, double* gram) except -1 nogil:
    """Fill the lower triangle of JᵀJ, in C order."""
    cdef int i, j, m = J.m, n = J.n
    cdef double one = 1, zero = 0
    if J.by_row:
        dsyrk("U", "N", &n, &m, &one, <double*> J.entries, &n, &zero, gram, &n)
    elif <double> m * n * n > FEW_PRODUCTS:
        dsyrk("U", "T", &n, &m, &one, <double*> J.entries, &m, &zero, gram, &n)
    else:
        for i in range(n):
            for j in range(i + 1):
                gram[i * n + j] = long_inner(m, J.entries + i * m, J.entries + j * m)
    return 0


cdef double column_length(Table J, Py_ssize_t j) noexcept nogil:
    """Return the norm of a column, even where its square would overflow or underflow."""
    if J.by_row:
        return strided_length(J.m, J.entries + j, J.n)
    return strided_length(J.m, J.entries + j * J.m, 1)


cdef void copy_column(Table J, Py_ssize_t j, double divisor, double* out) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(J.m):
        out[i] = J.entries[i * J.n + j if J.by_row else j * J.m + i] / divisor


cdef void add_absolute_image(Table J, const double* vector, double* out) noexcept nogil:
    """Add |J||v| to `out`."""
    cdef Py_ssize_t i, j
    if J.by_row:
        for i in range(J.m):
            for j in range(J.n):
                out[i] += fabs(J.entries[i * J.n + j] * vector[j])
    else:
        for j in range(J.n):
            add_magnitudes(J.m, out, J.entries + j * J.m, vector[j], out)


cdef class Products:
    """Multiplies by a contiguous array in either order, which is kept and not copied."""

    cdef object array
    cdef Table J

    def __cinit__(self, array):
        self.array, self.J = array, table_of(array)

    def matvec(self, const double[::1] vector):
        """Return Jv."""
        require_length(vector.shape[0], self.J.n)
        return self.product(vector, False)

    def rmatvec(self, const double[::1] vector):
        """Return Jᵀv."""
        require_length(vector.shape[0], self.J.m)
        return self.product(vector, True)

    def absolute_matvec(self, const double[::1] vector):
        """Return |J||v|."""
        require_length(vector.shape[0], self.J.n)
        result = np.zeros(self.J.m)
        cdef double[::1] out = result
        with nogil:
            add_absolute_image(self.J, &vector[0], &out[0])
        return result

    cdef product(self, const double[::1] vector, bint transposed):
        cdef Table J = self.J
        result = np.empty(J.n if transposed else J.m)
        cdef double[::1] out = result
        cdef int rows = J.n if J.by_row else J.m, columns = J.m if J.by_row else J.n
        cdef char mode = b"T" if transposed != J.by_row else b"N"
        cdef double one = 1, zero = 0
        with nogil:
            dgemv(&mode, &rows, &columns, &one, <double*> J.entries, &rows, <double*> &vector[0],
                  &ONE, &zero, &out[0], &ONE)
        return result
