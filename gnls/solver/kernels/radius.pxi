# A radius this many times the step would take too many rejections to come back down.
cdef double MOST_SLACK = 1e6
# The relative error of the model that a growing radius aims at.
cdef double TOLERATED = 0.05
# A start whose scaled length is below this share of the Cauchy step says nothing of the radius.
cdef double NEAR_ZERO = 0.5
cdef double LEAST_RADIUS = 1e-300


@cython.final
cdef class RadiusRule:
    """The radius, and how it answers to a trial, with the constants of an `Options`."""

    cdef double radius, shrink_ratio, grow_ratio, least, most, least_growth, most_growth, largest
    cdef bint follow_step, opening

    def __init__(self, options):
        self.shrink_ratio, self.grow_ratio = options.shrink_ratio, options.grow_ratio
        self.least, self.most = options.shrink_factors
        self.least_growth, self.most_growth = options.grow_factors
        self.largest, self.follow_step = min(options.max_radius, 1e300), options.follow_step

    cdef void open(self, double radius) noexcept nogil:
        """Begin with a radius that no trial has tested."""
        self.radius, self.opening = fmin(radius, self.largest), True

    cdef bint resize(self, double length, double predicted, double slope, double decrease,
                     bint accepted, bint projected) noexcept nogil:
        """Answer to the outcome of a trial. `projected` says that the bounds changed its step.

        Return whether the radius has leapt so far that the last multiplier is no guide.
        """
        cdef double before = self.radius, ratio = decrease / predicted if predicted > 0 else 0
        if projected and accepted:  # it was the bounds that kept this step short
            length = fmax(length, self.radius / self.least_growth)
        self.opening &= accepted and ratio > self.grow_ratio
        self.radius = fmax(LEAST_RADIUS, self.resized(
            self.radius, length, ratio, decrease, slope, accepted, self.opening))
        return self.radius > 2 * self.least_growth * before

    cdef void nudge(self, double length) noexcept nogil:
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


cdef double opening_radius(double start, double gradient, double curvature,
                           double room) noexcept nogil:
    """Return a radius, from ‖x₀‖, ‖g‖, the curvature along g and how far F can fall."""
    cdef double cauchy, radius = start
    if gradient > 0:
        cauchy = fmin(gradient / curvature if curvature > 0 else INFINITY, 4 * room / gradient)
        cauchy = cauchy if cauchy < INFINITY else gradient
        radius = cauchy if start < NEAR_ZERO * cauchy else start
    return radius if 0 < radius < INFINITY else 1
