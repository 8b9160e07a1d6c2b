"""The caller's `p0`, `bounds` and `fixed`, turned from names into vectors.

A start that is missing is NaN, and a fixed parameter is one whose bounds are equal. So all later
code sees only a vector and a box, in the order of the model's names.
"""

from collections.abc import Callable, Iterable, Mapping
from math import isfinite
from reprlib import repr as brief
from typing import Any, NamedTuple

import numpy as np

from ..intake.times import holds_times
from ..linalg.arrays import Indices, Mask, Vector, first_entry, real_array
from ..models.function import Function
from ..models.model import Model, require_known
from ..models.vectors import ENTRY, by_entry, entries_of, grouped, has_arrays, places_of
from ..problem.bounds import Box


class Parameters(NamedTuple):
    """What is known of the parameters before the fit, in the order of the model's names.

    Attributes
    ----------
    start : ndarray
        NaN where one has to be found. With a start for each of many curves, the parameters lie
        along the last axis.
    box : Box
        The bounds, which are equal for a fixed parameter. They too may be those of each curve, and
        are NaN for one whose fixed value is missing.
    mentioned : set of str
        The names for which the caller gave a number, other than a bound at zero.
    limited : set of str
        Those that the caller has bounded or fixed.
    """

    start: Vector
    box: Box
    mentioned: frozenset[str]
    limited: frozenset[str]


class ParameterDict(dict[str, Any]):
    """Parameters by name, which also finds an entry such as ``c[0]``, and mends a wrong name."""

    def __missing__(self, name: Any) -> Any:
        if (entry := ENTRY.fullmatch(str(name))) and np.ndim(self.get(entry[1], 0)):
            return self[entry[1]][tuple(map(int, entry[2].split(",")))]
        raise KeyError(f"{name!r} is not among the parameters, which are {', '.join(self)}.")


def by_name(names: tuple[str, ...], values: Vector) -> ParameterDict:
    """Return values as the caller gets them."""
    return ParameterDict(grouped(names, values.tolist()))


def with_arrays(model: Model, p0: Any, fixed: Any) -> tuple[Model, Any]:
    """Return the model with an array wherever a start or a fixed value is one, and `p0` for it."""
    own = [part for part in model.parts() if isinstance(part, Function)]
    stars = [part.star for part in own if part.star and part.star not in places_of(part.names)]
    if _is_sequence(p0) and own:
        names = [n for p in model.parts() for n in (p.arguments if p in own else p.names)]
        if len(stars) == 1 and (extra := len(p0) - len(model.names)) > 0:
            k, values = names.index(stars[0]), list(p0)
            p0 = dict(
                zip(names, [*values[:k], values[k : k + extra], *values[k + extra :]], strict=False)
            )
        elif len(p0) == len(names) and any(map(_is_sequence, p0)):
            p0 = dict(zip(names, p0, strict=True))
    shapes = {
        name: real_array(value, f"{argument}[{name!r}]").shape
        for argument, given in (("p0", p0), ("fixed", fixed))
        if own and isinstance(given, Mapping)
        for name, value in given.items()
        if _is_sequence(value)
    }
    for name, shape in shapes.items():
        if 0 in shape:
            raise ValueError(f"The array for {name!r} must not be empty.")
    if shapes:
        model = model.rebuilt(lambda p: p.sized(shapes) if isinstance(p, Function) else p) or model
    return model, p0


def with_grouped_arguments(model: Model, jac: Callable[..., Any], x: Any, *values: float) -> Any:
    """Call the caller's `jac`, which takes arrays where the model does."""
    parts = ((part, [values[j] for j in model.positions(part)]) for part in model.parts())
    return jac(
        x, *(a for p, own in parts for a in (p.in_order(own) if isinstance(p, Function) else own))
    )


def _is_sequence(value: Any) -> bool:
    return isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim > 0)


def checked_parameters(
    model: Model, p0: Any, bounds: Any, fixed: Any, curves: tuple[int, ...] = ()
) -> Parameters:
    """Check the arguments. Each of their numbers may be an array that broadcasts to `curves`."""
    names = model.names
    for part in model.parts():
        if not part.names:
            raise ValueError(
                f"{part!r} takes `*args`, so `p0` must say how many, as an array of starts. Only "
                "`fit` and `curve_fit` take such a model."
            )
    defaults = {name: value for part in model.parts() for name, value in part.defaults().items()}
    starts, limits = _starts(p0, names), _by_name(bounds, names, "bounds", "(low, high)")
    own_limits, own_held = _unpacked(starts)
    held = own_held | _held(fixed, names, defaults | starts, curves)
    limits = {name: pair for name, pair in own_limits.items() if name not in held} | limits
    box = _box(model, limits, held, curves)
    start = np.full((*curves, len(names)), np.nan)
    for j, name in enumerate(names):
        low, high, label = box.lower[..., j], box.upper[..., j], f"p0[{name!r}]"
        if name in held or (box.bounded and (low == high).all()):
            start[..., j] = _each(low, label, curves) if low.ndim else low
        elif name in starts:
            start[..., j] = _each(starts[name], label, curves)
            if box.bounded:
                start[..., j] = np.where(low == high, low, start[..., j])
                _require_inside(start[..., j], low, high, label)
        elif name in defaults:  # which was not written with these bounds in mind
            start[..., j] = np.clip(_number(defaults[name], f"the default of {name}"), low, high)
    sized = [name for name, pair in limits.items() if any(map(_is_sized, pair))]
    return Parameters(start, box, frozenset([*starts, *sized, *held]), frozenset([*limits, *held]))


def _unpacked(starts: dict[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """Replace each `Parameter` of lmfit by its value, and return their bounds and fixed values."""
    own = {name: start for name, start in starts.items() if hasattr(start, "vary")}
    for name, start in own.items():
        if start.expr:
            raise ValueError(
                f"`p0[{name!r}]` has the `expr` {start.expr!r}, which gnls does not read. Give it "
                "as a function in `tied`, and pass plain numbers as starts."
            )
        starts[name] = start.value
    limits = {name: (p.min, p.max) for name, p in own.items() if isfinite(p.min) or isfinite(p.max)}
    return limits, {name: float(p.value) for name, p in own.items() if not p.vary}


def _is_sized(bound: Any) -> bool:
    return bound is not None and bool(
        np.nan_to_num(np.asarray(bound, float), posinf=0, neginf=0).any()
    )


def holding(box: Box, held: Mask, values: Vector) -> Box:
    """Return the box with the marked parameters fixed at their values."""
    return bounded_by(np.where(held, values, box.lower), np.where(held, values, box.upper))


def bounded_by(lower: Vector, upper: Vector) -> Box:
    """Return a box that knows whether it has any bounds."""
    return Box(lower, upper, bool(lower.max() > -np.inf or upper.min() < np.inf))


def box_of(box: Box, chosen: Mask | Indices) -> Box:
    """Return the bounds of some of the parameters."""
    return bounded_by(box.lower[chosen], box.upper[chosen])


def _by_name(given: Any, names: tuple[str, ...], argument: str, example: str) -> dict[str, Any]:
    if given is None:
        return {}
    if not hasattr(given, "keys"):
        raise TypeError(
            f"`{argument}` must be a mapping by name, such as {{{names[0]!r}: {example}}}, "
            f"but is {given!r}."
        )
    given = dict(given)
    if has_arrays(names):
        given = (_pairs_by_entry if argument == "bounds" else by_entry)(given, names, argument)
    require_known(given, names, f"`{argument}`")
    return dict(given)


def _pairs_by_entry(given: dict[str, Any], names: tuple[str, ...], argument: str) -> dict[str, Any]:
    for name, pair in given.items():
        if not _is_sequence(pair) or len(pair) != 2:
            raise ValueError(f"`bounds[{name!r}]` must be a pair (low, high), but is {pair!r}.")
    low, high = (
        by_entry({n: pair[k] for n, pair in given.items()}, names, argument) for k in (0, 1)
    )
    return {name: (low[name], high[name]) for name in low}


def _starts(p0: Any, names: tuple[str, ...]) -> dict[str, Any]:
    if _is_sequence(p0):
        if len(p0) != len(names):
            raise ValueError(
                f"`p0` must be a mapping by name, or have one value for each of "
                f"{', '.join(names)}, but has {len(p0)}. For a parameter that is an array, give "
                f"its start by name."
            )
        return dict(zip(names, p0, strict=True))
    return _by_name(p0, names, "p0", "1.0")


def _held(
    fixed: Any, names: tuple[str, ...], starts: dict[str, Any], curves: tuple[int, ...]
) -> dict[str, Any]:
    """Return the fixed values. Names without values are held at their starts."""
    if isinstance(fixed, Iterable) and not hasattr(fixed, "keys"):
        chosen = entries_of([fixed] if isinstance(fixed, str) else list(fixed), names)
        require_known(chosen, names, "`fixed`")
        for name in chosen:
            if name not in starts:
                raise ValueError(f"`fixed` names {name!r}, but neither it nor `p0` gives a value.")
        fixed = {name: starts[name] for name in chosen}
    values = _by_name(fixed, names, "fixed", "1.0")
    for name, value in values.items():
        if isinstance(value, bool | np.bool_):
            raise TypeError(f"`fixed[{name!r}]` must be the value to hold it at, but is {value}.")
    return {name: _each(values[name], f"fixed[{name!r}]", curves, False) for name in values}


def _box(
    model: Model, limits: dict[str, Any], held: dict[str, Any], curves: tuple[int, ...]
) -> Box:
    natural = {
        part.prefix + name: (0.0, 1.0 if name in part.fractions else np.inf)
        for part in model.parts()
        for name in (*part.positive, *part.fractions)
    }
    if not (natural or limits or held):
        return Box.everywhere(len(model.names))
    lower, upper = [], []
    for name in model.names:
        low, high = widest = natural.get(name, (-np.inf, np.inf))
        if name in limits:
            low, high = _limits(limits[name], name, widest, curves)
        if name in held:
            _require_inside(np.asarray(held[name]), low, high, f"fixed[{name!r}]")
        lower.append(held.get(name, low))
        upper.append(held.get(name, high))
    if not curves:
        return bounded_by(np.array(lower), np.array(upper))
    table = np.stack(np.broadcast_arrays(*lower, *upper), axis=-1)
    return bounded_by(*np.split(table, 2)) if table.ndim == 1 else Box.between(table)


def _limits(
    pair: Any, name: str, widest: tuple[float, float], curves: tuple[int, ...]
) -> tuple[Any, Any]:
    try:
        low, high = (real_array(each, name) for each in _closed(*pair))
        shape = curves if low.ndim or high.ndim else ()
        low, high = np.maximum(low, widest[0]), np.minimum(high, widest[1])
        low, high = np.broadcast_to(low, shape), np.broadcast_to(high, shape)
    except (TypeError, ValueError):
        has_times = _is_sequence(pair) and any(map(holds_times, pair))
        arrays = f", or an array that broadcasts to shape {curves}" if curves else ""
        raise ValueError(
            f"`bounds[{name!r}]` must be a pair (low, high), each a number or None{arrays}, "
            f"but is {brief(pair)}." + " Times count in seconds." * has_times
        ) from None
    if (crossed := ~(low <= high) | (low == np.inf) | (high == -np.inf)).any():
        at = tuple(np.argwhere(crossed)[0].tolist())
        raise ValueError(
            f"`bounds[{name!r}]` must leave room, but runs from {low[at]} to {high[at]}"
            + (f" for curve {list(at)}." if at else ".")
        )
    return low, high


def _closed(low: Any, high: Any) -> tuple[Any, Any]:
    return -np.inf if low is None else low, np.inf if high is None else high


def _number(value: Any, label: str) -> float:
    if isinstance(value, float) and isfinite(value):
        return value
    array = real_array(value, label)
    if array.ndim:
        raise ValueError(f"`{label}` must be one number, but has shape {array.shape}.")
    if not np.isfinite(array):
        raise ValueError(f"`{label}` must be finite, but is {array}.")
    return float(array)


def _each(value: Any, label: str, curves: tuple[int, ...], fills: bool = True) -> Vector | float:
    """Return a value for each curve. Any that is masked or not finite is the median, or else NaN.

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
        array[~known] = np.median(array[known]) if fills else np.nan
    try:
        return np.broadcast_to(array, curves)
    except ValueError:
        raise ValueError(
            f"`{label}` must be a number or broadcast to shape {curves}, but has shape "
            f"{array.shape}."
        ) from None


def _require_inside(values: Vector, low: Any, high: Any, label: str) -> None:
    values, low, high = np.broadcast_arrays(values, low, high)
    if (outside := (values < low) | (values > high)).any():
        entry = first_entry(values, outside, label) if values.ndim else f"is {values}"
        low, high = low[outside][0], high[outside][0]
        raise ValueError(f"`{label}` must lie within its bounds, {low} and {high}, but {entry}.")
