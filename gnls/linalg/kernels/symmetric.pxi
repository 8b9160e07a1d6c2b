"""A dense symmetric operator. Its factors are those of `triangular.pxi`."""

import numpy as np

cimport cython
from libc.math cimport INFINITY, NAN
from libc.string cimport memcpy, memset

from gnls.linalg._inline cimport absolute_sum, fmax, fmin, long_inner, require_length
from gnls.linalg._operator cimport Symmetric, Work

from gnls.linalg.modified_cholesky import Unmodified, factor_dense

# A shift below this share of the diagonal is too small to hide the rounding in a formed JᵀJ.
cdef double SMALL_SHIFT = 1e-10


@cython.final
cdef class DenseSymmetric(Symmetric):
    """B as a full array, which is kept and not copied.

    Compiled code may refill `entries` and `lower`, and then calls `renew`.
    """

    def __init__(self, matrix, bint semidefinite, Work work not None):
        cdef double[:, ::1] entries = matrix
        require_length(entries.shape[1], entries.shape[0])
        self.matrix, self.size, self.work = matrix, entries.shape[0], work
        self.factors = np.zeros((2 * self.size, self.size))
        cdef double[:, ::1] factors = self.factors
        self.entries = &entries[0, 0]
        self.lower, self.shifted = &factors[0, 0], &factors[self.size, 0]
        self.renew(semidefinite, False, False)

    @property
    def triangle(self):
        """A nonsingular lower triangular factor of B, if one is at hand."""
        return self.factors[:self.size] if self.has_factor else None

    def matvec(self, const double[::1] vector):
        require_length(vector.shape[0], self.size)
        product = np.empty(self.size)
        cdef double[::1] out = product
        with nogil:
            self.multiply(&vector[0], &out[0])
        return product

    def curvature(self, const double[::1] vector):
        require_length(vector.shape[0], self.size)
        return self.form(&vector[0])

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
        if self.has_factor:
            return Unmodified(self.triangle)
        self.work.factorizations += 1
        return factor_dense(self.matrix)

    cdef void renew(self, bint semidefinite, bint has_factor, bint exact_factor) noexcept nogil:
        """An exact factor came from a QR of J, and knows small eigenvalues that B has lost."""
        self.semidefinite, self.shift = semidefinite, NAN
        self.has_factor, self.exact_factor = has_factor, has_factor and exact_factor

    cdef int multiply(self, const double* vector, double* out) except -1 nogil:
        cdef Py_ssize_t i, j, n = self.size
        cdef double along
        self.work.products += 1
        if not self.exact_factor:
            for i in range(n):
                out[i] = long_inner(n, self.entries + i * n, vector)
            return 0
        memset(out, 0, n * sizeof(double))
        for j in range(n):
            along = self.along_factor(j, vector)
            for i in range(j, n):
                out[i] += self.lower[i * n + j] * along
        return 0

    cdef double form(self, const double* vector) except? -1 nogil:
        """Return vᵀBv."""
        cdef Py_ssize_t j, n = self.size
        cdef double total = 0
        self.work.products += 1
        for j in range(n):
            total += (self.along_factor(j, vector) ** 2 if self.exact_factor else
                      vector[j] * long_inner(n, self.entries + j * n, vector))
        return total

    cdef double along_factor(self, Py_ssize_t j, const double* vector) noexcept nogil:
        """Return entry j of Lᵀv."""
        cdef Py_ssize_t i
        cdef double total = 0
        for i in range(j, self.size):
            total += self.lower[i * self.size + j] * vector[i]
        return total

    cdef int bound_spectrum(self, double* least_diagonal, double* norm) except -1 nogil:
        cdef Py_ssize_t i, n = self.size
        least_diagonal[0], norm[0] = INFINITY, 0
        for i in range(n):
            least_diagonal[0] = fmin(least_diagonal[0], self.entries[i * n + i])
            norm[0] = fmax(norm[0], absolute_sum(n, self.entries + i * n))
        return 0

    cdef int factor_at(self, double shift) except -1 nogil:
        cdef Py_ssize_t i, n = self.size
        cdef bint small = False
        if shift == 0 and self.has_factor:
            return True
        if shift == self.shift:
            return self.definite
        self.work.factorizations += 1
        for i in range(n if self.exact_factor else 0):
            small |= 0 < shift < SMALL_SHIFT * self.entries[i * n + i]
        if small:
            memcpy(self.shifted, self.lower, n * n * sizeof(double))
            shift_factor(n, self.shifted, shift)
            self.definite = is_nonsingular(n, self.shifted)
        else:
            self.definite = cholesky(n, self.entries, shift, self.shifted)
        self.shift = shift
        return self.definite

    cdef int solve_in_place(self, double* vector, double shift) except -1 nogil:
        cdef const double* lower = self.lower if shift == 0 and self.has_factor else self.shifted
        if not self.factor_at(shift):
            with gil:
                raise np.linalg.LinAlgError(f"B + {shift}·I is not positive definite.")
        solve_factored(self.size, lower, vector)
        return 0
