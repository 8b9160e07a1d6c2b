"""The column loop of the dense Gill–Murray factorization, and what its kin take from here."""

import numpy as np

from scipy.linalg.cython_blas cimport dgemv

from gnls.linalg._inline cimport require_length


def dense_columns(const double[:, ::1] a):
    """Return L, D and E with a + diag(E) = L diag(D) Lᵀ."""
    cdef int n = a.shape[0], i, j, below, step = 1
    cdef double diagonal = 0, off_diagonal = 0, bound, largest, one = 1, minus_one = -1
    require_length(a.shape[1], n)
    factors = np.eye(n), np.empty(n), np.empty(n)
    cdef double[:, ::1] L = factors[0]
    cdef double[::1] D = factors[1], E = factors[2], column = np.empty(n), weights = np.empty(n)
    with nogil:
        for j in range(n):
            diagonal = fmax(diagonal, fabs(a[j, j]))
            for i in range(j):
                off_diagonal = fmax(off_diagonal, fabs(a[j, i]))
        bound = growth_bound(diagonal, off_diagonal, n)
        for j in range(n):
            for i in range(j):
                weights[i] = D[i] * L[j, i]
            for i in range(j, n):
                column[i] = a[j, i]
            below = n - j
            if j:
                dgemv("T", &j, &below, &minus_one, &L[j, 0], &n, &weights[0], &step, &one,
                      &column[j], &step)
            largest = 0
            for i in range(j + 1, n):
                largest = fmax(largest, fabs(column[i]))
            D[j] = modified_pivot(column[j], largest, a[j, j], bound)
            E[j] = D[j] - column[j]
            for i in range(j + 1, n):
                L[i, j] = column[i] / D[j]
    return factors


def safely_positive(const double[::1] pivots, const double[::1] diagonal):
    """Whether Cholesky's pivots are ones that Gill–Murray would leave as they are."""
    cdef Py_ssize_t j
    require_length(diagonal.shape[0], pivots.shape[0])
    for j in range(pivots.shape[0]):
        if not (diagonal[j] > 0 and pivots[j] > least_pivot(diagonal[j], 0)):
            return False
    return True


TAU = least_share()


def last_addition(double a, double b, double c, double gamma):
    """See `addition_for_pair`."""
    return addition_for_pair(a, b, c, gamma)
