"""Symmetric elimination with 1×1 and 2×2 pivots that keep every entry of L below 1/threshold.

The search is a rook's: it moves to the largest entry of the column at hand until a pivot passes
Duff and Reid's test. It must end on one if every row is ready and the threshold is at most ½.
Updates are put off for a panel of pivots, so that a matrix product does most of the work.
"""

import numpy as np

from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport INFINITY, fabs
from libc.stdlib cimport free, malloc
from libc.string cimport memcpy
from scipy.linalg.cython_blas cimport dgemm, dgemv

from gnls.linalg._inline cimport require_length

cdef int PANEL = 32, STRIP = 128, ONE = 1
cdef double PLUS = 1, MINUS = -1


cdef struct DelayedUpdate:
    # The columns of LB whose update is still owed, followed by two candidates for the next pivot.
    int width
    double* columns


def dense_factors(const double[:, ::1] a, double threshold):
    """Return L, the diagonal and subdiagonal of B, and p, with a[p][:, p] = LBLᵀ."""
    cdef int n = a.shape[0]
    require_length(a.shape[1], n)
    work, diagonal, below = np.array(a), np.zeros(n), np.zeros(n)
    order = np.arange(n, dtype=np.intc)
    cdef double[:, ::1] entries = work
    cdef double[::1] on = diagonal, under = below
    cdef int[::1] rows = order
    cdef Front front = Front(n, n, 0, &rows[0], &entries[0, 0])
    with nogil:
        eliminate(&front, threshold, &on[0], &under[0])
    return np.tril(work.T, -1) + np.eye(n), diagonal, below, order.astype(np.intp)


cdef int eliminate(Front* front, double threshold, double* diagonal, double* below) except -1 nogil:
    """Take pivots while any will do, and leave the Schur complement in the other rows."""
    cdef int pivots[2]
    cdef int order, candidate = 0, failures = 0
    cdef size_t room = <size_t> front.size * (min(PANEL, front.ready) + 2)
    cdef DelayedUpdate panel = DelayedUpdate(0, <double*> malloc(room * sizeof(double)))
    if panel.columns == NULL:
        raise MemoryError
    try:
        while failures < front.ready - front.done:
            if not front.done <= candidate < front.ready:
                candidate = front.done
            order = search(front, &panel, candidate, threshold, pivots)
            if order == 0:
                candidate, failures = candidate + 1, failures + 1
                continue
            exchange(front, &panel, front.done, pivots[0])
            if order == 1:
                divide_by_single(front, &panel, diagonal)
            else:
                exchange(front, &panel, front.done + 1,
                         pivots[0] if pivots[1] == front.done else pivots[1])
                divide_by_pair(front, &panel, diagonal, below)
            front.done, panel.width, failures = front.done + order, panel.width + order, 0
            if panel.width >= PANEL:
                update(front, &panel)
                with gil:
                    PyErr_CheckSignals()
        update(front, &panel)
    finally:
        free(panel.columns)
    if front.done < front.ready == front.size:
        raise OverflowError("The matrix is too large in magnitude to be factored.")
    return 0


cdef int search(Front* front, DelayedUpdate* panel, int i, double threshold,
                int* pivots) noexcept nogil:
    """Return the order of a pivot found from row i, or 0. Its columns become the candidates."""
    cdef double* x = candidates(front, panel)
    cdef double* y = x + front.size
    cdef double reached = 0
    cdef int j, row
    load(front, panel, i, x)
    pivots[0] = i
    if fabs(x[i]) >= threshold * largest(front, x, i, i):
        return 1
    while True:
        j = -1
        for row in range(front.done, front.ready):
            if row != i and fabs(x[row]) > reached:
                j, reached = row, fabs(x[row])
        if j < 0:
            return 0
        load(front, panel, j, y)
        y[i] = x[j]  # rounding may tell the two apart, and the bound on L needs them equal
        if fabs(y[j]) >= threshold * largest(front, y, j, j):
            memcpy(x, y, front.size * sizeof(double))
            pivots[0] = j
            return 1
        if pair_will_do(x[i], x[j], y[j], threshold * largest(front, x, i, j),
                        threshold * largest(front, y, i, j)):
            pivots[0], pivots[1] = i, j
            return 2
        memcpy(x, y, front.size * sizeof(double))
        i = j


cdef inline bint pair_will_do(double a, double b, double c, double x, double y) noexcept nogil:
    """Whether [[a, b], [b, c]] divides any row no larger than (x, y) into entries of at most 1."""
    cdef double determinant = fabs(b * (a / b * (c / b) - 1))  # over b, to stay in range
    return (0 < determinant < INFINITY and fabs(c / b) * x + y <= determinant
            and fabs(a / b) * y + x <= determinant)


cdef inline double* candidates(Front* front, DelayedUpdate* panel) noexcept nogil:
    return panel.columns + <Py_ssize_t> panel.width * front.size


cdef inline double largest(Front* front, const double* column, int i, int j) noexcept nogil:
    """The largest magnitude that is left in a column, outside rows i and j."""
    cdef double found = 0
    cdef int row
    for row in range(front.done, front.size):
        if fabs(column[row]) > found and row != i and row != j:
            found = fabs(column[row])
    return found


cdef void load(Front* front, DelayedUpdate* panel, int j, double* column) noexcept nogil:
    """Work out column j of the Schur complement."""
    cdef int i, k = front.done, left = front.size - k
    for i in range(k, j):
        column[i] = entry(front, j, i)[0]
    memcpy(column + j, entry(front, j, j), (front.size - j) * sizeof(double))
    if panel.width:
        dgemv("N", &left, &panel.width, &MINUS, entry(front, k, k - panel.width), &front.size,
              panel.columns + j, &front.size, &PLUS, column + k, &ONE)


cdef inline void swap(double* a, double* b) noexcept nogil:
    a[0], b[0] = b[0], a[0]


cdef void exchange(Front* front, DelayedUpdate* panel, int p, int q) noexcept nogil:
    """Exchange rows and columns p ≤ q."""
    cdef Py_ssize_t i
    if p == q:
        return
    front.rows[p], front.rows[q] = front.rows[q], front.rows[p]
    swap(entry(front, p, p), entry(front, q, q))
    for i in range(p):
        swap(entry(front, p, i), entry(front, q, i))
    for i in range(p + 1, q):
        swap(entry(front, i, p), entry(front, q, i))
    for i in range(q + 1, front.size):
        swap(entry(front, i, p), entry(front, i, q))
    for i in range(panel.width + 2):
        swap(panel.columns + i * front.size + p, panel.columns + i * front.size + q)


cdef void divide_by_single(Front* front, DelayedUpdate* panel, double* diagonal) noexcept nogil:
    cdef int i, k = front.done
    cdef double* x = candidates(front, panel)
    diagonal[k] = x[k]
    for i in range(k + 1, front.size):
        entry(front, i, k)[0] = x[i] / x[k] if x[k] != 0 else 0


cdef void divide_by_pair(Front* front, DelayedUpdate* panel, double* diagonal,
                         double* below) noexcept nogil:
    cdef int i, k = front.done
    cdef double* x = candidates(front, panel)
    cdef double* y = x + front.size
    cdef double b = x[k + 1], p = x[k] / b, q = y[k + 1] / b, determinant = b * (p * q - 1)
    diagonal[k], diagonal[k + 1], below[k] = x[k], y[k + 1], b
    entry(front, k + 1, k)[0] = 0
    for i in range(k + 2, front.size):
        entry(front, i, k)[0] = (q * x[i] - y[i]) / determinant
        entry(front, i, k + 1)[0] = (p * y[i] - x[i]) / determinant


cdef void update(Front* front, DelayedUpdate* panel) noexcept nogil:
    """Subtract the panel's LBLᵀ from what is left, in strips that cover the lower triangle."""
    cdef int j = front.done, height, width
    while panel.width and j < front.size:
        height = front.size - j
        width = min(STRIP, height)
        dgemm("N", "T", &height, &width, &panel.width, &MINUS,
              entry(front, j, front.done - panel.width), &front.size, panel.columns + j,
              &front.size, &PLUS, entry(front, j, j), &front.size)
        j += width
    panel.width = 0
