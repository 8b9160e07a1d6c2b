"""The arithmetic of the outer loop's rules."""

import numpy as np

cimport cython
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs, isfinite

from gnls.linalg._inline cimport fmax, fmin
from gnls.linalg._inline cimport require_length

# A radius this many times the step would take too many rejections to come back down.
cdef double MOST_SLACK = 1e6
# The relative error of the model that a growing radius aims at.
cdef double TOLERATED = 0.05
# A step that ends within this share of its length from a bound was meant to reach it.
cdef double NEAR_BOUND = 1e-3
# A start whose scaled length is below this share of the Cauchy step says nothing of the radius.
cdef double NEAR_ZERO = 0.5
cdef double LEAST_RADIUS = 1e-300
# A step that gains less than this share of its prediction is worth correcting. Each correction
# costs one evaluation, which is far less than the Jacobian that a longer step saves.
cdef double GOOD_RATIO = 0.75
# Corrections go on only while each makes up this share of the shortfall.
cdef double HEADWAY = 0.5


@cython.final
cdef class RadiusRule:
    """The radius, and how it answers to a trial, with the constants of an `Options`."""

    def __init__(self, options):
        self.shrink_ratio, self.grow_ratio = options.shrink_ratio, options.grow_ratio
        self.least, self.most = options.shrink_factors
        self.least_growth, self.most_growth = options.grow_factors
        self.largest, self.follow_step = min(options.max_radius, 1e300), options.follow_step

    cpdef void open(self, double radius) noexcept nogil:
        """Begin with a radius that no trial has tested."""
        self.radius, self.opening = fmin(radius, self.largest), True

    cpdef bint resize(self, double length, double predicted, double slope, double decrease,
                      bint accepted, bint bent) noexcept nogil:
        """Answer to the outcome of a trial. `bent` says that the bounds changed its step.

        Return whether the radius has leapt so far that the last multiplier is no guide.
        """
        cdef double before = self.radius, ratio = decrease / predicted if predicted > 0 else 0
        if bent and accepted:  # it was the bounds that kept this step short
            length = fmax(length, self.radius / self.least_growth)
        self.opening &= accepted and ratio > self.grow_ratio
        self.radius = fmax(LEAST_RADIUS, self.resized(
            self.radius, length, ratio, decrease, slope, accepted, self.opening))
        return self.radius > 2 * self.least_growth * before

    cpdef void nudge(self, double length) noexcept nogil:
        """Shrink just enough that the next trial is rounded differently."""
        self.radius = fmax(0.95 * fmin(length, self.radius), LEAST_RADIUS)

    cpdef double resized(self, double radius, double length, double ratio, double decrease,
                         double slope, bint accepted, bint opening) noexcept nogil:
        """Return the next radius, after a step of this length with gᵀd = `slope`.

        `opening` says that nothing has yet shown how large the radius may be.
        """
        cdef double factor
        if accepted and ratio > self.grow_ratio:
            # The model's relative error grows about in step with the length.
            factor = fmin(TOLERATED / fabs(1 - ratio), self.most_growth) if opening else 0
            factor = fmax(factor, self.least_growth)
            radius = fmax(radius, factor * (length if self.follow_step else radius))
        if accepted and ratio >= self.shrink_ratio:
            return fmin(fmin(radius, MOST_SLACK * length) if self.follow_step else radius,
                        self.largest)
        # The minimizer of the parabola with F's value and slope here, and its value at the trial.
        factor = fmin(fmax(0.5 / (1 + decrease / slope), self.least), self.most)
        if self.follow_step:
            return factor * fmin(length, radius)
        radius *= factor
        while not accepted and radius >= length > 0:  # such a radius would repeat the step
            radius *= factor
        return radius


cpdef double first_radius(double start, double gradient, double curvature,
                          double room) noexcept nogil:
    """Return a radius, from ‖x₀‖, ‖g‖, the curvature along g and how far F can fall."""
    cdef double cauchy, radius = start
    if gradient > 0:
        cauchy = fmin(gradient / curvature if curvature > 0 else INFINITY, 4 * room / gradient)
        cauchy = cauchy if cauchy < INFINITY else gradient
        radius = cauchy if start < NEAR_ZERO * cauchy else start
    return radius if 0 < radius < INFINITY else 1


cpdef bint wants_correction(double decrease, double before, double predicted) noexcept nogil:
    """Whether to correct a trial. `before` is the decrease before its last correction, or −inf."""
    cdef bint stalling = decrease - before < HEADWAY * (predicted - before)
    return -INFINITY < decrease < GOOD_RATIO * predicted and not stalling


@cython.final
cdef class Path:
    """Where each variable began and how large it has been, which give it a size in any units."""

    def __cinit__(self, const double[::1] start):
        self.n = start.shape[0]
        self.origin, self.peaks = np.empty(self.n), np.empty(self.n)
        self.start, self.largest = self.origin, self.peaks
        self.begin_at(&start[0])

    def visit(self, const double[::1] x):
        """Take note of a new point."""
        require_length(x.shape[0], self.n)
        self.pass_through(&x[0])

    def relative_step(self, const double[::1] x, const double[::1] step):
        """Return the largest change beyond rounding that a step makes to a variable, over its size.

        The size is the distance travelled if that is less than |x|, which may be a mere offset.
        """
        require_length(x.shape[0], self.n)
        require_length(step.shape[0], self.n)
        return self.largest_change(&x[0], &step[0])

    def vanishing(self, const double[::1] x, const double[::1] step, double depth):
        """Return the variables that seem bound for zero, if all others have settled, or None.

        Each has fallen below `depth` times its peak, and still moves by a good share of itself.
        """
        cdef Py_ssize_t j
        require_length(x.shape[0], self.n)
        require_length(step.shape[0], self.n)
        if not self.is_vanishing(&x[0], &step[0], depth):
            return None
        return [j for j in range(self.n) if not self.relative(j, x[j], step[j]) <= depth]

    cdef void begin_at(self, const double* x) noexcept nogil:
        cdef Py_ssize_t j
        for j in range(self.n):
            self.start[j], self.largest[j] = x[j], fabs(x[j])

    cdef void pass_through(self, const double* x) noexcept nogil:
        cdef Py_ssize_t j
        for j in range(self.n):
            self.largest[j] = fmax(self.largest[j], fabs(x[j]))

    cdef double largest_change(self, const double* x, const double* step) noexcept nogil:
        cdef Py_ssize_t j
        cdef double worst = 0
        for j in range(self.n):
            worst = fmax(worst, self.relative(j, x[j], step[j]))
        return worst

    cdef bint is_vanishing(self, const double* x, const double* step, double depth) noexcept nogil:
        cdef Py_ssize_t j
        cdef bint found = False
        for j in range(self.n):
            if self.relative(j, x[j], step[j]) <= depth:
                continue
            if fabs(x[j] + step[j]) > depth * self.largest[j] or fabs(step[j]) < 0.02 * fabs(x[j]):
                return False
            found = True
        return found

    cdef double relative(self, Py_ssize_t j, double x, double step) noexcept nogil:
        cdef double excess = fabs(step) - 2 * DBL_EPSILON * fabs(x)
        if excess <= 0:
            return 0
        return excess / fmin(fabs(x), fabs(x - self.start[j])) if isfinite(step) else INFINITY


def displaced(const double[::1] x, const double[::1] scaled_step, const double[::1] scale,
              const double[::1] lower, const double[::1] upper):
    """Return x + d and d in the caller's variables, and whether x + d differs and is in bounds."""
    cdef Py_ssize_t j, n = x.shape[0]
    for j in (scaled_step.shape[0], scale.shape[0], lower.shape[0], upper.shape[0]):
        require_length(j, n)
    both = np.empty((2, n))
    cdef double[:, ::1] out = both
    cdef Landing landing = displace(n, &x[0], &scaled_step[0], &scale[0], &lower[0], &upper[0],
                                    &out[0, 0], &out[1, 0])
    return both[0], both[1], landing.moved, landing.inside


cdef Landing displace(Py_ssize_t n, const double* x, const double* scaled_step, const double* scale,
                      const double* lower, const double* upper, double* target,
                      double* step) noexcept nogil:
    cdef Py_ssize_t j
    cdef Landing landing = Landing(False, True)
    cdef double d, end
    for j in range(n):
        d = scaled_step[j] / scale[j]
        end = x[j] + d
        if fabs(end) <= 4 * DBL_EPSILON * fabs(d) < INFINITY:  # all that is left is rounding
            end = 0
        if d < 0 and fabs(end - lower[j]) <= NEAR_BOUND * -d:
            end = lower[j]
        elif d > 0 and fabs(end - upper[j]) <= NEAR_BOUND * d:
            end = upper[j]
        target[j], step[j] = end, end - x[j]
        landing.moved |= end != x[j]
        landing.inside &= lower[j] <= end <= upper[j]
    return landing
