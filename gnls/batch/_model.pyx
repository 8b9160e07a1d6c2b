# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True
# cython: initializedcheck=False
"""The Gauss–Newton model of one curve, as in `problem.gauss_newton`, in arrays that it reuses.

`entries` holds J, one column after another. `gram` is the weighted JᵀJ with unit columns, and has
the row of the identity for a variable that is held or has no effect. Only its Cholesky root is ever
taken: a J that would need a QR or an SVD makes the curve irregular.
"""

cimport cython
from libc.math cimport INFINITY, fabs, isfinite, sqrt
from libc.string cimport memcpy, memset

from gnls.batch._workspace cimport Workspace
from gnls.linalg._scalars cimport fmax
from gnls.linalg._small cimport SmallSymmetric
from gnls.linalg._sums cimport add_magnitudes, difference_of_squares, long_inner, long_length
from gnls.linalg._triangles cimport cholesky, least_singular_estimate, solve_lower, solve_upper
from gnls.linalg._vectors cimport inner, is_safe_square
from gnls.problem._robust cimport next_firmness, weigh_rows
from gnls.problem._rounding cimport noise_bound, noise_over, rounding, underflows, vanish
from gnls.problem._secant cimport is_above_error, is_better, learn

from gnls.linalg.dense_jacobian import CHOLESKY_LIMIT, ESTIMATE_MARGIN, RANK_MARGIN

# Above this, a lower bound on the least singular value serves as well as an estimate of it.
cdef double WELL_CONDITIONED = 0.1


@cython.final
cdef class SmallModel:
    """Its owner sets `point` and `errors`, fills `entries`, and then calls `expand`."""

    def __cinit__(self, Workspace work not None):
        cdef Py_ssize_t m = work.m, n = work.n
        self.work, self.m, self.n, self.learns = work, m, n, work.plan.options.secant
        self.cholesky_limit, self.rank_margin = CHOLESKY_LIMIT, ESTIMATE_MARGIN * RANK_MARGIN
        self.entries, self.baseline = work.take_row(n * m), work.take_row(m)
        if work.robust:
            self.pull, self.weights = work.take(m), work.take(m)
        self.free, self.errors = <char*> work.take(n), work.take(n)
        self.gradient, self.full_gradient = work.take(n), work.take(n)
        self.norms, self.plain_norms, self.newton_step = work.take(n), work.take(n), work.take(n)
        self.gram, self.root, self.term = work.take(n * n), work.take(n * n), work.take(n * n)
        self.old_x, self.old_gradient, self.old_image = work.take(n), work.take(n), work.take(n)
        self.old_norms, self.old_errors = work.take(n), work.take(n)

    cdef void begin(self, const double* y, const double* weights) noexcept nogil:
        """Forget the last curve, and take in the size of the next one's data."""
        cdef Py_ssize_t i
        for i in range(self.m):
            self.baseline[i] = fabs(y[i]) if weights == NULL else fabs(y[i]) * weights[i]
        self.baseline_length = long_length(self.m, self.baseline)
        self.firmness, self.secant_in_use, self.has_moved = 1, False, False
        memset(self.term, 0, self.n * self.n * sizeof(double))

    cdef double decrease(self, Point* trial) noexcept nogil:
        cdef Py_ssize_t i
        cdef double total = 0
        if trial.cost == INFINITY:
            return -INFINITY
        if self.work.robust:
            for i in range(self.m):
                total += self.point.shares[i] - trial.shares[i]
            return total
        return difference_of_squares(self.m, self.point.values, trial.values) / 2

    cdef void move_to(self, Point* trial, double decrease) noexcept nogil:
        """Trade places with a trial, and take from the old J what the next model needs of it."""
        cdef Py_ssize_t j, n = self.n
        cdef double* step = self.work.small
        cdef double predicted = 0
        if self.work.robust:
            for j in range(n):
                predicted -= self.gradient[j] * (trial.x[j] - self.point.x[j])
                step[j] = (trial.x[j] - self.point.x[j]) * self.norms[j]
            for j in range(n):
                predicted -= 0.5 * step[j] * inner(n, self.gram + j * n, step)
            self.firmness = next_firmness(self.firmness, predicted, decrease)
        for j in range(n):
            self.old_x[j], self.old_gradient[j] = self.point.x[j], self.full_gradient[j]
            self.old_norms[j], self.old_errors[j] = self.plain_norms[j], self.errors[j]
        self.point, trial[0] = trial[0], self.point
        self.has_moved = True
        self.find_pull()
        for j in range(n):
            self.old_image[j] = long_inner(self.m, self.entries + j * self.m, self.pull)

    cdef bint expand(self) noexcept nogil:
        """Build the model from a new J, and return whether that is regular."""
        cdef Py_ssize_t j, m = self.m, n = self.n
        cdef const double* x = self.point.x
        cdef double slope, pull
        self.find_pull()
        self.is_plain, self.has_newton = not self.work.robust, False
        for j in range(n):
            self.full_gradient[j] = slope = long_inner(m, self.entries + j * m, self.pull)
            if not isfinite(slope):
                return False
            self.free[j] = not ((x[j] == self.work.lower[j] and slope > 0)
                                or (x[j] == self.work.upper[j] and slope < 0))
            self.gradient[j] = slope if self.free[j] else 0
            self.is_plain &= self.free[j]
        if not self.factor(self.weighted() if self.work.robust else self.entries):
            return False
        self.size, self.length = fabs(self.point.cost), long_length(m, self.point.values)
        self.terms_length = self.length + self.baseline_length
        for j in range(n):
            self.plain_norms[j] = (self.norms[j] if self.is_plain else
                                   long_length(m, self.entries + j * m))
            self.terms_length += self.plain_norms[j] * fabs(x[j])
        pull = long_length(m, self.pull) if self.work.robust else self.length
        self.noise_bound = noise_bound(self.work.precision, pull, self.terms_length, self.size)
        if self.has_moved and self.learns:
            self.learn_secant(pull)
        self.has_moved = False
        return True

    cdef void hessian(self, const double* scale, const char* free, SmallSymmetric B) noexcept nogil:
        """Fill B in the variables scale·x, of which only the `free` ones are coupled."""
        cdef Py_ssize_t i, j, n = self.n
        cdef double* weights = self.work.small
        cdef double* inverses = self.work.small + n
        for j in range(n):
            inverses[j] = 1 / scale[j] if free[j] else 0
            weights[j] = self.norms[j] * inverses[j]
        for i in range(n):
            for j in range(n):
                B.entries[i * n + j] = self.gram[i * n + j] * weights[i] * weights[j]
            if weights[i] == 0:
                B.entries[i * n + i] = 1
            for j in range(n if self.secant_in_use else 0):
                B.entries[i * n + j] += self.term[i * n + j] * inverses[i] * inverses[j]
        B.renew(not self.secant_in_use)

    cdef void newton(self) noexcept nogil:
        """Find `newton_step` and `newton_decrease`."""
        cdef Py_ssize_t j, n = self.n
        cdef double* step = self.newton_step
        if self.has_newton:
            return
        for j in range(n):
            step[j] = self.gradient[j] / self.norms[j] if self.norms[j] > 0 else 0
        solve_lower(n, self.root, step)
        solve_upper(n, self.root, step)
        for j in range(n):
            step[j] = -step[j] / self.norms[j] if self.norms[j] > 0 else 0
        self.newton_decrease, self.has_newton = 0.5 * fabs(inner(n, self.gradient, step)), True

    cdef double noise(self, const double* step) noexcept nogil:
        cdef double* touched = self.work.rows + self.m
        memset(touched, 0, self.m * sizeof(double))
        self.add_absolute_image(step, touched)
        return noise_over(self.m, self.work.precision, self.pull, self.terms(), touched,
                          self.size if self.work.robust else 0)

    cdef bint is_zero(self) noexcept nogil:
        return underflows(self.length) or (
            self.length <= rounding(self.work.precision, self.terms_length)
            and vanish(self.m, self.work.precision, self.point.values, self.terms()))

    cdef void defect(self, Point* trial, double* out) noexcept nogil:
        """Find Jᵀ(f(x + d) − f − Jd)."""
        cdef Py_ssize_t i, j, m = self.m
        cdef double* miss = self.work.rows
        cdef double change
        for i in range(m):
            miss[i] = trial.values[i] - self.point.values[i]
        for j in range(self.n):
            change = trial.x[j] - self.point.x[j]
            for i in range(m):
                miss[i] -= self.entries[j * m + i] * change
        for i in range(m if self.work.robust else 0):
            miss[i] *= self.weights[i] * self.weights[i]
        for j in range(self.n):
            out[j] = long_inner(m, self.entries + j * m, miss) if self.free[j] else 0

    cdef bint reconsider(self, const double* step, double predicted, double actual) noexcept nogil:
        """Go on with the model that came closer to a trial, and return whether B has changed."""
        cdef bint before = self.secant_in_use
        self.secant_in_use = self.learns and is_better(
            self.n, self.term, step, before, predicted, actual, self.size)
        return self.secant_in_use != before

    cdef bint invert(self, double* diagonal) noexcept nogil:
        """Find the diagonal of (JᵀJ)⁻¹ for the whole plain J, and return whether that is regular.

        This spoils the model.
        """
        cdef Py_ssize_t j, n = self.n
        cdef double* column = self.work.small
        memset(self.free, True, n)
        if self.has_dead or not (self.is_plain or self.factor(self.entries)) or self.has_dead:
            return False
        for j in range(n):
            memset(column, 0, n * sizeof(double))
            column[j] = 1 / self.norms[j]
            solve_lower(n, self.root, column)
            diagonal[j] = inner(n, column, column)
        return True

    cdef void find_pull(self) noexcept nogil:
        cdef Py_ssize_t i
        if not self.work.robust:
            self.pull = self.point.values
            return
        for i in range(self.m):
            self.pull[i] = self.point.shares[self.m + i] * self.point.values[i]

    cdef void learn_secant(self, double pull) noexcept nogil:
        cdef Py_ssize_t j, n = self.n
        cdef double* target = self.old_image
        for j in range(n):
            target[j] = self.full_gradient[j] - self.old_image[j]
        if self.work.exact or is_above_error(n, target, self.old_errors, self.old_norms, pull):
            learn(n, self.term, self.old_x, self.point.x, self.old_gradient, self.full_gradient,
                  target, self.work.small)

    cdef const double* weighted(self) noexcept nogil:
        """Return J with its rows weighted for the loss, in scratch."""
        cdef Py_ssize_t i, j, m = self.m
        weigh_rows(m, self.point.shares + m, self.point.shares + 2 * m, self.firmness, self.weights)
        for j in range(self.n):
            for i in range(m):
                self.work.table[j * m + i] = self.entries[j * m + i] * self.weights[i]
        return self.work.table

    cdef bint factor(self, const double* columns) noexcept nogil:
        """Find `norms`, `gram` and `root`, and return whether that root can be trusted."""
        cdef Py_ssize_t i, j, m = self.m, n = self.n
        cdef const double* column
        cdef double square, cosine, error = 0
        self.has_dead = False
        for j in range(n):
            column = columns + j * m
            square = long_inner(m, column, column) if self.free[j] else 0
            if is_safe_square(square):
                error = fmax(error, self.errors[j])
            elif self.free[j]:
                self.has_dead = True
                if long_length(m, column) != 0:
                    return False
            self.norms[j], self.gram[j * n + j] = sqrt(square), 1
            for i in range(j):
                cosine = 0
                if square > 0 and self.norms[i] > 0:
                    cosine = long_inner(m, columns + i * m, column) / (self.norms[i] * self.norms[j])
                self.gram[i * n + j] = self.gram[j * n + i] = cosine
        if not cholesky(n, self.gram, 0, self.root):
            return False
        # With a unit diagonal, the other singular values have a product below √e.
        cdef double least = 0.6
        for j in range(n):
            least *= self.root[j * n + j]
        if least < WELL_CONDITIONED:
            least = least_singular_estimate(n, self.root, self.work.small)
        self.blur = error / least
        return least >= fmax(self.cholesky_limit, self.rank_margin * error)

    cdef const double* terms(self) noexcept nogil:
        """Return the size of the terms of each residual, in scratch."""
        cdef double* terms = self.work.rows
        add_magnitudes(self.m, self.baseline, self.point.values, 1, terms)
        self.add_absolute_image(self.point.x, terms)
        return terms

    cdef void add_absolute_image(self, const double* vector, double* out) noexcept nogil:
        cdef Py_ssize_t j
        for j in range(self.n):
            add_magnitudes(self.m, out, self.entries + j * self.m, vector[j], out)
