"""The one trust-region loop, which serves every step method, every model and each curve of a batch.

The minimizer never calls the function. It runs until it has a `Request`, and is resumed once that
has been answered, for one run by `serve` and for many together by a `Batch`.

    linearize → build_model → test_point → propose → weigh_trial → judge_trial
        ↑                         ↓           ↓ ↑                       ↓ ↓
        │                         conclude ←──┘ └────── rejected ───────┘ │
        └──────────────────────────── accepted ───────────────────────────┘
"""

import numpy as np

cimport cython
from cpython.exc cimport PyErr_CheckSignals
from cpython.ref cimport PyObject
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs, isfinite, sqrt
from libc.string cimport memcmp, memcpy, memset

from gnls.linalg._inline cimport (
    absolute_sum, clip, fmax, fmin, inner, keep_where, length, long_inner, long_length,
    require_length, scaled_difference,
)
from gnls.linalg._operator cimport Symmetric, copied, copied_mask, entries, store
from gnls.problem._differences cimport Quotients, Sampler
from gnls.problem._model cimport CompiledGaussNewton, Iterate, LocalModel, Workspace
from gnls.subproblems._more_sorensen cimport Best, find_step, keep_cauchy_decrease
from gnls.trace._tape cimport Tape, find_deviances

from gnls.problem.residuals import GREATEST, LEAST, REFUSALS
from gnls.solver.interior import bounded_step

include "kernels/history.pxi"
include "kernels/radius.pxi"
include "kernels/steps.pxi"
include "kernels/region.pxi"
include "kernels/bounds.pxi"
include "kernels/criteria.pxi"


cpdef enum Request:
    START, ZEROED, TRIAL, CORRECTION, QUARTER, CHECK,  # the values at `candidate`
    JACOBIAN,      # the derivatives at the model's point
    PROGRESS,      # nothing: there is a new point to report
    VERIFICATION,  # a verdict on a doubtful end, or a way on
    DONE


cpdef enum Source:
    FORWARD,  # differences, which are central only on request
    CENTRAL,
    GIVEN,    # by the caller, and so perhaps wrong altogether
    TRACED


cdef enum Arrival:
    # How the model came to the point at which it is linearized.
    FIRST, STEP, JUMP, STAY, RETREAT, RETURN


cdef int MOST_CORRECTIONS = 8
# A run is slow after so many evaluations for each variable, and for ten more.
cdef double SLOW = 10
# A step that gains less than this share of its prediction is worth correcting. Each correction
# costs one evaluation, which is far less than the Jacobian that a longer step saves.
cdef double GOOD_RATIO = 0.75
# Corrections go on only while each makes up this share of the shortfall.
cdef double MADE_UP = 0.5
# How far below its peak a variable must fall to be tried at zero, and again after each miss.
cdef double FIRST_DEPTH = 1e-4, DEEPER = 1e-3


@cython.final
cdef class Minimizer:
    """Minimizes the cost of a `LocalModel` under some `Settings`, from one start after another.

    Parameters
    ----------
    source : Source
        Where the derivatives come from.
    reports : bool
        Whether to request `PROGRESS` at the start and after each step.
    needs_jacobian : bool
        Whether the run must end with the model linearized at its very last point.

    Attributes
    ----------
    iterations, evaluations, jacobians : int
        Accepted steps, points at which the cost was taken, and linearizations. After a restart,
        only the steps that reach a new lowest cost are counted and reported.
    checks, doubts_derivatives : bool
        Whether they need a probe at the end, as the caller's do and those of a tape with kinks, and
        whether none has confirmed them at this end.
    is_supervised : bool
        Whether every end is to go to verification, as it must once there have been restarts.
    """

    cdef readonly LocalModel model
    cdef readonly Region region
    cdef readonly Criteria criteria
    cdef readonly History history
    cdef readonly long long iterations, evaluations, jacobians
    cdef public long long most_evaluations
    cdef public bint is_supervised, checks
    cdef readonly bint doubts_derivatives
    cdef readonly Source source
    cdef Request request
    cdef Arrival arrival
    cdef Iterate candidate, trial  # the point that is asked for, and the best for this proposal
    cdef double decrease, accept_ratio, depth, record, corrects_after
    cdef long long steps, budget, most_iterations
    cdef int corrections
    cdef bint has_forward, reports, needs_jacobian, zeroes
    cdef bint central, stays_central, near_end, below_noise

    def __init__(self, LocalModel model not None, settings, Source source, bint reports=False,
                 bint needs_jacobian=True):
        options = settings.options
        self.model, self.history = model, History(model.work)
        self.region = Region(model, self.history, settings)
        self.criteria = Criteria(model, self.history, settings)
        self.candidate, self.trial = model.work.take_iterate(), model.work.take_iterate()
        self.rely_on(source)
        self.reports, self.needs_jacobian = reports, needs_jacobian
        self.accept_ratio = options.accept_ratio
        self.corrects_after = (SLOW * (model.n + 10) if options.correction is None else
                               0 if options.correction else INFINITY)
        self.zeroes, self.request = not options.cost_floor, DONE
        self.budget = settings.max_nfev
        self.most_iterations = min(options.max_iterations or 2**62, 2**62)

    cpdef void rely_on(self, Source source) noexcept:
        """Take note of where the derivatives come from."""
        self.source, self.has_forward, self.checks = source, source == FORWARD, source == GIVEN
        self.criteria.polish_for(source)

    cdef void begin(self, const double* x) noexcept nogil:
        """Forget the last run, and ask for the values at a start."""
        self.iterations = self.evaluations = self.jacobians = 0
        self.most_evaluations, self.record, self.is_supervised = self.budget, INFINITY, False
        self.doubts_derivatives = False
        memcpy(self.candidate.x, x, self.model.n * sizeof(double))
        self.history.forget()
        self.set_out(x)
        self.request = START

    cdef void set_out(self, const double* x) noexcept nogil:
        self.steps, self.stays_central = 0, not self.has_forward
        self.depth = FIRST_DEPTH * self.zeroes
        self.model.reset()
        self.history.begin(x)
        self.criteria.begin()
        self.start_afresh()

    cdef int resume(self) except -1 nogil:
        """Take up the answer to the request, and run until there is another."""
        if self.request == JACOBIAN:
            return self.build_model()
        if self.request == PROGRESS:
            return self.test_point()
        self.evaluations += 1
        self.model.price(&self.candidate)
        if self.request == START:
            return self.start()
        if self.request == CHECK:
            return self.weigh_check()
        if self.request == QUARTER:
            return self.weigh_quarter()
        return self.weigh_trial()

    cdef int start(self) except -1 nogil:
        self.model.trade_places(&self.candidate)
        if self.model.point.cost == INFINITY:
            return self.finish(BAD_START)
        return self.linearize(FIRST)

    cdef int linearize(self, Arrival arrival) except -1 nogil:
        self.central = self.stays_central or self.near_end
        self.arrival, self.jacobians = arrival, self.jacobians + 1
        return self.ask(JACOBIAN)

    cdef int build_model(self) except -1 nogil:
        if not self.model.build():
            return self.take_back()
        if self.arrival == RETREAT:
            return self.finish(UNDEFINED)
        if self.arrival == RETURN:
            return self.ask(VERIFICATION)
        if self.arrival == STAY:
            return self.test_point()
        self.history.visit(self.model)
        self.steps += self.arrival != FIRST
        if not self.model.point.cost < self.record:
            return self.test_point()
        self.iterations += self.evaluations > 1
        return self.ask(PROGRESS) if self.reports else self.test_point()

    cdef int take_back(self) except -1 nogil:
        """Leave a point at which the derivatives are not finite, for the one before."""
        if self.arrival not in (STEP, JUMP):
            return self.finish(BAD_START if self.arrival == FIRST else UNDEFINED)
        self.model.trade_places(&self.trial)
        if self.arrival == JUMP:
            return self.linearize(RETREAT)
        self.adapt(-INFINITY, False)
        return self.linearize(STAY)

    cdef int test_point(self) except -1 nogil:
        if self.model.has_diverged():
            return self.finish(DIVERGED)
        if self.criteria.hold_at_point():
            return self.conclude()
        if self.arrival == STEP and (self.criteria.is_running_away(self.decrease)
                                     or self.criteria.is_creeping(self.steps, self.decrease)):
            return self.ask(VERIFICATION)
        self.region.centre(self.steps)
        return self.propose()

    cdef int propose(self) except -1 nogil:
        """Find a step for the present radius, and try it unless there is reason to stop."""
        cdef Proposal* proposal = &self.region.proposal
        while True:
            self.region.propose()
            if self.criteria.hold_at_proposal(proposal):
                return self.conclude()
            if self.iterations >= self.most_iterations:
                return self.finish(OUT_OF_ITERATIONS)
            if isfinite(proposal.slope):
                break
            self.below_noise = False
            self.adapt(-INFINITY, False)
        self.below_noise = self.criteria.is_below_noise(proposal)
        if self.below_noise and self.needs_central():
            return self.refine()
        self.stays_central |= self.below_noise and self.central
        memcpy(self.candidate.x, proposal.x, self.model.n * sizeof(double))
        # No test that is free of units could end the descent of variables that converge to zero.
        if self.depth and not is_settled(proposal.predicted, self.model.size) and (
                self.history.zero_vanishing(self.model.point.x, proposal.step, self.depth,
                                            self.candidate.x)):
            self.depth *= DEEPER
            return self.evaluate(ZEROED)
        return self.evaluate(TRIAL)

    cdef int weigh_trial(self) except -1 nogil:
        """Keep the candidate if it is the best for this proposal, and correct it if it is poor."""
        cdef Proposal* proposal = &self.region.proposal
        cdef Py_ssize_t j
        cdef double decrease = self.model.decrease(&self.candidate)
        cdef double before = self.decrease if self.request == CORRECTION else -INFINITY
        if self.request == ZEROED and not (decrease > 0 and self.model.explains(&self.candidate)):
            memcpy(self.candidate.x, proposal.x, self.model.n * sizeof(double))
            return self.evaluate(TRIAL)
        if self.request == TRIAL and self.region.refuses_leap(&self.candidate):
            self.model.pass_over(self.candidate.x, self.candidate.cost)
            self.region.centre(self.steps)
            return self.propose()
        if self.request == CORRECTION and not decrease > before:
            return self.judge_trial()
        self.corrections = self.corrections + 1 if self.request == CORRECTION else 0
        self.trial, self.candidate, self.decrease = self.candidate, self.trial, decrease
        if self.request == TRIAL and self.seems_rough():
            for j in range(self.model.n):
                self.candidate.x[j] = self.model.point.x[j] + proposal.step[j] / 4
            return self.evaluate(QUARTER)
        if self.request != ZEROED and self.wants_correction(before) and (
                self.region.correct(&self.trial, self.candidate.x)):
            return self.evaluate(CORRECTION)
        return self.judge_trial()

    cdef int weigh_quarter(self) except -1 nogil:
        """Learn from a quarter of a poor step whether the function is rough."""
        self.criteria.test_roughness(&self.candidate)
        self.model.pass_over(self.candidate.x, self.candidate.cost)
        return self.judge_trial()

    cdef int judge_trial(self) except -1 nogil:
        """Accept or reject the step."""
        cdef Proposal* proposal = &self.region.proposal
        cdef double decrease = self.decrease
        cdef bint accepted = decrease > self.accept_ratio * proposal.predicted or (
            self.below_noise and self.criteria.trusts_step(decrease))
        cdef bint changed = not self.below_noise and self.model.reconsider(
            proposal.step, proposal.predicted, decrease)
        self.adapt(decrease, accepted)
        if not accepted:
            if changed:
                self.region.prepare()
            return self.propose()
        self.trial.cost = fmin(self.trial.cost, self.model.point.cost)  # the sums are less exact
        cdef bint met = self.criteria.test_step(proposal, decrease, self.below_noise)
        if met and self.can_skip_last_jacobian():
            self.model.trade_places(&self.trial)
            return self.finish(self.criteria.met)
        self.near_end = self.has_forward and (self.model.is_ill_conditioned() or (
            (met or is_ending(decrease, self.model.size)) and not self.criteria.tolerates_error()))
        self.model.move_to(&self.trial, decrease)
        return self.linearize(STEP)

    cdef int conclude(self) except -1 nogil:
        """End the run, once the best derivatives and, where there is doubt, F itself agree."""
        if self.needs_central() and self.criteria.reason != ROUGH:  # longer steps would meet jumps
            return self.refine()
        self.doubts_derivatives = False
        if self.model.is_holding:
            return self.ask(VERIFICATION)
        if self.criteria.is_final:
            return self.finish(self.criteria.reason)
        if self.criteria.is_in_doubt():
            self.doubts_derivatives = self.checks
            return self.ask(VERIFICATION)
        if self.checks and self.evaluations < self.most_evaluations:
            self.model.aim_check(self.candidate.x)
            return self.ask(CHECK)
        return self.finish(self.criteria.reason)

    cdef int weigh_check(self) except -1 nogil:
        """End the run if one probe bears out the caller's derivatives."""
        self.doubts_derivatives = not self.model.passes_check(&self.candidate)
        if self.doubts_derivatives:
            return self.ask(VERIFICATION)
        return self.finish(self.criteria.reason)

    cdef int refine(self) except -1 nogil:
        """Go on from the same point with central differences."""
        self.stays_central = True
        self.start_afresh()
        return self.linearize(STAY)

    cdef void start_afresh(self) noexcept nogil:
        self.near_end = False
        self.model.distrust()
        self.region.forget()
        self.criteria.forget()

    cdef void adapt(self, double decrease, bint accepted) noexcept nogil:
        """Let the radius and the stagnation counter answer to a trial."""
        self.criteria.count_trial(self.region.proposal.predicted, decrease, accepted,
                                  self.below_noise)
        self.region.resize(decrease, accepted, self.below_noise)

    cdef int evaluate(self, Request request) noexcept nogil:
        if self.evaluations >= self.most_evaluations:
            return self.finish(OUT_OF_EVALUATIONS)
        return self.ask(request)

    cdef int ask(self, Request request) noexcept nogil:
        self.request = request
        return 0

    cdef int finish(self, Reason reason) noexcept nogil:
        self.criteria.reason, self.criteria.is_final = reason, True
        return self.ask(VERIFICATION if self.is_supervised else DONE)

    cdef bint needs_central(self) noexcept nogil:
        return not (self.central or self.criteria.tolerates_error())

    cdef bint is_thorough(self) noexcept nogil:
        """Whether differences are to be central, or a tape is to measure the reaches.

        Those hold until a step has gone beyond one.
        """
        cdef Py_ssize_t j
        if self.source != TRACED:
            return self.central
        if self.arrival != STEP or self.model.reaches == NULL:
            return True
        for j in range(self.model.n):
            if fabs(self.region.proposal.step[j]) > self.model.reaches[j]:
                return True
        return False

    cdef int seems_rough(self) except -1 nogil:
        return (self.decrease < POOR * self.region.proposal.predicted and not self.below_noise
                and self.evaluations < self.most_evaluations
                and self.criteria.suspects_roughness(&self.trial, &self.region.proposal))

    cdef bint wants_correction(self, double before) noexcept nogil:
        """`before` is the decrease before the last correction, or −inf."""
        cdef Proposal* proposal = &self.region.proposal
        if self.evaluations < self.corrects_after or self.below_noise or proposal.projected:
            return False
        return (self.corrections < MOST_CORRECTIONS and self.evaluations < self.most_evaluations
                and -INFINITY < self.decrease < GOOD_RATIO * proposal.predicted
                and not self.decrease - before < MADE_UP * (proposal.predicted - before))

    cdef int can_skip_last_jacobian(self) except -1 nogil:
        """Whether another Jacobian could change neither the verdict nor the errors to speak of."""
        return not (self.needs_jacobian or self.checks or self.needs_central()
                    or self.is_supervised or self.model.is_holding or self.model.is_singular()
                    ) and self.criteria.hardly_moves()

    def measure(self, x, values):
        """Count an evaluation that verification has made. Return its cost, and the decrease."""
        self.evaluations += 1
        self.model.load(&self.candidate, x, values)
        self.model.price(&self.candidate)
        self.model.pass_over(self.candidate.x, self.candidate.cost)
        return self.candidate.cost, self.model.decrease(&self.candidate)

    def give_up(self):
        """End an attempt at which the function has raised an error."""
        self.finish(BAD_START)

    cpdef int go_on(self) except -1 nogil:
        """Answer a request for verification: take the next step as if there had been none."""
        self.arrival = STAY
        return self.test_point()

    def go_on_from(self, x=None, values=None):
        """Go on afresh from a lower point, or from this one."""
        self.stays_central = True
        self.start_afresh()
        if x is None:
            return self.linearize(STAY)
        self.model.load(&self.trial, x, values)
        self.model.price(&self.trial)
        self.model.move_to(&self.trial, self.model.decrease(&self.trial))
        self.linearize(JUMP)

    def settle_at(self, x, values):
        """Move to a point so near that the derivatives serve for it too."""
        self.model.load(&self.model.point, x, values)
        self.model.price(&self.model.point)

    def restart(self, x, values, double record):
        """Set out from another start, to beat the lowest cost so far."""
        self.settle_at(x, values)
        self.set_out(self.model.point.x)
        self.record = record
        self.linearize(FIRST)

    def return_to(self, x, values, history):
        """Linearize at the end of an earlier attempt, and then ask for verification again."""
        self.restart(x, values, INFINITY)
        self.history.restore(*history)
        self.criteria.reason = NONE
        self.arrival, self.central, self.stays_central = RETURN, True, True


include "kernels/server.pxi"
include "kernels/noise_verdicts.pxi"
include "kernels/lane.pxi"
include "kernels/batch.pxi"
