"""The arithmetic of the secant term, in the notation of `secant`."""

from libc.math cimport fabs, isfinite
from libc.stdlib cimport free, malloc

from gnls.linalg._inline cimport inner, require_length

# While F falls by more than this share a step, Gauss–Newton is doing well enough.
cdef double SLOW = 0.2


cpdef bint is_slow(double decrease, double cost) noexcept nogil:
    """Whether F falls slowly enough for the term to be of use."""
    return decrease < SLOW * cost


def add_weighted(const double[:, ::1] S, const double[::1] weights, double[:, ::1] B):
    """Add S to B, with each of its rows and columns times its weight."""
    cdef Py_ssize_t i, n = weights.shape[0]
    for i in (S.shape[0], S.shape[1], B.shape[0], B.shape[1]):
        require_length(i, n)
    with nogil:
        add_term(n, &S[0, 0], &weights[0], &B[0, 0])


def predicts_better(const double[:, ::1] S, const double[::1] s, bint in_use, double predicted,
                    double actual, double cost):
    """Whether the model with S came closer to a trial's decrease than the one without."""
    require_length(S.shape[0], s.shape[0])
    require_length(S.shape[1], s.shape[0])
    return is_better(s.shape[0], &S[0, 0], &s[0], in_use, predicted, actual, cost)


def rises_above(const double[::1] target, const double[::1] errors, const double[::1] norms,
                double pull):
    """Whether any entry of y♯ is larger than the errors of the columns could make it."""
    cdef Py_ssize_t n = target.shape[0]
    require_length(errors.shape[0], n)
    require_length(norms.shape[0], n)
    return is_above_error(n, &target[0], &errors[0], &norms[0], pull)


def update_term(double[:, ::1] S, const double[::1] old_x, const double[::1] x,
                const double[::1] old_gradient, const double[::1] gradient,
                const double[::1] target):
    """Size S, and update it to map the step to `target` if F curves upward along the step."""
    cdef Py_ssize_t i, n = x.shape[0]
    for i in (S.shape[0], S.shape[1], old_x.shape[0], old_gradient.shape[0], gradient.shape[0],
              target.shape[0]):
        require_length(i, n)
    cdef double* space = <double*> malloc(3 * n * sizeof(double))
    if space == NULL:
        raise MemoryError
    with nogil:
        learn(n, &S[0, 0], &old_x[0], &x[0], &old_gradient[0], &gradient[0], &target[0], space)
    free(space)


cdef void add_term(Py_ssize_t n, const double* S, const double* weights, double* B) noexcept nogil:
    cdef Py_ssize_t i, j
    for i in range(n):
        for j in range(n):
            B[i * n + j] += S[i * n + j] * (weights[i] * weights[j])


cdef bint is_better(Py_ssize_t n, const double* S, const double* s, bint in_use, double predicted,
                    double actual, double cost) noexcept nogil:
    cdef Py_ssize_t i
    cdef double bend = 0, without
    for i in range(n):
        bend += 0.5 * s[i] * inner(n, S + i * n, s)
    without = predicted + bend if in_use else predicted
    return fabs(without - bend - actual) < fabs(without - actual) and is_slow(actual, cost)


cdef bint is_above_error(Py_ssize_t n, const double* target, const double* errors,
                         const double* norms, double pull) noexcept nogil:
    cdef Py_ssize_t j
    for j in range(n):
        if fabs(target[j]) > 10 * errors[j] * norms[j] * pull:
            return True
    return False


cdef void learn(Py_ssize_t n, double* S, const double* old_x, const double* x,
                const double* old_gradient, const double* gradient, const double* target,
                double* space) noexcept nogil:
    """`space` has room for three vectors."""
    cdef Py_ssize_t i, j
    cdef double* s = space
    cdef double* y = space + n
    cdef double* miss = space + 2 * n
    cdef double size = 1, bend, wanted, rise, excess, total = 0
    for i in range(n):
        s[i], y[i] = x[i] - old_x[i], gradient[i] - old_gradient[i]
    for i in range(n):
        miss[i] = inner(n, S + i * n, s)
    bend, wanted, rise = inner(n, s, miss), inner(n, s, target), inner(n, s, y)
    if fabs(wanted) < fabs(bend):
        size = fabs(wanted / bend)
    for i in range(n):
        miss[i], y[i] = target[i] - size * miss[i], y[i] / rise if rise > 0 else 0
    excess = inner(n, s, miss)
    for i in range(n):
        for j in range(n):
            S[i * n + j] = (size * S[i * n + j] + (miss[i] * y[j] + y[i] * miss[j])
                            - excess * (y[i] * y[j]))
            total += S[i * n + j]
    if not isfinite(total):
        for i in range(n * n):
            S[i] = 0
