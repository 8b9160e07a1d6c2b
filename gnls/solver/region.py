"""The trust region: it holds the radius and the prepared step method, and proposes steps."""

from typing import NamedTuple

import numpy as np

from ..linalg._operator import dot, norm
from ..linalg.arrays import Mask, Vector
from ..problem.bounds import Box
from ..problem.objective import Model
from ..subproblems.interface import Step
from ._feasible import Approach, Delegated
from ._rules import Path, RadiusRule, displaced, first_radius
from .forcing import Forcing
from .options import Options
from .preconditioning import MethodSource
from .scaling import Scaling

# A correction that is more than this share of its step is no longer of second order.
MOST_CORRECTION = 0.5


class Proposal(NamedTuple):
    """A step to try, in the caller's variables.

    Attributes
    ----------
    x, step : ndarray
        The trial point, and the step that leads to it.
    predicted, slope : float
        The decrease that the model predicts, and gᵀd.
    length : float
        The step's length in the norm of the region.
    moves : bool
        Whether the trial point differs from the present one at all.
    bent : bool
        Whether the bounds changed the step.
    """

    x: Vector
    step: Vector
    predicted: float
    slope: float
    length: float
    moves: bool
    bent: bool


class TrustRegion:
    """The ball ‖scale·d‖ ≤ radius about the point of a model.

    Attributes
    ----------
    method_name : str
        The step method that was last prepared.
    """

    def __init__(
        self,
        methods: MethodSource,
        scaling: Scaling,
        box: Box,
        path: Path,
        options: Options,
        radius: float,
    ) -> None:
        self.method_name = methods.name
        self._methods, self._scaling, self._box = methods, scaling, box
        self._path, self._options, self._rule = path, options, RadiusRule(options)
        self._rule.radius = radius
        self._approach = Approach(box.lower, box.upper)
        self._forcing, self._multiplier = Forcing(options.scaling), 0.0

    def centre_on(self, model: Model, iteration: int) -> None:
        """Prepare the step method at a model's point. A radius of zero is chosen afresh."""
        self._model = model
        self._scale = self._scaling.at(model, self._path.peaks, afresh=not self._rule.radius)
        self._gradient = model.gradient / self._scale
        self._method = self._methods.at(model.point.x, self._scale, model.free)
        self._accuracy = self._forcing.at(norm(self._gradient), iteration)
        self.prepare()
        if not self._rule.radius > 0:
            self._rule.open(self._first_radius())

    def prepare(self) -> None:
        """Take up the model's present B."""
        self._hessian = self._model.hessian(self._scale)
        self.subproblem = self._method.prepare(
            self._hessian, self._gradient, self._accuracy, self._multiplier
        )
        self.method_name = self.subproblem.chosen or self._method.name

    def start_afresh(self) -> None:
        """Forget the radius and the scale, which earlier points have shaped."""
        self._rule.radius = self._multiplier = 0.0

    def propose(self) -> Proposal:
        """Return the step for the present radius."""
        model, box = self._model, self._box
        step = self.subproblem.step(self._rule.radius)
        self._multiplier, self._on_boundary = step.multiplier, step.on_boundary
        vector = step.vector if model.free is None else np.where(model.free, step.vector, 0.0)
        x, move, moves, inside = displaced(model.point.x, vector, self._scale, box.lower, box.upper)
        if not inside and np.isfinite(move).all():
            return self._bent(step, move)
        self._approach.relax()
        return Proposal(x, move, -step.value, dot(model.gradient, move), step.norm, moves, False)

    def corrected(self, proposal: Proposal, defect: Vector) -> Vector | None:
        """Return the trial point moved by −(B + λI)⁻¹·defect, if that move is small."""
        shift = self.subproblem.solve(defect / self._scale)
        if shift is None or not norm(shift) <= MOST_CORRECTION * norm(proposal.step * self._scale):
            return None
        if self._model.free is not None:
            shift = np.where(self._model.free, shift, 0.0)
        return self._box.project(proposal.x - shift / self._scale)

    def resize(self, proposal: Proposal, decrease: float, accepted: bool) -> None:
        """Answer to the outcome of a trial."""
        length, predicted, slope = proposal.length, proposal.predicted, proposal.slope
        self._forcing.note(
            decrease, predicted, self._model.size, self._on_boundary or proposal.bent
        )
        if self._rule.resize(length, predicted, slope, decrease, accepted, proposal.bent):
            self._multiplier = 0.0

    def nudge(self, proposal: Proposal) -> None:
        """Shrink just enough that the next trial is rounded differently."""
        self._rule.nudge(proposal.length)

    def _first_radius(self) -> float:
        options, model, size = self._options, self._model, norm(self._gradient)
        offered = None if options.scaling else self.subproblem.first_radius()  # it has units
        given = options.initial_radius or offered or options.fallback_radius
        if given:
            return given
        start = norm(self._scale * model.point.x) if options.scaling else 0.0
        curvature = self._hessian.curvature(self._gradient / size) if size > 0 else 0.0
        return first_radius(start, size, curvature, model.point.cost - model.least_cost)

    def _bent(self, step: Step, move: Vector) -> Proposal:
        model, scale = self._model, self._scale
        quadratic = Delegated(
            model.point.x, model.gradient, scale, self._hessian, self._step_on_face
        )
        # Lengths in the method's own norm are taken to go with Euclidean ones along this step.
        stretch = step.norm / norm(step.vector)
        radius = self._rule.radius / stretch
        x, value = self._approach.best_within(quadratic, move, radius, model.noise_bound)
        move = x - model.point.x
        length, slope = stretch * norm(move * scale), dot(model.gradient, move)
        return Proposal(x, move, -value, slope, length, bool(move.any()), True)

    def _step_on_face(self, free: Mask, gradient: Vector, share: float) -> Vector:
        """Return a step in the `free` variables alone, within this share of the radius."""
        if self._model.free is not None:
            free = free & self._model.free
        hessian = self._model.hessian(self._scale, free)
        scaled = np.where(free, gradient / self._scale, 0.0)
        method = self._methods.at(self._model.point.x, self._scale, free)
        face = method.prepare(hessian, scaled, self._accuracy, self._multiplier)
        return np.where(free, face.step(share * self._rule.radius).vector / self._scale, 0.0)
