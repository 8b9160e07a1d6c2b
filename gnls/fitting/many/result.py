"""What `fit_many` returns: arrays over the curves, and on request the whole result of any one.

Only the table of answers is kept. A curve's `FitResult` is rebuilt from it, by taking
the Jacobian there. One that was fitted alone is fitted again, and so gives its reasons.
"""

import operator
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np

from ...linalg.arrays import Vector
from ...models.model import Model
from ...solver.result import LeastSquaresResult, Uncertainty, mark_inexact, with_uncertainty
from ...solver.termination import SUMMARIES, Status
from ..optional import extra, is_lazy
from ..parameters import ParameterDict
from ..problem import DOMAIN_ERRORS, CurveProblem
from ..report import with_error
from ..result import FitResult
from ..storage import Picklable
from ..uncertainty import NoiseErrors
from .data import Curves, FitTemplate, Labels
from .independent import fit_alone
from .shared import GlobalFit, SharedErrors, SharedResult
from .table import BELIED, ONLY_NOISE, ResultTable

NO_SIGNAL = (
    "This curve holds only noise, as far as the fit can tell: it explains no more than a constant "
    "would. So its parameters are undetermined."
)


class FitResults(Picklable):
    """The results of `fit_many`. ``results[i]`` is the whole `FitResult` of one curve.

    Each array has the shape of y without its last axis. It is lazy if y was a Dask array, and
    labelled if y was a `DataArray`.

    Attributes
    ----------
    params, stderr : dict of arrays
        The values and their standard errors, by name, as in `FitResult`.
    success, status, cost : array
        How each fit ended. A curve that could not be fitted at all has status −4, and NaN values.
    only_noise : array
        Marks the curves that a constant fits as well, and whose parameters are undetermined.
    names, shared : tuple of str
        The parameters, and those of them that the curves have in common.
    shape : tuple of int
        That of the arrays.
    derivatives : {"given", "traced", "differences"}
        Where the Jacobians came from.
    solution : LeastSquaresResult or None
        The solver's own result for a fit with shared parameters, with its counts.
    """

    def __init__(
        self,
        template: FitTemplate,
        curves: Curves,
        array: Any,
        labels: Labels | None,
        derivatives: str,
        shared: tuple[str, ...] = (),
        global_fit: GlobalFit | None = None,
    ) -> None:
        self._template, self._curves, self._array = template, curves, array
        self._labels, self._global_fit, self.derivatives = labels, global_fit, derivatives
        model, box = template.problem.model, template.problem.box
        self.names, self.shared, self.shape = model.names, shared, curves.shape
        self._formula = repr(model)
        self._roles = {
            name: "fixed" if fixed else "shared" if name in shared else "local"
            for name, fixed in zip(self.names, box.lower == box.upper, strict=True)
        }
        self.solution: LeastSquaresResult | None = (
            None if global_fit is None else global_fit.solution
        )
        table = ResultTable.of(array)
        self.params, self.stderr = self._by_name(table.params), self._by_name(table.stderr)
        self.success = self._labelled(table.status > 0, "success")
        self.status = self._labelled(table.status.astype(int), "status")
        self.cost = self._labelled(table.cost, "cost")

    @cached_property
    def derivatives(self) -> str:
        """That of results which were stored without it, before any model was traced."""
        return "differences" if self._detached else self._template.problem.untraced_derivatives

    @property
    def only_noise(self) -> Any:
        """Marks the curves in which the fit has found no signal."""
        return self._labelled(ResultTable.of(self._array).together == ONLY_NOISE, "only_noise")

    @property
    def model(self) -> Model:
        """The model that was fitted, with any origin that was moved to the data."""
        self._require_model()
        return self._template.problem.model

    def compute(self, **keywords: Any) -> "FitResults":
        """Run lazy fits once for all the arrays, with any keywords of Dask's `compute`."""
        if not is_lazy(self._array):
            return self
        return self._with_array(self._array.compute(**keywords))

    def to_frame(self) -> Any:
        """Return a pandas table with a row for each curve. This is the way to keep the results.

        Its columns are each parameter, ``<name>_stderr``, ``success``, ``status`` and ``cost``.
        """
        pandas, done = extra("pandas", "`to_frame`", "pandas"), self.compute()
        arrays = {**done.params, **{f"{name}_stderr": done.stderr[name] for name in self.names}}
        outcome = {"success": done.success, "status": done.status, "cost": done.cost}
        columns = [*arrays.items(), *outcome.items()]
        frame = pandas.concat([pandas.Series(np.ravel(a), name=key) for key, a in columns], axis=1)
        if self._labels is not None and self.shape:
            frame.index = done.cost.to_series().index
        elif len(self.shape) > 1:
            frame.index = pandas.MultiIndex.from_product([range(size) for size in self.shape])
        return frame

    def __len__(self) -> int:
        """The number of curves."""
        return self._curves.total

    def __iter__(self) -> Iterator[FitResult]:
        done = self.compute()
        return (done[index] for index in np.ndindex(self.shape))

    def __getitem__(self, index: int | tuple[int, ...]) -> FitResult:
        self._require_model()
        index = self._checked(index)
        table = ResultTable.of(np.asarray(self._array[:, *index]))
        number, global_fit = int(np.ravel_multi_index(index, self.shape)), self._global_fit
        template, curve = self._template.unmonitored(), self._curves.one(number)
        if not table.together:
            try:
                if global_fit is None:
                    return fit_alone(template, curve)
                template.problem_of(curve)  # which raises if the data are at fault
                return _unfitted(template, "`model` is not finite at the start.")
            except DOMAIN_ERRORS as error:
                return _unfitted(template, str(error))
        if global_fit is not None and number not in global_fit.numbers:  # a dark curve
            global_fit = None
        problem = template.problem_of(curve)
        message = (
            SUMMARIES[Status(int(table.status))]
            if global_fit is None
            else global_fit.solution["message"]
        )
        solution = _solution_at(problem, table, message)
        kind = FitResult if global_fit is None else SharedResult
        result = kind(
            problem, solution, template.absolute_sigma, len(curve.y) - len(problem.data.y)
        )
        if table.together == ONLY_NOISE:
            result._errors = NoiseErrors(solution, problem.loss, template.absolute_sigma)
            result.notes = [NO_SIGNAL, *(() if result.success else result.notes)]
        if global_fit is not None:
            result._errors = SharedErrors(solution, problem.loss, global_fit, number)
        return result

    def __repr__(self) -> str:
        count = "1 curve" if len(self) == 1 else f"{len(self):,} curves"
        title = f"Fits of {self._formula} to {count}, of shape {self.shape}"
        if is_lazy(self._array):
            return f"{title}, not yet computed."
        table = ResultTable.of(self._array)
        good, width = table.status > 0, max(map(len, self.names))
        lines = [f"{title}: {np.count_nonzero(good):,} converged."]
        if unfitted := np.count_nonzero(np.isnan(table.cost)):
            lines.append(
                f"{unfitted:,} had no data or could not be fitted. Their own results say why."
            )
        if dark := np.count_nonzero(noise := table.together == ONLY_NOISE):
            lines.append(f"{dark:,} hold only noise, and are left out below. See `only_noise`.")
        if (good := good & ~noise).any():
            for name, values, errors in zip(self.names, table.params, table.stderr, strict=True):
                summary = _summary(self._roles[name], values[good], errors[good])
                lines.append(f"  {name:{width}}  {summary}")
        elif self.solution is not None:
            lines.append(self.solution["message"])
        return "\n".join(lines)

    # With these, `dask.compute` and `dask.persist` take the results as they take an array.
    def __dask_graph__(self) -> Any:
        return self._array.__dask_graph__() if is_lazy(self._array) else None

    def __dask_keys__(self) -> Any:
        return self._array.__dask_keys__()

    def __dask_layers__(self) -> Any:
        return self._array.__dask_layers__()

    def __dask_tokenize__(self) -> Any:
        return type(self).__name__, self._array.name if is_lazy(self._array) else id(self)

    def __dask_postcompute__(self) -> Any:
        return self._around, self._array.__dask_postcompute__()

    def __dask_postpersist__(self) -> Any:
        return self._around, self._array.__dask_postpersist__()

    __dask_optimize__ = property(lambda self: self._array.__dask_optimize__)
    __dask_scheduler__ = property(lambda self: self._array.__dask_scheduler__)

    def _around(self, parts: Any, rebuild: Any, arguments: Any, **keywords: Any) -> "FitResults":
        return self._with_array(rebuild(parts, *arguments, **keywords))

    def _with_array(self, array: Any) -> "FitResults":
        return FitResults(self._template, self._curves, array, self._labels, self.derivatives)

    def _callables(self) -> Any:
        return self._template

    def _without_model(self) -> dict[str, Any]:
        return {"_template": None}

    def _by_name(self, rows: Any) -> dict[str, Any]:
        return ParameterDict(
            (name, self._labelled(rows[j], name)) for j, name in enumerate(self.names)
        )

    def _labelled(self, array: Any, name: str) -> Any:
        return array if self._labels is None else self._labels.attached(array, name)

    def _checked(self, index: Any) -> tuple[int, ...]:
        try:
            parts = tuple(map(operator.index, index if isinstance(index, tuple) else (index,)))
        except TypeError:
            raise TypeError(
                f"Results are indexed by integers, not by {index!r}. Parameters are in `params`."
            ) from None
        if len(parts) != len(self.shape):
            raise IndexError(f"Give one index for each axis of {self.shape}, not {index!r}.")
        pairs = list(zip(parts, self.shape, strict=True))
        if not all(-size <= i < size for i, size in pairs):
            raise IndexError(f"There is no curve {index!r} among those of shape {self.shape}.")
        return tuple(i % size for i, size in pairs)


def _solution_at(problem: CurveProblem, table: ResultTable, message: str) -> LeastSquaresResult:
    """Return the solver's description of a curve's answer, given its own column of the table."""
    solution = problem.described(np.array(table.params))
    status = int(table.status)
    solution.update(success=status > 0, status=status, message=message, cost=float(table.cost))
    if table.together == BELIED:
        mark_inexact(solution)
    return solution


def _unfitted(template: FitTemplate, reason: str) -> FitResult:
    problem, n = template.problem, len(template.problem.model.names)
    nothing = np.full(len(problem.data.y), np.nan)
    solution: LeastSquaresResult = with_uncertainty(
        Uncertainty(np.zeros((len(nothing), n)), None, "explicit", None, np.nan, 1.0),
        x=np.full(n, np.nan),
        fun=nothing,
        cost=np.nan,
        active_mask=np.zeros(n, np.intp),
        success=False,
        status=int(Status.UNDEFINED),
        message=f"This curve could not be fitted: {reason}",
    )
    empty = problem._replace(data=problem.data._replace(y=nothing), options={})
    return FitResult(empty, solution, template.absolute_sigma)


def _summary(role: str, values: Vector, errors: Vector) -> str:
    if role == "fixed":
        return f"{values[0]:.15g}, fixed"
    if role == "shared":
        return f"{with_error(float(values[0]), float(errors[0]))}, shared"
    low, middle, high = np.quantile(values, [0.05, 0.5, 0.95])
    return f"median {middle:.4g}, 90% in [{low:.4g}, {high:.4g}]"
