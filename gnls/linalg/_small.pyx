# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True
# cython: initializedcheck=False
"""A dense symmetric operator of a few rows, which compiled code refills in place."""

import numpy as np

cimport cython
from libc.math cimport NAN
from libc.stdlib cimport calloc, free

from gnls.linalg._symmetric cimport Symmetric, Work
from gnls.linalg._triangles cimport bound_rows, cholesky, solve_lower, solve_upper
from gnls.linalg._vectors cimport inner


@cython.final
cdef class SmallSymmetric(Symmetric):
    """B as a full array in `entries`. Whoever changes them calls `renew`."""

    def __init__(self, int size):
        self.size, self.work = size, Work()
        free(self.entries)
        self.entries = <double*> calloc(2 * <size_t> size * size + 1, sizeof(double))
        if self.entries == NULL:
            raise MemoryError
        self.root = self.entries + size * size

    def __dealloc__(self):
        free(self.entries)

    def diagonal(self):
        return np.array([self.entries[i * self.size + i] for i in range(self.size)])

    cdef void renew(self, bint semidefinite) noexcept nogil:
        self.semidefinite, self.shift = semidefinite, NAN

    cdef void multiply(self, const double* vector, double* out) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(self.size):
            out[i] = inner(self.size, self.entries + i * self.size, vector)

    cdef double form(self, const double* vector) noexcept nogil:
        """Return vᵀBv."""
        cdef Py_ssize_t i
        cdef double total = 0
        for i in range(self.size):
            total += vector[i] * inner(self.size, self.entries + i * self.size, vector)
        return total

    cdef int bound_spectrum(self, double* least_diagonal, double* norm) except -1 nogil:
        bound_rows(self.size, self.entries, least_diagonal, norm)
        return 0

    cdef int factor_at(self, double shift) except -1 nogil:
        if shift != self.shift:
            self.shift, self.definite = shift, cholesky(self.size, self.entries, shift, self.root)
        return self.definite

    cdef int solve_in_place(self, double* vector, double shift) except -1 nogil:
        if not self.factor_at(shift):
            with gil:
                raise np.linalg.LinAlgError(f"B + {shift}·I is not positive definite.")
        solve_lower(self.size, self.root, vector)
        solve_upper(self.size, self.root, vector)
        return 0
