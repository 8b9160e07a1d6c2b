# When a point may be the answer.
#
# A run ends well only on evidence about the point: its residuals are zero, or the *full* step from
# it is negligible, or the decrease which that step predicts is lost in the rounding of F. A small
# step that the radius forced, or that was loosely solved, is only a reason to look for such
# evidence. If there is none the run has *stalled*, and verification finds out why.

cpdef enum Reason:
    NONE, ZERO, NEGLIGIBLE_STEP, BELOW_NOISE, ROUGH, FTOL, XTOL, FTOL_AND_XTOL, GTOL,
    COST_FLOOR, GRADIENT_FLOOR, STALLED, RUNNING_AWAY, CREEPS, DIVERGED, UNDEFINED, BAD_START,
    OUT_OF_EVALUATIONS, OUT_OF_ITERATIONS


# A step is negligible below the first share of each variable once F is STILL. While F is
# falling, more digits come at almost no cost, and so the second applies.
cdef double SETTLED_STEP = 1e-8, FALLING_STEP = 1e-13
# With exact derivatives a run is polished, even where F no longer shows it, until the step is below
# these shares. The caller's Jacobian costs calls, and a tape next to nothing.
cdef double GIVEN_STEP = 1e-10, TRACED_STEP = 1e-13
# Such steps make progress while each promises less than this share of the least before.
cdef double CONTRACTING = 0.8
# Decreases as shares of F: it has all but stopped falling, the next step may be negligible, it is
# still.
cdef double SETTLED = 1e-6, ENDING = 1e-9, STILL = 1e-12
# The roundings of a sum of m squares add up as a random walk does, to about this share of ε√m.
cdef double DRIFT = 0.06
# Steps whose decrease is below the noise still improve x, so a few are tried. Each is accepted by
# chance, and one that is costs a Jacobian, so it counts as several.
cdef int NOISY_TRIALS = 8, ACCEPTED = 3
# Along a kink, a step that gains next to nothing follows each rejected one, and may for ever.
cdef int ZIGZAGS = 10
# A trial that gains less than this share of its prediction is poor.
cdef double POOR = 0.25
# The share of F that a full step may still promise, when no single variable promises `ftol`.
cdef double RECEDING = 0.05
# A step hardly moves a variable if it changes it by less than this many times √ftol of its size.
cdef double LAST_CHANGE = 10
# Among more variables than this, some are weakly determined as a matter of course, and a restart
# has little chance.
cdef Py_ssize_t WATCHED = 200
MOST_WATCHED = WATCHED
# At a regular minimum, the full step changes no variable by this share of its size.
cdef double AT_REST = 1e-3
# Noise of this share of F could hide a decrease that matters.
cdef double BLURRED = 1e-3
# A variable is running away if it has grown by the first factor and the full step would grow it by
# the second, while F falls by less than this share a step.
cdef double GROWN = 100, OUTWARD = 30, CREEPING = 1e-3
# A curve of a batch creeps if so many steps gain less than this in χ², and a variable is still this
# share of its size from rest.
cdef int STRETCH = 6
cdef double INSIGNIFICANT = 0.05, RESTLESS = 0.05
# A variable is undetermined if its reach is within so many standard errors.
cdef double WITHIN = 3
# A miss that has outgrown the square of the step by a factor excuses a promise of this share of F
# times the factor's square, up to the second share.
cdef double EXCUSED = 1e-7, MOST_EXCUSED = 0.05
# A miss in so few rows, or between these multiples of the step's effect, is a corner of the model.
cdef double CORNER_ROWS = 3, SLIGHTEST_CORNER = 0.01, SHARPEST_CORNER = 10


cdef inline bint is_settled(double decrease, double size) noexcept nogil:
    return decrease <= SETTLED * size


cdef inline bint is_ending(double decrease, double size) noexcept nogil:
    return decrease <= ENDING * size


@cython.final
cdef class Criteria:
    """The stopping tests, and the little that they remember of a run.

    Attributes
    ----------
    reason : Reason
        Why the run is to stop. It is tentative until the minimizer is done.
    found, limit : float
        What was measured, and what it had to be below.
    relative_step : float
        What met `xtol`.
    is_final : bool
        Whether no nearby point could change the reason.
    is_rough : bool
        Whether the function has proved to have small jumps or changes of slope.
    level : Reason
        The test that the present point meets without regard to any step, if one does.
    fleeing : int
        The variable that is running away.
    watches_growth, heeds_tolerances, heeds_roughness : bool
        Whether to stop for a variable that is running away, for the caller's tolerances, and for
        what seems to be roughness.
    """

    cdef readonly Reason reason
    cdef readonly double found, limit, relative_step, ftol, xtol
    cdef readonly bint is_final
    cdef public bint is_rough, watches_growth, heeds_tolerances, heeds_roughness
    cdef double miss, bend, least_bend, excused, milestone
    cdef double dark_cost  # above this, a curve of a batch has gained only what noise would
    cdef bint watches_pace
    cdef readonly Py_ssize_t fleeing
    cdef LocalModel model
    cdef History history
    cdef Reason met  # by the last step
    cdef readonly Reason level
    cdef double gtol, cost_floor, gradient_floor, settled_step, least_promise, noise
    cdef bint has_default_xtol, by_columns, polishes, is_traced
    cdef long long noisy_trials, zigzags, rejections, most_rejections

    def __init__(self, LocalModel model not None, History history not None, settings):
        options, tolerances = settings.options, settings.tolerances
        self.model, self.history, self.by_columns = model, history, tolerances.minpack
        self.ftol, self.xtol = number(tolerances.cost), number(tolerances.step)
        self.gtol = number(tolerances.gradient)
        self.has_default_xtol = not (tolerances.step is None or isinstance(tolerances.step, float))
        self.cost_floor, self.gradient_floor = options.cost_floor, options.gradient_floor
        self.most_rejections = min(options.max_rejections or 2**62, 2**62)

    cdef void polish_for(self, Source source) noexcept:
        self.is_traced = source == TRACED
        self.polishes = (source >= GIVEN and self.has_default_xtol and self.model.n <= WATCHED
                         and self.model.least_cost == 0
                         and not (self.cost_floor or self.gradient_floor))
        self.settled_step = (SETTLED_STEP if not self.polishes else
                             GIVEN_STEP if source == GIVEN else TRACED_STEP)

    cdef void begin(self) noexcept nogil:
        self.watches_growth, self.heeds_tolerances = self.model.n <= WATCHED, True
        self.is_rough, self.heeds_roughness, self.milestone = False, True, INFINITY

    cdef void forget(self) noexcept nogil:
        """Forget the trials so far."""
        self.least_bend, self.excused, self.least_promise = INFINITY, 0, INFINITY
        self.noisy_trials = self.rejections = self.zigzags = 0
        self.met = NONE

    cdef int hold_at_point(self) except -1 nogil:
        """Apply the tests that need no step."""
        self.level = self.met or (ZERO if self.model.is_zero() else self.level_reached())
        # Where B may be indefinite, a small gradient could be a saddle's. The step will show.
        if self.level == NONE or self.model.least_cost == -INFINITY:
            return False
        return self.note(self.level, self.level in (COST_FLOOR, GRADIENT_FLOOR)
                         or self.level == ZERO and not self.model.is_drowned())

    cdef int hold_at_proposal(self, Proposal* proposal) except -1 nogil:
        """Look for evidence if a step is small enough to suggest that there may be some."""
        cdef const double* step = self.model.full_step
        if self.level and not self.model.bends_down(
                proposal.step, -2 * (proposal.predicted + proposal.slope)):
            return self.note(self.level, False)
        cdef bint stuck = self.has_stagnated() or not (proposal.moves and proposal.predicted > 0)
        cdef bint small = not proposal.predicted > self.model.noise_bound or self.is_negligible(
            proposal.step, proposal.predicted)
        if not (small or stuck or proposal.predicted <= self.excused * self.model.size):
            return False
        cdef double rounding = DBL_EPSILON * self.model.size * fmax(1, DRIFT * sqrt(self.model.m))
        # The full step is dear among many variables, and does no less than this one.
        if self.model.n > WATCHED and not (
                stuck or self.excused or self.is_negligible(proposal.step, proposal.predicted)
                or proposal.predicted <= fmin(rounding, self.model.noise(proposal.step))):
            return False
        self.model.find_full_step()
        cdef double decrease = self.model.full_decrease
        # If so small a step would remove most of F, no point can be much lower.
        cdef bint final = decrease > (self.model.point.cost - self.model.least_cost) / 2 and (
            not (self.model.is_drowned() or self.is_blurred()))
        if small and self.is_negligible(step, decrease):
            return self.note(NEGLIGIBLE_STEP, final)
        if stuck or decrease <= rounding and not self.polishes:
            if self.is_within(decrease, self.model.noise(step)):
                return self.note(BELOW_NOISE, final)
        if self.excused and self.is_within(decrease / self.model.size, self.excused):
            return self.note(ROUGH, False)
        return stuck and self.note(STALLED, False)

    cdef int test_step(self, Proposal* proposal, double decrease, bint below_noise) except -1 nogil:
        """Apply `ftol` and `xtol` to an accepted step, if the full step bears them out."""
        cdef bint by_cost, by_step
        if not (self.heeds_tolerances and (below_noise or decrease > POOR * proposal.predicted)):
            return False
        by_cost = decrease < self.ftol * self.model.size and self.promises_little()
        by_step = self.xtol > 0 and self.is_short(proposal.step)
        self.found, self.limit = decrease / self.model.size, self.ftol
        self.met = (FTOL_AND_XTOL if by_step else FTOL) if by_cost else XTOL if by_step else NONE
        return self.met != NONE

    cdef int is_running_away(self, double decrease) except -1 nogil:
        """Whether the last step crept along a valley in which a term grows and is cancelled."""
        cdef Py_ssize_t j
        cdef double x
        for j in range(self.model.n if self.watches_growth else 0):
            x = self.model.point.x[j]
            if (decrease <= CREEPING * self.model.size and fabs(x) == self.history.largest[j]
                    and fabs(x) > GROWN * self.history.first_size[j]
                    and (self.model.norms[j] * x) ** 2 > self.model.size):
                self.model.find_full_step()
                if self.model.full_step[j] / x > OUTWARD:
                    self.fleeing = j
                    return self.note(RUNNING_AWAY, False)
        return False

    cdef int is_creeping(self, long long steps, double decrease) except -1 nogil:
        """Whether the last few steps, far from rest, have gained what no data could tell apart."""
        cdef Py_ssize_t j
        if (self.watches_pace and self.model.point.cost > self.dark_cost
                and self.fits_noise(decrease)):
            return self.note(CREEPS, False)
        if not self.watches_pace or steps % STRETCH:
            return False
        cdef double gain = self.milestone - self.model.point.cost
        self.milestone = self.model.point.cost
        if not gain * self.model.m < INSIGNIFICANT * self.model.size:
            return False
        self.model.find_full_step()
        for j in range(self.model.n):
            if fabs(self.model.full_step[j]) > (
                    RESTLESS * self.history.size(j, self.model.point.x[j])):
                return self.note(CREEPS, False)
        return False

    cdef int fits_noise(self, double decrease) except -1 nogil:
        """Whether little is left to gain, while a variable's error is already beyond meaning."""
        cdef Py_ssize_t j
        cdef double variance = 2 * self.model.size / self.model.m
        for j in range(self.model.n if self.model.reaches != NULL else 0):
            if self.model.free[j] and (
                    self.model.reaches[j] * self.model.norms[j] < WITHIN * sqrt(variance)):
                self.model.find_full_step()
                return 2 * self.model.full_decrease < variance * (
                    self.model.n if 2 * decrease < INSIGNIFICANT * variance else INSIGNIFICANT)
        return False

    cdef int is_in_doubt(self) except -1 nogil:
        """Whether the end may be other than a regular minimum, or a lower point has been seen."""
        cdef Py_ssize_t j
        if self.model.n > WATCHED and FTOL <= self.reason <= GTOL:
            return False  # there, a tolerance is the way to say that weak variables do not matter
        if self.reason in (STALLED, ROUGH) or self.model.is_singular() or self.model.is_drowned():
            return True
        if self.is_misled() or self.is_blurred():
            return True
        cdef double slack = fmax(fmax(self.ftol, STILL) * self.model.size, self.model.noise_bound)
        if self.model.lowest < self.model.point.cost - 100 * slack:
            return True
        cdef double share = fmax(AT_REST, LAST_CHANGE * sqrt(self.ftol))
        for j in range(self.model.n if self.model.n <= WATCHED else 0):
            self.model.find_full_step()
            if not fabs(self.model.full_step[j]) <= (
                    share * self.history.size(j, self.model.point.x[j])):
                return True
        return False

    cpdef bint is_blurred(self) noexcept nogil:
        """Whether noise that was measured hides a good share of F."""
        return self.model.precision > self.model.nominal_precision and (
            self.model.noise_bound > BLURRED * self.model.size)

    cpdef int is_misled(self) except -1 nogil:
        """Whether a fit to data has met `xtol` or `gtol` only because a variable is a small one."""
        cdef Py_ssize_t j
        if self.reason not in (XTOL, GTOL) or not self.model.baseline_length:
            return False
        self.model.find_full_step()
        for j in range(self.model.n if self.model.full_decrease > RECEDING * self.model.size else 0):
            if fabs(self.model.full_step[j]) > RESTLESS * fabs(self.model.point.x[j]):
                return True
        return False

    cdef int suspects_roughness(self, Iterate* trial, Proposal* proposal) except -1 nogil:
        """Whether a poor trial near the end suggests that going on is not worth while.

        The residuals of a smooth function miss J's prediction by the square of the step. Those
        that come from a solver with its own tolerance have small jumps and changes of slope, so
        that their miss shrinks more slowly. The more is at stake, the plainer that must be.
        """
        cdef Py_ssize_t j
        cdef double rows, effect = 0
        if self.is_traced or not self.heeds_roughness:  # a tape has no solver inside
            return False
        if trial.cost == INFINITY or proposal.predicted > MOST_EXCUSED * self.model.size:
            return False
        for j in range(self.model.n):
            effect += self.model.norms[j] * fabs(proposal.step[j])
        self.miss = self.model.miss(trial, &rows)
        if not (rows > CORNER_ROWS and 0 < self.miss * self.miss < self.model.size):
            return False
        self.bend = self.miss / effect / effect
        self.least_bend = fmin(self.least_bend, self.bend)
        return (self.bend > 10 * self.least_bend
                and proposal.predicted <= self.excuse() * self.model.size
                and not SLIGHTEST_CORNER < self.miss / effect < SHARPEST_CORNER)

    cdef int test_roughness(self, Iterate* quarter) except -1 nogil:
        """Settle that suspicion by the miss at a quarter of the same step."""
        cdef double rows
        if 8 < self.miss / self.model.miss(quarter, &rows) < 32:
            self.least_bend = self.bend
        else:
            self.excused, self.is_rough = fmax(self.excused, self.excuse()), True
        return 0

    cdef double excuse(self) noexcept nogil:
        """No share of F is excused that would move the answer by a standard error a variable."""
        return fmin(EXCUSED * (self.bend / self.least_bend) ** 2,
                    fmin(MOST_EXCUSED, <double> self.model.n / self.model.m))

    cdef int is_below_noise(self, Proposal* proposal) except -1 nogil:
        """Whether a step's decrease would be lost in rounding."""
        if not proposal.predicted <= self.model.noise_bound:
            return False
        self.noise = self.model.noise(proposal.step)
        return proposal.predicted <= self.noise

    cdef bint trusts_step(self, double decrease) noexcept nogil:
        """Whether to take such a step on the word of the derivatives."""
        return self.polishes and decrease >= -self.noise

    cdef bint tolerates_error(self) noexcept nogil:
        """Whether the errors in J are too small to hide a decrease of `ftol`."""
        return self.model.solve_error * self.model.solve_error < self.ftol

    cdef bint hardly_moves(self) noexcept nogil:
        """Whether the full step, which must be known, leaves every variable all but as it is."""
        return self.history.largest_change(self.model.point.x, self.model.full_step) < fmax(
            LAST_CHANGE * sqrt(self.ftol), self.xtol)

    cdef void count_trial(self, double predicted, double decrease, bint accepted,
                          bint below_noise) noexcept nogil:
        """Count the trials that have led nowhere."""
        self.met = NONE
        if decrease > MOST_EXCUSED * self.model.size:
            self.least_bend, self.excused = INFINITY, 0
        if accepted:
            self.zigzags = (self.zigzags + (self.rejections > 0)
                            if is_ending(decrease, self.model.size) else 0)
        if accepted and (not below_noise or (
                self.polishes and predicted < CONTRACTING * self.least_promise)):
            self.noisy_trials = 0
            self.least_promise = predicted if below_noise else INFINITY
        elif below_noise:
            self.noisy_trials += ACCEPTED if accepted else 1
        self.rejections = 0 if accepted else self.rejections + 1

    cdef bint has_stagnated(self) noexcept nogil:
        return (self.noisy_trials >= NOISY_TRIALS or self.zigzags >= ZIGZAGS
                or self.rejections >= self.most_rejections)

    cdef bint is_negligible(self, const double* step, double decrease) noexcept nogil:
        return self.has_default_xtol and self.is_within(
            self.history.largest_change(self.model.point.x, step),
            self.settled_step if decrease <= STILL * self.model.size else FALLING_STEP)

    cdef int promises_little(self) except -1 nogil:
        """Whether the point bears out a decrease below `ftol`, which the radius may have forced."""
        self.model.find_full_step()
        cdef double promised = self.model.full_decrease / self.model.size
        # Variables that recede to infinity keep up a promise that no step can redeem.
        return promised <= fmin(100 * self.ftol, sqrt(self.ftol)) or (
            promised <= RECEDING and self.model.largest_gain() <= self.ftol * self.model.size)

    cdef int is_short(self, const double* step) except -1 nogil:
        """Whether this step and the full one both meet `xtol`."""
        cdef double size = self.norm(self.model.point.x) + (0 if self.by_columns else self.xtol)
        self.relative_step = self.norm(step) / size
        if not self.relative_step < self.xtol:
            return False
        self.model.find_full_step()
        return self.norm(self.model.full_step) < self.xtol * size

    cdef double norm(self, const double* vector) noexcept nogil:
        cdef Py_ssize_t j
        for j in range(self.model.n):
            self.model.work.small[j] = vector[j] * (self.model.norms[j] if self.by_columns else 1)
        return length(self.model.n, self.model.work.small)

    cdef Reason level_reached(self) noexcept nogil:
        cdef Py_ssize_t j
        cdef double largest = 0
        for j in range(self.model.n if self.gtol else 0):
            largest = fmax(largest, fabs(self.model.gradient[j]))
        if self.gtol and self.by_columns:
            largest = sqrt(self.model.largest_gain() / self.model.size)
        if self.gtol and self.heeds_tolerances and self.is_within(largest, self.gtol):
            return GTOL
        if self.cost_floor and self.is_within(self.model.point.cost, self.cost_floor):
            return COST_FLOOR
        if self.gradient_floor and self.is_within(
                length(self.model.n, self.model.gradient), self.gradient_floor):
            return GRADIENT_FLOOR
        return NONE

    cdef bint is_within(self, double found, double limit) noexcept nogil:
        """Compare a measure with its limit, and keep both as evidence if it passes."""
        if found <= limit:
            self.found, self.limit = found, limit
        return found <= limit

    cdef bint note(self, Reason reason, bint is_final) noexcept nogil:
        self.reason, self.is_final = reason, is_final
        return True


cdef double number(tolerance) except -1:
    """Return a tolerance that the caller gave, or else zero, which is never met."""
    return tolerance if isinstance(tolerance, float) else 0
