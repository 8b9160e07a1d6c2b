"""Duff and Reid's multifrontal factorization of a sparse symmetric indefinite matrix.

Variables are taken in order, a few at a time. Their columns, and the Schur complements that wait
for them, are summed in a dense *front*, where those that make safe pivots are eliminated. The rest
of the front then waits for its first variable not yet taken, so that an unsafe pivot is only put
off until it has more partners.
"""

import numpy as np

cimport cython
from libc.stdlib cimport calloc, free, qsort
from libc.string cimport memcpy

from gnls.linalg._inline cimport allow_interrupt, require_length
from gnls.linalg._kernels cimport Front, eliminate, entry

# A front takes this many variables even at the price of some zeros, to spread its overhead.
cdef int LEAST_WIDTH = 4


cdef struct Waiting:
    Front front
    Waiting* next


def sparse_factors(const Py_ssize_t[::1] starts, const Py_ssize_t[::1] rows,
                   const double[::1] values, double threshold, require_room):
    """Factor the matrix whose lower triangle has these valid CSC arrays.

    Return the CSC arrays of L, the diagonal and subdiagonal of B, and p, with a[p][:, p] = LBLᵀ.
    Before more is allocated, `require_room` is told how many entries L and the front could have.
    """
    require_length(values.shape[0], rows.shape[0])
    cdef Fronts state = Fronts(starts, rows, values, require_room)
    with nogil:
        state.run(threshold)
    return state.factors()


def substitute(const Py_ssize_t[::1] starts, const Py_ssize_t[::1] rows, const double[::1] values,
               vector, bint transposed):
    """Solve with the L of `sparse_factors`, or with Lᵀ. Each column starts at its unit diagonal."""
    solution = np.array(vector, dtype=np.float64)
    cdef double[::1] x = solution
    cdef Py_ssize_t j, k
    require_length(x.shape[0], starts.shape[0] - 1)
    with nogil:
        if transposed:
            for j in reversed(range(x.shape[0])):
                for k in range(starts[j] + 1, starts[j + 1]):
                    x[j] -= values[k] * x[rows[k]]
        else:
            for j in range(x.shape[0]):
                for k in range(starts[j] + 1, starts[j + 1]):
                    x[rows[k]] -= values[k] * x[j]
    return solution


cdef int ascending(const void* a, const void* b) noexcept nogil:
    return (<const int*> a)[0] - (<const int*> b)[0]


@cython.final
cdef class Fronts:
    """The current front, those that wait, and the columns of L so far."""

    cdef const Py_ssize_t[::1] starts, rows
    cdef const double[::1] values
    cdef object require_room
    cdef int size, taken, done
    cdef Waiting** waiting  # for each variable, a list of the fronts that wait for it
    cdef Waiting* current
    cdef int count  # of the `members`, which are the variables of the current front
    cdef int[::1] members, place  # `place` is −1 outside the current front
    cdef Py_ssize_t[::1] order, factor_starts, factor_rows
    cdef double[::1] diagonal, below, factor_values

    def __cinit__(self, starts, rows, values, require_room):
        n = len(starts) - 1
        self.require_room = require_room
        self.starts, self.rows, self.values, self.size = starts, rows, values, n
        self.members, self.place = np.empty(n, np.intc), np.full(n, -1, np.intc)
        self.order, self.factor_starts = np.empty(n, np.intp), np.zeros(n + 1, np.intp)
        self.diagonal, self.below = np.zeros(n), np.zeros(n)
        self.factor_rows, self.factor_values = np.empty(n, np.intp), np.empty(n)
        self.waiting = <Waiting**> calloc(n, sizeof(Waiting*))
        if self.waiting == NULL:
            raise MemoryError

    def __dealloc__(self):
        cdef int j
        free(self.current)
        if self.waiting != NULL:
            for j in range(self.size):
                self.release(j)
        free(self.waiting)

    cdef factors(self):
        stored, order = self.factor_starts[self.size], np.asarray(self.order)
        position = np.empty_like(order)
        position[order] = np.arange(self.size)
        columns = (np.array(self.factor_values[:stored]), position[self.factor_rows[:stored]],
                   np.asarray(self.factor_starts))
        return columns, np.asarray(self.diagonal), np.asarray(self.below), order

    cdef int run(self, double threshold) except -1 nogil:
        cdef int j, first
        cdef Py_ssize_t spent = 0
        while self.taken < self.size:
            first = self.taken
            self.choose_members()
            self.reserve()
            self.open_front()
            for j in range(first, self.taken):
                self.assemble(j)
                self.release(j)
            eliminate(&self.current.front, threshold, &self.diagonal[self.done],
                      &self.below[self.done])
            self.record(&self.current.front)
            allow_interrupt(&spent, <Py_ssize_t> self.count * self.count * (self.taken - first))
            self.close_front()
        return 0

    cdef void choose_members(self) noexcept nogil:
        """Take the next variable, and those after it that fit in its front."""
        cdef int before, first = self.taken
        self.enlist_neighbours(first)
        self.taken += 1
        while self.taken < self.size and self.place[self.taken] >= 0:
            before = self.count
            self.enlist_neighbours(self.taken)
            if self.count > before and self.taken - first >= LEAST_WIDTH:
                self.dismiss(before)
                return
            self.taken += 1

    cdef void enlist_neighbours(self, int j) noexcept nogil:
        cdef Py_ssize_t k
        cdef Waiting* child = self.waiting[j]
        self.enlist(j)
        for k in range(self.starts[j], self.starts[j + 1]):
            self.enlist(self.rows[k])
        while child != NULL:
            for k in range(child.front.done, child.front.size):
                self.enlist(child.front.rows[k])
            child = child.next

    cdef inline void enlist(self, int variable) noexcept nogil:
        if self.place[variable] < 0:
            self.place[variable], self.members[self.count] = self.count, variable
            self.count += 1

    cdef void dismiss(self, int keep) noexcept nogil:
        while self.count > keep:
            self.count -= 1
            self.place[self.members[self.count]] = -1

    cdef int reserve(self) except -1 nogil:
        """Make room in L for every column of the next front."""
        cdef Py_ssize_t stored = self.factor_starts[self.done]
        cdef Py_ssize_t needed = stored + <Py_ssize_t> self.count * self.count
        if needed > self.factor_rows.shape[0]:
            with gil:
                self.require_room(needed)
                self.factor_rows = enlarged(self.factor_rows[:stored], 2 * needed)
                self.factor_values = enlarged(self.factor_values[:stored], 2 * needed)
        return 0

    cdef int open_front(self) except -1 nogil:
        """Make a front of zeros, in one allocation, with the variables already taken first."""
        cdef size_t i, n = self.count
        self.current = <Waiting*> calloc(
            1, sizeof(Waiting) + n * n * sizeof(double) + n * sizeof(int))
        if self.current == NULL:
            raise MemoryError
        cdef Front* front = &self.current.front
        front.size, front.entries = n, <double*> (self.current + 1)
        front.rows = <int*> (front.entries + n * n)
        qsort(&self.members[0], n, sizeof(int), ascending)
        memcpy(front.rows, &self.members[0], n * sizeof(int))
        for i in range(n):
            self.place[front.rows[i]] = i
            front.ready += front.rows[i] < self.taken
        return 0

    cdef void assemble(self, int j) noexcept nogil:
        """Add column j of the matrix, and the fronts that wait for it, to the current front."""
        cdef Py_ssize_t i, k
        cdef Waiting* child = self.waiting[j]
        for k in range(self.starts[j], self.starts[j + 1]):
            self.add(self.rows[k], j, self.values[k])
        while child != NULL:
            for k in range(child.front.done, child.front.size):
                for i in range(k, child.front.size):
                    self.add(child.front.rows[i], child.front.rows[k], entry(&child.front, i, k)[0])
            child = child.next

    cdef inline void add(self, int row, int column, double value) noexcept nogil:
        cdef int i = self.place[row], j = self.place[column]
        entry(&self.current.front, max(i, j), min(i, j))[0] += value

    cdef void release(self, int j) noexcept nogil:
        cdef Waiting* child
        while self.waiting[j] != NULL:
            child = self.waiting[j]
            self.waiting[j] = child.next
            free(child)

    cdef void record(self, Front* front) noexcept nogil:
        """Append the front's columns of L, without their zeros."""
        cdef Py_ssize_t i, j, k = self.factor_starts[self.done]
        for j in range(front.done):
            entry(front, j, j)[0] = 1
            for i in range(j, front.size):
                if entry(front, i, j)[0] != 0:
                    self.factor_rows[k] = front.rows[i]
                    self.factor_values[k] = entry(front, i, j)[0]
                    k += 1
            self.order[self.done] = front.rows[j]
            self.done += 1
            self.factor_starts[self.done] = k

    cdef void close_front(self) noexcept nogil:
        cdef Front* front = &self.current.front
        cdef int parent
        self.dismiss(0)
        if front.ready < front.size:
            parent = front.rows[front.ready]
            self.current.next = self.waiting[parent]
            self.waiting[parent] = self.current
        else:
            free(self.current)
        self.current = NULL


cdef enlarged(old, Py_ssize_t size):
    kept = np.asarray(old)
    new = np.empty(size, kept.dtype)
    new[:len(kept)] = kept
    return new
