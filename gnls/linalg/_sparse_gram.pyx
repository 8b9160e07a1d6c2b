# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True
# cython: initializedcheck=False
"""The passes over a canonical CSR Jacobian: its column norms, and the upper triangle of JᵀJ."""

import numpy as np

from libc.math cimport fabs, sqrt

from gnls.linalg._interrupt cimport allow_interrupt
from gnls.linalg._vectors cimport require_length


def column_norms(const int[::1] indices, const double[::1] data, Py_ssize_t n):
    """Return the norms, even where their squares would overflow or underflow."""
    cdef Py_ssize_t p, j
    cdef double share
    cdef double[::1] largest = np.zeros(n), total = np.zeros(n)
    require_length(data.shape[0], indices.shape[0])
    with nogil:
        for p in range(data.shape[0]):
            if fabs(data[p]) > largest[indices[p]]:
                largest[indices[p]] = fabs(data[p])
        for p in range(data.shape[0]):
            if data[p] != 0:
                share = data[p] / largest[indices[p]]
                total[indices[p]] += share * share
        for j in range(n):
            total[j] = largest[j] * sqrt(total[j])
    return np.asarray(total)


cdef class ColumnWalk:
    """Leads from each column j of a pattern to the entries of its rows that lie from j onward.

    It passes over the rows that `skipped` marks.
    """

    cdef const int[::1] indices
    cdef int[::1] column_start, begin, end
    cdef Py_ssize_t size

    def __cinit__(self, const int[::1] indptr, const int[::1] indices, Py_ssize_t n,
                  const unsigned char[::1] skipped):
        cdef Py_ssize_t i, p
        require_length(skipped.shape[0], indptr.shape[0] - 1)
        self.indices, self.size = indices, n
        self.column_start = np.r_[0, np.bincount(indices, minlength=n).cumsum()].astype(np.intc)
        self.begin, self.end = np.empty((2, indices.shape[0]), np.intc)
        cdef int[::1] free = np.array(self.column_start)
        with nogil:
            for i in range(indptr.shape[0] - 1):
                for p in range(indptr[i], indptr[i + 1]):
                    self.begin[free[indices[p]]] = p
                    self.end[free[indices[p]]] = p if skipped[i] else indptr[i + 1]
                    free[indices[p]] += 1

    def pattern(self, Py_ssize_t most):
        """Return the triangle's indptr and unsorted indices, or None past `most` entries."""
        cdef int[::1] indptr = np.zeros(self.size + 1, np.intc), found
        if not self.find(indptr, NULL, most):
            return None
        found = np.empty(indptr[self.size], np.intc)
        self.find(indptr, &found[0], most)
        return np.asarray(indptr), np.asarray(found)

    cdef bint find(self, int[::1] indptr, int* found, Py_ssize_t most) except -1:
        cdef Py_ssize_t j, q, p, count = 0, spent = 0
        cdef int[::1] seen = np.full(self.size, -1, np.intc)
        with nogil:
            for j in range(self.size):
                count = note(j, j, &seen[0], found, count)  # even a zero column has a diagonal
                for q in range(self.column_start[j], self.column_start[j + 1]):
                    allow_interrupt(&spent, self.end[q] - self.begin[q])
                    for p in range(self.begin[q], self.end[q]):
                        count = note(j, self.indices[p], &seen[0], found, count)
                if count > most:
                    break
                indptr[j + 1] = count
        return count <= most

    def multiply(self, const double[::1] data, const int[::1] indptr, const int[::1] indices):
        """Return the entries of JᵀJ on a triangle that covers its own."""
        cdef Py_ssize_t j, q, p, spent = 0
        cdef double weight
        require_length(data.shape[0], self.indices.shape[0])
        require_length(indptr.shape[0], self.size + 1)
        cdef double[::1] values = np.empty(indices.shape[0]), sums = np.zeros(self.size)
        cdef const int[::1] columns = self.indices, begin = self.begin, end = self.end
        with nogil:
            for j in range(self.size):
                for q in range(self.column_start[j], self.column_start[j + 1]):
                    allow_interrupt(&spent, end[q] - begin[q])
                    weight = data[begin[q]]
                    for p in range(begin[q], end[q]):
                        sums[columns[p]] += weight * data[p]
                for p in range(indptr[j], indptr[j + 1]):
                    values[p], sums[indices[p]] = sums[indices[p]], 0
        return np.asarray(values)


cdef inline Py_ssize_t note(int row, int column, int* seen, int* found,
                            Py_ssize_t count) noexcept nogil:
    if seen[column] == row:
        return count
    seen[column] = row
    if found != NULL:
        found[count] = column
    return count + 1
