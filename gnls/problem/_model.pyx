"""The quadratic model F(x + d) ≈ F + gᵀd + ½dᵀBd, all that the minimizer sees of a problem.

One object serves a whole run, and moves from point to point in arrays that it reuses.
"""

import numpy as np

cimport cython
from libc.math cimport INFINITY, fabs, isfinite, sqrt
from libc.string cimport memcpy, memset

from gnls.linalg._dense cimport DenseSymmetric, MatrixView, TriangularFactor, add_absolute_image
from gnls.linalg._inline cimport (
    absolute_sum, add_magnitudes, difference_of_squares, fmax, fmin, inner, inner_products,
    long_inner, long_length, require_length, scaled_difference, subtract_multiple,
)
from gnls.linalg._operator cimport Work, copied, copied_mask, entries, store

include "kernels/workspace.pxi"


cdef class LocalModel:
    """The model of any cost. Where it has nothing to go by, it hands over to a Python subclass.

    Attributes
    ----------
    size : float
        The size of F, against which a decrease is large or small.
    least_cost : float
        What F is known not to fall below.
    precision : float
        The relative error of the terms of the function.
    noise_bound : float
        A cheap upper bound on the rounding in F.
    """

    def __init__(self, Workspace work not None, double precision):
        self.nominal_precision = precision
        cdef Py_ssize_t n = work.n
        self.work, self.m, self.n, self.precision = work, work.m, n, precision
        self.least_cost, self.solve_error, self.point = -INFINITY, INFINITY, work.take_iterate()
        self.gradient, self.full_gradient = work.take(n), work.take(n)
        self.norms, self.full_step = work.take(n), work.take(n)
        self.free, self.lowest_x = <char*> work.take(n), work.take(n)
        self.held = self.free + n

    def position(self):
        """Return x, the cost, its values and the rows of their `LossDerivatives` or None."""
        loss = copied(self.point.loss, 3 * self.m).reshape(3, -1) if self.work.robust else None
        x, values = copied(self.point.x, self.n), copied(self.point.values, self.m)
        return x, self.point.cost, values, loss

    def gradients(self):
        """Return the gradient in the free variables, with zeros for the others, and in all."""
        return copied(self.gradient, self.n), copied(self.full_gradient, self.n)

    def variables(self):
        """Return which are free, the root of F's curvature along each, and their reaches.

        The first is None if all are, and the last if it has not been measured.
        """
        reaches = None if self.reaches == NULL else copied(self.reaches, self.n)
        return copied_mask(self.free, self.n), copied(self.norms, self.n), reaches

    def undamped_step(self):
        """Return the full step, solved tightly, and the decrease that it predicts."""
        self.find_full_step()
        return copied(self.full_step, self.n), self.full_decrease

    def noise_along(self, step):
        """Return the rounding in the change that a step makes to F."""
        cdef Py_ssize_t n = self.n
        return self.noise(entries(step, &n))

    @property
    def drowned(self):
        """Whether F is lost in the rounding of terms that cancel each other."""
        return bool(self.is_drowned())

    def known_rank(self):
        """Return the number of free directions that the model knows of, or zero if that is dear."""
        return self.rank()

    def take_lowest(self):
        """Return the point whose cost is `lowest`, and forget it."""
        self.lowest = INFINITY
        return copied(self.lowest_x, self.n)

    def hold(self, variables):
        """Keep these variables, and no others, where they are from the next linearization on."""
        cdef Py_ssize_t j
        memset(self.held, False, self.n)
        for j in variables:
            self.held[range(self.n)[j]] = True
        self.is_holding = len(variables) > 0

    @property
    def holds(self):
        """Whether any variable is held, other than by a bound."""
        return self.is_holding

    def describe(self, gradient, norms, double noise_bound):
        """Take in what a subclass has found at the point. None says that it is not finite."""
        self.is_defined = gradient is not None
        if self.is_defined:
            store(gradient, self.n, self.full_gradient)
            store(norms, self.n, self.norms)
            self.noise_bound = noise_bound

    def prefer_scale(self, double scale):
        """Take in one scale for all the variables, or zero to leave each to its own curvature."""
        self.common_scale = scale

    cdef int load(self, Iterate* trial, x, values) except -1:
        """Fill an iterate from arrays."""
        store(x, self.n, trial.x)
        store(values, self.m, trial.values)
        return self.apply_loss(trial)

    cdef int apply_loss(self, Iterate* trial) except -1:
        if self.work.robust:
            rows = self.work.loss.table(self.work.view(trial.values, self.m))
            store(rows, 3 * self.m, trial.loss)
        return 0

    cdef void reset(self) noexcept nogil:
        """Forget the points so far."""
        memset(self.held, False, self.n)
        self.is_holding, self.lowest = False, INFINITY

    cdef void distrust(self) noexcept nogil:
        """Set aside any curvature that was learnt, until a trial has borne it out."""

    cdef void price(self, Iterate* trial) noexcept nogil:
        """Find the cost from the values."""
        trial.cost = trial.values[0] if isfinite(trial.values[0]) else INFINITY

    cdef double decrease(self, Iterate* trial) noexcept nogil:
        """Return by how much the cost is lower at a trial."""
        return self.point.cost - trial.cost

    cdef int move_to(self, Iterate* trial, double decrease) except -1 nogil:
        """Trade places with a trial, and keep what the next model can learn from this one."""
        self.trade_places(trial)
        return 0

    cdef void trade_places(self, Iterate* other) noexcept nogil:
        self.point, other[0] = other[0], self.point

    cdef int build(self) except -1 nogil:
        """Make the model from new derivatives, and return whether they are finite."""
        self.find_free()
        return self.is_defined

    cdef void find_free(self) noexcept nogil:
        """Mark the variables that are not held, nor pressed against a bound by the gradient."""
        cdef Py_ssize_t j
        cdef double slope
        cdef bint low, high
        self.size, self.free_count, self.has_full_step = fabs(self.point.cost), 0, False
        for j in range(self.n):
            slope = self.full_gradient[j]
            low, high = self.point.x[j] == self.work.lower[j], self.point.x[j] == self.work.upper[j]
            self.free[j] = not (self.held[j] or (low and slope > 0) or (high and slope < 0)
                                or (low and high))
            self.gradient[j] = slope if self.free[j] else 0
            self.free_count += self.free[j]

    cdef int hessian(self, const double* scale, const char* face) except -1 nogil:
        """Set `B` in the variables scale·x, or `face` if some of the free ones are marked."""
        with gil:
            free = copied_mask(self.free, self.n) if face == NULL else copied_mask(face, self.n)
            operator = self.scaled_hessian(copied(scale, self.n), free)
            if face == NULL:
                self.B = operator
            else:
                self.face = operator
        return 0

    cdef int find_full_step(self) except -1 nogil:
        """Set `full_step` and `full_decrease`. Convergence is judged by them alone."""
        if not self.has_full_step:
            self.solve()
            self.has_full_step = True
        return 0

    cdef int solve(self) except -1 nogil:
        with gil:
            step, self.full_decrease = self.newton_step()
            return store(step, self.n, self.full_step)

    cdef double noise(self, const double* step) except? -1 nogil:
        return self.noise_bound

    cdef double largest_gain(self) noexcept nogil:
        """Return the most that any one variable could lower F by."""
        cdef Py_ssize_t j
        cdef double largest = 0
        for j in range(self.n):
            largest = fmax(largest, fabs(self.gradient[j] / self.norms[j]))
        return 0.5 * largest * largest

    cdef int is_drowned(self) except -1 nogil:
        return False

    cdef int is_zero(self) except -1 nogil:
        """Whether F is at its least possible value, to rounding."""
        return False

    cdef int is_singular(self) except -1 nogil:
        """Whether there may be free directions of which the model knows nothing."""
        return True

    cdef int rank(self) except -1 nogil:
        return 0

    cdef double miss(self, Iterate* trial, double* rows) except -1 nogil:
        """Return ‖f(x + d) − f − Jd‖, and about how many `rows` it is spread over."""
        return 0

    cdef void pass_over(self, const double* x, double cost) noexcept nogil:
        """Take note of a point that the run will not move to."""
        if cost < self.lowest:
            self.lowest = cost
            memcpy(self.lowest_x, x, self.n * sizeof(double))

    cdef int is_ill_conditioned(self) except -1 nogil:
        """Whether forward differences would lose some direction."""
        return False

    cdef int has_diverged(self) except -1 nogil:
        """Whether the descent to this point shows that there is no minimum to find."""
        with gil:
            return self.is_astronomical()

    cdef int bends_down(self, const double* step, double curvature) except -1 nogil:
        """Whether a step with this dᵀBd shows that the point is no minimum."""
        with gil:
            return self.is_negative(copied(step, self.n), curvature)

    cdef int explains(self, Iterate* trial) except -1 nogil:
        """Whether a lower trial with some variables set to zero is what the steps lead to."""
        return True

    cdef int second_order_residual(self, Iterate* trial, double* out) except -1 nogil:
        """Find Jᵀ(f(x + d) − f − Jd), and return whether there is such a thing."""
        return False

    cdef bint reconsider(self, const double* step, double predicted, double actual) noexcept nogil:
        """Learn from a trial, and return whether B has changed."""
        return False

    cdef void aim_check(self, double* x) noexcept nogil:
        """Choose a point whose values would confirm the derivatives."""
        memcpy(x, self.point.x, self.n * sizeof(double))

    cdef int passes_check(self, Iterate* probe) except -1 nogil:
        return False


include "kernels/linearization.pxi"
include "kernels/secant.pxi"
include "kernels/gauss_newton.pxi"
