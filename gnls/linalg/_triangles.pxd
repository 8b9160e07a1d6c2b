# cython: cdivision=True
# Symmetric matrices A and their lower triangular roots L, with A = LLᵀ, in C order. LAPACK reads
# the same memory as the upper triangle R = Lᵀ. What lies above the diagonal of L is never read.

from libc.math cimport INFINITY, fabs, sqrt
from libc.stdlib cimport calloc, free
from libc.string cimport memcpy
from scipy.linalg.cython_blas cimport dtrsv
from scipy.linalg.cython_lapack cimport dgeqrf, dpotrf, dpotrs, dtpqrt

from gnls.linalg._scalars cimport fmax
from gnls.linalg._vectors cimport inner, length

cdef enum:
    # Up to this many rows, a call of LAPACK costs more than its arithmetic. In the plain loops the
    # reciprocal of a pivot can be worked out ahead, whereas a division would hold up each step.
    FEW_ROWS = 24
    BLOCK = 32


cdef inline double* zeros(size_t count) except NULL nogil:
    """Return memory that the caller frees."""
    cdef double* space = <double*> calloc(count + 1, sizeof(double))
    if space == NULL:
        with gil:
            raise MemoryError
    return space


cdef inline bint cholesky(int n, const double* A, double shift, double* L) noexcept nogil:
    """Find the root of A + shift·I, and return whether there is one."""
    cdef Py_ssize_t i, j
    cdef double pivot
    if n > FEW_ROWS:
        return blocked_cholesky(n, A, shift, L)
    for i in range(n):
        for j in range(i):
            L[i * n + j] = (A[i * n + j] - inner(j, L + i * n, L + j * n)) * (1 / L[j * n + j])
        pivot = A[i * n + i] + shift - inner(i, L + i * n, L + i * n)
        if not 0 < pivot < INFINITY:
            return False
        L[i * n + i] = sqrt(pivot)
    return True


cdef inline bint blocked_cholesky(int n, const double* A, double shift, double* L) noexcept nogil:
    cdef Py_ssize_t i
    cdef int info
    for i in range(n):
        memcpy(L + i * n, A + i * n, (i + 1) * sizeof(double))
        L[i * n + i] += shift
    dpotrf("U", &n, L, &n, &info)
    return info == 0 and is_nonsingular(n, L)


cdef inline bint is_nonsingular(int n, const double* L) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(n):
        if not 0 < fabs(L[i * n + i]) < INFINITY:
            return False
    return True


cdef inline int triangularize(int m, int n, double* columns, double* L) except -1 nogil:
    """Find the root of JᵀJ by a QR of J, whose columns are overwritten."""
    cdef int info, size = BLOCK * n
    cdef Py_ssize_t i, j
    cdef double* space = zeros(n + size)
    dgeqrf(&m, &n, columns, &m, space, space + n, &size, &info)
    free(space)
    for i in range(n):
        for j in range(i + 1):
            L[i * n + j] = columns[i * m + j] if j < m else 0
    return 0


cdef inline int shift_root(int n, double* L, double shift) except -1 nogil:
    """Turn a root of A into one of A + shift·I, by a QR of R stacked on √shift·I."""
    cdef int block = min(n, BLOCK), info
    cdef Py_ssize_t i, square = <Py_ssize_t> n * n
    cdef double* space = zeros(square + 2 * block * n)
    for i in range(n):
        space[i * n + i] = sqrt(shift)
    dtpqrt(&n, &n, &n, &block, L, &n, space, &n, space + square, &block,
           space + square + block * n, &info)
    free(space)
    return 0


cdef inline void solve_lower(int n, const double* L, double* v) noexcept nogil:
    """Replace v by L⁻¹v."""
    cdef Py_ssize_t i
    cdef int one = 1
    if n > FEW_ROWS:
        dtrsv("U", "T", "N", &n, <double*> L, &n, v, &one)
        return
    for i in range(n):
        v[i] = (v[i] - inner(i, L + i * n, v)) * (1 / L[i * n + i])


cdef inline void solve_upper(int n, const double* L, double* v) noexcept nogil:
    """Replace v by L⁻ᵀv."""
    cdef Py_ssize_t i, j
    cdef int one = 1
    if n > FEW_ROWS:
        dtrsv("U", "N", "N", &n, <double*> L, &n, v, &one)
        return
    for i in range(n - 1, -1, -1):
        v[i] *= 1 / L[i * n + i]
        for j in range(i):
            v[j] -= L[i * n + j] * v[i]


cdef inline void invert(int n, const double* L, double* out) noexcept nogil:
    """Fill `out` with A⁻¹."""
    cdef Py_ssize_t i, j
    cdef int info
    for i in range(n):
        for j in range(n):
            out[i * n + j] = i == j
        if n <= FEW_ROWS:
            solve_lower(n, L, out + i * n)
            solve_upper(n, L, out + i * n)
    if n > FEW_ROWS:
        dpotrs("U", &n, &n, <double*> L, &n, out, &n, &info)


cdef inline double least_singular_estimate(int n, const double* L, double* space) noexcept nogil:
    """Estimate it from above by one inverse iteration, from signs chosen to make L⁻¹b large."""
    cdef Py_ssize_t j
    cdef double before, known
    for j in range(n):
        known = inner(j, L + j * n, space)
        space[j] = ((1 if known <= 0 else -1) - known) / L[j * n + j]
    before = length(n, space)
    solve_upper(n, L, space)
    return fmax(before / length(n, space), 0)  # fmax turns the NaN of a singular L into zero
