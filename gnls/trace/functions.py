"""The library functions that a traced model may call, and what takes the place of each.

NumPy hands a call to a stand-in only if that is itself an argument, and not one in a list or a
tuple. So a model's copy is given these replacements, which otherwise call the function itself.
"""

import builtins
import math
from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import numpy as np
import scipy.special

from .graph import WHERE, Graph, Obstacle
from .tracer import StandIn, graph_of, joined, lifted, record

# These take a stand-in as they would a number, or refuse it.
BUILTINS = """abs all any bool complex dict divmod enumerate float int len list map max min pow
range reversed round slice sum tuple zip ValueError TypeError"""
# These are for what depends on no parameter, such as x.
OF_CONSTANTS = """all allclose amax amin any arange argmax argmin argsort around average convolve
count_nonzero cumprod cumsum diag digitize eye finfo flatnonzero float32 geomspace gradient identity
indices int32 int64 interp isclose isin linspace logspace max median meshgrid min nanmax
nanmean nanmin nonzero percentile ptp round searchsorted sort std trapezoid unique vander var
nanargmax nanmedian nanstd nansum quantile"""
REARRANGING = """array_split atleast_1d atleast_2d broadcast_to expand_dims flip moveaxis ravel
repeat reshape roll split squeeze swapaxes take tile transpose"""
JOINING = "column_stack concatenate hstack stack vstack"
# Arrays from these may be filled with what depends on the parameters.
BLANK = "empty zeros ones full empty_like zeros_like ones_like full_like"


def _rearranged(function: Any, graph: Graph, array: Any, *args: Any, **kwargs: Any) -> Any:
    array = lifted(graph, array)
    slots = function(array.slots, *args, **kwargs)
    return [array.like(each) for each in slots] if isinstance(slots, list) else array.like(slots)


def _joined(function: Any, graph: Graph, arrays: Any, axis: Any = ...) -> StandIn:
    return joined(function if axis is ... else partial(function, axis=axis), graph, arrays)


def _method(name: str, graph: Graph, array: Any, *args: Any, **kwargs: Any) -> Any:
    return getattr(lifted(graph, array), name)(*args, **kwargs)


def _as_array(graph: Graph, array: Any, dtype: Any = None) -> StandIn:
    array = lifted(graph, array)
    return array if dtype is None or array.dtype == dtype else array.astype(dtype)  # type: ignore[no-any-return]


def _alike(function: Any, graph: Graph, array: Any, *args: Any, **kwargs: Any) -> Any:
    """Apply a function that reads only the shape and the type of an array."""
    array = lifted(graph, array)
    return function(np.broadcast_to(np.zeros((), array.dtype), array.shape), *args, **kwargs)


def _full(graph: Graph, shape: Any, fill_value: Any, dtype: Any = None) -> StandIn:
    return lifted(graph, np.zeros(shape)).assign(_as_array(graph, fill_value, dtype))


def _full_like(graph: Graph, array: Any, fill_value: Any, dtype: Any = None) -> StandIn:
    dtype = dtype or (array if type(array) is StandIn else np.asarray(array)).dtype
    return _full(graph, lifted(graph, array).shape, fill_value, dtype)


def _clip(graph: Graph, array: Any, a_min: Any = None, a_max: Any = None, **named: Any) -> Any:
    return lifted(graph, array).clip(**{"min": a_min, "max": a_max} | named)


def _where(graph: Graph, condition: Any, chosen: Any, other: Any) -> Any:
    return record(graph, WHERE, (condition, chosen, other))


def _select(graph: Graph, condlist: Any, choicelist: Any, default: Any = 0) -> Any:
    for condition, choice in reversed(list(zip(condlist, choicelist, strict=True))):
        default = _where(graph, condition, choice, default)
    return default


def _piecewise(x: Any, condlist: Any, funclist: Any) -> Any:
    """The parameters may hide in its functions, so it never calls NumPy's own."""
    if x.dtype != float:
        raise Obstacle(f"it applies `piecewise` to values of type {x.dtype}")
    conditions = condlist if isinstance(condlist, list | tuple) else [condlist]
    values = [each(x) if callable(each) else each for each in funclist]
    chosen = values[: len(conditions)][::-1]
    return KNOWN[id(np.select)](conditions[::-1], chosen, *values[len(conditions) :])


def _polyval(_: Graph, p: Any, x: Any) -> Any:
    x = x if graph_of(x) else np.asarray(x)
    return reduce(lambda total, c: total * x + c, p, np.zeros(x.shape))


def _ascending_polyval(graph: Graph, x: Any, c: Any) -> Any:
    if lifted(graph, c).ndim != 1:
        raise Obstacle("it gives `polyval` a table of coefficients")
    return _polyval(graph, c[::-1], x)


def _diff(graph: Graph, array: Any, n: int = 1, axis: int = -1) -> Any:
    array = lifted(graph, array).swapaxes(0, axis)
    for _ in range(n):
        array = array[1:] - array[:-1]
    return array.swapaxes(0, axis)


def _sinc(graph: Graph, x: Any) -> Any:
    angle = np.pi * _where(graph, x == 0, 1e-20, x)
    return np.sin(angle) / angle


def _outer(graph: Graph, a: Any, b: Any) -> Any:
    return lifted(graph, a).reshape(-1, 1) * lifted(graph, b).ravel()


def _append(graph: Graph, array: Any, values: Any, axis: Any = None) -> StandIn:
    return joined(partial(np.concatenate, axis=axis), graph, (array, values))


def _errstate(**settings: str) -> Any:
    if set(settings.values()) - {"ignore"}:
        raise Obstacle("it asks `errstate` to report errors")
    return np.errstate(**settings)  # type: ignore[arg-type]


class _InARow:
    """What takes the place of ``np.r_``."""

    def __getitem__(self, parts: Any) -> Any:
        graph = graph_of(parts)
        return np.r_[parts] if graph is None else joined(np.hstack, graph, parts)


def _replacement(function: Any, traced: Callable[..., Any]) -> Callable[..., Any]:
    def call(*args: Any, **kwargs: Any) -> Any:
        graph = graph_of((args, *kwargs.values()))
        if graph is None:
            return function(*args, **kwargs)
        try:
            return traced(graph, *args, **kwargs)
        except TypeError:
            raise Obstacle(f"it gives `{function.__name__}` an unusual argument") from None

    return call


def _named(module: Any, names: str) -> list[Any]:
    return [getattr(module, name) for name in names.split() if hasattr(module, name)]


TRACED: dict[Any, Callable[..., Any]] = {
    **{each: partial(_rearranged, each) for each in _named(np, REARRANGING)},
    **{each: partial(_joined, each) for each in _named(np, JOINING)},
    **{each: partial(_method, each.__name__) for each in _named(np, "copy dot mean prod sum")},
    **{
        each: partial(_alike, each)
        for each in _named(np, "empty_like iscomplexobj ndim ones_like shape size zeros_like")
    },
    np.append: _append,
    np.array: lambda *args, **kwargs: _as_array(*args, **kwargs).copy(),
    np.asanyarray: _as_array,
    np.asarray: _as_array,
    np.clip: _clip,
    np.diff: _diff,
    np.isscalar: lambda graph, value: type(value) is StandIn and not value.shape,
    np.full: _full,
    np.full_like: _full_like,
    np.linalg.norm: lambda graph, x: np.sqrt((lifted(graph, x) ** 2).sum()),
    np.outer: _outer,
    np.polynomial.polynomial.polyval: _ascending_polyval,
    np.polyval: _polyval,
    np.real: _as_array,
    np.select: _select,
    np.sinc: _sinc,
    np.where: _where,
}
UNCHANGED = [
    *_named(builtins, BUILTINS),
    *_named(np, OF_CONSTANTS),
    *_named(scipy.special, "comb factorial"),
    np.float64,
    *(each for each in vars(math).values() if callable(each) and not isinstance(each, type)),
    *(each for m in (np, scipy.special) for each in vars(m).values() if type(each) is np.ufunc),
]
# By the id of each function, since what a model loads may have no hash.
KNOWN: dict[int, Any] = {
    **{id(each): each for each in UNCHANGED},
    **{id(each): _replacement(each, traced) for each, traced in TRACED.items()},
    id(np.errstate): _errstate,
    id(np.piecewise): _piecewise,
    id(np.r_): _InARow(),
}
BLANKS = frozenset(map(id, _named(np, BLANK)))
KNOWN |= {id(each): each for each in (np.empty, np.zeros, np.ones)}
# For formulas of our own, which are traced without being copied.
joined_array, where = KNOWN[id(np.array)], KNOWN[id(np.where)]
