# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True
# cython: initializedcheck=False
"""Finding independent blocks in a symmetric pattern, and eliminating them."""

import numpy as np

from libc.math cimport INFINITY, sqrt
from libc.string cimport memcmp
from scipy.linalg.cython_lapack cimport dpotrf

from gnls.linalg._interrupt cimport allow_interrupt
from gnls.linalg._prefetch cimport prefetch
from gnls.linalg._vectors cimport require_length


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


def factor_blocks(panels, const int[::1] sources, const double[::1] entries):
    """Return the values of a matrix's Cholesky root and its pivots, or None if it is not definite.

    Each place in the panels starts from the one of the `entries` that `sources` names, if any.
    The last of the `panels` is the border, and each of the others is a block.
    """
    cdef const Py_ssize_t[::1] first = panels.first, row_start = panels.row_start
    cdef const Py_ssize_t[::1] rows = panels.rows, value_start = panels.value_start
    cdef Py_ssize_t last = first.shape[0] - 2, offset = first[last], s, j, height, width, spent = 0
    cdef int size = first[last + 1] - offset, failed = 0
    require_length(sources.shape[0], value_start[last + 1])
    cdef double[::1] values = np.empty(sources.shape[0]), pivots = np.empty(offset + size)
    cdef double* complement = &values[value_start[last]]
    cdef double* block
    with nogil:
        gather(complement, &sources[value_start[last]], &entries[0], size * size)
        for s in range(last):
            block = &values[value_start[s]]
            height, width = row_start[s + 1] - row_start[s], first[s + 1] - first[s]
            allow_interrupt(&spent, height * height * width)
            gather(block, &sources[value_start[s]], &entries[0], height * width)
            if not factor_block(block, height, width, &pivots[first[s]]):
                failed = True
                break
            for j in range(0, width, 3):
                subtract(complement, size, offset, &rows[row_start[s]], block + j * height,
                         width, height, width - j)
        if not failed:
            dpotrf("L", &size, complement, &size, &failed)
        for j in range(size):
            pivots[offset + j] = complement[j * (size + 1)] * complement[j * (size + 1)]
            failed |= not 0 < pivots[offset + j] < INFINITY  # LAPACK can let NaN through
    return None if failed else (np.asarray(values), np.asarray(pivots))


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


cdef void subtract(double* complement, Py_ssize_t size, Py_ssize_t offset, const Py_ssize_t* rows,
                   const double* a, Py_ssize_t top, Py_ssize_t height,
                   Py_ssize_t columns) noexcept nogil:
    """Take aaᵀ + bbᵀ + ccᵀ from the complement, for three columns of a block from row `top` down.

    Reaching an entry costs more than the arithmetic, so each visit does the work of three columns,
    and two columns of the complement share each pass. Columns past the last get no weight.
    """
    cdef const double* b = a + height if columns > 1 else a
    cdef const double* c = b + height if columns > 2 else a
    cdef double has_b = columns > 1, has_c = columns > 2, a0, b0, c0, a1, b1, c1, ai, bi, ci
    cdef Py_ssize_t i, j, row
    cdef double* left
    cdef double* right
    for j in range(top, height, 2):
        left, a0, b0, c0 = complement + (rows[j] - offset) * size, a[j], has_b * b[j], has_c * c[j]
        left[rows[j] - offset] -= a[j] * a0 + b[j] * b0 + c[j] * c0
        if j + 1 == height:
            break
        right = complement + (rows[j + 1] - offset) * size
        a1, b1, c1 = a[j + 1], has_b * b[j + 1], has_c * c[j + 1]
        for i in range(j + 1, height):
            row, ai, bi, ci = rows[i] - offset, a[i], b[i], c[i]
            left[row] -= ai * a0 + bi * b0 + ci * c0
            right[row] -= ai * a1 + bi * b1 + ci * c1
