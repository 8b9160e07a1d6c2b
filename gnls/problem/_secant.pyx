# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True
"""The arithmetic of the secant term, in the notation of `secant`."""

from libc.math cimport fabs, isfinite
from libc.stdlib cimport free, malloc

from gnls.linalg._vectors cimport inner, require_length


def quadratic_form(const double[:, ::1] S, const double[::1] s):
    """Return sᵀSs."""
    cdef Py_ssize_t i, n = s.shape[0]
    cdef double total = 0
    require_length(S.shape[0], n)
    require_length(S.shape[1], n)
    for i in range(n):
        total += s[i] * inner(n, &S[i, 0], &s[0])
    return total


def rises_above(const double[::1] target, const double[::1] errors, const double[::1] norms,
                double pull):
    """Whether any entry of y♯ is larger than the errors of the columns could make it."""
    cdef Py_ssize_t j, n = target.shape[0]
    require_length(errors.shape[0], n)
    require_length(norms.shape[0], n)
    for j in range(n):
        if fabs(target[j]) > 10 * errors[j] * norms[j] * pull:
            return True
    return False


def update_term(double[:, ::1] S, const double[::1] old_x, const double[::1] x,
                const double[::1] old_gradient, const double[::1] gradient,
                const double[::1] target):
    """Size S, and update it to map the step to `target` if F curves upward along the step."""
    cdef Py_ssize_t i, j, n = x.shape[0]
    for i in (S.shape[0], S.shape[1], old_x.shape[0], old_gradient.shape[0], gradient.shape[0],
              target.shape[0]):
        require_length(i, n)
    cdef double* s = <double*> malloc(3 * n * sizeof(double))
    if s == NULL:
        raise MemoryError
    cdef double* y = s + n
    cdef double* miss = s + 2 * n
    cdef double size = 1, bend, wanted, rise, excess = 0, total = 0
    with nogil:
        for i in range(n):
            s[i], y[i] = x[i] - old_x[i], gradient[i] - old_gradient[i]
        for i in range(n):
            miss[i] = inner(n, &S[i, 0], s)
        bend, wanted, rise = inner(n, s, miss), inner(n, s, &target[0]), inner(n, s, y)
        if fabs(wanted) < fabs(bend):
            size = fabs(wanted / bend)
        for i in range(n):
            miss[i], y[i] = target[i] - size * miss[i], y[i] / rise if rise > 0 else 0
        excess = inner(n, s, miss)
        for i in range(n):
            for j in range(i + 1):
                S[i, j] = S[j, i] = (size * S[i, j] + miss[i] * y[j] + y[i] * miss[j]
                                     - excess * y[i] * y[j])
                total += S[i, j]
        if not isfinite(total):
            S[:, :] = 0
    free(s)
