"""Finding independent blocks in a symmetric pattern, and eliminating them.

Most of the work is the sum of what the blocks take from the border. Rows 2k and 2k + 1 of the
border are *pair* k, and the sum is kept as a triangle of 2×2 *tiles*, one for every two pairs.
Reaching a tile costs as much as reaching one entry, and its arithmetic is done in vectors.
"""

import numpy as np

cimport cython
from libc.math cimport INFINITY, sqrt
from libc.string cimport memcmp
from scipy.linalg.cython_lapack cimport dpotrf

from gnls.linalg._inline cimport allow_interrupt, prefetch, require_length

cdef extern from "sparse/kernels/tiles.h" nogil:
    ctypedef struct Pair:
        double[4] a, b, c

    Py_ssize_t tile_start(Py_ssize_t row, Py_ssize_t column)
    void add_products(double* tiles, Pair* pairs, const int* numbers, Py_ssize_t count)


def block_leaders(const int[::1] indptr, const int[::1] indices, const Py_ssize_t[::1] candidates,
                  Py_ssize_t most):
    """Take each candidate that is still free, with the columns of equal pattern, as a block.

    Its other neighbours join the border. Return for each column the one that started its block, or
    n in the border. Return None once the border has more than `most` columns.
    """
    cdef Py_ssize_t n = indptr.shape[0] - 1, border = 0, i, j, k, p, count
    cdef Py_ssize_t[::1] leader = np.full(n, -1, np.intp)
    require_length(candidates.shape[0], n)
    with nogil:
        for k in range(n):
            j = candidates[k]
            if leader[j] >= 0:
                continue
            count = indptr[j + 1] - indptr[j]
            for p in range(indptr[j], indptr[j + 1]):
                i = indices[p]
                if leader[i] >= 0:
                    continue
                if indptr[i + 1] - indptr[i] == count and not memcmp(
                        &indices[indptr[i]], &indices[indptr[j]], count * sizeof(int)):
                    leader[i] = j
                else:
                    leader[i] = n
                    border += 1
            if border > most:
                break
    return None if border > most else np.asarray(leader)


def factor_blocks(panels, const int[::1] sources, const double[::1] entries,
                  const double[::1] diagonal):
    """Return the values of a matrix's Cholesky root and its pivots, or None if it is not definite.

    Off the `diagonal`, each place in the panels starts from the one of the `entries` that `sources`
    names, if any. The last of the `panels` is the border, and each of the others is a block.
    """
    cdef const Py_ssize_t[::1] first = panels.first, row_start = panels.row_start
    cdef const Py_ssize_t[::1] value_start = panels.value_start
    cdef const int[::1] rows = panels.rows
    cdef Py_ssize_t last = first.shape[0] - 2, s, j, height, width, spent = 0
    require_length(sources.shape[0], value_start[last + 1])
    require_length(diagonal.shape[0], first[last + 1])
    cdef double[::1] values = np.empty(sources.shape[0]), pivots = np.empty(diagonal.shape[0])
    cdef Border border = Border(first[last], first[last + 1] - first[last])
    cdef double* panel
    cdef bint definite
    with nogil:
        for s in range(last + 1):
            panel = &values[value_start[s]]
            height, width = row_start[s + 1] - row_start[s], first[s + 1] - first[s]
            allow_interrupt(&spent, height * height * width)
            gather(panel, &sources[value_start[s]], &entries[0], height * width)
            for j in range(width):
                panel[j * (height + 1)] = diagonal[first[s] + j]
            if s == last:
                definite = border.factor(panel, &pivots[first[s]])
            else:
                definite = factor_block(panel, height, width, &pivots[first[s]])
                border.add(panel, &rows[row_start[s]], height, width)
            if not definite:
                break
    return (np.asarray(values), np.asarray(pivots)) if definite else None


cdef inline void gather(double* values, const int* sources, const double* entries,
                        Py_ssize_t count) noexcept nogil:
    """Fill a panel just before its use, so that it is written to memory only once."""
    cdef Py_ssize_t p
    for p in range(count):
        if sources[p] < 0:
            values[p] = 0
        else:
            values[p] = entries[sources[p]]
            prefetch(entries + sources[p] + 8)  # a later block goes on along the same row


cdef bint factor_block(double* block, Py_ssize_t height, Py_ssize_t width,
                       double* pivots) noexcept nogil:
    """Factor a few columns, which are too short to repay a call of BLAS."""
    cdef Py_ssize_t i, j, k
    cdef double weight
    cdef double* column
    for j in range(width):
        column = block + j * height
        for k in range(j):
            weight = block[k * height + j]
            for i in range(j, height):
                column[i] -= weight * block[k * height + i]
        pivots[j] = column[j]
        if not 0 < pivots[j] < INFINITY:
            return False
        column[j] = sqrt(pivots[j])
        weight = 1 / column[j]
        for i in range(j + 1, height):
            column[i] *= weight
    return True


@cython.final
cdef class Border:
    """The `size` columns from `first` on, and the sum of what the blocks so far take from them."""

    cdef int first, size
    cdef double[::1] tiles, pairs
    cdef int[::1] numbers  # of the pairs that the block at hand reaches

    def __cinit__(self, int first, int size):
        cdef Py_ssize_t count = size // 2 + 1
        self.first, self.size, self.numbers = first, size, np.empty(count, np.intc)
        self.tiles = aligned_zeros(tile_start(count, 0))
        self.pairs = aligned_zeros(count * sizeof(Pair) // sizeof(double))

    cdef void add(self, const double* block, const int* rows, Py_ssize_t height,
                  Py_ssize_t width) noexcept nogil:
        """Take in a factored block, three columns at a time."""
        cdef Py_ssize_t i, j, k, row, count, last
        cdef Pair* pairs = <Pair*> &self.pairs[0]
        cdef Pair* pair
        for j in range(0, width, 3):
            count, last = 0, -1
            for i in range(width, height):
                row = rows[i] - self.first
                count, last = count + (row >> 1 != last), row >> 1
                self.numbers[count - 1], pair, k = last, pairs + last, row & 1
                pair.a[k] = pair.a[k + 2] = block[j * height + i]
                pair.b[k] = pair.b[k + 2] = block[(j + 1) * height + i] if j + 1 < width else 0
                pair.c[k] = pair.c[k + 2] = block[(j + 2) * height + i] if j + 2 < width else 0
            add_products(&self.tiles[0], pairs, &self.numbers[0], count)

    cdef bint factor(self, double* panel, double* pivots) noexcept nogil:
        """Take the sum from the border's own entries, and factor what is left."""
        cdef int i, j, failed, size = self.size
        for j in range(size):
            for i in range(j, size):
                panel[j * size + i] -= self.tiles[tile_start(i // 2, j // 2) + 2 * (i % 2) + j % 2]
        dpotrf("L", &size, panel, &size, &failed)
        for j in range(size):
            pivots[j] = panel[j * (size + 1)] * panel[j * (size + 1)]
            failed |= not 0 < pivots[j] < INFINITY  # LAPACK can let NaN through
        return not failed


cdef aligned_zeros(Py_ssize_t count):
    """Return zeros in which no tile lies across two cache lines."""
    cdef double[::1] room = np.zeros(count + 3)
    cdef Py_ssize_t start = -(<size_t> &room[0] // sizeof(double)) & 3
    return room[start:start + count]
