"""Builds a least-squares run from checked arguments, and its result from the run."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..linalg._operator import largest
from ..linalg.arrays import Vector
from ..problem._differences import Quotients
from ..problem._model import Workspace
from ..problem.bounds import Box
from ..problem.condensed import Condensed, Passes
from ..problem.derivatives import ComplexSteps, Derivatives, Differences, GivenDerivatives
from ..problem.gauss_newton import GaussNewton
from ..problem.layouts import layout_for
from ..problem.residuals import Residuals
from ..problem.summaries import row_weights
from ..problem.tracing import TracedDerivatives, Tracer, refusal, traced_derivatives
from ..solver._minimizer import Minimizer, Source
from ..solver.progress import Progress
from ..solver.result import LeastSquaresResult, Uncertainty, with_uncertainty
from ..solver.run import run_to_end
from ..solver.settings import Settings
from ..solver.termination import Termination
from ..sparse.conversion import weighted_rows
from ..sparse.storage import JacobianStorage
from ..trace._tape import Tape
from ..trace.graph import Obstacle
from .context import QuietArithmetic, worker_map


def solve(
    fun: Callable[[Vector], Any],
    x0: Vector,
    box: Box,
    settings: Settings,
    inform: Callable[[Residuals], None] | None = None,
    tracer: Tracer | None = None,
) -> LeastSquaresResult:
    """Run the solver.

    `inform` may tell the residuals what is known of their rounding, and `tracer` traces `fun`.
    """
    arithmetic = QuietArithmetic()
    with worker_map(settings.workers) as workers, arithmetic.context:
        residuals = Residuals(arithmetic.shielding(fun), x0, workers)
        if inform is not None:
            inform(residuals)
        settings = _adapted(settings, arithmetic, residuals.unit)
        if settings.loss is not None:
            settings.loss.require_finite(residuals.first)
        work = Workspace(len(residuals.first), box, settings.loss)
        thrifty = settings.method.is_automatic and settings.options.truncate_rank
        storage = JacobianStorage(settings.normal_matrix, work.counts, thrifty)
        model = GaussNewton(work, residuals.precision, settings.options, storage)
        model.set_baseline(residuals.baseline)
        derivatives: Derivatives | None = None
        if tracer is not None and settings.tracing is not None:
            derivatives = _traced(tracer, residuals, x0, box, settings, arithmetic)
        derivatives = derivatives or _untraced(residuals, x0, box, settings)
        small = model.has_room_for_jacobian()
        compiled = _compiled(derivatives, settings, workers is None) if small else (None, None)
        progress = Progress(settings, partial(_fields_so_far, unit=residuals.unit), residuals.unit)
        minimizer = Minimizer(model, settings, _source(derivatives, settings), progress.is_wanted)
        minimizer.checks |= isinstance(derivatives, TracedDerivatives) and derivatives.has_kinks
        end = run_to_end(minimizer, residuals, derivatives, compiled, x0, settings, progress)
        return _result(minimizer, end, residuals, settings)


def solve_condensed(
    passes: Passes, x0: Vector, box: Box, settings: Settings, in_memory: bool
) -> LeastSquaresResult:
    """Run the solver on residuals that it cannot hold. The result has the condensed ones.

    A callback gets the true residuals if they fit `in_memory`.
    """
    arithmetic, options = QuietArithmetic(), replace(settings.options, correction=False)
    with arithmetic.context:
        residuals = Condensed(passes, x0, settings.loss)
        settings = settings._replace(loss=None, options=options)
        settings, work = _adapted(settings, arithmetic, residuals.unit), Workspace(len(x0) + 1, box)
        storage = JacobianStorage(settings.normal_matrix, work.counts)
        model = GaussNewton(work, residuals.precision, settings.options, storage)
        model.set_baseline(residuals.baseline)

        def fields(run: Minimizer) -> dict[str, Any]:
            found = _fields_so_far(run, residuals.unit)
            del found["fun"]
            return found | ({"fun": passes.residuals(found["x"])} if in_memory else {})

        progress = Progress(settings, fields, residuals.unit)
        source = Source.CENTRAL if passes.derivatives == "differences" else Source.GIVEN
        minimizer = Minimizer(model, settings, source, progress.is_wanted)
        minimizer.checks = False  # which would need the single residuals
        end = run_to_end(minimizer, residuals, residuals, (None, None), x0, settings, progress)
        return _result(minimizer, end, residuals, settings)


def _traced(
    tracer: Tracer,
    residuals: Residuals,
    x0: Vector,
    box: Box,
    settings: Settings,
    arithmetic: QuietArithmetic,
) -> Derivatives | None:
    insists = settings.tracing == "trace"
    try:
        arithmetic.require_unwatched()
        return traced_derivatives(tracer, residuals, x0, box, insists)
    except Obstacle as obstacle:
        if insists:
            raise refusal(obstacle) from obstacle.__cause__
        return None


def _untraced(residuals: Residuals, x0: Vector, box: Box, settings: Settings) -> Derivatives:
    if callable(settings.jac):
        return GivenDerivatives(settings.jac, residuals)
    layout = layout_for(settings.jac_sparsity, residuals, x0, box)
    if settings.jac == "cs":
        return ComplexSteps(residuals, layout, settings.diff_step)
    return Differences.of(residuals, layout, box, settings.diff_step)


def _compiled(
    derivatives: Derivatives, settings: Settings, serial: bool
) -> tuple[Quotients | None, Tape | None]:
    """Return what compiled code can take a small J from by itself."""
    if isinstance(derivatives, TracedDerivatives):
        return None, derivatives.tape
    if serial and isinstance(derivatives, Differences) and settings.jac_sparsity is None:
        return derivatives.quotients, None
    return None, None


def _source(derivatives: Derivatives, settings: Settings) -> Source:
    if isinstance(derivatives, Differences):
        return Source.FORWARD if settings.jac == "2-point" else Source.CENTRAL
    return Source.TRACED if isinstance(derivatives, TracedDerivatives) else Source.GIVEN


def _adapted(settings: Settings, arithmetic: QuietArithmetic, unit: float) -> Settings:
    """Shield the callbacks, and take what has the units of the residuals into the run's own."""
    jac, callback = settings.jac, settings.callback
    loss, limits = settings.loss, settings.tolerances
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


def _fields_so_far(run: Minimizer, unit: float) -> dict[str, Any]:
    x, cost, values, _ = run.model.position()
    return {
        "x": x,
        "cost": cost / unit / unit,
        "fun": values if unit == 1 else values / unit,
        "nit": run.iterations,
        "nfev": run.evaluations,
        "njev": run.jacobians,
    }


def _result(
    run: Minimizer, end: Termination, residuals: Residuals, settings: Settings
) -> LeastSquaresResult:
    model, box, unit = run.model, run.model.work.box, residuals.unit
    (x, cost, _, loss), (matrix, errors) = model.position(), model.jacobian()
    if end.jacobian is not None:
        matrix, errors = end.jacobian, None
    if loss is not None:
        matrix = weighted_rows(matrix, row_weights(loss[2]))
    gradient = model.gradients()[1]
    free, gradient = box.free(x, gradient), gradient if unit == 1 else gradient / unit / unit
    result = with_uncertainty(
        Uncertainty(
            matrix,
            errors,
            settings.normal_matrix,
            box.fixed(),
            cost,
            unit,
            end.inexact,
            end.is_level,
        ),
        message=end.message,
        success=end.status > 0,
        status=int(end.status),
        **_fields_so_far(run, unit),
        jac=matrix if unit == 1 else weighted_rows(matrix, np.full(matrix.shape[0], 1 / unit)),
        grad=gradient,
        optimality=largest(gradient if free is None else gradient * free),
        active_mask=box.active(x),
        method=run.region.method,
        ncalls=residuals.real_calls,
        nfactor=model.work.counts.factorizations,
        nmatvec=model.work.counts.products,
    )
    untraced = "given" if callable(settings.jac) else "differences"
    object.__setattr__(result, "derivatives", "traced" if run.source == Source.TRACED else untraced)
    if end.is_suspect:
        object.__setattr__(result, "_is_suspect", True)
    if end.restarts:
        object.__setattr__(result, "restarts", end.restarts)
    return result
