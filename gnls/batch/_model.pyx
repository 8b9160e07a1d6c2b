"""The Gauss–Newton model of one curve, as in `problem.gauss_newton`, in arrays that it reuses.

`entries` holds J, one column after another.
"""

cimport cython
from libc.math cimport INFINITY, fabs, isfinite
from libc.string cimport memcpy, memset

from gnls.batch._workspace cimport Workspace
from gnls.linalg._dense cimport DenseSymmetric
from gnls.linalg._dense cimport MatrixView, add_absolute_image
from gnls.linalg._dense cimport TriangularFactor
from gnls.linalg._inline cimport add_magnitudes, difference_of_squares, long_inner, long_length
from gnls.linalg._inline cimport inner
from gnls.problem._robust cimport next_firmness, weigh_rows
from gnls.problem._rounding cimport noise_bound, noise_over, rounding, underflows, vanish
from gnls.problem._secant cimport add_term, is_above_error, is_better, learn


@cython.final
cdef class SmallModel:
    """Its owner sets `point` and `errors`, fills `entries`, and then calls `expand`."""

    def __cinit__(self, Workspace work not None):
        cdef Py_ssize_t m = work.m, n = work.n
        self.work, self.m, self.n, self.learns = work, m, n, work.plan.options.secant
        self.root, self.face = TriangularFactor(n, work.counts), TriangularFactor(n, work.counts) if work.bounded else None
        self.entries, self.baseline = work.take_row(n * m), work.take_row(m)
        if work.robust:
            self.pull, self.weights = work.take(m), work.take(m)
        self.free, self.errors = <char*> work.take(n), work.take(n)
        self.gradient, self.full_gradient = work.take(n), work.take(n)
        self.norms, self.plain_norms, self.newton_step = work.take(n), work.take(n), work.take(n)
        self.term = work.take(n * n)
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
        cdef Py_ssize_t i, j, n = self.n
        cdef double* image = self.work.rows
        cdef double predicted = 0
        if self.work.robust:
            memset(image, 0, self.m * sizeof(double))
            self.subtract_image(trial.x, image)
            for i in range(self.m):
                predicted += image[i] * (self.pull[i] - 0.5 * image[i] * self.weights[i] ** 2)
            self.firmness = next_firmness(self.firmness, predicted, decrease)
        for j in range(n):
            self.old_x[j], self.old_gradient[j] = self.point.x[j], self.full_gradient[j]
            self.old_norms[j], self.old_errors[j] = self.plain_norms[j], self.errors[j]
        self.point, trial[0] = trial[0], self.point
        self.has_moved = True
        self.find_pull()
        for j in range(n):
            self.old_image[j] = long_inner(self.m, self.entries + j * self.m, self.pull)

    cdef int expand(self) except -1 nogil:
        """Build the model from a new J, and return whether that is finite."""
        cdef Py_ssize_t j, m = self.m, n = self.n
        cdef const double* x = self.point.x
        cdef double slope, pull
        cdef bint low, high
        self.find_pull()
        self.free_count, self.has_newton = 0, False
        for j in range(n):
            self.full_gradient[j] = slope = long_inner(m, self.entries + j * m, self.pull)
            if not isfinite(slope):
                return False
            low, high = x[j] == self.work.lower[j], x[j] == self.work.upper[j]
            self.free[j] = not ((low and slope > 0) or (high and slope < 0) or (low and high))
            self.gradient[j] = slope if self.free[j] else 0
            self.free_count += self.free[j]
        if not self.root.measure(self.weighted(), self.errors, self.free):
            return False
        self.root.rank()  # now, while the weighted J is still in scratch
        self.blur = self.root.error / self.root.least
        self.size, self.length = fabs(self.point.cost), long_length(m, self.point.values)
        self.terms_length = self.length + self.baseline_length
        for j in range(n):
            self.norms[j] = self.root.lengths[j] if self.free[j] else 0
            self.plain_norms[j] = (long_length(m, self.entries + j * m) if self.work.robust else
                                   self.root.lengths[j])
            self.terms_length += self.plain_norms[j] * fabs(x[j])
        pull = long_length(m, self.pull) if self.work.robust else self.length
        self.noise_bound = noise_bound(self.work.precision, pull, self.terms_length, self.size)
        if self.has_moved and self.learns:
            self.learn_secant(pull)
        self.has_moved = False
        return True

    cdef int hessian(self, const double* scale, const char* free, DenseSymmetric B) except -1 nogil:
        """Fill B in the variables scale·x, for fewer `free` variables unless that is NULL."""
        cdef Py_ssize_t j
        cdef double* weights = self.work.small
        if free == NULL:
            free = self.free
            self.root.fill(B, scale, True)
        else:
            self.face.measure(self.weighted(), self.errors, free)
            self.face.fill(B, scale, True)
        if self.secant_in_use:
            for j in range(self.n):
                weights[j] = free[j] / scale[j]
            add_term(self.n, self.term, weights, B.entries)
            B.renew(False, False, False)
        return 0

    cdef int newton(self) except -1 nogil:
        """Find `newton_step` and `newton_decrease`."""
        if not self.has_newton:
            self.root.solve(self.gradient, self.newton_step)
            self.newton_decrease = 0.5 * fabs(inner(self.n, self.gradient, self.newton_step))
            self.has_newton = True
        return 0

    cdef double noise(self, const double* step) noexcept nogil:
        cdef double* touched = self.work.rows + self.m
        memset(touched, 0, self.m * sizeof(double))
        add_absolute_image(self.plain(), step, touched)
        return noise_over(self.m, self.work.precision, self.pull, self.terms(), touched,
                          self.size if self.work.robust else 0)

    cdef bint is_zero(self) noexcept nogil:
        return underflows(self.length) or (
            self.length <= rounding(self.work.precision, self.terms_length)
            and vanish(self.m, self.work.precision, self.point.values, self.terms()))

    cdef int has_flats(self) except -1 nogil:
        """Whether there are free directions of which the model knows nothing."""
        return self.root.rank() < self.free_count

    cdef void defect(self, Point* trial, double* out) noexcept nogil:
        """Find Jᵀ(f(x + d) − f − Jd)."""
        cdef Py_ssize_t i, j, m = self.m
        cdef double* miss = self.work.rows
        for i in range(m):
            miss[i] = trial.values[i] - self.point.values[i]
        self.subtract_image(trial.x, miss)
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

    cdef int invert(self, double* diagonal) except -1 nogil:
        """Find the diagonal of (JᵀJ)⁻¹ for the whole plain J, and return whether that has one.

        This spoils the model.
        """
        cdef Py_ssize_t j, n = self.n
        cdef double* inverse = self.term
        if self.work.robust or self.free_count < n:
            self.root.measure(self.plain(), self.errors, NULL)
        if not self.root.invert(inverse):
            return False
        for j in range(n):
            diagonal[j] = inverse[j * n + j]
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

    cdef MatrixView plain(self) noexcept nogil:
        return MatrixView(self.entries, self.m, self.n, False)

    cdef MatrixView weighted(self) noexcept nogil:
        """Return J with its rows weighted for the loss, which may be in scratch."""
        cdef Py_ssize_t i, j, m = self.m
        if not self.work.robust:
            return self.plain()
        weigh_rows(m, self.point.shares + m, self.point.shares + 2 * m, self.firmness, self.weights)
        for j in range(self.n):
            for i in range(m):
                self.work.table[j * m + i] = self.entries[j * m + i] * self.weights[i]
        return MatrixView(self.work.table, m, self.n, False)

    cdef const double* terms(self) noexcept nogil:
        """Return the size of the terms of each residual, in scratch."""
        cdef double* terms = self.work.rows
        add_magnitudes(self.m, self.baseline, self.point.values, 1, terms)
        add_absolute_image(self.plain(), self.point.x, terms)
        return terms

    cdef void subtract_image(self, const double* x, double* out) noexcept nogil:
        """Subtract Jd from `out`, where d leads to x."""
        cdef Py_ssize_t i, j, m = self.m
        cdef double change
        for j in range(self.n):
            change = x[j] - self.point.x[j]
            for i in range(m):
                out[i] -= self.entries[j * m + i] * change
