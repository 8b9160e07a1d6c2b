# The secant term of Dennis, Gay and Welsch (1981), for problems with large residuals.
#
# Gauss–Newton leaves S = Σfᵢ∇²fᵢ out of the Hessian, and so converges only linearly where S is not
# small. After a step s, S should map s to y♯ = (J₊ − J)ᵀf₊. It is first *sized*, so that it fades
# with the residuals, and then given the least change that meets that condition.

# While F falls by more than this share a step, Gauss–Newton is doing well enough.
cdef double SLOW = 0.2
# With more variables than this the term is dear, as it takes a factorization of its own. So it is
# learnt only once Gauss–Newton has missed the decrease of a slow step by more than this share.
cdef double MANY_VARIABLES = 200, MISS = 0.05


@cython.final
cdef class Secant:
    """The term S, in the caller's variables, and whether the model is now better with it.

    Before each `update` its owner notes the old point and gradient, the old J's transpose times the
    new residuals, and the absolute errors of its columns.
    """

    def __init__(self, Workspace work not None):
        cdef Py_ssize_t n = work.n
        self.n, self.term, self.is_learning = n, work.take(n * n), n <= MANY_VARIABLES
        self.old_x, self.old_gradient = work.take(n), work.take(n)
        self.old_image, self.old_errors = work.take(n), work.take(n)

    cdef void reset(self) noexcept nogil:
        self.in_use = False
        memset(self.term, 0, self.n * self.n * sizeof(double))

    cdef void add_to(self, const double* weights, double* B) noexcept nogil:
        """Add S to B, with each of its rows and columns times its weight."""
        cdef Py_ssize_t i, j, n = self.n
        for i in range(n):
            for j in range(n):
                B[i * n + j] += self.term[i * n + j] * (weights[i] * weights[j])

    cdef bint choose(self, const double* step, double predicted, double actual,
                     double cost) noexcept nogil:
        """Go on with the model that came closer to a trial's decrease. Return whether it is new."""
        cdef Py_ssize_t i, n = self.n
        cdef double bend = 0, without
        cdef bint slow = actual < SLOW * cost, before = self.in_use
        if not self.is_learning:
            self.is_learning = slow and fabs(actual - predicted) > MISS * predicted
            return False
        for i in range(n):
            bend += 0.5 * step[i] * inner(n, self.term + i * n, step)
        without = predicted + bend if before else predicted
        self.in_use = slow and fabs(without - bend - actual) < fabs(without - actual)
        return self.in_use != before

    cdef void update(self, const double* x, const double* gradient, double influence,
                     double* space) noexcept nogil:
        """Size S, and make it map the step to y♯ if F curves upward along the step.

        `influence` is ‖f₊‖, and `space` has room for three vectors.
        """
        cdef Py_ssize_t i, j, n = self.n
        cdef double* S = self.term
        cdef double* target = self.old_image
        cdef double* s = space
        cdef double* y = space + n
        cdef double* miss = space + 2 * n
        cdef double size = 1, bend, wanted, rise, excess, total = 0
        cdef bint informative = False
        for i in range(n):
            s[i], y[i] = x[i] - self.old_x[i], gradient[i] - self.old_gradient[i]
            target[i] = gradient[i] - self.old_image[i]
            informative |= fabs(target[i]) > 10 * self.old_errors[i] * influence
        if not informative:  # over a very short step, the change in differences is all error
            return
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
            memset(S, 0, n * n * sizeof(double))
