# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True
"""A dense symmetric operator.

Arrays are in C order and a root is a lower triangle L with B = LLᵀ. LAPACK reads the same memory
as the upper triangle R = Lᵀ.
"""

import numpy as np

from libc.math cimport INFINITY, NAN, fabs, sqrt
from libc.stdlib cimport calloc, free
from libc.string cimport memcpy
from scipy.linalg.cython_blas cimport dsymv, dtrmv, dtrsv
from scipy.linalg.cython_lapack cimport dpotrf, dtpqrt

from gnls.linalg._symmetric cimport Symmetric, Work
from gnls.linalg._triangles cimport bound_rows
from gnls.linalg._vectors cimport inner, require_length

from gnls.linalg.gill_murray import Unmodified, factor_dense

# A shift below this share of the diagonal is too small to hide the rounding in a formed JᵀJ.
cdef double SMALL_SHIFT = 1e-10
cdef int ONE = 1


cdef class DenseSymmetric(Symmetric):
    """B as a full array.

    Parameters
    ----------
    matrix : ndarray
        B itself. It is kept, not copied.
    root : ndarray, optional
        A nonsingular root of B, if one is at hand.
    exact_root : bool
        Whether `root` came from a QR of J, and so knows small eigenvalues that `matrix` has lost.
    """

    cdef readonly object matrix, root
    cdef const double[:, ::1] entries, root_entries
    cdef bint has_root, exact_root, definite
    cdef double shift
    cdef double* shifted  # the root of B + shift·I

    def __init__(self, matrix, bint semidefinite, Work work not None, root=None,
                 bint exact_root=False):
        self.matrix, self.root, self.entries = matrix, root, matrix
        self.size, self.semidefinite, self.work = self.entries.shape[0], semidefinite, work
        self.has_root, self.exact_root = root is not None, exact_root and root is not None
        self.shift = NAN
        require_length(self.entries.shape[1], self.size)
        if self.has_root:
            self.root_entries = root
            require_length(self.root_entries.shape[0], self.size)
            require_length(self.root_entries.shape[1], self.size)
        free(self.shifted)
        self.shifted = <double*> calloc(<size_t> self.size * self.size + 1, sizeof(double))
        if self.shifted == NULL:
            raise MemoryError

    def __dealloc__(self):
        free(self.shifted)

    def matvec(self, const double[::1] vector):
        cdef int n = self.size
        cdef double one = 1, zero = 0
        require_length(vector.shape[0], n)
        product = np.empty(n)
        cdef double[::1] out = product
        self.work.products += 1
        with nogil:
            if self.exact_root:
                memcpy(&out[0], &vector[0], n * sizeof(double))
                dtrmv("U", "N", "N", &n, <double*> &self.root_entries[0, 0], &n, &out[0], &ONE)
                dtrmv("U", "T", "N", &n, <double*> &self.root_entries[0, 0], &n, &out[0], &ONE)
            else:
                dsymv("U", &n, &one, <double*> &self.entries[0, 0], &n, <double*> &vector[0], &ONE,
                      &zero, &out[0], &ONE)
        return product

    def curvature(self, const double[::1] vector):
        cdef int n = self.size
        cdef double[::1] image
        require_length(vector.shape[0], n)
        if not self.exact_root:
            image = self.matvec(vector)
            return inner(n, &image[0], &vector[0])
        image = np.array(vector)
        self.work.products += 1
        dtrmv("U", "N", "N", &n, <double*> &self.root_entries[0, 0], &n, &image[0], &ONE)
        return inner(n, &image[0], &image[0])

    def diagonal(self):
        return self.matrix.diagonal().copy()

    def norm_bound(self):
        cdef double least, norm
        self.bound_spectrum(&least, &norm)
        return norm

    def to_matrix(self):
        return self.matrix

    def can_factor(self):
        return True

    def factor(self, double shift):
        cdef bint definite
        with nogil:
            definite = self.factor_at(shift)
        return definite

    def solve(self, vector, double shift):
        solution = np.array(vector, dtype=np.float64)
        cdef double[::1] out = solution
        require_length(out.shape[0], self.size)
        with nogil:
            self.solve_in_place(&out[0], shift)
        return solution

    def gill_murray(self):
        if self.has_root:
            return Unmodified(self.root)
        self.work.factorizations += 1
        return factor_dense(self.matrix)

    cdef int bound_spectrum(self, double* least_diagonal, double* norm) except -1 nogil:
        bound_rows(self.size, &self.entries[0, 0], least_diagonal, norm)
        return 0

    cdef int factor_at(self, double shift) except -1 nogil:
        cdef int n = self.size, info = 0
        cdef Py_ssize_t i
        cdef bint small = False
        if shift == 0 and self.has_root:
            return True
        if shift == self.shift:
            return self.definite
        self.work.factorizations += 1
        for i in range(n):
            small |= 0 < shift < SMALL_SHIFT * self.entries[i, i]
        if small and self.exact_root:
            memcpy(self.shifted, &self.root_entries[0, 0], <size_t> n * n * sizeof(double))
            shift_root(n, self.shifted, shift)
        else:
            memcpy(self.shifted, &self.entries[0, 0], <size_t> n * n * sizeof(double))
            for i in range(n):
                self.shifted[i * n + i] += shift
            dpotrf("U", &n, self.shifted, &n, &info)
        self.shift, self.definite = shift, info == 0
        for i in range(n):
            self.definite &= 0 < fabs(self.shifted[i * n + i]) < INFINITY
        return self.definite

    cdef int solve_in_place(self, double* vector, double shift) except -1 nogil:
        cdef int n = self.size
        cdef double* root = self.shifted
        if shift == 0 and self.has_root:
            root = <double*> &self.root_entries[0, 0]
        elif not self.factor_at(shift):
            with gil:
                raise np.linalg.LinAlgError(f"B + {shift}·I is not positive definite.")
        dtrsv("U", "T", "N", &n, root, &n, vector, &ONE)
        dtrsv("U", "N", "N", &n, root, &n, vector, &ONE)
        return 0


cdef int shift_root(int n, double* root, double shift) except -1 nogil:
    """Turn a root of B into one of B + shift·I, by a QR of R stacked on √shift·I."""
    cdef int block = min(n, 32), info
    cdef Py_ssize_t i, square = <Py_ssize_t> n * n
    cdef double* space = <double*> calloc(square + 2 * block * n, sizeof(double))
    if space == NULL:
        with gil:
            raise MemoryError
    for i in range(n):
        space[i * n + i] = sqrt(shift)
    dtpqrt(&n, &n, &n, &block, root, &n, space, &n, space + square, &block,
           space + square + block * n, &info)
    free(space)
    return 0
