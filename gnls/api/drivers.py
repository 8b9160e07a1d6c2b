"""Takes a least-squares problem through the driver that suits it.

A small dense problem at the usual settings starts in the compiled driver, which follows the same
rules as the general loop at a fraction of its cost. At anything irregular, or for a review, the
general loop goes on from where that has got to.
"""

from typing import Any, NamedTuple

import numpy as np

from ..batch._alone import Alone
from ..batch.driver import Plan
from ..linalg._operator import Work
from ..linalg.arrays import Vector
from ..linalg.storage import JacobianStorage
from ..problem.bounds import Box
from ..problem.derivatives import ComplexSteps, Derivatives, Differences, GivenDerivatives
from ..problem.gauss_newton import GaussNewton
from ..problem.layouts import layout_for
from ..problem.residuals import Residuals
from ..problem.sum_of_squares import Start, SumOfSquares
from ..solver.endings import CALLBACK, Ending
from ..solver.loop import Headway, Run
from ..solver.progress import Progress, State
from ..subproblems.more_sorensen import MoreSorensen
from .settings import Settings

# With more entries than this in J, the time that the general loop takes itself is of no account.
SMALL_JACOBIAN = 100_000


class Finish(NamedTuple):
    """How and where a run ended, with J, the errors of its columns and the whole gradient."""

    ending: Ending
    state: State
    matrix: Any
    errors: Vector | None
    gradient: Vector
    method: str
    work: Work


class Drivers:
    """The two ways to solve one problem."""

    def __init__(
        self, residuals: Residuals, box: Box, settings: Settings, progress: Progress
    ) -> None:
        self._residuals, self._box = residuals, box
        self._settings, self._progress = settings, progress
        self._given = GivenDerivatives(settings.jac, residuals) if callable(settings.jac) else None

    def run_from(self, x0: Vector) -> Finish:
        """Solve the problem from the point at which the residuals were first taken."""
        start = Start(x0, self._residuals.first)
        small = self._settings.usual and len(start.values) * len(x0) <= SMALL_JACOBIAN
        if small and self._given is not None:
            matrix = self._given.matrix_at(x0)
            start = start._replace(derivatives=(matrix, None), expansions=1)
            small = isinstance(matrix, np.ndarray)
        return self._compiled(start) if small else self._general(start, Work())

    def _compiled(self, start: Start) -> Finish:
        jacobian = None if self._given is None else self._given.matrix_at
        run = Alone(self._plan(), self._residuals, jacobian, start)
        ending = self._follow(run)
        state, derivatives = run.state(), run.derivatives()
        if ending is None or derivatives is None:
            x, _, values, _ = state.point
            start = Start(x, values, derivatives, state.evaluations, state.expansions)
            sharp = run.sharp and derivatives is not None
            return self._general(start, run.counts, run.headway(), sharp)
        self._progress.end(run, ending.message)
        gradient = run.full_gradient()
        return Finish(ending, state, *derivatives, gradient, MoreSorensen.name, run.counts)

    def _plan(self) -> Plan:
        return Plan(
            points=len(self._residuals.first),
            box=self._box,
            loss=self._settings.loss,
            options=self._settings.options,
            max_evaluations=self._settings.max_nfev,
            ftol=0.0,
            precision=self._residuals.precision,
            exact=self._given is not None,
            sharp=self._settings.jac == "3-point",
        )

    def _follow(self, run: Alone) -> Ending | None:
        if run.advance():
            self._progress.begin(run)
        while run.advance():
            if not self._progress.step(run):
                return CALLBACK
        return run.ending()

    def _general(
        self, start: Start, work: Work, headway: Headway | None = None, sharp: bool = False
    ) -> Finish:
        settings = self._settings
        objective = SumOfSquares(
            start,
            self._residuals,
            self._given or self._differences(start.x, sharp or settings.jac == "3-point"),
            JacobianStorage(settings.normal_matrix, work),
            settings.loss,
            self._box,
            work,
            max_evaluations=settings.max_nfev,
            secant=bool(settings.options.secant),
            truncate=settings.options.truncate_rank,
        )
        parts = settings.method, settings.scaling, settings.tolerances, settings.options
        run = Run(objective, *parts, self._progress, headway)
        ending, model = run.to_end(), run.model
        assert isinstance(model, GaussNewton)
        derivatives = model.plain.stored, model.plain.errors, model.full_gradient
        return Finish(ending, run.state(), *derivatives, run.region.method_name, work)

    def _differences(self, x: Vector, sharp: bool) -> Derivatives:
        residuals, settings = self._residuals, self._settings
        layout = layout_for(settings.jac_sparsity, residuals, x, self._box)
        if settings.jac == "cs":
            return ComplexSteps(residuals, layout, settings.diff_step)
        return Differences(residuals, layout, self._box, settings.diff_step, sharp)
