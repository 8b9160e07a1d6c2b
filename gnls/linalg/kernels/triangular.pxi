"""Symmetric matrices A and their lower triangular factors L, with A = LLᵀ, in C order.

LAPACK reads the same memory as the upper triangle R = Lᵀ. What lies above the diagonal of L is
never read.

NumPy and SciPy each bring a BLAS, whose threads spin for a while after every call, so that using
both by turns doubles the time. The caller's functions most likely use NumPy's. So does everything
here that is large enough for threads and is needed at each step.
"""

import numpy as np

from libc.math cimport INFINITY, fabs, sqrt
from libc.stdlib cimport calloc, free
from libc.string cimport memcpy
from scipy.linalg.cython_blas cimport dtrsv
from scipy.linalg.cython_lapack cimport dgeqrf, dpotrs, dtpqrt

from gnls.linalg._inline cimport fmax, inner, length

cdef enum:
    # Up to this many rows, a call of a library costs more than its arithmetic. In the plain loops
    # the reciprocal of a pivot can be worked out ahead, whereas a division would hold up each step.
    FEW_ROWS = 40
    BLOCK = 32


cdef double* zeros(size_t count) except NULL nogil:
    """Return memory that the caller frees."""
    cdef double* space = <double*> calloc(count + 1, sizeof(double))
    if space == NULL:
        with gil:
            raise MemoryError
    return space


cdef int cholesky(int n, const double* A, double shift, double* L) except -1 nogil:
    """Find the factor of A + shift·I, and return whether there is one."""
    cdef Py_ssize_t i, j
    cdef double pivot
    if n > FEW_ROWS:
        return large_cholesky(n, A, shift, L) and is_nonsingular(n, L)
    for i in range(n):
        for j in range(i):
            L[i * n + j] = (A[i * n + j] - inner(j, L + i * n, L + j * n)) * (1 / L[j * n + j])
        pivot = A[i * n + i] + shift - inner(i, L + i * n, L + i * n)
        if not 0 < pivot < INFINITY:
            return False
        L[i * n + i] = sqrt(pivot)
    return True


cdef int large_cholesky(int n, const double* A, double shift, double* L) except -1 with gil:
    cdef Py_ssize_t i
    triangle = np.asarray(<double[:n, :n]> L)
    memcpy(L, A, sizeof(double) * n * n)
    for i in range(n):
        L[i * n + i] += shift
    try:
        triangle[:] = np.linalg.cholesky(triangle.T)  # which is quicker to read by columns
    except np.linalg.LinAlgError:
        return False
    return True


cdef bint is_nonsingular(int n, const double* L) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(n):
        if not 0 < fabs(L[i * n + i]) < INFINITY:
            return False
    return True


cdef int triangularize(int m, int n, double* columns, double* L) except -1 nogil:
    """Find the factor of JᵀJ by a QR of J, whose columns may be overwritten."""
    if n > FEW_ROWS:
        return triangularize_by_numpy(m, n, columns, L)
    cdef int info, size = BLOCK * n
    cdef Py_ssize_t i, j
    cdef double* space = zeros(n + size)
    dgeqrf(&m, &n, columns, &m, space, space + n, &size, &info)
    free(space)
    for i in range(n):
        for j in range(i + 1):
            L[i * n + j] = columns[i * m + j] if j < m else 0
    return 0


cdef int triangularize_by_numpy(int m, int n, double* columns, double* L) except -1 with gil:
    upper = np.linalg.qr(np.asarray(<double[:n, :m]> columns).T, mode="r")
    triangle = np.asarray(<double[:n, :n]> L)
    triangle[:, :m], triangle[:, m:] = upper.T, 0
    return 0


cdef int shift_factor(int n, double* L, double shift) except -1 nogil:
    """Turn a factor of A into one of A + shift·I, by a QR of R stacked on √shift·I."""
    cdef int block = min(n, BLOCK), info
    cdef Py_ssize_t i, square = <Py_ssize_t> n * n
    cdef double* space = zeros(square + 2 * block * n)
    for i in range(n):
        space[i * n + i] = sqrt(shift)
    dtpqrt(&n, &n, &n, &block, L, &n, space, &n, space + square, &block,
           space + square + block * n, &info)
    free(space)
    return 0


cdef void solve_factored(int n, const double* L, double* v) noexcept nogil:
    """Replace v by A⁻¹v."""
    solve_lower(n, L, v)
    solve_upper(n, L, v)


cdef void invert_factored(int n, const double* L, double* out) noexcept nogil:
    """Fill `out` with A⁻¹."""
    cdef Py_ssize_t i, j
    cdef int info
    for i in range(n):
        for j in range(n):
            out[i * n + j] = i == j
        if n <= FEW_ROWS:
            solve_factored(n, L, out + i * n)
    if n > FEW_ROWS:
        dpotrs("U", &n, &n, <double*> L, &n, out, &n, &info)


cdef double least_singular_estimate(int n, const double* L, double* space) noexcept nogil:
    """Estimate it from above by one inverse iteration, from signs chosen to make L⁻¹b large."""
    cdef Py_ssize_t j
    cdef double before, known
    for j in range(n):
        known = inner(j, L + j * n, space)
        space[j] = ((1 if known <= 0 else -1) - known) / L[j * n + j]
    before = length(n, space)
    solve_upper(n, L, space)
    return fmax(before / length(n, space), 0)  # fmax turns the NaN of a singular L into zero


cdef inline void solve_lower(int n, const double* L, double* v) noexcept nogil:
    cdef Py_ssize_t i
    cdef int one = 1
    if n > FEW_ROWS:
        dtrsv("U", "T", "N", &n, <double*> L, &n, v, &one)
        return
    for i in range(n):
        v[i] = (v[i] - inner(i, L + i * n, v)) * (1 / L[i * n + i])


cdef inline void solve_upper(int n, const double* L, double* v) noexcept nogil:
    cdef Py_ssize_t i, j
    cdef int one = 1
    if n > FEW_ROWS:
        dtrsv("U", "N", "N", &n, <double*> L, &n, v, &one)
        return
    for i in range(n - 1, -1, -1):
        v[i] *= 1 / L[i * n + i]
        for j in range(i):
            v[j] -= L[i * n + j] * v[i]
