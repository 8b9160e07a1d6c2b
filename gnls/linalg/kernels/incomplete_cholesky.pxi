"""Cholesky's recurrence with no fill, so that LLᵀ equals A wherever A has an entry."""

import numpy as np

from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport sqrt

from gnls.linalg._inline cimport require_length

cdef Py_ssize_t WORK_BETWEEN_SIGNALS = 10_000_000


cdef class IncompleteCholesky:
    """L on the pattern of A, whose strict lower triangle is given by rows with sorted columns."""

    cdef const Py_ssize_t[::1] starts, columns
    cdef const double[::1] entries
    cdef double[::1] below, reciprocals  # L's entries, and the reciprocals of its diagonal
    cdef Py_ssize_t size

    def __init__(self, starts, columns, entries):
        self.starts, self.columns, self.entries = starts, columns, entries
        self.size = len(starts) - 1
        require_length(len(columns), starts[self.size])
        require_length(len(entries), starts[self.size])
        self.below, self.reciprocals = np.zeros(len(entries)), np.zeros(self.size)

    def factor(self, const double[::1] diagonal, double least_pivot):
        """Factor A with this diagonal, and return whether every pivot exceeded `least_pivot`."""
        require_length(diagonal.shape[0], self.size)
        cdef double[::1] row = np.zeros(self.size)  # row i of L so far, spread out
        cdef Py_ssize_t i, j, p, q, work = 0
        cdef double pivot = 0, entry
        with nogil:
            for i in range(self.size):
                pivot = diagonal[i]
                for p in range(self.starts[i], self.starts[i + 1]):
                    j, entry = self.columns[p], self.entries[p]
                    for q in range(self.starts[j], self.starts[j + 1]):
                        entry -= self.below[q] * row[self.columns[q]]
                    entry *= self.reciprocals[j]
                    self.below[p] = row[j] = entry
                    pivot -= entry * entry
                    work += 1 + self.starts[j + 1] - self.starts[j]
                if not pivot > least_pivot:
                    break
                self.reciprocals[i] = 1 / sqrt(pivot)
                for p in range(self.starts[i], self.starts[i + 1]):
                    row[self.columns[p]] = 0
                if work > WORK_BETWEEN_SIGNALS:
                    work = 0
                    with gil:
                        PyErr_CheckSignals()
        return pivot > least_pivot

    def solve(self, vector):
        """Solve with LLᵀ."""
        solution = np.array(vector, dtype=np.float64)
        cdef double[::1] x = solution
        cdef Py_ssize_t i, p
        cdef double entry
        require_length(x.shape[0], self.size)
        with nogil:
            for i in range(self.size):
                entry = x[i]
                for p in range(self.starts[i], self.starts[i + 1]):
                    entry -= self.below[p] * x[self.columns[p]]
                x[i] = entry * self.reciprocals[i]
            for i in range(self.size - 1, -1, -1):
                entry = x[i] * self.reciprocals[i]
                x[i] = entry
                for p in range(self.starts[i], self.starts[i + 1]):
                    x[self.columns[p]] -= self.below[p] * entry
        return solution
