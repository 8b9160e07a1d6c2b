"""Builds a least-squares run from checked arguments, and its result from the run."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ..linalg.arrays import EPSILON, Vector
from ..linalg.conversion import weighted_rows
from ..problem.bounds import Box
from ..problem.residuals import Residuals
from ..solver.progress import Progress, State
from ..solver.result import LeastSquaresResult, Uncertainty, with_uncertainty
from .drivers import Drivers, Finish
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
        if settings.loss is not None:
            settings.loss.require_finite(residuals.first)
        fields = partial(_fields_so_far, unit=residuals.unit)
        progress = Progress(settings.verbose, settings.callback, fields, residuals.unit)
        finish = Drivers(residuals, box, settings, progress).run_from(x0)
        return _result(finish, residuals, box, settings)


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


def _fields_so_far(state: State, unit: float) -> dict[str, Any]:
    return {
        "x": state.point.x.copy(),
        "cost": state.point.cost / unit / unit,
        "fun": state.point.values / unit,
        "nit": state.iterations,
        "nfev": state.evaluations,
        "njev": state.expansions,
    }


def _result(
    finish: Finish, residuals: Residuals, box: Box, settings: Settings
) -> LeastSquaresResult:
    point, matrix, unit = finish.state.point, finish.matrix, residuals.unit
    if point.shares is not None:
        matrix = weighted_rows(matrix, np.sqrt(np.maximum(point.shares.curvature, EPSILON)))
    free, gradient = box.free(point.x, finish.gradient), finish.gradient / unit / unit
    return with_uncertainty(
        Uncertainty(
            matrix,
            finish.errors,
            settings.normal_matrix,
            box.fixed(),
            point.cost,
            unit,
            inexact=finish.ending.inexact,
        ),
        message=finish.ending.message,
        success=finish.ending.status > 0,
        status=int(finish.ending.status),
        **_fields_so_far(finish.state, unit),
        jac=matrix if unit == 1 else weighted_rows(matrix, np.full(matrix.shape[0], 1 / unit)),
        grad=gradient,
        optimality=float(np.abs(gradient if free is None else gradient * free).max()),
        active_mask=box.active(point.x),
        method=finish.method,
        ncalls=residuals.calls,
        nfactor=finish.work.factorizations,
        nmatvec=finish.work.products,
    )
