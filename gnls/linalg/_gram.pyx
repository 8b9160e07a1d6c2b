# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True
"""The passes over a dense Jacobian, and the triangular factors that come of them.

Everything n×n here is *equilibrated*: it belongs to J with each column divided by its norm, so it
is free of units. Roots are lower triangles in C order, as in `_dense`.
"""

import numpy as np

from libc.limits cimport INT_MAX
from libc.math cimport fabs, sqrt
from libc.stdlib cimport free, malloc
from scipy.linalg.cython_blas cimport dgemv, dsyrk
from scipy.linalg.cython_lapack cimport dgeqrf, dpotrf

from gnls.linalg._triangles cimport least_singular_estimate
from gnls.linalg._vectors cimport is_safe_square, require_length, strided_length

cdef int ONE = 1


cdef class Columns:
    """A contiguous m×n array, in either order, with its column norms and equilibrated JᵀJ.

    A zero column has a zero row and column in `gram`.
    """

    cdef readonly object norms, gram
    cdef const double[:, :] entries
    cdef double[::1] lengths
    cdef double[:, ::1] cosines
    cdef int m, n
    cdef bint by_row

    def __cinit__(self, array):
        self.entries, self.by_row = array, not array.flags.f_contiguous
        if self.by_row and not array.flags.c_contiguous:
            raise ValueError("The Jacobian must be contiguous.")
        if not (0 < self.entries.shape[0] < INT_MAX and 0 < self.entries.shape[1] < INT_MAX):
            raise ValueError(f"A dense Jacobian cannot have shape {array.shape}.")
        self.m, self.n = self.entries.shape[0], self.entries.shape[1]
        self.norms, self.gram = np.empty(self.n), np.empty((self.n, self.n))
        self.lengths, self.cosines = self.norms, self.gram
        if not self.multiply():
            self.multiply_equilibrated()

    cdef bint multiply(self) noexcept:
        """Fill `norms` and `gram`, and return whether no square overflowed or underflowed."""
        cdef int i, j
        cdef bint safe = True
        with nogil:
            syrk(self.m, self.n, &self.entries[0, 0], self.by_row, &self.cosines[0, 0])
            for j in range(self.n):
                if is_safe_square(self.cosines[j, j]):
                    self.lengths[j] = sqrt(self.cosines[j, j])
                else:
                    self.lengths[j] = strided_length(self.m, &self.entries[0, j],
                                                     self.n if self.by_row else 1)
                    safe &= self.lengths[j] == 0
                for i in range(j + 1):
                    if self.cosines[j, i] != 0:
                        self.cosines[j, i] /= self.lengths[i] * self.lengths[j]
                    self.cosines[i, j] = self.cosines[j, i]
        return safe

    cdef multiply_equilibrated(self):
        cdef double[:, ::1] unit = self.equilibrated()
        cdef int i, j
        syrk(self.m, self.n, &unit[0, 0], False, &self.cosines[0, 0])
        for j in range(self.n):
            for i in range(j):
                self.cosines[i, j] = self.cosines[j, i]

    cdef double[:, ::1] equilibrated(self):
        """The columns at unit length, one to a row."""
        cdef double[:, ::1] unit = np.empty((self.n, self.m))
        cdef int i, j
        cdef double size
        with nogil:
            for j in range(self.n):
                size = self.lengths[j] if self.lengths[j] > 0 else 1
                for i in range(self.m):
                    unit[j, i] = self.entries[i, j] / size
        return unit

    def matvec(self, const double[::1] vector):
        """Return Jv."""
        require_length(vector.shape[0], self.n)
        return self.product(vector, False)

    def rmatvec(self, const double[::1] vector):
        """Return Jᵀv."""
        require_length(vector.shape[0], self.m)
        return self.product(vector, True)

    cdef product(self, const double[::1] vector, bint transposed):
        result = np.empty(self.n if transposed else self.m)
        cdef double[::1] out = result
        cdef int rows = self.n if self.by_row else self.m
        cdef int columns = self.m if self.by_row else self.n
        cdef char mode = b"T" if transposed != self.by_row else b"N"
        cdef double one = 1, zero = 0
        with nogil:
            dgemv(&mode, &rows, &columns, &one, <double*> &self.entries[0, 0], &rows,
                  <double*> &vector[0], &ONE, &zero, &out[0], &ONE)
        return result

    def absolute_matvec(self, const double[::1] vector):
        """Return |J||v|."""
        require_length(vector.shape[0], self.n)
        result = np.zeros(self.m)
        cdef double[::1] out = result
        cdef int i, j
        with nogil:
            if self.by_row:
                for i in range(self.m):
                    for j in range(self.n):
                        out[i] += fabs(self.entries[i, j] * vector[j])
            else:
                for j in range(self.n):
                    for i in range(self.m):
                        out[i] += fabs(self.entries[i, j] * vector[j])
        return result

    def cholesky_root(self):
        """Return a root of `gram` and an estimate of its least singular value, or (None, 0)."""
        root = self.gram.copy()
        cdef double[:, ::1] L = root
        cdef int i, j, info
        with nogil:
            dpotrf("U", &self.n, &L[0, 0], &self.n, &info)
            for j in range(self.n):
                for i in range(j):
                    L[i, j] = 0
        return (None, 0.0) if info else (root, least_singular_value(L))

    def qr_root(self):
        """Return a root of `gram` from a QR of J, and an estimate of its least singular value."""
        cdef double[:, ::1] unit = self.equilibrated()
        root = np.zeros((self.n, self.n))
        cdef double[:, ::1] L = root
        cdef int i, j, info, size = 32 * self.n
        cdef double[::1] space = np.empty(self.n + size)
        with nogil:
            dgeqrf(&self.m, &self.n, &unit[0, 0], &self.m, &space[0], &space[self.n], &size, &info)
            for j in range(self.n):
                for i in range(min(j + 1, self.m)):
                    L[j, i] = unit[j, i]
        return root, least_singular_value(L)


cdef void syrk(int m, int n, const double* entries, bint by_row, double* gram) noexcept nogil:
    cdef double one = 1, zero = 0
    if by_row:
        dsyrk("U", "N", &n, &m, &one, <double*> entries, &n, &zero, gram, &n)
    else:
        dsyrk("U", "T", &n, &m, &one, <double*> entries, &m, &zero, gram, &n)


cdef double least_singular_value(double[:, ::1] L) except -1:
    cdef double* space = <double*> malloc(L.shape[0] * sizeof(double))
    if space == NULL:
        raise MemoryError
    cdef double least = least_singular_estimate(L.shape[0], &L[0, 0], space)
    free(space)
    return least


def rescaled(const double[:, ::1] gram, const double[:, ::1] root, const double[::1] norms,
             const double[::1] scale, bint fill_zero_columns):
    """Take an equilibrated matrix and its root, which may be None, to the variables scale·x."""
    cdef Py_ssize_t i, j, n = norms.shape[0]
    cdef bint rooted = root is not None
    require_length(scale.shape[0], n)
    for i in range(2):
        require_length(gram.shape[i], n)
        require_length(root.shape[i] if rooted else n, n)
    space = np.empty((2 * n + 1, n))
    cdef double[:, ::1] out = space
    cdef double* weights = &out[2 * n, 0]
    with nogil:
        for j in range(n):
            weights[j] = norms[j] / scale[j] if norms[j] > 0 else fill_zero_columns
        for i in range(n):
            for j in range(n):
                out[i, j] = gram[i, j] * weights[i] * weights[j]
            if rooted:
                for j in range(n):
                    out[n + i, j] = root[i, j] * weights[i]
    return space[:n], space[n:2 * n] if rooted else None
