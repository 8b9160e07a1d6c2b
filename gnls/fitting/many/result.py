"""What `fit_many` returns."""

import operator
import pickle
from collections.abc import Iterator
from typing import Any

import numpy as np

from ...models.names import ByName
from ...solver.result import LeastSquaresResult
from ..optional import extra
from ..report import with_error
from ..result import FitResult
from .curves import Curves, is_lazy
from .job import Job
from .labels import Labels
from .member import member
from .shared import Joint
from .table import Table


class FitResults:
    """The results of `fit_many`. ``results[i]`` is the whole `FitResult` of one curve.

    Each array has the shape of y without its last axis. It is lazy if y was a Dask array, and
    labelled if y was a `DataArray`.

    Attributes
    ----------
    params, stderr : dict of arrays
        The values and their standard errors, by name, as in `FitResult`.
    success, status, cost : array
        How each fit ended. A curve that could not be fitted at all has status −4, and NaN values.
    names, shared : tuple of str
        The parameters, and those of them that the curves have in common.
    shape : tuple of int
        That of the arrays.
    solution : LeastSquaresResult or None
        The solver's own result for a fit with shared parameters, with its counts.
    """

    def __init__(
        self,
        job: Job,
        curves: Curves,
        array: Any,
        labels: Labels | None,
        shared: tuple[str, ...] = (),
        joint: Joint | None = None,
    ) -> None:
        self._job, self._curves, self._array = job, curves, array
        self._labels, self._joint = labels, joint
        self._formula, self._detached = repr(job.problem.model), False
        self.names, self.shared, self.shape = job.problem.model.names, shared, curves.shape
        self.solution: LeastSquaresResult | None = None if joint is None else joint.solution
        table = Table.of(array)
        self.params, self.stderr = self._by_name(table.params), self._by_name(table.stderr)
        self.success = self._labelled(table.status > 0, "success")
        self.status = self._labelled(table.status.astype(int), "status")
        self.cost = self._labelled(table.cost, "cost")

    def compute(self, **keywords: Any) -> "FitResults":
        """Run lazy fits once for all the arrays, with any keywords of Dask's `compute`."""
        if not is_lazy(self._array):
            return self
        return FitResults(self._job, self._curves, self._array.compute(**keywords), self._labels)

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
        if self._detached:
            raise RuntimeError(
                "These results were pickled without their model, which pickle could not store. To "
                "keep a function, define it at the top level of a module."
            )
        index = self._checked(index)
        table = Table.of(np.asarray(self._array[:, *index]))
        number = int(np.ravel_multi_index(index, self.shape))
        return member(self._job, self._curves, number, table, self._joint)

    def __repr__(self) -> str:
        title = f"Fits of {self._formula} to {len(self):,} curves, of shape {self.shape}"
        if is_lazy(self._array):
            return f"{title}, not yet computed."
        table, width = Table.of(self._array), max(map(len, self.names))
        good = table.status > 0
        lines = [f"{title}: {np.count_nonzero(good):,} converged."]
        if unfitted := np.count_nonzero(np.isnan(table.cost)):
            lines[0] += f"\n{unfitted:,} could not be fitted at all. Their own results say why."
        for name, values, errors in zip(self.names, table.params, table.stderr, strict=True):
            if good.any() and name in self.shared:
                shown = with_error(values[good][0], errors[good][0])
                lines.append(f"  {name:{width}}  {shown}, shared")
            elif good.any():
                low, middle, high = np.quantile(values[good], [0.05, 0.5, 0.95])
                lines.append(
                    f"  {name:{width}}  median {middle:.4g}, 90% in [{low:.4g}, {high:.4g}]"
                )
        if self.solution is not None and not good.any():
            lines.append(self.solution["message"])
        return "\n".join(lines)

    def __getstate__(self) -> dict[str, Any]:
        """Keep the numbers even if the model is one that pickle refuses, such as a lambda."""
        try:
            pickle.dumps(self._job)
        except (pickle.PicklingError, AttributeError, TypeError):
            return vars(self) | {"_job": None, "_detached": True}
        return vars(self)

    def _by_name(self, rows: Any) -> dict[str, Any]:
        return ByName((name, self._labelled(rows[j], name)) for j, name in enumerate(self.names))

    def _labelled(self, array: Any, name: str) -> Any:
        return array if self._labels is None else self._labels.attached(array, name)

    def _checked(self, index: Any) -> tuple[int, ...]:
        try:
            parts = tuple(map(operator.index, index if isinstance(index, tuple) else (index,)))
        except TypeError:
            raise TypeError(
                f"Results are indexed by integers, not by {index!r}. Parameters are in `params`."
            ) from None
        pairs = list(zip(parts, self.shape, strict=False))
        if len(parts) != len(self.shape) or not all(-size <= i < size for i, size in pairs):
            raise IndexError(f"There is no curve {index!r} among those of shape {self.shape}.")
        return tuple(i % size for i, size in pairs)
