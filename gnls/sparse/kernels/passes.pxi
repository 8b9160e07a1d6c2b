"""Passes over a canonical CSR array, for which NumPy would make large temporary ones."""

import numpy as np

from libc.math cimport fabs, sqrt

from gnls.linalg._inline cimport is_safe_square, require_length


def column_norms(matrix):
    """Return the norms, even where their squares would overflow or underflow."""
    cdef const int[::1] indices = matrix.indices
    cdef const double[::1] data = matrix.data
    cdef Py_ssize_t n = matrix.shape[1], p, j
    cdef double share
    cdef double[::1] largest = np.zeros(n), squares = np.zeros(n), norms = np.zeros(n)
    cdef bint safe = True
    with nogil:
        for p in range(data.shape[0]):
            j = indices[p]
            squares[j] += data[p] * data[p]
            largest[j] = max(largest[j], fabs(data[p]))
        for j in range(n):
            safe &= is_safe_square(squares[j]) or squares[j] == largest[j] == 0
            norms[j], squares[j] = sqrt(squares[j]), 0
        if not safe:
            for p in range(data.shape[0]):
                if data[p] != 0:
                    share = data[p] / largest[indices[p]]
                    squares[indices[p]] += share * share
            for j in range(n):
                norms[j] = largest[j] * sqrt(squares[j])
    return np.asarray(norms)


def normal_product(matrix, const double[:] vector not None, const double[:] target=None):
    """Return Jᵀ(Jv − target) and ‖Jv − target‖², reading each row of J from memory only once."""
    cdef const int[::1] indptr = matrix.indptr, indices = matrix.indices
    cdef const double[::1] data = matrix.data
    cdef Py_ssize_t m = indptr.shape[0] - 1, i, p
    cdef double total, square = 0
    cdef double[::1] sums = np.zeros(matrix.shape[1])
    cdef bint aimed = target is not None
    require_length(vector.shape[0], matrix.shape[1])
    require_length(target.shape[0] if aimed else m, m)
    with nogil:
        for i in range(m):
            total = -target[i] if aimed else 0
            for p in range(indptr[i], indptr[i + 1]):
                total += data[p] * vector[indices[p]]
            for p in range(indptr[i], indptr[i + 1]):
                sums[indices[p]] += total * data[p]
            square += total * total
    return np.asarray(sums), square


def divided_columns(matrix, const double[::1] divisors):
    """Return each entry over the divisor of its column."""
    cdef const int[::1] indices = matrix.indices
    cdef const double[::1] data = matrix.data
    cdef Py_ssize_t p
    cdef double[::1] divided = np.empty(indices.shape[0])
    require_length(divisors.shape[0], matrix.shape[1])
    with nogil:
        for p in range(data.shape[0]):
            divided[p] = data[p] / divisors[indices[p]]
    return np.asarray(divided)


def scaled_entries(pattern, const double[::1] data, const double[::1] factors):
    """Return the entries on a square pattern, times the factors of their rows and columns."""
    cdef const int[::1] indptr = pattern.indptr, indices = pattern.indices
    cdef Py_ssize_t i, p
    cdef double[::1] scaled = np.empty(indices.shape[0])
    require_length(data.shape[0], indices.shape[0])
    require_length(factors.shape[0], indptr.shape[0] - 1)
    with nogil:
        for i in range(factors.shape[0]):
            for p in range(indptr[i], indptr[i + 1]):
                scaled[p] = data[p] * factors[i] * factors[indices[p]]
    return np.asarray(scaled)


def absolute_row_sums(matrix, const unsigned char[::1] skipped):
    """Return the row sums of |J|ᵀ|J|, for J without the rows that `skipped` marks."""
    cdef const int[::1] indptr = matrix.indptr, indices = matrix.indices
    cdef const double[::1] data = matrix.data
    cdef Py_ssize_t i, p
    cdef double total
    cdef double[::1] sums = np.zeros(matrix.shape[1])
    require_length(skipped.shape[0], indptr.shape[0] - 1)
    with nogil:
        for i in range(skipped.shape[0]):
            if skipped[i]:
                continue
            total = 0
            for p in range(indptr[i], indptr[i + 1]):
                total += fabs(data[p])
            for p in range(indptr[i], indptr[i + 1]):
                sums[indices[p]] += total * fabs(data[p])
    return np.asarray(sums)


def mirrored(upper):
    """Return the CSR arrays of both triangles, holding for each entry its position in `upper`.

    That must have all its diagonal.
    """
    cdef const int[::1] indptr = upper.indptr, indices = upper.indices
    cdef Py_ssize_t n = indptr.shape[0] - 1, i, j, p
    lengths = np.diff(indptr) + np.bincount(indices, minlength=n) - 1
    starts = np.r_[0, lengths.cumsum()].astype(np.intc)
    cdef int[::1] free = starts.copy()
    cdef int[::1] columns = np.empty(starts[n], np.intc), positions = np.empty(starts[n], np.intc)
    with nogil:
        for i in range(n):
            for p in range(indptr[i], indptr[i + 1]):
                j = indices[p]
                columns[free[i]], positions[free[i]] = j, p
                free[i] += 1
                if j != i:
                    columns[free[j]], positions[free[j]] = i, p
                    free[j] += 1
    return np.asarray(positions), np.asarray(columns), starts
