"""A global fit, in which some parameters are common to all the curves.

The unknowns are the shared parameters and then those of each curve in turn. A residual depends on
the shared ones and on its own curve's, so J is block diagonal with a dense border. Its columns fall
into one group for each parameter, and a group's differences take one call of the model.
"""

import os
from collections.abc import Callable, Iterable, Mapping
from functools import cached_property
from typing import Any, Literal

import numpy as np
from scipy.optimize import OptimizeResult
from scipy.sparse import csr_array

from ..._legacy import renamed_attributes
from ...api.assembly import solve
from ...api.settings import checked_settings
from ...linalg.arrays import Indices, Mask, Matrix, Vector
from ...linalg.jacobian import Jacobian
from ...problem.bounds import Box
from ...problem.losses import Loss
from ...problem.residuals import Residuals
from ...solver.batch import Stack
from ...solver.result import LeastSquaresResult
from ..counts import fisher_weights, most_likely
from ..parameters import bounded_by
from ..problem import CurveProblem
from ..result import FitResult
from ..uncertainty import NoiseEstimate, ParameterErrors, without_loss
from .broadcast import samples_of
from .data import Curves, FitTemplate
from .independent import fit_each, plan_batch
from .table import TOGETHER, ResultTable
from .traced import Evaluator, evaluator, tape_holds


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


class StackedResiduals:
    """The residuals of all the curves as one vector, without the points that do not count."""

    def __init__(self, model: Evaluator, stack: Stack, shared: Mask) -> None:
        y, weights = stack.y, stack.weights
        self._model, self._stack = model, stack
        self._weights = np.ones_like(y) if weights is None else weights
        self._used = self._weights > 0
        count, common = len(y), int(shared.sum())
        self.places = np.empty((count, len(shared)), np.intp)
        self.places[:, shared] = np.arange(common)
        self.places[:, ~shared] = common + np.arange(count * (~shared).sum()).reshape(count, -1)
        self.owners = np.nonzero(self._used)[0]
        self._order = np.argsort(~shared, kind="stable")

    def __call__(self, x: Vector) -> Vector:
        return (self._stack.misfits(self._model, x[self.places.T]) * self._weights)[self._used]

    def means(self, x: Vector) -> Matrix:
        """Return the model for each curve, and infinity at the points that do not count."""
        return np.where(self._used, self._model.values(x[self.places.T], self._stack.x), np.inf)

    def jacobian(self, x: Vector) -> Any:
        """Return J from the model's own derivatives."""
        slopes = (self._stack.slopes(self._model, x[self.places.T]) * self._weights)[:, self._used]
        return self._matrix(slopes[self._order].T)

    def pattern(self) -> Any:
        """Return the entries of J that may be nonzero."""
        return self._matrix(np.ones((len(self.owners), len(self._order)), bool))

    def unknowns(self, rows: Matrix) -> Vector:
        """Return x, given a row of parameters for each curve in which the shared ones agree."""
        x = np.empty(self.places.max() + 1)
        x[self.places] = rows
        return x

    def inform(self, residuals: Residuals) -> None:
        """Tell the solver how large the data are, since their rounding is in every residual."""
        residuals.note_data((self._stack.sizes * self._weights)[self._used], self._model.precision)

    def _matrix(self, entries: Any) -> Any:
        (m, n), indices = entries.shape, self.places[:, self._order][self.owners]
        starts = np.arange(0, m * n + 1, n)
        return csr_array((entries.ravel(), indices.ravel(), starts), (m, self.places.max() + 1))


def fit_globally(
    template: FitTemplate, curves: Curves, shared: Mask, workers: int, advance: Callable[[int], Any]
) -> tuple[Any, GlobalFit]:
    """Return the array of a `ResultTable`, and the solution. `advance` is told of each step."""
    box, data = template.problem.box, template.problem.data
    starts = _starts(template, curves, shared, workers)
    model = evaluator(template.problem, samples_of(starts), curves)
    model.warn_unless_broadcasting(stacklevel=3)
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
    if not len(numbers := numbers[block.usable & defined]):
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
    return fit_globally(template.without_tracing(), curves, shared, workers, advance)


def _starts(template: FitTemplate, curves: Curves, shared: Mask, workers: int) -> Matrix:
    """Return a row for each curve. Starts that are missing come from independent fits."""
    starts = curves.starts_of(np.arange(curves.total))
    if np.isnan(starts).any():
        alone = template.unmonitored()
        array = fit_each(alone, plan_batch(alone, curves), curves, workers)
        table = ResultTable.of(array.reshape(-1, len(starts)))
        found, good = table.params.T, table.status > 0
        if not good.any():
            raise ValueError("No curve of `y` could be fitted alone. Give every start in `p0`.")
        sound = good & np.isfinite(table.stderr).all(axis=0)
        found[~sound] = np.median(found[sound if sound.any() else good], axis=0)
        if curves.limits is not None:
            found = Box.between(curves.limits.reshape(len(found), -1)).project(found)
        starts = np.where(np.isnan(starts), found, starts)
    starts[:, shared] = np.median(starts[:, shared], axis=0)
    return starts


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
