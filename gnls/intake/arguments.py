"""The one way in for the data of a fit, after which they are NumPy's arrays or a table of x.

`taken_in` does what needs no model. `suited` then gives the caller's own function the form of x
that it takes, and `for_units` its units.
"""

import warnings
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from ..linalg.arrays import expendable
from .columns import as_numbers, is_column, warn_if_reordered, without_wrapping
from .tables import columns_of, is_table, with_floats, with_gaps
from .times import holds_times
from .units import Trial, as_text, require_seconds, size_in, unit_of


class Intake(NamedTuple):
    """The data without their units, with each `sigma` in that of its own variable.

    If there is an `epoch`, x has been made the time since then.
    """

    x: Any
    y: Any
    sigma: Any = None
    sigma_x: Any = None
    x_unit: Any = None
    y_unit: Any = None
    epoch: Any = None

    @property
    def frame(self) -> dict[str, Any]:
        """What a `CurveData` keeps, so that more data can be taken in the same way."""
        return {"x_unit": as_text(self.x_unit), "y_unit": as_text(self.y_unit), "epoch": self.epoch}

    @property
    def has_units(self) -> bool:
        """Whether the model may compute with quantities."""
        return self.x_unit is not None or self.y_unit is not None


def taken_in(
    x: Any, y: Any, sigma: Any, sigma_x: Any = None, names: tuple[str, str] = ("x", "y")
) -> Intake:
    """Return plain data. A table or a column of x is left for the model to choose its form."""
    if _is_plain(x) and _is_plain(y) and _is_plain(sigma) and sigma_x is None:
        return Intake(x, y, sigma)
    warn_if_reordered(y, names[1], {names[0]: x, "sigma": sigma, "sigma_x": sigma_x}, stacklevel=3)
    x_unit, y_unit, x = unit_of(x), unit_of(y), without_wrapping(x)
    if isinstance(y_unit, tuple):
        y = [in_steps_of(y_unit[0], each, names[1]) for each in y]
        y_unit = y_unit[0]
    numbers = as_numbers(y, names[1])
    if is_one_column(y) and (is_table(x) or _is_vector(x)):
        numbers = numbers[:, 0]
    deviations = in_steps_of(y_unit, sigma, "sigma")
    if is_one_column(sigma) and np.ndim(numbers) == 1:
        deviations = deviations[:, 0]
    if sigma_x is not None:
        sigma_x = as_variables(sigma_x, "sigma_x") if is_one_column(sigma_x) else sigma_x
        if holds_times(sigma_x):
            require_seconds(x_unit, "sigma_x")
        else:
            sigma_x = in_steps_of("s" if holds_times(x) else x_unit, sigma_x, "sigma_x")
    return Intake(x, numbers, deviations, sigma_x, x_unit, y_unit)


def warn_of_other_units(given: Intake, arguments: Mapping[str, Any]) -> None:
    """Say so if a number that counts as plain is a quantity in another unit than that of x or y."""
    units = [
        u
        for each in (given.x_unit, given.y_unit)
        for u in np.array([each], object).flat
        if u is not None
    ]
    for name, value in arguments.items():
        if isinstance(value, Mapping | list | tuple):
            pairs = value.items() if isinstance(value, Mapping) else enumerate(value)
            warn_of_other_units(given, {f"{name}[{key!r}]": each for key, each in pairs})
        elif (own := unit_of(value)) is not None:
            sizes = []
            for unit in units:
                with suppress(ValueError):
                    sizes.append(size_in(own, unit, name))
            if sizes and not np.isclose(sizes, 1).any():
                warnings.warn(
                    f"`{name}` is in {own}, which the data are not, but only its number is used. "
                    "Pass a plain number in the unit that the model needs.",
                    UserWarning,
                    stacklevel=2,
                )


def is_one_column(value: Any) -> bool:
    """Whether a value is a table of one column."""
    return is_column(value) and value.shape[1:] == (1,)


def length_of(y: Any) -> int | None:
    """Return the number of points if y is a vector, which a table can have a row for each of."""
    shape: tuple[int, ...] = getattr(y, "shape", ())
    return shape[0] if len(shape) == 1 else None


def as_variables(x: Any, name: str) -> Any:
    """Return a column as an array, and a table of several as the rows of one."""
    columns = [*columns_of(x).values()] if is_table(x) or is_column(x) else []
    arrays = [each if holds_times(each) else as_numbers(each, name) for each in columns]
    return x if not arrays else arrays[0] if len(arrays) == 1 else tuple(arrays)


def suited(function: Callable[..., Any], x: Any, points: int | None, trial: Trial) -> Any:
    """Return a table or a column as a function takes it, with any gaps among so many points."""

    def attempt(x: Any) -> Any:
        return trial(function, x)

    if _is_plain(x):
        return x
    x = with_floats(x, attempt)
    return x if points is None else with_gaps(x, points, attempt)


def trial_at(values: Sequence[float] | Any) -> Trial:
    """Return what calls a model with these parameters, and gives None for any error.

    A zero could hide what the model does with a column, so ones are tried in their place first.
    """

    def trial(function: Callable[..., Any], x: Any) -> Any:
        for each in [values] if np.all(values) else [np.where(values, values, 1.0), values]:
            with (
                np.errstate(all="ignore"),
                warnings.catch_warnings(action="ignore"),
                suppress(Exception),
            ):
                return function(expendable(x), *each)
        return None

    return trial


def _is_plain(value: Any) -> bool:
    kind = type(value)
    return value is None or kind is float or (kind is np.ndarray and value.dtype.kind in "fiucb")


def _is_vector(x: Any) -> bool:
    return not (len(x) and np.ndim(x[0])) if isinstance(x, list | tuple) else np.ndim(x) == 1


def in_steps_of(unit: Any, value: Any, name: str) -> Any:
    """Return differences in a unit, or a covariance matrix in its square."""
    own = unit_of(value)
    if isinstance(own, tuple):
        units = unit if isinstance(unit, tuple) else [unit] * len(value)
        return [in_steps_of(*pair, name) for pair in zip(units, value, strict=True)]
    numbers = as_numbers(value, name)
    if own is None or unit is None or isinstance(unit, tuple):
        return numbers
    with suppress(ValueError):
        if np.ndim(numbers) == 2 and not isinstance(unit, str):
            return numbers * size_in(own, unit**2, name)
    size = size_in(own, unit, f"`{name}`")
    return numbers if size == 1 else numbers * size
