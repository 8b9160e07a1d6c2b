"""What the curves of one batch have in common."""

import numpy as np

cimport cython

from gnls.linalg._operator cimport Work
from gnls.linalg._inline cimport require_length

cdef Py_ssize_t LARGEST_BLOCK = 1 << 14, LINE = 8


@cython.final
cdef class Workspace:
    """A `Plan`, scratch that the curves use in turn, and the owner of their own arrays."""

    def __cinit__(self, plan, Py_ssize_t curves):
        self.plan, self.blocks, self.precision = plan, [], plan.precision
        self.lower, self.upper = plan.box.lower, plan.box.upper
        self.m, self.n = plan.points, self.lower.shape[0]
        self.robust, self.exact, self.bounded = plan.loss is not None, plan.exact, plan.box.bounded
        self.counts = Work()
        self.block = min(curves * (self.m + 2 * self.n + LINE) * (2 * self.n + 12), LARGEST_BLOCK)
        require_length(self.upper.shape[0], self.n)
        if self.m < 1 or self.n < 1:
            raise ValueError(f"A batch cannot fit {self.n} variables to {self.m} points.")
        self.rows, self.table = self.take_row(3 * self.m), self.take_row(self.n * self.m)
        self.small = self.take(4 * self.n)

    cdef double* take_row(self, Py_ssize_t count) except NULL:
        """Return so many zeros from the start of a cache line, for passes with wide registers."""
        cdef double* row = self.take(count + LINE - 1)
        return row + (LINE - <size_t> row // sizeof(double) % LINE) % LINE

    cdef double* take(self, Py_ssize_t count) except NULL:
        """Return so many zeros, next to the last ones if possible, which suits the cache."""
        cdef double[::1] block
        if count > self.left:
            block = np.zeros(max(count, self.block))
            self.blocks.append(block)
            self.unused, self.left = &block[0], block.shape[0]
        self.unused, self.left = self.unused + count, self.left - count
        return self.unused - count
