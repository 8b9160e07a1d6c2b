"""Builds a least-squares run from checked arguments, and its result from the run."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ..linalg._symmetric import Work
from ..linalg.arrays import EPSILON, Vector
from ..linalg.conversion import weighted_rows
from ..linalg.storage import JacobianStorage
from ..problem.bounds import Box
from ..problem.derivatives import ComplexSteps, Derivatives, Differences, GivenDerivatives
from ..problem.gauss_newton import GaussNewton
from ..problem.layouts import layout_for
from ..problem.residuals import Residuals
from ..problem.sum_of_squares import SumOfSquares
from ..solver.endings import Ending
from ..solver.loop import Run
from ..solver.progress import Progress
from ..solver.result import LeastSquaresResult, Uncertainty, with_uncertainty
from .settings import Settings
from .surroundings import QuietArithmetic, worker_map


def solve(
    fun: Callable[[Vector], Any],
    x0: Vector,
    box: Box,
    settings: Settings,
    inform: Callable[[Residuals], None] | None = None,
) -> LeastSquaresResult:
    """Run the solver. `inform` may tell the residuals what is known of their rounding."""
    arithmetic = QuietArithmetic()
    with worker_map(settings.workers) as workers, arithmetic.context:
        residuals = Residuals(arithmetic.shielding(fun), x0, workers)
        if inform is not None:
            inform(residuals)
        settings = _adapted(settings, arithmetic, residuals.unit)
        fields = partial(_fields_so_far, unit=residuals.unit)
        progress = Progress(settings.verbose, settings.callback, fields, residuals.unit)
        objective = _objective(residuals, x0, box, settings)
        run = Run(
            objective,
            settings.method,
            settings.scaling,
            settings.tolerances,
            settings.options,
            progress,
        )
        return _result(run, run.to_end(), residuals, settings)


def _adapted(settings: Settings, arithmetic: QuietArithmetic, unit: float) -> Settings:
    """Shield the callbacks, and take what has the units of the residuals into the run's own."""
    jac, callback, loss, limits = (
        settings.jac,
        settings.callback,
        settings.loss,
        settings.tolerances,
    )
    if callable(jac):
        settings = settings._replace(jac=arithmetic.shielding(jac))
    if callback is not None:
        settings = settings._replace(callback=arithmetic.shielding(callback))
    if unit != 1 and loss is not None:
        settings = settings._replace(loss=loss._replace(scale=loss.scale * unit))
    if unit != 1 and isinstance(limits.gradient, float) and not limits.minpack:
        gtol = limits.gradient * unit * unit
        settings = settings._replace(tolerances=limits._replace(gradient=gtol))
    return settings


def _objective(residuals: Residuals, x0: Vector, box: Box, settings: Settings) -> SumOfSquares:
    work = Work()
    return SumOfSquares(
        x0,
        residuals,
        _derivatives(residuals, x0, box, settings),
        JacobianStorage(settings.normal_matrix, work),
        settings.loss,
        box,
        work,
        max_evaluations=settings.max_nfev,
        secant=bool(settings.options.secant),
        truncate=settings.options.truncate_rank,
    )


def _derivatives(residuals: Residuals, x0: Vector, box: Box, settings: Settings) -> Derivatives:
    if callable(settings.jac):
        return GivenDerivatives(settings.jac, residuals)
    layout = layout_for(settings.jac_sparsity, residuals, x0, box)
    if settings.jac == "cs":
        return ComplexSteps(residuals, layout, settings.diff_step)
    return Differences(residuals, layout, box, settings.diff_step, settings.jac == "3-point")


def _fields_so_far(run: Run, unit: float) -> dict[str, Any]:
    point = run.model.point
    return {
        "x": point.x.copy(),
        "cost": point.cost / unit / unit,
        "fun": point.values / unit,
        "nit": run.iterations,
        "nfev": run.objective.evaluations,
        "njev": run.objective.expansions,
    }


def _result(
    run: Run, ending: Ending, residuals: Residuals, settings: Settings
) -> LeastSquaresResult:
    model, box, work, unit = run.model, run.objective.box, run.objective.work, residuals.unit
    assert isinstance(model, GaussNewton)
    point, matrix = model.point, model.plain.stored
    if point.shares is not None:
        matrix = weighted_rows(matrix, np.sqrt(np.maximum(point.shares.curvature, EPSILON)))
    free, gradient = box.free(point.x, model.full_gradient), model.full_gradient / unit / unit
    return with_uncertainty(
        Uncertainty(
            matrix, model.plain.errors, settings.normal_matrix, box.fixed(), point.cost, unit
        ),
        message=ending.message,
        success=ending.status > 0,
        status=int(ending.status),
        **_fields_so_far(run, unit),
        jac=matrix if unit == 1 else weighted_rows(matrix, np.full(matrix.shape[0], 1 / unit)),
        grad=gradient,
        optimality=float(np.abs(gradient if free is None else gradient * free).max()),
        active_mask=box.active(point.x),
        method=run.region.method_name,
        ncalls=residuals.calls,
        nfactor=work.factorizations,
        nmatvec=work.products,
    )
