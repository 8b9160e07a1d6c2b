"""The upper triangle of JᵀJ, for a canonical CSR array J.

Row j of JᵀJ is the sum of the rows of J that have an entry in column j, each times that entry.
"""

import numpy as np

cimport cython

from gnls.linalg._inline cimport allow_interrupt, prefetch, require_length

# Neighbouring columns with equal patterns are walked together, up to this many.
cdef enum:
    TOGETHER = 3
# The rows of a column lie far apart, so each is asked for this many rows ahead.
cdef Py_ssize_t ROWS_AHEAD = 12


@cython.final
cdef class ColumnWalk:
    """Leads from each column j of a pattern to the entries of its rows that lie from j onward.

    It passes over the rows that `skipped` marks.
    """

    cdef const int[::1] indices
    cdef int[::1] column_start, begin, end
    cdef unsigned char[::1] repeats  # whether a column has the rows of the one before it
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
        self.find_repeats(indptr)

    cdef find_repeats(self, const int[::1] indptr):
        cdef Py_ssize_t i, p
        cdef int[::1] follows = np.zeros(self.size, np.intc)
        with nogil:
            for i in range(indptr.shape[0] - 1):
                for p in range(indptr[i] + 1, indptr[i + 1]):
                    follows[self.indices[p]] += self.indices[p] == self.indices[p - 1] + 1
        counts = np.diff(self.column_start)
        self.repeats = np.r_[False, (np.diff(counts) == 0) & (counts[1:] == follows[1:])]

    def pattern(self, Py_ssize_t most):
        """Return the triangle's indptr and unsorted indices, or None past `most` entries.

        Room for that many is reserved, but only the part in use is touched.
        """
        cdef Py_ssize_t j, q, p, count = 0, spent = 0
        cdef int[::1] indptr = np.zeros(self.size + 1, np.intc)
        cdef int[::1] seen = np.full(self.size, -1, np.intc)
        cdef int[::1] found = np.empty(most + self.size, np.intc)
        with nogil:
            for j in range(self.size):
                count = note(j, j, &seen[0], &found[0], count)  # even a zero column has a diagonal
                if self.repeats[j]:  # the row above has the same entries, after its diagonal
                    for p in range(indptr[j - 1] + 1, indptr[j]):
                        count = note(j, found[p], &seen[0], &found[0], count)
                else:
                    for q in range(self.column_start[j], self.column_start[j + 1]):
                        allow_interrupt(&spent, self.end[q] - self.begin[q])
                        for p in range(self.begin[q], self.end[q]):
                            count = note(j, self.indices[p], &seen[0], &found[0], count)
                if count > most:
                    break
                indptr[j + 1] = count
        return None if count > most else (np.asarray(indptr), np.array(found[:count]))

    def multiply(self, const double[::1] data, const int[::1] indptr, const int[::1] indices):
        """Return the entries of JᵀJ on a triangle that covers its own."""
        cdef Py_ssize_t j = 0, k, p, width, spent = 0
        require_length(data.shape[0], self.indices.shape[0])
        require_length(indptr.shape[0], self.size + 1)
        if not data.shape[0]:
            return np.zeros(indices.shape[0])
        cdef double[::1] values = np.empty(indices.shape[0])
        cdef double[:, ::1] sums = np.zeros((TOGETHER, self.size))
        with nogil:
            while j < self.size:
                width = 1
                while width < TOGETHER and j + width < self.size and self.repeats[j + width]:
                    width += 1
                self.add_products(j, width, &data[0], &sums[0, 0], &spent)
                for k in range(width):
                    for p in range(indptr[j + k], indptr[j + k + 1]):
                        values[p], sums[k, indices[p]] = sums[k, indices[p]], 0
                j += width
        return np.asarray(values)

    cdef int add_products(self, Py_ssize_t j, Py_ssize_t width, const double* data, double* sums,
                          Py_ssize_t* spent) except -1 nogil:
        """Add row j + k of JᵀJ to row k of `sums`, for each k below `width`.

        What lands left of the diagonal is in columns that no later row reads.
        """
        cdef Py_ssize_t q, p, begin, end, column, n = self.size
        cdef const int* columns = &self.indices[0]
        cdef double a, b, c, entry
        for q in range(self.column_start[j], self.column_start[j + 1]):
            begin, end = self.begin[q], self.end[q]
            allow_interrupt(spent, end - begin)
            if q + ROWS_AHEAD < self.begin.shape[0]:
                fetch_row(columns, data, self.begin[q + ROWS_AHEAD], self.end[q + ROWS_AHEAD] - 1)
            a = data[begin]
            if width == 1:
                for p in range(begin, end):
                    sums[columns[p]] += a * data[p]
                continue
            b, c = data[begin + 1], data[begin + 2] if width == 3 else 0
            for p in range(begin, end):
                column, entry = columns[p], data[p]
                sums[column] += a * entry
                sums[n + column] += b * entry
                sums[2 * n + column] += c * entry
        return 0


cdef inline void fetch_row(const int* columns, const double* data, Py_ssize_t first,
                           Py_ssize_t last) noexcept nogil:
    """Ask for all of a short row. The processor finds the rest of a long one by itself."""
    prefetch(columns + first)
    prefetch(columns + last)
    prefetch(data + first)
    prefetch(data + (first + last) // 2)
    prefetch(data + last)


cdef inline Py_ssize_t note(int row, int column, int* seen, int* found,
                            Py_ssize_t count) noexcept nogil:
    """Append a column to those found, unless this row has it already. Return the new count."""
    if seen[column] == row:
        return count
    seen[column], found[count] = row, column
    return count + 1
