# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True
"""The symmetric operator B that step methods work on, whatever its storage."""

import numpy as np

from libc.string cimport memcpy

from gnls.linalg._vectors cimport require_length


cdef class Work:
    """Counts the factorizations and products of all the operators of one run."""


cdef class Symmetric:
    """A symmetric matrix B that multiplies and, where it can, factors B + λI.

    Attributes
    ----------
    size : int
        The number of rows.
    semidefinite : bool
        Whether B is known to have no negative eigenvalue, as JᵀJ is.
    """

    def __init__(self, int size, bint semidefinite, Work work not None):
        self.size, self.semidefinite, self.work = size, semidefinite, work

    def matvec(self, vector):
        """Return B times `vector`."""
        raise NotImplementedError

    def curvature(self, vector):
        """Return vᵀBv."""
        raise NotImplementedError

    def diagonal(self):
        """Return the diagonal of B."""
        raise NotImplementedError

    def norm_bound(self):
        """Return an upper bound on the magnitude of every eigenvalue."""
        raise NotImplementedError

    def to_matrix(self):
        """Return B as an array or a sparse array, not to be changed, or None if it is implicit."""
        return None

    def can_factor(self):
        """Whether B has entries, and a factor of it would be affordable."""
        return False

    def factor(self, shift):
        """Factor B + shift·I, and return whether it is positive definite."""
        raise NotImplementedError

    def solve(self, vector, shift):
        """Solve with B + shift·I, which must be definite. The last factorization is reused."""
        raise NotImplementedError

    def gill_murray(self):
        """Return the Gill–Murray factorization of B, which has a `solve` method."""
        raise NotImplementedError

    cdef int factor_at(self, double shift) except -1 nogil:
        with gil:
            return bool(self.factor(shift))

    cdef int solve_in_place(self, double* vector, double shift) except -1 nogil:
        with gil:
            return solve_through_python(self, vector, shift)

    cdef int bound_spectrum(self, double* least_diagonal, double* norm) except -1 nogil:
        with gil:
            least_diagonal[0], norm[0] = self.diagonal().min(), self.norm_bound()
        return 0


cdef int solve_through_python(Symmetric operator, double* vector, double shift) except -1:
    cdef const double[::1] found = operator.solve(np.array(<double[:operator.size]> vector), shift)
    require_length(found.shape[0], operator.size)
    memcpy(vector, &found[0], operator.size * sizeof(double))
    return 0
