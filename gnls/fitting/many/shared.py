"""A global fit, in which some parameters are common to all the curves.

The parameters of a dark curve wander in its noise, and keep the one trust region small for all. So
a run that proves slow goes on without such curves, and they are then fitted by themselves.
"""

import os
from collections.abc import Callable, Iterable, Mapping
from functools import cached_property
from typing import Any, Literal

import numpy as np
from scipy.optimize import OptimizeResult

from ..._legacy import renamed_attributes
from ...api.arguments import budget
from ...api.assembly import solve
from ...api.settings import checked_settings
from ...linalg.arrays import TINY, Indices, Mask, Matrix, Vector
from ...linalg.jacobian import Jacobian
from ...problem.bounds import Box
from ...problem.losses import Loss
from ...solver.batch import Stack
from ...solver.result import LeastSquaresResult, continuing
from ...solver.termination import Status
from ..counts import fisher_weights, most_likely
from ..parameters import bounded_by, holding
from ..problem import CurveProblem
from ..result import FitResult
from ..starts.canonical import like_terms
from ..uncertainty import NoiseEstimate, ParameterErrors, without_loss
from .broadcast import samples_of
from .data import Curves, FitTemplate
from .independent import fit_each, plan_batch
from .stacked import StackedResiduals
from .table import ALONE, ONLY_NOISE, TOGETHER, ResultTable
from .traced import Evaluator, evaluator, tape_holds

# A run is slow after so many evaluations.
PATIENCE = 100
# Curves are left out only if the others have this many times their variance.
BRIGHTER = 2.0


class GlobalFit(NoiseEstimate):
    """The solution of a global fit, and its errors, for which J stays sparse.

    The errors are those of a `weighted` solution, which differs from the true one for counts.

    Attributes
    ----------
    numbers, places : ndarray
        The curves that took part, and for each a row of where its free parameters are in x.
    stderr : ndarray
        Of all the unknowns.
    """

    def __init__(
        self,
        template: FitTemplate,
        solution: LeastSquaresResult,
        weighted: LeastSquaresResult,
        numbers: Indices,
        places: Indices,
    ) -> None:
        self.solution, self.numbers, self.places = solution, numbers, places
        loss = template.problem.loss
        self._uncertainty = without_loss(weighted, loss)
        with np.errstate(all="ignore"):
            super().__init__(weighted, loss, self._jacobian.rank(), template.absolute_sigma)
            roots = np.sqrt(self._jacobian.inverse_diagonal())
        if (fixed := self._uncertainty.fixed) is not None:
            roots[fixed] = 0
        self.stderr = self._times(roots, self.scale * self._unit)

    def inverse_block(self, number: int) -> Matrix:
        """Return the part of (JᵀJ)⁻¹ for a curve's free parameters, in the caller's units."""
        places = self.places[np.searchsorted(self.numbers, number)]
        places = places if (fixed := self._uncertainty.fixed) is None else places[~fixed[places]]
        with np.errstate(all="ignore"):
            return self._jacobian.inverse_block(places) * self._unit * self._unit

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "_jacobian"}

    @cached_property
    def _jacobian(self) -> Jacobian:
        return self._uncertainty.jacobian()


class SharedErrors(ParameterErrors):
    """The errors of one curve's parameters, as a block of those of a global fit."""

    def __init__(
        self, solution: LeastSquaresResult, loss: Loss | None, global_fit: GlobalFit, number: int
    ) -> None:
        super().__init__(solution, loss, global_fit.absolute)
        self.scale, self.scatter = global_fit.scale, global_fit.scatter
        self.curvature, self._global_fit, self._unit = global_fit.curvature, global_fit, 1.0
        self._sizes = 1.0
        self._inverse[np.ix_(~self.fixed, ~self.fixed)] = global_fit.inverse_block(number)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(renamed_attributes(state))

    def quantile(self, level: float) -> float:
        return self._global_fit.quantile(level)

    def propagated(self, gradients: Matrix) -> Vector:
        if not np.isfinite(self._inverse).all():
            return self._times(np.full(len(gradients), np.inf), self.scale)
        variances: Vector = ((gradients @ self.covariance) * gradients).sum(axis=1)
        return np.sqrt(np.abs(variances))


class SharedResult(FitResult):
    """One curve of a global fit. Its errors come from the whole, and its statistics are its own."""

    def intervals(
        self,
        level: float = 0.95,
        method: Literal["linear", "profile"] = "linear",
        *,
        names: Iterable[str] | None = None,
    ) -> dict[str, tuple[float, float]]:
        if method == "profile":
            raise ValueError('A fit with `shared` parameters has only `method="linear"`.')
        return super().intervals(level, method, names=names)

    def save(self, path: str | os.PathLike[str]) -> None:
        raise ValueError(
            "One curve of a fit with `shared` parameters cannot be saved alone, since its errors "
            "depend on all the others. Use `to_frame`."
        )


def fit_globally(
    template: FitTemplate, curves: Curves, shared: Mask, workers: int, advance: Callable[[int], Any]
) -> tuple[Any, GlobalFit]:
    """Return the array of a `ResultTable`, and the solution. `advance` is told of each step."""
    curves = curves._replace(starts=_starts(template, curves, shared, workers))
    limit = budget(template.problem.options.get("max_nfev"), "max_nfev", curves.starts.size)
    array, first = _fit(_limited(template, min(limit, PATIENCE)), curves, shared, advance)
    spent = first.solution["nfev"]
    if first.solution["status"] != Status.BUDGET or not PATIENCE <= spent < limit:
        return array, first
    own = ResultTable.of(_own_fits(template, curves, shared, array, workers))
    sound = (own.together != ONLY_NOISE) & (own.status > 0)
    sound |= not _stand_out(template, curves, sound.ravel())
    curves = curves._replace(starts=_answers(own, curves))
    array, second = _fit(_limited(template, limit - spent), curves, shared, advance, sound.ravel())
    continuing(first.solution, second.solution)
    if not sound.all():
        rest = _own_fits(template, curves, shared, array, workers)
        table, own = ResultTable.of(array), ResultTable.of(rest)
        errors = table.stderr[shared].reshape(shared.sum(), -1)[:, second.numbers[0]]
        own.stderr[shared] = np.multiply.outer(errors, np.where(np.isnan(own.cost), np.nan, 1.0))
        own.status[...] = np.minimum(own.status, second.solution["status"])
        own.together[np.isfinite(own.cost) & (own.together == ALONE)] = TOGETHER
        array[:, ~sound] = rest[:, ~sound]
    return array, second


def _limited(template: FitTemplate, evaluations: int) -> FitTemplate:
    options = {**template.problem.options, "max_nfev": evaluations}
    return template._replace(problem=template.problem._replace(options=options))


def _stand_out(template: FitTemplate, curves: Curves, chosen: Mask) -> bool:
    """Whether some curves hold the signal. If all are faint, leaving out the rest would bias it."""
    with np.errstate(all="ignore"):
        block = curves.block(np.arange(curves.total), template)
        counted = True if block.weights is None else (block.weights > 0) | ~block.usable[:, None]
        variances = block.y.var(axis=1, where=counted)
    own, rest = variances[chosen], variances[block.usable & ~chosen]
    return bool(len(own) and (not len(rest) or own.mean() > BRIGHTER * rest.mean()))


def _answers(table: ResultTable, curves: Curves) -> Any:
    """Return the values in a table as starts, with the old ones for a curve that has none."""
    values = np.moveaxis(table.params, 0, -1)
    return np.where(np.isnan(values), curves.starts, values)


def _own_fits(template: FitTemplate, curves: Curves, shared: Mask, array: Any, workers: int) -> Any:
    """Fit each curve by itself from the answers in an array, with the shared parameters held."""
    table, alone = ResultTable.of(array), template.unmonitored()
    common = np.fmax.reduce(table.params.reshape(len(shared), -1), axis=1)
    starts = np.where(shared, common, _answers(table, curves))
    box = template.problem.box if curves.limits is None else Box.between(curves.limits)
    box = holding(box, shared, starts)
    curves = curves._replace(starts=starts, limits=np.concatenate([box.lower, box.upper], axis=-1))
    return fit_each(alone, plan_batch(alone, curves), curves, workers)


def _fit(
    template: FitTemplate,
    curves: Curves,
    shared: Mask,
    advance: Callable[[int], Any],
    chosen: Mask | bool = True,
) -> tuple[Any, GlobalFit]:
    box, data = template.problem.box, template.problem.data
    starts = curves.starts_of(np.arange(curves.total))
    model = evaluator(template.problem, samples_of(starts), curves)
    model.warn_unless_broadcasting(stacklevel=4)
    free, numbers = model.free, np.arange(curves.total)
    with np.errstate(all="ignore"):
        block = curves.block(numbers, template)
        if (block.apart & block.usable).any():
            raise ValueError(
                "With `shared`, a curve's own `x` can have gaps only if the model works point by "
                "point, and this one does not. Put the NaN in `y` instead."
            )
        stack = block.stack(np.ones(len(numbers), bool), data, model.is_complex)
        counted = True if stack.weights is None else stack.weights != 0
        defined = np.isfinite(model.values(starts[:, free].T, stack.x)).all(axis=1, where=counted)
    if not len(numbers := numbers[block.usable & defined & chosen]):
        raise ValueError("No curve of `y` has points at which `model` is finite at its start.")
    stack = stack.rows(numbers)
    stacked = StackedResiduals(model, stack, shared[free])
    lower, upper = (box.lower, box.upper) if stack.limits is None else np.hsplit(stack.limits, 2)
    limits = bounded_by(stacked.unknowns(lower[..., free]), stacked.unknowns(upper[..., free]))

    def solved(stack: Stack, start: Vector, options: Mapping[str, Any]) -> LeastSquaresResult:
        own = StackedResiduals(model, stack, shared[free])
        return _solved(
            template.problem._replace(options=options), model, own, start, limits, advance
        )

    start, options = stacked.unknowns(starts[numbers][:, free]), template.problem.options
    if stack.floor is None:
        solution = weighted = solved(stack, start, options)
    else:
        solution = most_likely(
            lambda floor, *rest: solved(stack._replace(floor=floor), *rest),
            stacked.means,
            start,
            options,
        )
        fisher = stack._replace(weights=fisher_weights(stacked.means(solution["x"])), floor=None)
        weighted = solved(fisher, solution["x"], {"jac": template.problem.jac, "max_nfev": 1})
        weighted["success"] = solution["success"]
    object.__setattr__(solution, "derivatives", model.derivatives)
    global_fit = GlobalFit(template, solution, weighted, numbers, stacked.places)
    array = _table(template, global_fit, stacked.owners, curves.shape)
    if tape_holds(model, array):
        return array, global_fit
    return _fit(template.without_tracing(), curves, shared, advance, chosen)


def _starts(template: FitTemplate, curves: Curves, shared: Mask, workers: int) -> Matrix:
    """Return the starts of all the curves. Those that are missing come from independent fits."""
    given = curves.starts_of(np.arange(curves.total))
    starts = _completed(template, curves, given, workers)
    common = np.median(starts[:, shared], axis=0)
    kinds = like_terms(template.problem.model, lambda part: None).values()
    if np.isnan(given[:, shared]).any() and any(len(terms) > 1 for terms in kinds):
        # Like terms may have other roles in other curves, so let a typical one assign them.
        gaps = np.abs(starts[:, shared] - common)
        common = starts[(gaps / np.maximum(gaps.max(axis=0), TINY)).sum(axis=1).argmin(), shared]
        given[:, shared] = common
        starts = _completed(template, curves, given, workers)
    starts[:, shared] = common
    return starts.reshape(curves.starts.shape)


def _completed(template: FitTemplate, curves: Curves, given: Matrix, workers: int) -> Matrix:
    if not np.isnan(given).any():
        return given
    alone = template.unmonitored()
    curves = curves._replace(starts=given.reshape(curves.starts.shape))
    array = fit_each(alone, plan_batch(alone, curves), curves, workers)
    table = ResultTable.of(array.reshape(-1, len(given)))
    found, good = table.params.T, table.status > 0
    if not good.any():
        raise ValueError("No curve of `y` could be fitted alone. Give every start in `p0`.")
    sound = good & np.isfinite(table.stderr).all(axis=0)
    found[~sound] = np.median(found[sound if sound.any() else good], axis=0)
    if curves.limits is not None:
        found = Box.between(curves.limits.reshape(len(found), -1)).project(found)
    return np.where(np.isnan(given), found, given)


def _solved(
    problem: CurveProblem,
    model: Evaluator,
    stacked: StackedResiduals,
    x0: Vector,
    box: Box,
    advance: Callable[[int], Any],
) -> LeastSquaresResult:
    def count_step(intermediate_result: OptimizeResult) -> None:
        advance(1)

    options = {"method": "auto", "callback": count_step, **problem.options}
    if model.exact:
        options["jac"] = stacked.jacobian
    else:
        options |= {"jac": problem.jac, "jac_sparsity": stacked.pattern()}
    for key in ("x_scale", "diff_step"):  # an entry for each parameter serves all the curves
        if np.shape(options.get(key, ())) == model.free.shape:
            options[key] = stacked.unknowns(np.asarray(options[key])[model.free])
    return solve(stacked, x0, box, checked_settings(len(x0), **options), stacked.inform)


def _table(
    template: FitTemplate, global_fit: GlobalFit, owners: Indices, shape: tuple[int, ...]
) -> Any:
    box, loss = template.problem.box, template.problem.loss
    solution, numbers, places = global_fit.solution, global_fit.numbers, global_fit.places
    array = ResultTable.unfitted(len(box.lower), int(np.prod(shape)))
    table, free = ResultTable.of(array), np.ix_(box.movable, numbers)
    table.params[:, numbers], table.stderr[:, numbers] = box.lower[:, None], 0.0
    table.params[free], table.stderr[free] = solution["x"][places.T], global_fit.stderr[places.T]
    f = solution["fun"]
    table.cost[numbers] = np.bincount(
        owners, 0.5 * f * f if loss is None else loss.derivatives(f).cost
    )
    table.status[numbers], table.together[numbers] = solution["status"], TOGETHER
    return array.reshape(len(array), *shape)
