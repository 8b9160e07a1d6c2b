# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True
"""The arithmetic of the outer loop's rules."""

import numpy as np

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs, fmax, fmin, isfinite

from gnls.linalg._vectors cimport require_length

# A radius this many times the step would take too many rejections to come back down.
cdef double MOST_SLACK = 1e6
# The relative error of the model that a growing radius aims at.
cdef double TOLERATED = 0.05
# A step that ends within this share of its length from a bound was meant to reach it.
cdef double NEAR_BOUND = 1e-3


cdef class RadiusRule:
    """How the radius answers to a trial, with the constants of an `Options`."""

    cdef double shrink_ratio, grow_ratio, least, most, least_growth, most_growth, largest
    cdef bint follow_step

    def __init__(self, options):
        self.shrink_ratio, self.grow_ratio = options.shrink_ratio, options.grow_ratio
        self.least, self.most = options.shrink_factors
        self.least_growth, self.most_growth = options.grow_factors
        self.largest, self.follow_step = min(options.max_radius, 1e300), options.follow_step

    cpdef double resized(self, double radius, double length, double ratio, double decrease,
                         double slope, bint accepted, bint opening) noexcept:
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


cdef class Path:
    """Where each variable began and how large it has been, which give it a size in any units."""

    cdef readonly object peaks
    cdef const double[::1] start
    cdef double[::1] largest

    def __cinit__(self, start):
        self.start, self.peaks = start, np.abs(start)
        self.largest = self.peaks

    def visit(self, const double[::1] x):
        """Take note of a new point."""
        cdef Py_ssize_t j
        require_length(x.shape[0], self.start.shape[0])
        for j in range(x.shape[0]):
            self.largest[j] = fmax(self.largest[j], fabs(x[j]))

    def relative_step(self, const double[::1] x, const double[::1] step):
        """Return the largest change beyond rounding that a step makes to a variable, over its size.

        The size is the distance travelled if that is less than |x|, which may be a mere offset.
        """
        cdef Py_ssize_t j
        cdef double worst = 0
        require_length(x.shape[0], self.start.shape[0])
        require_length(step.shape[0], x.shape[0])
        for j in range(x.shape[0]):
            worst = fmax(worst, self.relative(j, x[j], step[j]))
        return worst

    def vanishing(self, const double[::1] x, const double[::1] step, double depth):
        """Return the variables that seem bound for zero, if all others have settled, or None.

        Each has fallen below `depth` times its peak, and still moves by a good share of itself.
        """
        cdef Py_ssize_t j
        require_length(x.shape[0], self.start.shape[0])
        require_length(step.shape[0], x.shape[0])
        found = []
        for j in range(x.shape[0]):
            if self.relative(j, x[j], step[j]) <= depth:
                continue
            if fabs(x[j] + step[j]) > depth * self.largest[j] or fabs(step[j]) < 0.02 * fabs(x[j]):
                return None
            found.append(j)
        return found or None

    cdef inline double relative(self, Py_ssize_t j, double x, double step) noexcept:
        cdef double excess = fabs(step) - 2 * DBL_EPSILON * fabs(x)
        if excess <= 0:
            return 0
        return excess / fmin(fabs(x), fabs(x - self.start[j])) if isfinite(step) else INFINITY


def displaced(const double[::1] x, const double[::1] scaled_step, const double[::1] scale,
              const double[::1] lower, const double[::1] upper):
    """Return x + d and d in the caller's variables, and whether x + d differs and is in bounds."""
    cdef Py_ssize_t j, n = x.shape[0]
    cdef bint moved = False, inside = True
    cdef double d, target
    for j in (scaled_step.shape[0], scale.shape[0], lower.shape[0], upper.shape[0]):
        require_length(j, n)
    both = np.empty((2, n))
    cdef double[:, ::1] out = both
    for j in range(n):
        d = scaled_step[j] / scale[j]
        target = x[j] + d
        if fabs(target) <= 4 * DBL_EPSILON * fabs(d) < INFINITY:  # all that is left is rounding
            target = 0
        if d < 0 and fabs(target - lower[j]) <= NEAR_BOUND * -d:
            target = lower[j]
        elif d > 0 and fabs(target - upper[j]) <= NEAR_BOUND * d:
            target = upper[j]
        out[0, j], out[1, j] = target, target - x[j]
        moved |= target != x[j]
        inside &= lower[j] <= target <= upper[j]
    return both[0], both[1], moved, inside
