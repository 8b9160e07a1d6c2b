"""The one outer loop, which serves every step method and every objective."""

from math import inf
from typing import NamedTuple

from ..problem.objective import Model, Objective, OutOfEvaluations
from . import endings
from ._evidence import is_ending
from ._rules import Path
from .endings import Ending
from .options import Options
from .preconditioning import MethodSource
from .progress import Progress, State
from .region import Proposal, TrustRegion
from .review import Review
from .scaling import Scaling
from .stopping import STALLED, Claim, Stopping, Tolerances
from .trials import Trials


class Headway(NamedTuple):
    """What a run takes over from an earlier one."""

    path: Path
    radius: float
    iterations: int


class Run:
    """One minimization.

    Attributes
    ----------
    model : Model
        The model at the best point so far.
    iterations : int
        The number of accepted steps.
    """

    def __init__(
        self,
        objective: Objective,
        methods: MethodSource,
        scaling: Scaling,
        tolerances: Tolerances,
        options: Options,
        progress: Progress,
        headway: Headway | None = None,
    ) -> None:
        self.objective, self._options, self._progress = objective, options, progress
        self.model = objective.first_model()
        path, radius, self.iterations = headway or Headway(Path(self.model.point.x), 0.0, 0)
        self._path = path
        self.region = TrustRegion(methods, scaling, objective.box, path, options, radius)
        self._stopping = Stopping(tolerances, options, path)
        self._review = Review(objective, path, self._stopping.floor_status)
        snap = not options.cost_floor
        self._attempt = Trials(objective, self.region, path, bool(options.correction), snap)

    def to_end(self) -> Ending:
        """Take steps until the run ends, and say how it did."""
        self._progress.begin(self)
        ending = self._descend()
        self._progress.end(self, ending.message)
        return ending

    def state(self) -> State:
        """Return where the run stands."""
        counts = self.iterations, self.objective.evaluations, self.objective.expansions
        return State(self.model.point, self.model.gradient, *counts)

    def _descend(self) -> Ending:
        try:
            while True:
                outcome = self._iterate()
                if isinstance(outcome, Claim):
                    outcome = self._examine(outcome)
                if isinstance(outcome, Ending):
                    return outcome
                if not self._advance(outcome):
                    return endings.CALLBACK
        except OutOfEvaluations:
            return endings.out_of_evaluations(self.objective.max_evaluations)

    def _iterate(self) -> Model | Claim | Ending:
        """Try steps from the present point, until one is accepted or there is reason to stop."""
        model, region, stopping = self.model, self.region, self._stopping
        if self.objective.has_diverged(model.point):
            return endings.UNBOUNDED
        if claim := stopping.at_point(model):
            return claim
        region.centre_on(model, self.iterations)
        while True:
            proposal = region.propose()
            if claim := stopping.at_proposal(model, proposal):
                return claim
            if self.iterations == self._options.max_iterations:
                return endings.out_of_budget("iterations", self.iterations, "max_iterations")
            quiet = stopping.is_quiet(model, proposal)
            if quiet and self.objective.sharpen():  # such a step needs the best derivatives
                return STALLED
            if successor := self._try(proposal, quiet):
                return successor

    def _try(self, proposal: Proposal, quiet: bool) -> Model | None:
        """Evaluate a step, resize the region, and return the next model if the step is accepted."""
        model, region, stopping = self.model, self.region, self._stopping
        point, decrease = self._attempt(model, proposal, quiet)
        changed = not quiet and model.reconsider(proposal.step, proposal.predicted, decrease)
        successor, slight = None, is_ending(decrease, model.size)
        if decrease > self._options.accept_ratio * proposal.predicted:
            self.objective.expect_end(slight)
            successor = self.objective.expand(point, model)
            decrease = decrease if successor else -inf  # without derivatives the step is invalid
        stopping.after_trial(quiet, successor is not None, slight)
        if not quiet:
            region.resize(proposal, decrease, successor is not None)
        elif not successor:
            region.nudge(proposal)
        if successor:
            stopping.after_step(model, proposal, decrease)
        elif changed:
            region.prepare()
        return successor

    def _examine(self, claim: Claim) -> Model | Ending:
        """Put a claim to the best derivatives and then to review. Either may send the run on."""
        model = self.model
        verdict = model.point if self.objective.sharpen() else self._review(model, claim)
        if isinstance(verdict, Ending):
            return verdict
        self.region.start_afresh()
        self._stopping.start_afresh()
        return self.objective.expand(verdict, model) or endings.undefined("the step")

    def _advance(self, model: Model) -> bool:
        """Move on to a model, and return whether the callback lets the run go on."""
        moved, self.model = model.point is not self.model.point, model
        if not moved:
            return True
        self.iterations += 1
        self._path.visit(model.point.x)
        return self._progress.step(self)
