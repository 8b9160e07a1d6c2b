"""What `fit_many` returns."""

import operator
from collections.abc import Iterator
from typing import Any

import numpy as np

from ...models.model import Model
from ...solver.result import LeastSquaresResult
from ..optional import extra
from ..parameters import ParameterDict
from ..result import FitResult
from ..storage import Picklable
from .curves import Curves, is_lazy
from .job import Job
from .labels import Labels
from .member import member
from .shared import Joint
from .summary import roles, summary
from .table import Table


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
        self._formula, self._roles = repr(job.problem.model), roles(job.problem, shared)
        self.names, self.shared, self.shape = job.problem.model.names, shared, curves.shape
        self.solution: LeastSquaresResult | None = None if joint is None else joint.solution
        table = Table.of(array)
        self.params, self.stderr = self._by_name(table.params), self._by_name(table.stderr)
        self.success = self._labelled(table.status > 0, "success")
        self.status = self._labelled(table.status.astype(int), "status")
        self.cost = self._labelled(table.cost, "cost")

    @property
    def model(self) -> Model:
        """The model that was fitted, with any origin that was moved to the data."""
        self._require_model()
        return self._job.problem.model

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
        self._require_model()
        index = self._checked(index)
        table = Table.of(np.asarray(self._array[:, *index]))
        number = int(np.ravel_multi_index(index, self.shape))
        return member(self._job, self._curves, number, table, self._joint)

    def __repr__(self) -> str:
        count = "1 curve" if len(self) == 1 else f"{len(self):,} curves"
        title = f"Fits of {self._formula} to {count}, of shape {self.shape}"
        if is_lazy(self._array):
            return f"{title}, not yet computed."
        return f"{title}: {summary(Table.of(self._array), self._roles, self.solution)}"

    def _callables(self) -> Any:
        return self._job

    def _without_model(self) -> dict[str, Any]:
        return {"_job": None}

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
