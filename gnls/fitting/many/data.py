"""The arrays that go into `fit_many`.

`Curves` holds the caller's y and sigma, without their `Labels`, and cuts them into blocks of rows.
`FitTemplate` is the rest of a fit, which is the same for every curve.
"""

from collections.abc import Mapping
from math import prod
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...api.curve_data import NO_SIGMA, CurveData
from ...intake.columns import is_labelled
from ...intake.labels import require_same_coordinates
from ...linalg.arrays import Indices, Mask, Matrix
from ...problem.bounds import Box
from ...solver.batch import Stack
from ..counts import as_counts
from ..data import checked_data
from ..optional import computed
from ..problem import CurveProblem


class FitTemplate(NamedTuple):
    """Checked arguments of `fit_many`, other than the curves. It can be sent to another process.

    Attributes
    ----------
    problem : CurveProblem
        The model, bounds and options, with data that only say which points have an x. Where the
        curves have their own x or bounds, these span them all.
    x, covariance : object
        As the caller gave them. The second is None unless `sigma` was a matrix.
    points : ndarray or None
        The points that have an x, or None for all.
    fills_x : bool
        Whether the model is indifferent to what fills the gaps in a curve's own x.
    lays_each : bool
        Whether a convolution must be laid on each curve's own x, since their spacings differ.
    """

    problem: CurveProblem
    x: Any
    covariance: Matrix | None
    absolute_sigma: bool
    nan_policy: str
    points: Indices | None
    fills_x: bool = True
    lays_each: bool = False

    def problem_of(self, curve: "Curves") -> CurveProblem:
        """Return the problem of one curve."""
        sigma, box = self.covariance if curve.sigma is None else curve.sigma, self.problem.box
        if curve.limits is not None:
            box = Box.between(np.array(curve.limits))
            if (missing := np.isnan(box.lower)).any():
                name = self.problem.model.names[missing.argmax()]
                raise ValueError(f"`fixed[{name!r}]` has no value for it.")
        x = self.x if curve.x is None else curve.x
        data, own = checked_data(x, curve.y, sigma, self.nan_policy), self.problem.data
        data = data._replace(x_unit=own.x_unit, y_unit=own.y_unit, epoch=own.epoch)
        data, model = as_counts(data, curve.y) if self.counts else data, self.problem.model
        model = model.laid_on(data.abscissa) if self.lays_each else model
        return self.problem._replace(model=model, data=data, box=box)

    @property
    def counts(self) -> bool:
        """Whether the noise is Poisson's."""
        return self.problem.data.floor is not None

    def without_tracing(self) -> "FitTemplate":
        """Return the template for a model whose tape has proved wrong."""
        return self._replace(problem=self.problem.without_tracing())

    def unmonitored(self) -> "FitTemplate":
        """Return the template without the options that belong to the caller's own run."""
        return self._replace(problem=self.problem.unmonitored())


class Block(NamedTuple):
    """Curves as rows, with a zero weight and a zero value for each point that does not count.

    Attributes
    ----------
    weights : ndarray or None
        One over each `sigma`, or None if they would all be one.
    usable : ndarray
        Marks the curves that have points, and none that is infinite.
    x, limits : ndarray or None
        As in `Curves`. A point without an x has that of another.
    apart : ndarray
        Marks the curves whose model would notice that.
    """

    y: NDArray[Any]
    weights: Matrix | None
    usable: Mask
    x: Matrix | None
    limits: Matrix | None
    apart: Mask

    def stack(self, chosen: Mask, data: CurveData, is_complex: bool) -> Stack:
        """Return some of the curves, with each complex point as two real ones."""
        x = data.abscissa if self.x is None else None
        order = np.arange(self.y.shape[1]) if x is None else np.argsort(x, kind="stable")
        y, weights = self.y, self.weights
        if is_complex:
            y, order = y.astype(complex).view(float), np.add.outer(2 * order, np.arange(2)).ravel()
            weights = None if weights is None else np.repeat(weights, 2, axis=1)
        every = Stack(y, weights, order, self.x, self.limits, is_complex, data.floor)
        return every if chosen.all() else every.rows(chosen)


class Curves(NamedTuple):
    """The caller's arrays, which are never copied whole. Curves are numbered in C order.

    Attributes
    ----------
    y, sigma : ndarray
        Of one shape, with the points along the last axis. Either may be masked, and `sigma` None.
    starts : ndarray
        The parameters along the last axis, NaN where they are to be found.
    corner : tuple of int
        Where these curves lie in the caller's array, of which they may be a chunk.
    x, limits : ndarray or None
        Each curve's own x, and its lower and then its upper bounds, if those differ among them.
    """

    y: Any
    sigma: Any
    starts: Any
    corner: tuple[int, ...]
    x: Any = None
    limits: Any = None

    @property
    def shape(self) -> tuple[int, ...]:
        """That of y without its last axis."""
        return tuple(self.y.shape[:-1])

    @property
    def total(self) -> int:
        """The number of curves."""
        return prod(self.shape)

    def one(self, number: int) -> "Curves":
        """Return a single curve, in memory."""
        index = np.unravel_index(number, self.shape)
        y, sigma, start, x, limits = (
            None if each is None else computed(each[index]) for each in (*self[:3], *self[4:])
        )
        return Curves(y, sigma, np.array(start), (), x, limits)

    def starts_of(self, numbers: Indices) -> Matrix:
        """Return a copy of the starts of some curves."""
        return self._rows(self.starts, numbers)  # type: ignore[no-any-return]

    def block(self, numbers: Indices, template: FitTemplate) -> Block:
        """Return some curves, at the points that have an x."""
        points = template.points
        y = self._rows(self.y, numbers)
        sigma: Any = None if self.sigma is None else self._rows(self.sigma, numbers)
        missing = np.ma.getmaskarray(y)
        if np.ma.is_masked(sigma):
            missing = missing | np.ma.getmaskarray(sigma)
        if points is not None:
            missing |= ~np.isin(np.arange(y.shape[1]), points)
        y = np.asarray(y, complex if np.iscomplexobj(y) else float, order="C")
        usable, weights = np.ones(len(y), bool), None
        x, limits = (None if a is None else self._rows(a, numbers) for a in (self.x, self.limits))
        apart = np.zeros(len(y), bool)
        if x is not None:
            if not template.fills_x:
                apart = (np.ma.getmaskarray(x) | np.isnan(np.asarray(x))).any(axis=1)
            x, missing = self._own_x(x, missing, numbers, template.nan_policy)
        if limits is not None:
            usable = ~np.isnan(limits).any(axis=1)
        if not np.isfinite(y).all():
            if template.nan_policy != "omit":
                self._refuse("y", "not be NaN", y, np.isnan(y) & ~missing, numbers)
            missing |= np.isnan(y)
            usable &= ~(np.isinf(y) & ~missing).any(axis=1)
        if template.counts:
            self._refuse("y", "not be negative if it is counts", y, (y < 0) & ~missing, numbers)
        if sigma is not None:
            sigma = np.asarray(sigma, float, order="C")
            faulty = ~(np.abs(sigma) > 0) & ~missing
            missing |= faulty | np.isinf(sigma)
            # A dead pixel has no good `sigma` at all, and is only an empty curve.
            faulty &= ~missing.all(axis=1, keepdims=True)
            self._refuse("sigma", "not be zero or NaN", sigma, faulty, numbers, f" {NO_SIGMA}")
            weights = 1 / np.abs(np.where(missing, np.inf, sigma))
        if missing.any():
            y[missing], usable = 0, usable & ~missing.all(axis=1)
            weights = 1.0 - missing if weights is None else weights
        if points is not None:
            y, weights = y.take(points, 1), None if weights is None else weights.take(points, 1)
        return Block(y, weights, usable, x, limits, apart)

    def _own_x(
        self, x: Any, missing: Mask, numbers: Indices, nan_policy: str
    ) -> tuple[Matrix, Mask]:
        missing, x = missing | np.ma.getmaskarray(x), np.asarray(x, float, order="C")
        self._refuse("x", "not be infinite", x, np.isinf(x) & ~missing, numbers)
        if nan_policy != "omit":
            self._refuse("x", "not be NaN", x, np.isnan(x) & ~missing, numbers)
        known = np.isfinite(x)
        first = np.take_along_axis(x, known.argmax(axis=1)[:, None], 1)
        return np.where(known, x, first), missing | ~known

    def _rows(self, array: Any, numbers: Indices) -> Any:
        if not self.shape:
            return array[None][numbers]
        return array[np.unravel_index(numbers, self.shape)]

    def _refuse(
        self, name: str, demand: str, rows: Any, faulty: Mask, numbers: Indices, hint: str = ""
    ) -> None:
        if faulty.any():
            row, point = np.argwhere(faulty)[0]
            index = [*np.add(np.unravel_index(numbers[row], self.shape), self.corner), point]
            where = ", ".join(map(str, index))
            entry = f"{name}[{where}] is {rows[row, point]}"
            raise ValueError(f"`{name}` must {demand}, but {entry}.{hint}")


class Labels(NamedTuple):
    """A `DataArray` with the curves along its last dimension."""

    y: Any

    def bare(self, value: Any, name: str, per_point: bool) -> Any:
        """Return an argument without its labels, lined up by them with y or with its curves."""
        if not is_labelled(value):
            return value
        dims = self.y.dims if per_point else self.y.dims[:-1]
        if not set(value.dims) <= set(dims):
            raise ValueError(f"`{name}` has dimensions {value.dims}, which are not among {dims}.")
        require_same_coordinates(value, name, self.y)
        missing = [dim for dim in dims if dim not in value.dims]
        return value.expand_dims(missing).transpose(*dims).data

    def bare_parameters(self, given: Any, argument: str) -> Any:
        """Return `p0`, `bounds` or `fixed` without the labels of its arrays."""
        if not isinstance(given, Mapping):
            return given

        def bare(value: Any, name: str) -> Any:
            if argument == "bounds" and isinstance(value, tuple | list):
                return [self.bare(each, name, per_point=False) for each in value]
            return self.bare(value, name, per_point=False)

        return {name: bare(given[name], f"{argument}[{name!r}]") for name in given}

    def attached(self, array: Any, name: str) -> Any:
        """Return an array with one entry for each curve as a `DataArray`."""
        first = self.y.isel({self.y.dims[-1]: 0}, drop=True)
        kept = [key for key in first.coords if self.y.dims[-1] not in self.y[key].dims]
        return type(first)(array, {key: first[key].variable for key in kept}, first.dims, name)
