"""The caller's `p0`, `bounds` and `fixed`, turned from names into vectors.

A start that is missing is NaN, and a fixed parameter is one whose bounds are equal. So all later
code sees only a vector and a box, in the order of the model's names.
"""

from collections.abc import Iterable
from math import isfinite
from typing import Any, NamedTuple

import numpy as np

from ..linalg.arrays import Mask, Vector, first_entry, real_array
from ..models.model import Model, require_known
from ..problem.bounds import Box


class Parameters(NamedTuple):
    """What is known of the parameters before the fit, in the order of the model's names.

    Attributes
    ----------
    start : ndarray
        NaN where one has to be found. With a start for each of many curves, the parameters lie
        along the last axis.
    box : Box
        The bounds, which are equal for a fixed parameter.
    mentioned : set of str
        The names for which the caller gave a number, other than a bound at zero.
    """

    start: Vector
    box: Box
    mentioned: frozenset[str]


class ParameterDict(dict[str, float]):
    """A dictionary of parameters that answers a wrong name with the right ones."""

    def __missing__(self, name: Any) -> float:
        raise KeyError(f"{name!r} is not among the parameters, which are {', '.join(self)}.")


def checked_parameters(
    model: Model, p0: Any, bounds: Any, fixed: Any, curves: tuple[int, ...] = ()
) -> Parameters:
    """Check the arguments. Each start in `p0` may be an array that broadcasts to `curves`."""
    names = model.names
    defaults = {name: value for part in model.parts() for name, value in part.defaults().items()}
    starts, limits = _starts(p0, names), _by_name(bounds, names, "bounds", "(low, high)")
    held = _held(fixed, names, defaults | starts)
    box = _box(model, limits, held)
    start = np.full((*curves, len(names)), np.nan)
    for j, name in enumerate(names):
        if box.lower[j] == box.upper[j]:
            start[..., j] = box.lower[j]
        elif name in starts:
            label = f"p0[{name!r}]"
            start[..., j] = _each(starts[name], label, curves)
            if box.bounded:
                _require_inside(start[..., j], box.lower[j], box.upper[j], label)
        elif name in defaults:  # which was not written with these bounds in mind
            default = _number(defaults[name], f"the default of {name}")
            start[..., j] = np.clip(default, box.lower[j], box.upper[j])
    sized = [name for name, pair in limits.items() if any(e and isfinite(float(e)) for e in pair)]
    return Parameters(start, box, frozenset([*starts, *sized, *held]))


def holding(box: Box, held: Mask, values: Vector) -> Box:
    """Return the box with the marked parameters fixed at their values."""
    return bounded_by(np.where(held, values, box.lower), np.where(held, values, box.upper))


def bounded_by(lower: Vector, upper: Vector) -> Box:
    """Return a box that knows whether it has any bounds."""
    return Box(lower, upper, bool(lower.max() > -np.inf or upper.min() < np.inf))


def _by_name(given: Any, names: tuple[str, ...], argument: str, example: str) -> dict[str, Any]:
    if given is None:
        return {}
    if not hasattr(given, "keys"):
        raise TypeError(
            f"`{argument}` must be a mapping by name, such as {{{names[0]!r}: {example}}}, "
            f"but is {given!r}."
        )
    require_known(given.keys(), names, f"`{argument}`")
    return dict(given)


def _starts(p0: Any, names: tuple[str, ...]) -> dict[str, Any]:
    if isinstance(p0, list | tuple) or (isinstance(p0, np.ndarray) and p0.ndim):
        if len(p0) != len(names):
            raise ValueError(
                f"`p0` must be a mapping by name, or have one value for each of "
                f"{', '.join(names)}, but has {len(p0)}."
            )
        return dict(zip(names, p0, strict=True))
    return _by_name(p0, names, "p0", "1.0")


def _held(fixed: Any, names: tuple[str, ...], starts: dict[str, Any]) -> dict[str, float]:
    """Return the fixed values. Names without values are held at their starts."""
    if isinstance(fixed, Iterable) and not hasattr(fixed, "keys"):
        chosen = [fixed] if isinstance(fixed, str) else list(fixed)
        require_known(chosen, names, "`fixed`")
        for name in chosen:
            if name not in starts:
                raise ValueError(f"`fixed` names {name!r}, but neither it nor `p0` gives a value.")
        fixed = {name: starts[name] for name in chosen}
    values = _by_name(fixed, names, "fixed", "1.0")
    for name, value in values.items():
        if isinstance(value, bool | np.bool_):
            raise TypeError(f"`fixed[{name!r}]` must be the value to hold it at, but is {value}.")
    return {name: _number(value, f"fixed[{name!r}]") for name, value in values.items()}


def _box(model: Model, limits: dict[str, Any], held: dict[str, float]) -> Box:
    positive = {part.prefix + name for part in model.parts() for name in part.positive}
    if not (positive or limits or held):
        return Box.everywhere(len(model.names))
    lower, upper = np.empty((2, len(model.names)))
    for j, name in enumerate(model.names):
        floor = 0.0 if name in positive else -np.inf
        lower[j], upper[j] = _limits(limits.get(name, (None, None)), name, floor)
        if name in held:
            _require_inside(np.array(held[name]), lower[j], upper[j], f"fixed[{name!r}]")
            lower[j] = upper[j] = held[name]
    return bounded_by(lower, upper)


def _limits(pair: Any, name: str, floor: float) -> tuple[float, float]:
    try:
        low, high = pair
        low = floor if low is None else max(float(low), floor)
        high = np.inf if high is None else float(high)
    except (TypeError, ValueError):
        raise ValueError(
            f"`bounds[{name!r}]` must be a pair (low, high), each a number or None, "
            f"but is {pair!r}."
        ) from None
    if not low <= high or low == np.inf or high == -np.inf:
        raise ValueError(f"`bounds[{name!r}]` must leave room, but runs from {low} to {high}.")
    return low, high


def _number(value: Any, label: str) -> float:
    if isinstance(value, float) and isfinite(value):
        return value
    array = real_array(value, label)
    if array.ndim:
        raise ValueError(f"`{label}` must be one number, but has shape {array.shape}.")
    if not np.isfinite(array):
        raise ValueError(f"`{label}` must be finite, but is {array}.")
    return float(array)


def _each(value: Any, label: str, curves: tuple[int, ...]) -> Vector | float:
    """Return a start for each curve. The median stands in for any that is masked or not finite.

    Starts are often read off the data, whose gaps must not stop the other curves.
    """
    if not curves or np.isscalar(value):
        return _number(value, label)
    if np.ma.is_masked(value):
        value = value.astype(float).filled(np.nan)
    array = real_array(value, label)
    known = np.isfinite(array)
    if not known.all():
        if not known.any():
            raise ValueError(f"`{label}` must be finite for some curve, but is for none.")
        array[~known] = np.median(array[known])
    try:
        return np.broadcast_to(array, curves)
    except ValueError:
        raise ValueError(
            f"`{label}` must be a number or broadcast to shape {curves}, but has shape "
            f"{array.shape}."
        ) from None


def _require_inside(values: Vector, low: float, high: float, label: str) -> None:
    outside = (values < low) | (values > high)
    if outside.any():
        entry = first_entry(values, outside, label) if values.ndim else f"is {values}"
        raise ValueError(f"`{label}` must lie within its bounds, {low} and {high}, but {entry}.")
