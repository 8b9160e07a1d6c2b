"""The units of astropy and pint. A fit is in the unit of y, and that of x is kept as text."""

import inspect
import warnings
from collections.abc import Callable
from functools import update_wrapper
from importlib import import_module
from typing import Any

import numpy as np

Trial = Callable[[Callable[..., Any], Any], Any]


def unit_of(value: Any) -> Any:
    """Return the unit of a quantity or a column, a tuple for several variables, or None."""
    if isinstance(value, list | tuple):
        if not (value and np.ndim(value[0])):
            return unit_of(value[0]) if value else None
        units = tuple(map(unit_of, value))
        return units if any(unit is not None for unit in units) else None
    if hasattr(value, "dims") and hasattr(value, "variable"):
        return unit_of(value.data) if _is_pint(value.variable._data) else None
    if _is_pint(value):
        return value.units
    return value.unit if hasattr(getattr(value, "unit", None), "physical_type") else None


def magnitude(value: Any) -> Any:
    """Return the numbers of a quantity, or of a list of them in the unit of the first."""
    if (unit := unit_of(value)) is None:
        return value
    if isinstance(value, list | tuple):
        return [in_unit(each, unit, "Each entry") for each in value]
    if hasattr(value, "dims"):
        return value.copy(data=value.data.magnitude)
    return value.magnitude if _is_pint(value) else value.value


def in_unit(value: Any, unit: Any, subject: str) -> Any:
    """Return the numbers of a value in a unit. Plain ones are taken to be in it already."""
    if isinstance(unit, tuple | list):
        return tuple(in_unit(*pair, subject) for pair in zip(value, unit, strict=True))
    if unit is None or (own := unit_of(value)) is None:
        return magnitude(value)
    return _converted(magnitude(value), own, unit, subject)


def size_in(own: Any, unit: Any, subject: str) -> float:
    """Return the size of a step of one unit in another, where their zeros may differ."""
    own, unit = (getattr(each, "function_unit", each) for each in (own, unit))  # of magnitudes
    if isinstance(unit, str) and _of_pint(own):
        unit = own._REGISTRY.Unit(unit)
    if _of_pint(unit):
        unit = (attached(1.0, unit) - attached(0.0, unit)).units
        return float(in_unit(attached(1.0, own) - attached(0.0, own), unit, subject))
    return float(np.diff(_converted(np.array([0.0, 1.0]), own, unit, subject))[0])


def require_seconds(unit: Any, name: str) -> None:
    """Refuse times, which count in seconds, for an x that has another unit."""
    if unit is not None and str(unit) not in ("s", "second"):
        raise ValueError(f"`{name}` holds times, but the fit's x is in '{unit}'. Pass a quantity.")


def restored(function: Callable[..., Any], library: str, x_unit: Any, y_unit: Any) -> "WithUnits":
    """Wrap a function as `for_units` once did, given the units as text."""
    if library == "astropy":
        parse = import_module("astropy.units").Unit
    else:  # quantities of pint mix only within one registry, so take the function's own
        scopes = inspect.getclosurevars(function)[:2] if inspect.isfunction(function) else ()
        found = (getattr(v, "_REGISTRY", v) for scope in scopes for v in scope.values())
        own = (each for each in found if type(each).__name__.endswith("Registry"))
        parse = next(own, import_module("pint").get_application_registry()).Unit

    def unit(text: Any) -> Any:
        if isinstance(text, list):
            return tuple(map(unit, text))
        return None if text is None else parse(text)

    return WithUnits(function, unit(x_unit), unit(y_unit))


def attached(numbers: Any, unit: Any) -> Any:
    """Return numbers, or rows of them, as quantities."""
    if isinstance(unit, tuple):
        return tuple(map(attached, numbers, unit))
    if unit is None:
        return numbers
    if _of_pint(unit):
        return unit._REGISTRY.Quantity(numbers, unit)
    return numbers << unit


def as_text(unit: Any) -> Any:
    """Return what `in_unit` takes for a unit, and any file can hold."""
    if isinstance(unit, tuple):
        return tuple(map(as_text, unit))
    return None if unit is None else format(unit, "D" if _of_pint(unit) else "")


class WithUnits:
    """A model that takes and returns plain numbers, around one that works with quantities."""

    def __init__(self, function: Callable[..., Any], x_unit: Any, y_unit: Any) -> None:
        update_wrapper(self, function, updated=())
        self._function, self._x_unit, self._y_unit = function, x_unit, y_unit

    def __call__(self, x: Any, /, *args: Any, **kwargs: Any) -> Any:
        values = self._function(attached(x, self._x_unit), *args, **kwargs)
        if not _is_quantity(values):
            return values
        for unit in (self._y_unit, "") if self._y_unit is not None else ("",):
            try:
                return in_unit(values, unit, "")
            except ValueError:
                continue
        return in_unit(values, self._y_unit, "The model")

    def description(self) -> dict[str, Any]:
        """Return the arguments for `restored`."""
        return {
            "library": "pint" if _of_pint((self._x_unit, self._y_unit)) else "astropy",
            "x_unit": as_text(self._x_unit),
            "y_unit": as_text(self._y_unit),
        }

    def _copy_for_tracing(self, copier: Any) -> Any:
        return copier.copy(self._y_unit or self._x_unit, "a unit")


def for_units(
    function: Callable[..., Any], x: Any, x_unit: Any, y_unit: Any, trial: Trial
) -> Callable[..., Any]:
    """Return a function of plain x whose values are plain numbers in the unit of y.

    As from SciPy, it gets the quantities of pint and the bare numbers of astropy. If it fails on
    that form of x, it gets the other.
    """
    bare, dressed = WithUnits(function, None, y_unit), WithUnits(function, x_unit, y_unit)
    usual = trial(bare, x)
    if x_unit is not None and (other := trial(dressed, x)) is not None:
        if usual is None:
            return dressed
        if not np.allclose(usual, other, rtol=1e-9, atol=0.0, equal_nan=True):
            if _of_pint(x_unit):
                return dressed
            warnings.warn(
                f"The model gets x as bare numbers, and would give other values with their unit, "
                f"{as_text(x_unit)}. Pass `x.to_value(...)` in the unit that it expects.",
                UserWarning,
                stacklevel=2,
            )
    is_plain = usual is not None and not _is_quantity(trial(function, x))
    return function if is_plain else bare


def _of_pint(unit: Any) -> bool:
    return any(map(_of_pint, unit)) if isinstance(unit, tuple) else hasattr(unit, "_REGISTRY")


def _is_pint(value: Any) -> bool:
    return hasattr(type(value), "magnitude") and hasattr(type(value), "units")


def _is_quantity(value: Any) -> bool:
    """A column of astropy has a unit too, but arithmetic does not keep it true."""
    return _is_pint(value) or hasattr(type(value), "to_value")


def _converted(numbers: Any, own: Any, unit: Any, subject: str) -> Any:
    try:
        if _of_pint(own):
            return attached(numbers, own).to(unit).magnitude
        if own == unit:
            return numbers
        return own.to(unit, numbers, import_module("astropy.units").temperature())
    except (TypeError, ValueError, AttributeError):
        raise ValueError(
            f"{subject} must be in a unit that converts to '{unit}', but is in '{own}'."
        ) from None
