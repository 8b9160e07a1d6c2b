"""Columns of pandas, astropy, pint and the like, as NumPy's arrays. None of those is imported."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from .units import magnitude, unit_of

# Rounding is remarked on if it moves a point by more than this share of the way to the next.
VISIBLE = 0.01


def is_labelled(value: Any) -> bool:
    """Whether a value is a `DataArray`."""
    return hasattr(value, "dims") and hasattr(value, "coords") and hasattr(value, "variable")


def is_column(value: Any) -> bool:
    """Whether a value is a column or a table of a library such as pandas."""
    return hasattr(value, "to_numpy") and hasattr(value, "shape") and not is_labelled(value)


def without_wrapping(value: Any) -> Any:
    """Return a value without its unit, and with any mask of astropy's as one of NumPy's."""
    if isinstance(value, list | tuple) and value and np.ndim(value[0]):
        return type(value)(map(without_wrapping, value)) if type(value) in (list, tuple) else value
    value = magnitude(value)
    if hasattr(value, "unmasked") and issubclass(type(value), np.ndarray):
        return np.ma.MaskedArray(np.asarray(value.unmasked), value.mask)
    if isinstance(value, np.ma.MaskedArray) and type(value) is not np.ma.MaskedArray:
        return np.ma.MaskedArray(np.asarray(value), np.ma.getmaskarray(value))
    return value


def as_numbers(value: Any, name: str) -> Any:
    """Return an array in which text and categories are their numbers, and a blank is NaN.

    What is a lazy or labelled array, or no array at all, is left for a later check to describe.
    """
    value = without_wrapping(value)
    if is_column(value) or isinstance(value, list | tuple):
        try:
            masked = isinstance(value, list | tuple) and any(map(np.ma.isMaskedArray, value))
            value = np.ma.array(value) if masked else np.asarray(value)
        except ValueError:
            return value
    if not (isinstance(value, np.ndarray) and value.dtype.kind in "OUST"):
        return value
    entries = np.array(value, object)
    entries[np.ma.getmaskarray(value)] = None
    if any(np.ndim(entry) for entry in entries.flat[:1]):
        return value
    array = np.empty(value.shape, complex)
    for index, entry in np.ndenumerate(entries):
        try:
            array[index] = _number(entry)
        except (TypeError, ValueError):
            where = ", ".join(map(str, index))
            raise ValueError(
                f"`{name}` must be numbers, but {name}[{where}] is {entry!r}."
            ) from None
    return array if array.imag.any() else array.real.copy()


def is_missing(entry: Any) -> bool:
    """Whether an object is None, a NaN, or the NA of pandas."""
    return (
        entry is None
        or type(entry).__name__ == "NAType"
        or (isinstance(entry, float) and entry != entry)
    )


def _number(entry: Any) -> complex:
    entry = entry.decode() if isinstance(entry, bytes) else entry
    is_blank = isinstance(entry, str) and not entry.strip()
    if is_blank or is_missing(entry):
        return np.nan
    if unit_of(entry) is not None:
        raise ValueError
    return complex(entry)


def warn_if_reordered(y: Any, y_name: str, others: Mapping[str, Any], stacklevel: int) -> None:
    """Say so if an argument has the labels of pandas that y has, but in another order."""
    for name, value in others.items():
        parts = value.values() if isinstance(value, dict) else value
        parts = [*parts][:20] if isinstance(value, dict | list | tuple) else [value]
        if any(_is_reordered(a, b) for a in _axes(y) for part in parts for b in _axes(part)):
            warnings.warn(
                f"`{name}` and `{y_name}` have their index labels in different orders, but are "
                f"paired by position. To pair them by label, use `reindex` or `sort_index`; to "
                "keep this pairing without a warning, pass `.to_numpy()`.",
                UserWarning,
                stacklevel=stacklevel + 1,
            )


def _axes(value: Any) -> Any:
    return getattr(value, "axes", ()) if is_column(value) else ()


def _is_reordered(first: Any, second: Any) -> bool:
    """Labels that are merely shifted, as those of a lagged series are, keep their order."""
    if len(first) != len(second) or first.nlevels != second.nlevels or first.equals(second):
        return False
    first, second = first[first.isin(second)], second[second.isin(first)]
    return len(first) == len(second) > 0 and not first.equals(second)


def warn_if_rounded(exact: Any, numbers: Any, name: str) -> None:
    """Say so if times or integers are too close together for the floats that stand for them."""
    if exact.ndim != 1 or len(exact) < 2 or not (known := np.isfinite(numbers)).any():
        return
    rounding, span = np.spacing(np.abs(numbers[known]).max()) / 2, np.ptp(numbers[known])
    if rounding > VISIBLE * span / len(exact) and (exact[known] != exact[known][0]).any():
        warnings.warn(
            f"`{name}` lies so far from zero that floats round it by up to {rounding:.2g}, over a "
            f"range of only {span:.2g}. Pass `{name} - {name}[0]`.",
            UserWarning,
            stacklevel=2,
        )
