"""Dates and durations, as seconds.

In their own unit, the times of a prediction could differ in scale from those of the fit.
"""

from datetime import UTC, date, datetime, timedelta
from typing import Any

import numpy as np

from .columns import is_column, warn_if_rounded
from .units import unit_of


def holds_times(value: Any) -> bool:
    """Whether a value is, or begins with, a date or a duration."""
    if value is None or isinstance(value, dict | tuple) or unit_of(value) is not None:
        return False
    first = np.asarray(
        value[:1] if getattr(value, "ndim", 0) or isinstance(value, list) else value
    ).ravel()[:1]
    return first.dtype.kind in "mM" or any(isinstance(each, date | timedelta) for each in first)


SECOND = np.timedelta64(1, "s")


def in_seconds(x: Any, epoch: Any = None) -> Any:
    """Return a range as an array, NumPy's times as seconds, and anything else as it is."""
    if isinstance(x, range) or isinstance(_first(x), np.datetime64 | np.timedelta64):
        x = np.asarray(x)
    if not (isinstance(x, np.ndarray) and x.dtype.kind in "mM"):
        return x
    times: Any = x
    if x.dtype.kind == "M":
        times = times.astype(np.promote_types(x.dtype, "M8[s]"))  # months have no one length
        times = times - (np.datetime64(0, "s") if epoch is None else epoch)
    seconds = np.asarray(times / SECOND)
    warn_if_rounded(x, seconds, "x")
    return seconds


def numpy_times(x: Any) -> Any:
    """Return the times of Python, pandas or xarray as NumPy's, and anything else as it is."""
    if hasattr(x, "jd1"):  # astropy's
        return x.datetime64 if hasattr(type(x), "now") else np.rint(1e9 * x.sec).astype("m8[ns]")
    if is_column(x) and not hasattr(getattr(x, "dtype", None), "kind"):  # as of Polars
        return np.asarray(x) if holds_times(x) else x
    if isinstance(_first(x), date | timedelta):
        return np.array([_numpy_time(each) for each in x]) if np.iterable(x) else _numpy_time(x)
    timed = hasattr(x, "to_numpy") and getattr(getattr(x, "dtype", None), "kind", "?") in "mM"
    return np.asarray(x, x.dtype.base) if timed else x  # in UTC, if they have a zone


def _first(x: Any) -> Any:
    objects = isinstance(x, np.ndarray) and x.dtype.kind == "O" and x.ndim == 1
    return x[0] if (objects or isinstance(x, list | tuple)) and len(x) else x


def _numpy_time(time: Any) -> Any:
    if hasattr(time, "to_numpy"):  # which keeps the nanoseconds of pandas
        return time.to_numpy()
    if isinstance(time, datetime) and time.tzinfo is not None:
        time = time.astimezone(UTC).replace(tzinfo=None)
    return np.timedelta64(time) if isinstance(time, timedelta) else np.datetime64(time)
