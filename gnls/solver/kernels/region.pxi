# The trust region ‖scale·d‖ ≤ Δ about the point of a model.
#
# Scaling by the columns of J makes equal steps have equal effects, in any units. But a variable
# with little effect may then go anywhere, and a rate that leaps onto a plateau never comes back. So
# by default each variable is also *restrained*: a change by its own size counts as a step
# comparable to one that removes all of f. Where differences have measured how far f stays near
# linear in a variable, that *reach* limits its size: a peak's centre is a mere offset, and should
# move by about a width. A variable that enters linearly has no end to its reach, and needs no
# restraint.

cdef double RESTRAINT = 0.5
# The size of a variable is at most this many reaches, and half of that counts for the first radius.
cdef double REACHES = 3
# A move of more than this many times a variable's size is a leap.
cdef double LEAP = 10
# Among more variables than this some lie near zero by chance, and their size means nothing.
cdef Py_ssize_t FEW_VARIABLES = 50
# Each keeps the largest norm that its column has had, or a peak that fades would be free to fly
# off. But among very many, some are weakly determined and have far to go, so their old norms must
# fade.
cdef double MANY_VARIABLES = 200, FADING = 0.5
# A start is grossly wrong if one variable alone could remove this share of F.
cdef double GROSS = 0.9
# A step that ends within this share of its length from a bound was meant to reach it.
cdef double NEAR_BOUND = 1e-3
# Curvature that was learnt from a step is trusted for steps up to this many times as long.
cdef double LEARNT_RANGE = 4
# A correction that is more than this share of its step is no longer of second order.
cdef double LONGEST_CORRECTION = 0.5


cdef struct Proposal:
    # A step to try, in the caller's variables.
    double* x
    double* step
    double predicted, slope  # the decrease that the model predicts, and gᵀd
    double length            # in the norm of the region
    bint moves               # whether x differs from the present point at all
    bint on_boundary, projected


@cython.final
cdef class Region:
    """Holds the scale, the radius and the prepared step method, and proposes steps."""

    cdef LocalModel model
    cdef History history
    cdef RadiusRule rule
    cdef Forcing forcing
    cdef Steps steps, face_steps
    cdef Projection projection
    cdef Py_ssize_t n
    cdef Proposal proposal
    cdef double* scale
    cdef double* effects  # the largest norm that each column has had
    cdef double* scaled_gradient
    cdef double* vector
    cdef double restraint, fading, accuracy, multiplier, given_radius, fallback_radius
    cdef bint has_fixed_scale, is_free_of_units

    def __init__(self, LocalModel model not None, History history not None, settings):
        cdef Workspace work = model.work
        cdef Py_ssize_t n = work.n
        options, x_scale = settings.options, settings.x_scale
        self.model, self.history, self.n = model, history, n
        self.rule, self.forcing = RadiusRule(options), Forcing(options)
        self.steps = Steps(model, settings.method, self.forcing)
        if work.bounded:
            self.face_steps = Steps(model, settings.method, self.forcing)
            self.projection = Projection(work, settings.method.is_automatic)
        self.scale, self.effects, self.vector = work.take(n), work.take(n), work.take(n)
        self.scaled_gradient = work.take(n)
        self.proposal.x, self.proposal.step = work.take(n), work.take(n)
        self.is_free_of_units = options.scaling
        self.given_radius = options.initial_radius or 0
        self.fallback_radius = options.fallback_radius or 0
        self.fading = 1 if n <= MANY_VARIABLES else FADING
        self.restraint = RESTRAINT if x_scale is None and n <= FEW_VARIABLES else 0
        self.has_fixed_scale = not (isinstance(x_scale, str) or x_scale is None and options.scaling)
        if self.has_fixed_scale:
            store(np.ones(n) if x_scale is None else 1 / x_scale, n, self.scale)

    @property
    def method(self):
        """The name of the step method that was last prepared."""
        return "ostr" if self.steps.is_direct() else self.steps.name

    cdef void forget(self) noexcept nogil:
        """Forget the radius and the scale, which earlier points have shaped."""
        self.rule.radius = self.multiplier = 0
        if self.projection is not None:
            self.projection.forget()

    cdef int centre(self, long long iteration) except -1 nogil:
        """Move to the model's point."""
        cdef Py_ssize_t j
        cdef bint afresh = self.rule.radius == 0
        for j in range(self.n):
            if not self.has_fixed_scale:
                self.scale[j] = self.next_scale(j, 0 if afresh else self.fading)
            self.scaled_gradient[j] = self.model.gradient[j] / self.scale[j]
        self.accuracy = self.forcing.at(length(self.n, self.scaled_gradient), iteration)
        if self.projection is not None:
            self.projection.follow(self.model)
        self.prepare()
        if afresh:
            self.rule.open(self.first_radius())
        return 0

    cdef double next_scale(self, Py_ssize_t j, double fading) noexcept nogil:
        cdef double residual = sqrt(2 * self.model.size)
        cdef double size = self.size(j)
        cdef double scale = fmax(fading * self.effects[j], self.model.norms[j])
        self.effects[j] = scale
        if self.model.common_scale:
            return self.model.common_scale
        if size > 0:
            scale = fmax(scale, self.restraint * residual / size)
        if not 0 < scale < INFINITY:  # the variable has no effect yet, so any scale will do
            scale = self.effects[j] if self.effects[j] > 0 else residual / size if size > 0 else 1
        return scale if 0 < scale < INFINITY else 1

    cdef double size(self, Py_ssize_t j) noexcept nogil:
        cdef double size = self.history.size(j, self.model.point.x[j])
        cdef double reach = 0 if self.model.reaches == NULL else self.model.reaches[j]
        return clip(size, REMEMBERED * reach, REACHES * reach) if reach > 0 else size

    cdef int refuses_leap(self, Iterate* trial) except -1 nogil:
        """Whether a variable has leapt without the effect that its column promised.

        A faint column asks for a huge step, which luck or the other variables' gains would carry.
        The radius is then cut to what rules the leap out. A variable that has only ever been zero
        is first given a size of one, as differences guess too.
        """
        cdef Py_ssize_t j
        cdef double rows, leap, share = 0, longest = 0, least = INFINITY
        for j in range(self.n if self.restraint else 0):
            leap = fabs(self.proposal.step[j]) / (self.size(j) or 1)
            if leap > LEAP:
                least = fmin(least, self.model.norms[j] * fabs(self.proposal.step[j]))
                share = 0.01 if longest else 0.5  # two leaps can make up for each other by chance
                longest = fmax(longest, leap)
        if longest == 0 or self.model.miss(trial, &rows) <= share * least:
            return False
        self.rule.open(self.proposal.length * (LEAP / longest) / 2)
        for j in range(self.n):
            if fabs(self.proposal.step[j]) > LEAP and self.size(j) == 0:
                self.history.largest[j] = 1 / REMEMBERED
                self.forget()
        return True

    cdef int prepare(self) except -1 nogil:
        """Take up the model's present B."""
        self.model.hessian(self.scale, NULL)
        return self.steps.prepare(self.model.B, self.scaled_gradient, self.scale, self.model.free,
                                  self.accuracy, self.multiplier)

    cdef double first_radius(self) except -1 nogil:
        cdef Py_ssize_t j
        cdef double offered = 0 if self.is_free_of_units else self.steps.offered_radius()
        if self.given_radius or offered or self.fallback_radius:
            return self.given_radius or offered or self.fallback_radius
        cdef double start = self.extent() if self.is_free_of_units else 0
        cdef double size = length(self.n, self.scaled_gradient)
        for j in range(self.n):
            self.vector[j] = self.scaled_gradient[j] / size
        return opening_radius(start, size, self.model.B.form(self.vector) if size > 0 else 0,
                              self.model.point.cost - self.model.least_cost)

    cdef double extent(self) noexcept nogil:
        """Return the scaled length of x, without its offsets unless the start is grossly wrong."""
        cdef Py_ssize_t j
        cdef bint wary = self.restraint and self.model.largest_gain() < GROSS * self.model.size
        for j in range(self.n):
            self.vector[j] = fabs(self.model.point.x[j])
            if wary and self.model.reaches != NULL and self.model.reaches[j] > 0:
                self.vector[j] = fmin(self.vector[j], REACHES / 2 * self.model.reaches[j])
        return self.scaled_length(self.vector)

    cdef int propose(self) except -1 nogil:
        """Fill `proposal` for the present radius."""
        cdef Proposal* proposal = &self.proposal
        cdef Best best = Best(self.vector, 0, 0, False)
        proposal.length = self.steps.step(self.model.B, self.rule.radius, &best)
        self.multiplier, proposal.predicted = best.multiplier, -best.value
        proposal.on_boundary = best.on_boundary
        proposal.projected = not self.displace() and isfinite(length(self.n, proposal.step))
        if proposal.projected:
            self.project()
        elif self.projection is not None:
            self.projection.is_pressing = False
        if self.projection is not None and self.projection.is_slow() and not self.model.is_learnt:
            self.projection.solve_outright(self)
        proposal.slope = inner(self.n, self.model.full_gradient, proposal.step)
        return 0

    cdef bint displace(self) noexcept nogil:
        """Take the scaled step into the caller's variables, and return whether it is in bounds."""
        cdef Py_ssize_t j
        cdef const double* x = self.model.point.x
        cdef double d, end, lower, upper
        cdef bint inside = True
        self.proposal.moves = False
        for j in range(self.n):
            lower, upper = self.model.work.lower[j], self.model.work.upper[j]
            d = self.vector[j] / self.scale[j] if self.model.free[j] else 0
            end = x[j] + d
            if fabs(end) <= 4 * DBL_EPSILON * fabs(d) < INFINITY:  # all that is left is rounding
                end = 0
            if d < 0 and fabs(end - lower) <= NEAR_BOUND * -d:
                end = lower
            elif d > 0 and fabs(end - upper) <= NEAR_BOUND * d:
                end = upper
            self.proposal.x[j], self.proposal.step[j] = end, end - x[j]
            self.proposal.moves |= end != x[j]
            inside &= lower <= end <= upper
        return inside

    cdef int project(self) except -1 nogil:
        """Replace a proposal that leaves the box."""
        cdef Py_ssize_t j
        cdef Proposal* proposal = &self.proposal
        # Lengths in the method's own norm are taken to go with Euclidean ones along this step.
        cdef double stretch = proposal.length / length(self.n, self.vector)
        proposal.predicted = -self.projection.best_within(
            self, proposal.step, self.rule.radius / stretch, proposal.x)
        for j in range(self.n):
            proposal.step[j] = proposal.x[j] - self.model.point.x[j]
        proposal.length = stretch * self.scaled_length(proposal.step)
        proposal.moves = length(self.n, proposal.step) > 0
        return 0

    cdef int step_on_face(self, char* free, double* gradient, double share,
                          double* out) except -1 nogil:
        """Find a step in the `free` variables alone, within this share of the radius."""
        cdef Py_ssize_t j
        cdef Best best = Best(out, 0, 0, False)
        for j in range(self.n):
            free[j] &= self.model.free[j]
            self.vector[j] = gradient[j] / self.scale[j] if free[j] else 0
        self.model.hessian(self.scale, free)
        self.face_steps.prepare(self.model.face, self.vector, self.scale, free, self.accuracy,
                                self.multiplier)
        self.face_steps.step(self.model.face, share * self.rule.radius, &best)
        for j in range(self.n):
            out[j] = out[j] / self.scale[j] if free[j] else 0
        return 0

    cdef int correct(self, Iterate* trial, double* x) except -1 nogil:
        """Move the proposal by −(B + λI)⁻¹Jᵀ(f(x + d) − f − Jd). Return whether that is small."""
        cdef Py_ssize_t j
        cdef double* shift = self.model.work.small
        if not self.model.second_order_residual(trial, shift):
            return False
        for j in range(self.n):
            shift[j] /= self.scale[j]
        if not self.steps.solve(self.model.B, shift):
            return False
        for j in range(self.n):
            x[j] = self.proposal.x[j] - (shift[j] / self.scale[j] if self.model.free[j] else 0)
            x[j] = clip(x[j], self.model.work.lower[j], self.model.work.upper[j])
        return length(self.n, shift) <= LONGEST_CORRECTION * self.scaled_length(self.proposal.step)

    cdef void resize(self, double decrease, bint accepted, bint below_noise) noexcept nogil:
        """Answer to the outcome of a trial, whose ρ means nothing if it is below the noise."""
        cdef Proposal* proposal = &self.proposal
        if below_noise:
            if not accepted:
                self.rule.nudge(proposal.length)
            return
        self.forcing.note(decrease, proposal.predicted, self.model.size,
                          proposal.on_boundary or proposal.projected)
        if self.rule.resize(proposal.length, proposal.predicted, proposal.slope, decrease, accepted,
                            proposal.projected):
            self.multiplier = 0
        if self.model.is_learnt:
            self.rule.radius = fmin(self.rule.radius, LEARNT_RANGE * proposal.length)

    cdef double scaled_length(self, const double* vector) noexcept nogil:
        cdef Py_ssize_t j
        for j in range(self.n):
            self.vector[j] = vector[j] * self.scale[j]
        return length(self.n, self.vector)
