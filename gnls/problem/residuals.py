"""The caller's `fun`, turned into a function from a real vector to a real vector of one length."""

from collections.abc import Callable, Iterable, Iterator
from math import frexp
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ..linalg._operator import largest
from ..linalg.arrays import (
    EPSILON,
    FLOAT,
    Mask,
    Vector,
    first_entry,
    is_finite,
    is_masked,
    real_or_nan,
)
from ..sparse.conversion import (
    chosen_rows,
    is_complex,
    jacobian_matrix,
    stacked_parts,
    weighted_rows,
)
from ._differences import Sampler
from .sparsity import ColumnPattern, checked_pattern

Workers: TypeAlias = Callable[[Callable[[Vector], Any], Iterable[Vector]], Iterable[Any]]

# Residuals that start outside this range are multiplied by a power of two, to keep their squares.
LEAST, GREATEST = 1e-60, 1e130
# What a function may raise at a point that it was not written for.
REFUSALS = (ArithmeticError, AssertionError, LookupError, RuntimeError, ValueError, Warning)
NOT_MATH = "write `np.exp` in place of `math.exp`, and likewise for others"
HINTS = {
    "converted to Python scalars": NOT_MATH,
    "cannot convert the series to": NOT_MATH,
    "must be real number, not Series": NOT_MATH,
    "The truth value of a": "write `np.where` or `np.maximum` in place of `if` or `max`",
}


class UndefinedStartError(ValueError):
    """The function or its Jacobian is not finite at the start."""


class Residuals:
    """Calls `fun` on a copy of x and copies what it returns, so that it may reuse either.

    The first call settles the form. Entries that are masked there are left out for good, and
    complex ones count as their real parts followed by their imaginary parts. Later, an entry that
    has newly become masked or complex is taken as undefined.

    Parameters
    ----------
    name : str, optional
        The argument that `fun` stands for, if its values are not residuals to be squared.

    Attributes
    ----------
    first : ndarray
        The residuals at x0.
    calls : int
        How often `fun`, or what substitutes for it, has been called.
    unit : float
        The power of two that every residual has been multiplied by.
    precision, nominal_precision : float
        The relative error of the terms of a residual: as far as is known, and by their type alone.
    baseline : ndarray
        The size of a constant term in each residual, such as the data that was subtracted.
    """

    def __init__(
        self,
        fun: Callable[[Vector], Any],
        x0: Vector,
        workers: Workers | None = None,
        name: str | None = None,
    ) -> None:
        self._fun, self._real, self.workers = fun, fun, workers
        self.calls, self._real_calls, self.unit = 1, 0, 1.0
        try:
            value = fun(x0.copy())
        except (TypeError, ValueError) as error:
            add_hint(error)
            raise
        array = _numbers(value)
        masked = np.ma.getmaskarray(value).ravel() if is_masked(value) else None
        self._shape, self._complex = array.shape, array.dtype.kind == "c"
        self._kept: Mask | None = None if masked is None else ~masked
        _require_usable(array, self._kept, name)
        self.precision = self.nominal_precision = precision_of(array.dtype)
        self.first = self._converted(value)
        self.unit = 1.0 if name else _unit(largest(self.first))
        if self.unit != 1:
            self.first *= self.unit
        self.baseline = np.zeros(len(self.first))
        self._plain = masked is None and not self._complex and self.unit == 1

    def __call__(self, x: Vector) -> Vector:
        """Return the residuals at x, which need not be finite."""
        self.calls += 1
        return self._vector(self._fun(x.copy()))

    @property
    def is_double(self) -> bool:
        """Whether the values are real, in double precision, and not masked."""
        return self._kept is None and not self._complex and self.precision == EPSILON

    @property
    def real_calls(self) -> int:
        """How often `fun` itself has been called."""
        return self.calls if self._fun is self._real else self._real_calls

    def substitute(self, fun: Callable[[Vector], Any] | None) -> None:
        """Call another function with the same values from now on, or with None `fun` again."""
        self.calls = self._real_calls = self.real_calls
        self._fun = fun or self._real

    def real(self, x: Vector) -> Vector:
        """Return the residuals from `fun` itself, while there is a substitute."""
        self._real_calls += 1
        return self._vector(self._real(x.copy()))

    def at_moves(self, x: Any, targets: Any, groups: Iterable[Any]) -> Iterator[Vector]:
        """Yield the residuals with each group of variables in turn moved to its targets.

        At a complex x, yield their imaginary parts.
        """
        for value in self._mapped(_moved(x, targets, groups)):
            self.calls += 1
            yield self._imaginary(value) if x.dtype.kind == "c" else self._vector(value)

    def sampler(self) -> Sampler:
        """Return a quicker way to call `fun`, which counts no calls."""
        return Sampler(self._fun, self._vector, self._plain, len(self.first))

    def note_data(self, sizes: Vector, precision: float) -> None:
        """Take in the data that `fun` subtracts, and the precision of what it is taken from."""
        if not (self._plain and sizes.shape == self._shape):
            sizes = np.broadcast_to(sizes, self._shape)
            sizes = self._converted(sizes * (1 + 1j) if self._complex else sizes)
        self.baseline = sizes
        self.precision = self.nominal_precision = max(self.precision, precision)

    def raise_precision(self, measured: float) -> bool:
        """Adopt a measured precision if it is clearly worse than the one assumed."""
        worse = 10 * self.precision < measured < 0.1
        if worse:
            self.precision = measured
        return worse

    def matching(self, jacobian: Any, n: int) -> Any:
        """Check what `jac` returned, and give its rows the form of the residuals."""
        matrix = jacobian_matrix(jacobian, (self._shape[0], n))
        if self._kept is not None:
            matrix = chosen_rows(matrix, self._kept)
        if self._complex:
            matrix = stacked_parts(matrix)
        elif is_complex(matrix):
            raise ValueError("`jac` returned complex numbers, but the residuals are real.")
        if self.unit != 1:
            matrix = weighted_rows(matrix, np.full(len(self.first), self.unit))
        return matrix

    def matching_pattern(self, jac_sparsity: Any, n: int) -> ColumnPattern:
        """Do the same for the pattern of the Jacobian."""
        pattern = checked_pattern(jac_sparsity, (self._shape[0], n))
        if self._kept is None and not self._complex:
            return pattern
        rows = np.arange(self._shape[0]) if self._kept is None else np.flatnonzero(self._kept)
        chosen: Any = pattern.tocsr()[np.tile(rows, 1 + self._complex)]
        return checked_pattern(chosen, chosen.shape)

    def _mapped(self, points: Iterable[Any]) -> Iterator[Any]:
        if self.workers is None:  # `map` would take a StopIteration from `fun` for the end
            yield from (self._fun(point) for point in points)
            return
        asked, answered = list(points), 0
        for value in self.workers(self._fun, asked):
            answered += 1
            yield value
        if answered != len(asked):
            raise ValueError(
                f"`workers` returned {answered} results for {len(asked)} points. That also happens "
                "if `fun` raises StopIteration."
            )

    def _vector(self, value: Any) -> Vector:
        usual = type(value) is np.ndarray and value.dtype is FLOAT and value.shape == self._shape
        vector: Vector = value.copy() if usual and self._plain else self._converted(value)
        if self._kept is not None:
            _require_still_masked(value, self._kept)
        return vector

    def _imaginary(self, value: Any) -> Vector:
        if self._complex:
            raise ValueError('`jac="cs"` needs real residuals, but `fun` returns complex ones.')
        if not np.iscomplexobj(value):
            raise ValueError(
                '`jac="cs"` needs a `fun` that carries complex numbers through, but it returned '
                'real ones for a complex x. Use "2-point" or "3-point".'
            )
        return self._converted(np.imag(value))

    def _converted(self, value: Any) -> Vector:
        array = _numbers(value)
        if array.shape != self._shape:
            raise ValueError(
                f"`fun` must return the same shape every time, but returned {self._shape} at the "
                f"start and {array.shape} later."
            )
        if is_masked(value):
            array = np.where(np.ma.getmaskarray(value), np.nan, array)
        if self._kept is not None:
            array = array[self._kept]
        if self._complex:
            array = np.concatenate([array.real, array.imag])
        array = real_or_nan(array)
        return array.astype(np.float64) if self.unit == 1 else array.astype(np.float64) * self.unit


def add_hint(error: Exception) -> None:
    """Add the remedy to the message of an error that a function written for numbers raises."""
    for symptom, remedy in HINTS.items():
        if len(error.args) == 1 and symptom in str(error) and remedy not in str(error):
            error.args = (
                f"{str(error).rstrip('.')}. The function is given whole arrays, so {remedy}.",
            )


def precision_of(dtype: np.dtype[Any]) -> float:
    """Return the relative rounding of numbers that were held in this type."""
    if dtype is FLOAT or dtype.kind not in "fc":
        return EPSILON
    return max(float(np.finfo(dtype).eps), EPSILON)


def _moved(x: Any, targets: Any, groups: Iterable[Any]) -> Iterator[Any]:
    for group in groups:
        point = x.copy()
        point[group] = targets[group]
        yield point


def _numbers(value: Any) -> NDArray[Any]:
    try:
        array = np.asarray(value)
        if array.dtype.kind == "O" and value is not None:
            array = array.astype(complex)
            array = array if array.imag.any() else array.real
    except (TypeError, ValueError) as error:
        raise ValueError(f"`fun` must return a vector of numbers: {error}") from None
    if array.dtype.kind not in "fciub":
        raise ValueError(f"`fun` must return a vector of numbers, but returned {value!r}.")
    if array.ndim > 1:
        raise ValueError(
            f"`fun` must return at most a 1-D array, but returned shape {array.shape}. "
            "Flatten it with `.ravel()`."
        )
    return array if array.ndim else array.reshape(1)


def _require_usable(array: NDArray[Any], kept: Mask | None, name: str | None) -> None:
    if not (array.size if kept is None else kept.any()):
        raise ValueError("`fun` must return at least one residual, but returned none to use.")
    if not is_finite(array if kept is None else array[kept]):
        faulty = ~np.isfinite(array) if kept is None else ~np.isfinite(array) & kept
        entry = first_entry(array, faulty, name or "residual")
        subject = f"`{name}` is" if name else "Residuals are"
        raise UndefinedStartError(f"{subject} not finite in the initial point: {entry}.")


def _require_still_masked(value: Any, kept: Mask) -> None:
    revealed = ~(kept | np.ma.getmaskarray(value).ravel())
    if revealed.any():
        raise ValueError(
            f"residual[{revealed.argmax()}] was masked at the start but is not masked now, so the "
            "points that count depend on the parameters. Start where all of them are defined."
        )


def _unit(largest: float) -> float:
    if largest == 0 or LEAST <= largest <= GREATEST:
        return 1.0
    target = GREATEST if largest > GREATEST else 1.0
    return 2.0 ** min(frexp(target)[1] - frexp(largest)[1], 1000)
