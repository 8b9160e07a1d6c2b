"""The model at many sets of parameters in one call, with each parameter as a column.

Whether a function broadcasts is found by comparing such a call with plain ones, at parameters that
differ in every row. One that does not is called for each set in turn.
"""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...linalg.arrays import EPSILON, Matrix, expendable, real_or_nan
from ...models.function import has_function
from ...problem.residuals import precision_of
from ...solver._minimizer import REFUSED
from ...sparse.conversion import full_array
from ..data import model_at_points
from ..problem import DOMAIN_ERRORS, CurveProblem
from .data import Curves

# The relative change of the parameters from row to row in the comparison.
SPREAD = 0.03
# The model is tried at the starts of so many curves before the rest are fitted.
SAMPLES = 8


class BroadcastModel:
    """Evaluates the model of a problem, whose data only say which points count.

    Parameters
    ----------
    samples : ndarray
        Rows of parameters at which the model should be defined.

    Attributes
    ----------
    free : ndarray
        Marks the parameters that are not fixed, which are the variables of `values` and `slopes`.
    exact, is_complex : bool
        Whether there are derivatives, and whether each point gives two real numbers.
    derivatives : str
        What the results are to say of them.
    precision : float
        The relative rounding of the values.
    """

    def __init__(self, problem: CurveProblem, samples: Matrix, curves: Curves) -> None:
        self._problem, self._jac = problem, problem.jac
        self.free = problem.box.movable
        self.exact = callable(self._jac) or (self._jac == "auto" and problem.exact)
        self.derivatives = problem.untraced_derivatives
        self.is_complex, self.precision = curves.y.dtype.kind == "c", EPSILON
        self._varies = curves.x is not None
        self.values_broadcast = self._slopes_broadcast = True
        if callable(self._jac) or has_function(problem.model):
            with np.errstate(all="ignore"):
                self._examine(samples)

    def warn_unless_broadcasting(self, stacklevel: int) -> None:
        """Tell the caller if the fits will be slow."""
        if not (self.values_broadcast and self._slopes_broadcast):
            warnings.warn(
                f"{'`jac`' if self.values_broadcast else '`model`'} does not broadcast: with each "
                "parameter as a column, it does not return a row for each curve that equals a "
                "plain call's. So it is called curve by curve, which is much slower. Replace `if` "
                "by `np.where` and `math` by NumPy, and give any reduction `axis=-1`.",
                RuntimeWarning,
                stacklevel=stacklevel + 1,
            )

    def tape(self) -> None:
        """There is none."""

    def values(self, points: Matrix, x: Matrix | None) -> Matrix:
        """Return a row of real values for each column of `points`, with its own row of any x."""
        return self._rows(self._values_at, self.values_broadcast, points, x, ())

    def slopes(self, points: Matrix, x: Matrix | None) -> NDArray[Any]:
        """Return such a table of derivatives for each variable."""
        return self._rows(self._slopes_at, self._slopes_broadcast, points, x, (len(points),))

    def _rows(
        self,
        function: Callable[..., Any],
        broadcasts: bool,
        points: Matrix,
        x: Matrix | None,
        lead: tuple[int, ...],
    ) -> NDArray[Any]:
        count, shape = points.shape[1], self._problem.data.shape
        if broadcasts:
            try:
                return self._real(function(x, self._arguments(points[..., None]), (count, *shape)))
            except DOMAIN_ERRORS:
                pass  # which one curve may have caused, and the others must not suffer from
        width = len(self._problem.data.y) * (1 + self.is_complex)
        table = np.full((*lead, count, width), REFUSED)
        for k in range(count):
            point = points[:, k : k + 1, None] if broadcasts else points[:, k]
            own = None if x is None else x[k : k + 1] if broadcasts else x[k]
            try:
                row = function(own, self._arguments(point), (1, *shape) if broadcasts else shape)
            except DOMAIN_ERRORS:
                continue
            table[..., k, :] = self._real(row).reshape(*lead, width)
        return table

    def _arguments(self, variables: Any) -> list[Any]:
        """Put the fixed parameters among copies of the others, which the model may change."""
        if len(variables) == len(self.free):
            return list(variables.copy())
        every = np.empty((len(self.free), *variables.shape[1:]))
        every.T[...] = self._problem.box.lower
        every[self.free] = variables
        return list(every)

    def _values_at(self, x: Any, arguments: list[Any], shape: tuple[int, ...]) -> Any:
        values = self._problem.model.evaluate(self._problem.data.x if x is None else x, *arguments)
        if type(values) is np.ndarray and values.shape == shape:
            return values
        if np.ndim(values) < len(shape) > 1:  # such as a penalty for all, because of one
            raise ValueError("The model did not return a row for each curve.")
        if np.ma.is_masked(values):
            values = np.where(np.ma.getmaskarray(values), np.nan, values)
        return np.broadcast_to(values, shape)

    def _slopes_at(self, x: Any, arguments: list[Any], shape: tuple[int, ...]) -> Any:
        x, chosen = self._problem.data.x if x is None else x, np.flatnonzero(self.free)
        if callable(self._jac):
            columns: Any = np.moveaxis(full_array(self._jac(expendable(x), *arguments)), -1, 0)
        else:
            columns = self._problem.model.derivatives(x, *arguments)
        if len(columns) != len(arguments):
            raise TypeError(f"`jac` must return {len(arguments)} columns, not {len(columns)}.")
        table = np.empty((len(chosen), *shape), np.result_type(float, *columns))
        for k, j in enumerate(chosen):
            table[k] = columns[j]
        return table

    def _real(self, values: Any) -> NDArray[Any]:
        if (kept := self._problem.data.kept) is not None:
            values = values[..., kept]
        if self.is_complex:
            return np.ascontiguousarray(values, complex).view(float)
        return np.ascontiguousarray(real_or_nan(values), float)

    def _examine(self, samples: Matrix) -> None:
        start, first = self._first_defined(samples)
        self.is_complex |= np.iscomplexobj(first)
        self.precision = precision_of(first.dtype)
        # With as many rows as points, a model that mixed up the two axes might go unnoticed.
        count = 5 + (len(first) == 5)
        shifts = np.random.default_rng(0).uniform(-SPREAD, SPREAD, (count, len(start)))
        rows = self._problem.box.project(start + shifts * np.where(start, np.abs(start), 1.0))
        points = rows[:, self.free].T
        self.values_broadcast = self._agrees(self._values_at, points, ())
        if self.exact:
            self._slopes_at(None, list(start), self._problem.data.shape)  # to let it raise
            self._slopes_broadcast = self._agrees(self._slopes_at, points, (len(points),))

    def _first_defined(self, samples: Matrix) -> tuple[Any, Any]:
        """Return a sample and the values there. If the model raises at them all, so does this."""
        model, data = self._problem.model, self._problem.data
        for start in samples[:-1]:
            try:
                if np.isfinite(values := model_at_points(model, data, start)).all():
                    return start, values
            except DOMAIN_ERRORS:
                continue
        return samples[-1], model_at_points(model, data, samples[-1])

    def _agrees(self, function: Callable[..., Any], points: Matrix, lead: tuple[int, ...]) -> bool:
        x = None
        if self._varies:  # rows that differ, within the range of the curves
            span, shares = self._problem.data.x, 1 - SPREAD * np.arange(points.shape[1])[:, None]
            x = span.mean() + (span - span.mean()) * shares
        plain = self._rows(function, False, points, x, lead)
        # The curves may all leave out the points at which the model is never defined.
        ever = np.isfinite(plain).reshape(-1, *plain.shape[-2:]).all(axis=0).any(axis=0)
        plain = plain[..., ever]
        defined = np.isfinite(plain).all(axis=(*range(len(lead)), -1))
        points, plain = points[:, defined], plain[..., defined, :]
        x = None if x is None else x[defined]
        shape = (points.shape[1], *self._problem.data.shape)
        try:
            together = self._real(function(x, self._arguments(points[..., None]), shape))
        except Exception:  # whatever it is, the plain calls did not raise it
            return False
        sizes = np.abs(plain).max(axis=-1, keepdims=True, initial=0.0)
        agree = np.abs(together[..., ever] - plain) <= self.precision**0.75 * sizes
        return bool(ever.any() and defined.sum() > 1 and agree.all())


def samples_of(starts: Any) -> Matrix:
    """Return the starts of a few curves, from the first to the last."""
    table = starts[None] if starts.ndim == 1 else starts
    numbers = sorted({k * (table[..., 0].size - 1) // (SAMPLES - 1) for k in range(SAMPLES)})
    return table[np.unravel_index(numbers, table.shape[:-1])]  # type: ignore[no-any-return]
