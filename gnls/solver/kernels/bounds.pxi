# Steps that keep to the bounds, after Lin and Moré's TRON (1999).
#
# A step that leaves the box is projected onto it. The variables that then press on a bound are
# held, and the step method is asked again for the others. The result does at least as well as a
# projected step down the gradient, which is what convergence needs.
#
# Where that changes the face only slowly, `interior.py` solves the bounded subproblem outright.

cdef int MOST_FACES = 8
# The share of the way to a bound that is left untravelled at the first approach.
cdef double CAUTION = 0.1
# The face changes slowly if it has changed at so many points in a row.
cdef long long PATIENCE = 3
# An interior-point step that gains less than this many times a projected one doubles the patience.
cdef double WORTHWHILE = 1.5


@cython.final
cdef class Projection:
    """Lets a variable land on a bound only if two steps in a row make for it.

    A bound is often where a model degenerates, as an amplitude or a width does at zero. One wild
    step should not end there, in a corner from which the other variables have no say. So each step
    has limits of its own, `low` and `high`, and `pressed` says which the last one reached.
    """

    cdef Workspace work
    cdef Py_ssize_t n
    cdef double* low
    cdef double* high
    cdef double* move
    cdef double* other
    cdef double* step
    cdef double* image
    cdef signed char* pressed
    cdef char* free
    cdef char* was_free
    cdef bint is_pressing, is_jammed, may_solve
    cdef long long changes, patience
    cdef double taken  # the share of the last move

    def __init__(self, Workspace work not None, bint may_solve):
        cdef Py_ssize_t n = work.n
        self.work, self.n, self.low, self.high = work, n, work.take(n), work.take(n)
        self.move, self.other = work.take(n), work.take(n)
        self.step, self.image, self.free = work.take(n), work.take(n), <char*> work.take(n)
        self.pressed = <signed char*> self.free + n
        self.was_free, self.may_solve = self.free + 2 * n, may_solve and n > FEW_VARIABLES

    cdef void forget(self) noexcept nogil:
        self.is_pressing, self.changes, self.patience = False, 0, PATIENCE
        memset(self.was_free, 0, self.n)

    cdef void follow(self, LocalModel model) noexcept nogil:
        """Count the points in a row at which the face has changed."""
        self.changes = self.changes + 1 if memcmp(self.was_free, model.free, self.n) else 0
        memcpy(self.was_free, model.free, self.n)
        self.is_jammed = False

    cdef bint is_slow(self) noexcept nogil:
        return self.may_solve and (self.is_jammed or self.changes > self.patience)

    cdef int solve_outright(self, Region region) except -1 with gil:
        """Replace the region's proposal by the minimizer in the box and the ball, if better."""
        cdef Py_ssize_t j, n = self.n
        cdef Proposal* proposal = &region.proposal
        cdef LocalModel model = region.model
        x, scale = copied(model.point.x, n), copied(region.scale, n)
        lower, upper = copied(self.work.lower, n), copied(self.work.upper, n)
        movable = (lower < upper) & ~np.frombuffer(model.held[:n], bool)
        hessian_in, gradient = model.hessians(movable), copied(model.full_gradient, n)
        if not (region.has_fixed_scale or model.common_scale):
            # A variable that has never left its bound has had no column to be scaled by.
            norms = np.sqrt(np.abs(hessian_in(scale).diagonal()))
            scale = np.where((copied(region.effects, n) == 0) & (norms > 0), scale * norms, scale)
            store(scale, n, region.scale)
        low, high = (np.where(movable, (bound - x) * scale, 0.0) for bound in (lower, upper))
        found = bounded_step(lambda t: hessian_in(t * scale), movable * gradient / scale, low, high,
                             region.rule.radius)
        if found is None or not (self.is_jammed or -found[1] > WORTHWHILE * proposal.predicted):
            self.patience *= 2
        self.changes = 0
        if found is None or not -found[1] > proposal.predicted:
            self.is_jammed = False
            return 0
        step, proposal.predicted = found[0], -found[1]
        end = np.where(step == low, lower, np.where(step == high, upper, x + step / scale))
        store(np.where(movable, np.clip(end, lower, upper), x), n, proposal.x)
        for j in range(n):
            proposal.step[j] = proposal.x[j] - model.point.x[j]
            self.pressed[j] = 0
        proposal.length, proposal.moves = region.scaled_length(proposal.step), True
        proposal.on_boundary = proposal.length > 0.9 * region.rule.radius
        proposal.projected = self.is_jammed = True  # so that a smaller radius gets the same
        return 0

    cdef double best_within(self, Region region, const double* move, double radius,
                            double* x) except? -1 nogil:
        """Find a point of the box and the ball, for a step that leaves the box. Return Q there."""
        cdef Py_ssize_t j, face, n = self.n
        cdef const double* centre = region.model.point.x
        cdef double room, value = 0, fallback
        self.set_limits(region.model)
        memcpy(x, centre, n * sizeof(double))
        memcpy(self.move, move, n * sizeof(double))
        memset(self.free, True, n)
        for face in range(MOST_FACES):
            value = self.search_path(region, x)
            self.is_jammed |= self.overshoots(x) > MOST_FACES
            for j in range(n):
                self.step[j] = (x[j] - centre[j]) * region.scale[j]
            room = 1 - length(n, self.step) / radius
            if self.is_slow() or not (self.hold_pressing(x) and room > 0.1):
                break
            region.model.B.multiply(self.step, self.image)
            for j in range(n):
                self.image[j] = region.model.gradient[j] + self.image[j] * region.scale[j]
            region.step_on_face(self.free, self.image, room, self.move)
        fallback = self.cauchy_point(region, radius, self.other)
        if fallback < value:
            value = fallback
            memcpy(x, self.other, n * sizeof(double))
        for j in range(n):
            self.pressed[j] = self.side(j, x[j])
        self.is_pressing = True
        return value

    cdef void set_limits(self, LocalModel model) noexcept nogil:
        cdef Py_ssize_t j
        cdef int pressed
        cdef double x, slope
        for j in range(self.n):
            x, slope = model.point.x[j], model.gradient[j]
            pressed = self.pressed[j] if self.is_pressing else 0
            self.low[j] = approach(self.work.lower[j], x, slope, model.noise_bound, pressed < 0)
            self.high[j] = approach(self.work.upper[j], x, slope, model.noise_bound, pressed > 0)

    cdef Py_ssize_t overshoots(self, const double* x) noexcept nogil:
        """Return how many variables the move would take out of the box, but the search has not."""
        cdef Py_ssize_t j, count = 0
        for j in range(self.n if self.may_solve else 0):
            count += self.side(j, x[j]) == 0 and self.share_to_limit(j, x[j]) < 1 - self.taken
        return count

    cdef bint hold_pressing(self, const double* x) noexcept nogil:
        """Hold the variables that press on a limit. Return whether some do, and some are left."""
        cdef Py_ssize_t j
        cdef bint found = False, left = False
        for j in range(self.n):
            if self.side(j, x[j]) * self.move[j] > 0 or (
                    self.low[j] == self.high[j] and self.move[j] != 0):
                self.free[j], found = False, True
            left |= self.free[j]
        return found and left

    cdef double search_path(self, Region region, double* x) except? -1 nogil:
        """Go to the best of a few points on the projected path, among them its first corner."""
        cdef Py_ssize_t j, n = self.n
        cdef double value, least = INFINITY, corner = INFINITY, share = 1
        cdef double* best = self.image
        for j in range(n):
            corner = fmin(corner, self.share_to_limit(j, x[j]))
        while True:
            for j in range(n):
                self.other[j] = clip(x[j] + share * self.move[j], self.low[j], self.high[j])
                if share == corner == self.share_to_limit(j, x[j]):
                    self.other[j] = self.high[j] if self.move[j] > 0 else self.low[j]
            value = self.value(region, self.other)
            if share == 1 or value < least:
                least, self.taken = value, share
                memcpy(best, self.other, n * sizeof(double))
            if share <= corner:
                break
            share = share / 2 if share > 0.25 and share / 2 > corner else corner
        memcpy(x, best, n * sizeof(double))
        return least

    cdef double cauchy_point(self, Region region, double radius, double* x) except? -1 nogil:
        """Backtrack along the projected gradient until the decrease is sufficient."""
        cdef Py_ssize_t j, trial, n = self.n
        cdef const double* centre = region.model.point.x
        cdef double* downhill = self.move
        cdef double size, curvature, distance, slope, value
        for j in range(n):
            downhill[j] = -region.model.gradient[j] / region.scale[j]
        size = length(n, downhill)
        if size > 0:
            for j in range(n):
                downhill[j] /= size
            curvature = region.model.B.form(downhill)
            distance = fmin(radius, size / curvature) if curvature > 0 else radius
            for trial in range(30):
                for j in range(n):
                    x[j] = clip(centre[j] + distance * downhill[j] / region.scale[j],
                                self.low[j], self.high[j])
                    self.image[j] = x[j] - centre[j]
                value, slope = self.value(region, x), inner(n, region.model.gradient, self.image)
                if value <= 0.1 * slope:
                    return value
                distance /= 3
        memcpy(x, centre, n * sizeof(double))
        return 0

    cdef double value(self, Region region, const double* x) except? -1 nogil:
        cdef Py_ssize_t j
        for j in range(self.n):
            self.step[j] = x[j] - region.model.point.x[j]
        cdef double slope = inner(self.n, region.model.gradient, self.step)
        for j in range(self.n):
            self.step[j] *= region.scale[j]
        return slope + 0.5 * region.model.B.form(self.step)

    cdef double share_to_limit(self, Py_ssize_t j, double x) noexcept nogil:
        if self.move[j] == 0:
            return INFINITY
        return ((self.high[j] if self.move[j] > 0 else self.low[j]) - x) / self.move[j]

    cdef int side(self, Py_ssize_t j, double x) noexcept nogil:
        return -1 if x == self.low[j] else x == self.high[j]


cdef inline double approach(double bound, double x, double slope, double noise,
                            bint pressed) noexcept nogil:
    """Return how near to a bound this step may go."""
    cdef double gap = x - bound if isfinite(bound) else 0
    cdef bint trifling = fabs(gap * slope) <= 1e6 * noise
    return bound if trifling or pressed else bound + CAUTION * gap
