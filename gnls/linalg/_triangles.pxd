# cython: cdivision=True
# Symmetric matrices A and their lower triangular roots L, in C order, by plain loops. Below some
# dozens of rows, a call of LAPACK costs more than its arithmetic. The reciprocal of a pivot can be
# worked out ahead, whereas a division would hold up each step that follows it.

from libc.math cimport INFINITY, fabs, sqrt

from gnls.linalg._scalars cimport fmax, fmin
from gnls.linalg._vectors cimport inner, length


cdef inline void bound_rows(Py_ssize_t n, const double* A, double* least_diagonal,
                            double* norm) noexcept nogil:
    """Find the least diagonal entry, and the largest absolute sum of a row."""
    cdef Py_ssize_t i, j
    cdef double row
    least_diagonal[0], norm[0] = INFINITY, 0
    for i in range(n):
        row = 0
        for j in range(n):
            row += fabs(A[i * n + j])
        least_diagonal[0], norm[0] = fmin(least_diagonal[0], A[i * n + i]), fmax(norm[0], row)


cdef inline bint cholesky(Py_ssize_t n, const double* A, double shift, double* L) noexcept nogil:
    """Find the root of A + shift·I, and return whether there is one."""
    cdef Py_ssize_t i, j
    cdef double pivot
    for i in range(n):
        for j in range(i):
            L[i * n + j] = (A[i * n + j] - inner(j, L + i * n, L + j * n)) * (1 / L[j * n + j])
        pivot = A[i * n + i] + shift - inner(i, L + i * n, L + i * n)
        if not 0 < pivot < INFINITY:
            return False
        L[i * n + i] = sqrt(pivot)
    return True


cdef inline void solve_lower(Py_ssize_t n, const double* L, double* v) noexcept nogil:
    """Replace v by L⁻¹v."""
    cdef Py_ssize_t i
    for i in range(n):
        v[i] = (v[i] - inner(i, L + i * n, v)) * (1 / L[i * n + i])


cdef inline void solve_upper(Py_ssize_t n, const double* L, double* v) noexcept nogil:
    """Replace v by L⁻ᵀv."""
    cdef Py_ssize_t i, j
    for i in range(n - 1, -1, -1):
        v[i] *= 1 / L[i * n + i]
        for j in range(i):
            v[j] -= L[i * n + j] * v[i]


cdef inline double least_singular_estimate(Py_ssize_t n, const double* L,
                                           double* space) noexcept nogil:
    """Estimate it from above by one inverse iteration, from signs chosen to make L⁻¹b large."""
    cdef Py_ssize_t j
    cdef double before, known
    for j in range(n):
        known = inner(j, L + j * n, space)
        space[j] = ((1 if known <= 0 else -1) - known) / L[j * n + j]
    before = length(n, space)
    solve_upper(n, L, space)
    return fmax(before / length(n, space), 0)  # fmax turns the NaN of a singular L into zero
