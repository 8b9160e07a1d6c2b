"""Dates and durations as x. They count in seconds, since in their own unit the times of a
prediction could differ in scale from the fit's.
"""

from datetime import UTC, date, datetime, timedelta
from typing import Any

import numpy as np

from ..models.function import Function
from ..models.model import Model
from ..models.polynomials import Constant


def countable(x: Any) -> Any:
    """Return a range as an array, NumPy's times as seconds, and anything else as it is."""
    if isinstance(x, range) or isinstance(_first(x), np.datetime64 | np.timedelta64):
        x = np.asarray(x)
    if isinstance(x, np.ndarray) and x.dtype.kind in "mM":
        times: Any = x
        elapsed = times - np.datetime64(0, "s") if x.dtype.kind == "M" else times
        return np.asarray(elapsed / np.timedelta64(1, "s"))
    return x


def plain_times(x: Any) -> Any:
    """Return the times of Python, pandas or xarray as NumPy's, and anything else as it is."""
    if isinstance(_first(x), date | timedelta):
        return np.array([_plain(each) for each in x]) if np.iterable(x) else _plain(x)
    timed = hasattr(x, "to_numpy") and getattr(getattr(x, "dtype", None), "kind", "?") in "mM"
    return np.asarray(x, x.dtype.base) if timed else x  # in UTC, if they have a zone


def times_for(model: Model, x: Any) -> Any:
    """Return x with `plain_times`, unless it goes only to functions of the caller's own."""
    own = all(isinstance(part, Function | Constant) for part in model.parts())
    return x if own else plain_times(x)


def _first(x: Any) -> Any:
    objects = isinstance(x, np.ndarray) and x.dtype.kind == "O" and x.ndim == 1
    return x[0] if (objects or isinstance(x, list | tuple)) and len(x) else x


def _plain(time: Any) -> Any:
    if hasattr(time, "to_numpy"):  # which keeps the nanoseconds of pandas
        return time.to_numpy()
    if isinstance(time, datetime) and time.tzinfo is not None:
        time = time.astimezone(UTC).replace(tzinfo=None)
    return np.timedelta64(time) if isinstance(time, timedelta) else np.datetime64(time)
