"""Checks of the arguments that the solvers share."""

from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache
from math import inf
from numbers import Real
from reprlib import repr as brief
from typing import Any

import numpy as np

from ..linalg.arrays import Vector, first_entry, real_array, require_finite
from ..solver.options import Options
from ..solver.settings import DEFAULT, Tolerance, Tolerances


def start_point(value: Any, name: str) -> Vector:
    """Return a finite vector with at least one entry."""
    x = real_array(value, name)
    if x.ndim > 1:
        raise ValueError(f"`{name}` must have at most 1 dimension, but has shape {x.shape}.")
    if not x.size:
        raise ValueError(f"`{name}` must hold at least one variable, but is empty.")
    x = x if x.ndim else x.reshape(1)
    require_finite(x, name)
    return x


def require_callable(value: Any, name: str) -> None:
    """Raise an error unless `value` can be called."""
    if not callable(value):
        raise TypeError(f"`{name}` must be callable, but is {brief(value)}.")


def require_choice(value: Any, name: str, choices: tuple[Any, ...]) -> None:
    """Raise an error unless `value` is one of the choices."""
    if isinstance(value, np.ndarray) or value not in choices:
        names = ", ".join(map(repr, choices))
        raise ValueError(f"`{name}` must be one of {names}, but is {value!r}.")


def positive_each(value: Any, name: str, n: int) -> Vector:
    """Return a positive number for each variable, from one for all or one for each."""
    array = real_array(value, name)
    if array.shape not in ((), (1,), (n,)):
        raise ValueError(
            f"`{name}` must be a number or have one entry for each of the {n} variables, "
            f"but has shape {array.shape}."
        )
    faulty = ~((array > 0) & (array < inf))
    if faulty.any():
        entry = first_entry(array, faulty, name)
        raise ValueError(f"`{name}` must be positive and finite, but {entry}.")
    return np.full(n, array)


def budget(value: Any, name: str, n: int) -> int:
    """Return the most evaluations allowed."""
    if value is None:
        return 1000 + 100 * n
    if not (isinstance(value, Real) and float(value) >= 1):
        raise ValueError(f"`{name}` must be None or a positive integer, but is {value!r}.")
    return int(min(float(value), 1e18))


def tolerances(
    ftol: Any, xtol: Any, gtol: Any, minpack: bool = False, gtol_name: str = "gtol"
) -> Tolerances:
    """Return the tolerances, of which at least one must be left on."""
    checked = _tolerance(ftol, "ftol"), _tolerance(xtol, "xtol"), _tolerance(gtol, gtol_name)
    if checked == (None, None, None):
        raise ValueError("At least one of `ftol`, `xtol` and `gtol` must not be None.")
    return Tolerances(*checked, minpack)


def _tolerance(value: Any, name: str) -> Tolerance:
    if value is DEFAULT or value is None:
        return value
    if not (isinstance(value, Real) and 0 <= float(value) < inf):
        raise ValueError(f"`{name}` must be None or a number not below zero, but is {value!r}.")
    return float(value)


def settled_options(options: Any, automatic: bool) -> Options:
    """Return the options, with what they leave to the method filled in."""
    if options is None:
        return _default_options(automatic)
    if not isinstance(options, Options):
        raise TypeError(f"`options` must be a `gnls.Options`, but is {options!r}.")
    open_fields = ("correction", "secant") if automatic else ("secant",)
    changes: dict[str, Any] = {
        name: automatic for name in open_fields if getattr(options, name) is None
    }
    return replace(options, **changes) if changes else options


@lru_cache
def _default_options(automatic: bool) -> Options:
    return Options(correction=automatic or None, secant=automatic)


class WithArguments:
    """A callback with its further arguments. Unlike a closure, it can be sent to a worker."""

    def __init__(self, function: Callable[..., Any], args: Any, kwargs: Any) -> None:
        self.parts = function, args, kwargs

    def __call__(self, *leading: Any) -> Any:
        function, args, kwargs = self.parts
        return function(*leading, *args, **kwargs)


def with_arguments(function: Callable[..., Any], args: Any, kwargs: Any) -> Callable[..., Any]:
    """Return a function of x alone."""
    try:
        args = tuple(args)
    except TypeError:
        raise TypeError(f"`args` must be a tuple, such as `(value,)`, but is {args!r}.") from None
    if kwargs is not None and not hasattr(kwargs, "keys"):
        raise TypeError(f"`kwargs` must be a mapping, but is {kwargs!r}.")
    return WithArguments(function, args, kwargs or {}) if args or kwargs else function
