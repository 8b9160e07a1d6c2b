"""The loop of `solver.loop` for one curve, turned inside out so that it never calls the model.

A curve says through `ask` where it needs the model, is given the values, and runs on until it needs
more. It follows only the regular path. At a stall, a sign of noise, a Jacobian that is not finite or
a variable bound for zero, it ends as IRREGULAR and is left to the general loop.
"""

import numpy as np

cimport cython
from libc.math cimport INFINITY, isfinite, sqrt
from libc.string cimport memcpy, memset

from gnls.batch._model cimport Point, SmallModel
from gnls.batch._region cimport Proposal, SmallRegion
from gnls.batch._workspace cimport Workspace
from gnls.linalg._inline cimport keep_where, long_inner, long_length, scaled_difference
from gnls.problem._quotients cimport Queue, Quotients
from gnls.solver._evidence cimport Patience, is_below_rounding, is_ending, is_settled, step_limit
from gnls.solver._rules cimport Path, wants_correction

from gnls.problem import residuals
from gnls.solver import trials
from gnls.solver.endings import ZERO, Status

cdef int NO_EVIDENCE = 100
cdef int ALL_ZERO = ZERO.status, NEGLIGIBLE_STEP = Status.STEP, SMALL_DECREASE = Status.COST
cdef double FIRST_DEPTH = trials.FIRST_DEPTH
# A last step may change a variable by this many times √ftol of its size. One that recedes to
# infinity also promises ever less, but keeps on moving.
cdef double LAST_CHANGE = 10
cdef double LEAST = residuals.LEAST, GREATEST = residuals.GREATEST


@cython.final
cdef class Curve:
    """A place in a batch, which serves one curve after another."""

    def __cinit__(self, Workspace work not None):
        cdef Py_ssize_t m = work.m, n = work.n
        options = work.plan.options
        self.work, self.m, self.n, self.need = work, m, n, NOTHING
        self.model, self.path = SmallModel(work), Path(work.lower)
        self.region = SmallRegion(work, self.model, self.path)
        self.patience, self.accept_ratio = Patience(options.max_rejections), options.accept_ratio
        self.most_corrections = trials.CORRECTIONS if options.correction else 0
        self.most_evaluations, self.always_sharp = work.plan.max_evaluations, work.plan.sharp
        self.ftol = work.plan.ftol
        self.model.point = point_in(work)
        self.trial, self.candidate = point_in(work), point_in(work)
        if not work.exact:
            self.quotients = Quotients(m, np.arange(0, m * n + 1, m, np.intp), None, work.lower,
                                       work.upper, <double[:m]> self.model.baseline, None)
            self.quotients.sizes, self.quotients.scratch = work.rows, work.rows + m
            self.waiting.columns = self.quotients.listed
            self.again.columns = &self.quotients.listed[n]
            self.model.errors = self.quotients.relative_errors
            self.region.reaches = self.quotients.known_reaches

    cdef void begin(self, const double* y, const double* weights, const double* x) noexcept nogil:
        """Start on a curve. Its data must stay where they are, and `weights` may be NULL."""
        self.y, self.weights, self.need = y, weights, START
        self.evaluations = self.expansions = self.points = 0
        self.sharp, self.near_end, self.has_model = self.always_sharp, False, False
        memcpy(self.candidate.x, x, self.n * sizeof(double))
        self.model.begin(y, weights)
        self.path.begin_at(x)
        self.patience.renew()
        self.region.start_afresh()
        self.region.approach.relax()
        if not self.work.exact:
            self.quotients.forget()

    cdef Py_ssize_t ask(self, double* points, Py_ssize_t stride) noexcept nogil:
        """Write up to 2n points, with the variables `stride` apart, and return their number."""
        cdef Py_ssize_t j, k, probes = self.waiting.count, count = self.count()
        cdef const double* x = self.candidate.x if self.need <= CORRECTION else self.model.point.x
        for j in range(self.n):
            for k in range(count):
                points[j * stride + k] = x[j]
        for k in range(probes if self.need in (FORWARD, THREE_POINTS) else 0):
            j = self.waiting.columns[k]
            points[j * stride + k] = self.quotients.fars[j]
            if self.need == THREE_POINTS:
                points[j * stride + probes + k] = self.quotients.nears[j]
        return count

    cdef double* place(self, Py_ssize_t k) noexcept nogil:
        """Return where the residuals at one of those points belong."""
        if self.need <= CORRECTION:
            return self.candidate.values
        if k < self.waiting.count:
            return self.model.entries + self.waiting.columns[k] * self.m
        return self.work.table + self.waiting.columns[k - self.waiting.count] * self.m

    cdef void subtract(self, const double* values, double* out) noexcept nogil:
        """Turn the model's values into residuals."""
        scaled_difference(self.m, values, self.y, 1, out)
        weigh(self.m, self.weights, out)

    cdef void take_values(self, const double* values) noexcept nogil:
        """Put the residuals in their places, given a row of the model's values for each point."""
        cdef Py_ssize_t k
        for k in range(self.count()):
            self.subtract(values + k * self.m, self.place(k))

    cdef int go_on(self, const double* shares, Py_ssize_t stride) except -1 nogil:
        """Use the residuals. Under a loss, one point needs the rows of `Shares`, `stride` apart."""
        return self.after_point(shares, stride) if self.need <= CORRECTION else self.after_probes()

    cdef int take_jacobian(self, const double* columns, Py_ssize_t stride) except -1 nogil:
        """Take the model's own derivatives."""
        cdef Py_ssize_t j, m = self.m
        for j in range(self.n):
            memcpy(self.model.entries + j * m, columns + j * stride, m * sizeof(double))
            weigh(m, self.weights, self.model.entries + j * m)
        return self.arrive()

    cdef int is_final(self) except -1 nogil:
        """Whether a success stands without the review that flats and given derivatives call for."""
        return self.status == ALL_ZERO or not (self.work.exact or self.model.has_flats())

    cdef Py_ssize_t count(self) noexcept nogil:
        cdef Py_ssize_t probes = self.waiting.count
        return probes if self.need == FORWARD else 2 * probes if self.need == THREE_POINTS else 1

    cdef int after_point(self, const double* shares, Py_ssize_t stride) except -1 nogil:
        self.evaluations += 1
        self.measure(&self.candidate, shares, stride)
        if self.need != START:
            return self.weigh_trial()
        self.model.point, self.candidate = self.candidate, self.model.point
        cdef double size = long_length(self.m, self.model.point.values)
        if self.model.point.cost == INFINITY or not (size == 0 or LEAST <= size <= GREATEST):
            return self.end(IRREGULAR)
        return self.differentiate()

    cdef int after_probes(self) except -1 nogil:
        if self.need == FORWARD:
            self.quotients.divide(self.waiting, &self.again)
        else:
            self.quotients.interpolate(self.waiting, self.work.table, self.was_sharp, &self.again)
            if self.quotients.noisy >= 0:
                return self.end(IRREGULAR)
        return self.probe_again()

    cdef void measure(self, Point* point, const double* shares, Py_ssize_t stride) noexcept nogil:
        cdef Py_ssize_t i, k, m = self.m
        cdef double cost = 0.5 * long_inner(m, point.values, point.values)
        if self.work.robust and isfinite(cost):
            for k in range(3):
                memcpy(point.shares + k * m, shares + k * stride, m * sizeof(double))
            cost = 0
            for i in range(m):
                cost += point.shares[i] if self.weights == NULL or self.weights[i] != 0 else 0
        point.cost = cost if isfinite(cost) else INFINITY

    cdef int differentiate(self) except -1 nogil:
        """Set about the Jacobian at the model's point."""
        cdef Py_ssize_t j
        self.expansions, self.has_model = self.expansions + 1, False
        if self.work.exact:
            self.need, self.was_sharp = JACOBIAN, True
            return 0
        # Forward differences would lose the way along a weak direction.
        self.was_sharp = self.sharp or self.near_end or (self.points and self.model.root.is_weak())
        self.waiting.count = self.again.count = 0
        self.quotients.plan(self.model.point.x, self.model.point.values, self.model.entries,
                            self.work.precision, not self.was_sharp, &self.waiting, &self.again)
        if self.waiting.count == 0:
            return self.probe_again()
        for j in self.again.columns[:self.again.count]:
            memset(self.model.entries + j * self.m, 0, self.m * sizeof(double))
        self.need = FORWARD
        return 0

    cdef int probe_again(self) except -1 nogil:
        """Ask for three points in the columns that are still open, if there are any."""
        if self.again.count == 0:
            return self.arrive()
        self.waiting, self.again = self.again, Queue(self.waiting.columns, 0)
        self.need = THREE_POINTS
        return 0

    cdef int arrive(self) except -1 nogil:
        """Go on from a point whose Jacobian is complete."""
        cdef bint is_new = self.model.has_moved or self.points == 0
        if not self.model.expand():
            return self.end(IRREGULAR)
        self.points, self.has_model = self.points + is_new, True
        if self.model.is_zero():
            return self.claim(ALL_ZERO)
        self.region.centre_on_model()
        return self.propose()

    cdef int propose(self) except -1 nogil:
        """Ask for a trial, unless there is reason to stop."""
        cdef Proposal* proposal = &self.region.proposal
        self.region.propose()
        cdef int status = self.evidence()
        if status != NO_EVIDENCE:
            return self.claim(status)
        if self.evaluations >= self.most_evaluations:
            return self.end(SPENT)
        if not isfinite(proposal.slope) or (
                not is_settled(proposal.predicted, self.model.size)
                and self.path.is_vanishing(self.model.point.x, proposal.step, FIRST_DEPTH)):
            return self.end(IRREGULAR)
        self.quiet = proposal.predicted <= self.model.noise_bound and (
            proposal.predicted <= self.model.noise(proposal.step))
        self.last = self.is_last_step()
        if self.quiet and not (self.was_sharp or self.last):
            return self.claim(IRREGULAR)  # which sharpens the derivatives
        self.sharp |= self.quiet
        self.corrections = 0 if self.quiet or proposal.bent else self.most_corrections
        memcpy(self.candidate.x, proposal.x, self.n * sizeof(double))
        self.need = TRIAL
        return 0

    cdef int weigh_trial(self) except -1 nogil:
        """Keep the candidate if it is the best of this proposal, and correct it if it is poor."""
        cdef double decrease = self.model.decrease(&self.candidate)
        cdef double before = self.decrease if self.need == CORRECTION else -INFINITY
        if self.need == CORRECTION and not decrease > before:
            return self.answer_trial()
        self.trial, self.candidate, self.decrease = self.candidate, self.trial, decrease
        if decrease > 0 and self.trial.cost > self.model.point.cost:
            self.trial.cost = self.model.point.cost  # the sum is the less exact of the two
        if (self.corrections and self.evaluations < self.most_evaluations
                and wants_correction(decrease, before, self.region.proposal.predicted)):
            self.model.defect(&self.trial, self.work.small)
            if self.region.correct(self.work.small, self.candidate.x):
                self.need, self.corrections = CORRECTION, self.corrections - 1
                return 0
        return self.answer_trial()

    cdef int answer_trial(self) except -1 nogil:
        """Resize the region, and move on if the step is accepted."""
        cdef Proposal* proposal = &self.region.proposal
        cdef double decrease = self.decrease
        cdef bint accepted = decrease > self.accept_ratio * proposal.predicted
        cdef bint changed = not self.quiet and self.model.reconsider(
            proposal.step, proposal.predicted, decrease)
        if self.last and accepted:
            self.model.point, self.trial = self.trial, self.model.point
            return self.end(SMALL_DECREASE)
        self.patience.count(self.quiet, accepted, is_ending(decrease, self.model.size))
        if not self.quiet:
            self.region.resize(decrease, accepted)
        elif not accepted:
            self.region.rule.nudge(proposal.length)
        if accepted:
            self.near_end = is_ending(decrease, self.model.size) and not self.can_end_early()
            self.model.move_to(&self.trial, decrease)
            self.path.pass_through(self.model.point.x)
            return self.differentiate()
        if changed:
            self.region.prepare()
        return self.propose()

    cdef int evidence(self) except -1 nogil:
        """Return the status that the proposal leads to, as `Stopping.at_proposal` does."""
        cdef Proposal* proposal = &self.region.proposal
        cdef const double* step = self.model.newton_step
        cdef double decrease
        cdef bint small = not proposal.predicted > self.model.noise_bound or self.is_negligible(
            proposal.step, proposal.predicted)
        cdef bint stuck = self.patience.has_run_dry() or not (
            proposal.moves and proposal.predicted > 0)
        if not (small or stuck):
            return NO_EVIDENCE
        self.model.newton()
        decrease = self.model.newton_decrease
        if small and self.is_negligible(step, decrease):
            return NEGLIGIBLE_STEP
        if stuck or is_below_rounding(decrease, self.model.size, self.m):
            self.found, self.limit = decrease, self.model.noise(step)
            if self.found <= self.limit:
                return SMALL_DECREASE
        return IRREGULAR if stuck else NO_EVIDENCE

    cdef int is_last_step(self) except -1 nogil:
        """Whether the undamped step promises less than `ftol`, and hardly moves any variable.

        If it is then accepted, another Jacobian could change neither x nor its errors to speak of.
        """
        cdef double limit = self.ftol * self.model.size
        if not (self.region.proposal.predicted < limit and self.can_end_early()):
            return False
        self.model.newton()
        return self.model.newton_decrease < limit and self.path.largest_change(
            self.model.point.x, self.model.newton_step) < LAST_CHANGE * sqrt(self.ftol)

    cdef bint can_end_early(self) noexcept nogil:
        """Whether the errors in J are too small to hide a decrease of `ftol`."""
        return self.model.blur * self.model.blur < self.ftol

    cdef bint is_negligible(self, const double* step, double decrease) noexcept nogil:
        self.found = self.path.largest_change(self.model.point.x, step)
        self.limit = step_limit(decrease, self.model.size)
        return self.found <= self.limit

    cdef int claim(self, int status) except -1 nogil:
        """End the fit, once the best derivatives bear the claim out."""
        if self.was_sharp:
            return self.end(status)
        self.sharp = True
        self.region.start_afresh()
        self.patience.renew()
        return self.differentiate()

    cdef int end(self, int status) noexcept nogil:
        self.need, self.status = NOTHING, status
        return 0


cdef Point point_in(Workspace work) except *:
    cdef Point point = Point(0, work.take(work.n), work.take_row(work.m), NULL)
    if work.robust:
        point.shares = work.take(3 * work.m)
    return point


cdef inline void weigh(Py_ssize_t m, const double* weights, double* values) noexcept nogil:
    """A point without weight does not count, even where the model is undefined."""
    cdef Py_ssize_t i
    if weights != NULL:
        keep_where(m, values, weights, values)
        for i in range(m):
            values[i] *= weights[i]
