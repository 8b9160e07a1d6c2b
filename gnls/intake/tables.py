"""An x that goes to the caller's own model as it came: a table, or a labelled column.

Only the model knows what its columns are for. An integer may be a number, which would overflow, or
an index. Text may be a numeral or a label, and a NaN may lie in a column that is never read. So
each question is put to the model itself, in a trial call.
"""

from collections.abc import Callable, Mapping
from contextlib import suppress
from copy import copy
from typing import Any, NamedTuple

import numpy as np

from ..linalg.arrays import Mask
from .columns import as_numbers, is_column, is_labelled

# Returns the model's values at some x, or None if it raises an error.
Attempt = Callable[[Any], Any]
EXACT_INTEGERS = 2**53


class WithGaps(NamedTuple):
    """A table, the rows that lack a value which the model needs, and the first such entry."""

    table: Any
    gaps: Mask
    entry: str


def is_table(x: Any) -> bool:
    """Whether x has columns by name."""
    return bool(_keys(x))


def columns_of(x: Any) -> dict[Any, Any]:
    """Return the columns by name. A single one has the name None."""
    if is_table(x):
        return {key: x[key] for key in _keys(x)}
    return {None: x} if is_column(x) or is_labelled(x) else {}


def with_floats(x: Any, attempt: Attempt) -> Any:
    """Return x with floats for numbers unless the model fails on them, and for text if it must."""
    floats = {key: _floats(column) for key, column in columns_of(x).items()}
    floats = {key: column for key, column in floats.items() if column is not None}
    wanted = {key for key in floats if _kind(columns_of(x)[key]) in "iuf"}

    def changed(keys: Any) -> Any:
        return _with_columns(x, {key: floats[key] for key in keys}) if keys else x

    def is_label(key: Any, chosen: Any) -> bool:
        """Whether floats change the values, but not by their size, as they do in `astype(str)`."""
        values = attempt(changed(chosen))
        if _kind(columns_of(x)[key]) == "f" or _agree(values, attempt(changed(chosen - {key}))):
            return False
        return _agree(values, attempt(_with_columns(changed(chosen), {key: floats[key] * 1.001})))

    for chosen in dict.fromkeys(map(frozenset, (wanted, floats, floats.keys() - wanted, ()))):
        if floats and attempt(changed(chosen)) is not None:
            for key in floats:
                is_unwanted = (key in chosen) != (key in wanted)
                if is_unwanted and attempt(changed(chosen ^ {key})) is not None:
                    chosen ^= {key}
            labels = {key for key in chosen & wanted if is_label(key, chosen)}
            return changed(chosen - labels)
    return changed(wanted)


def with_gaps(x: Any, m: int, attempt: Attempt) -> Any:
    """Return a table of m rows as `WithGaps`, if a missing entry leaves the model undefined."""
    columns = columns_of(x) if is_table(x) else {}
    missing = {
        key: np.isnan(np.ma.filled(as_numbers(column, "x"), np.nan))
        for key, column in columns.items()
        if _kind(column) == "f" and np.shape(column) == (m,)
    }
    if not any(map(np.any, missing.values())) or np.size(values := attempt(x)) != m:
        return x
    undefined = ~np.isfinite(np.ma.filled(as_numbers(values, "model"), np.nan)).ravel()
    needed = {key: each for key, each in missing.items() if each.any() and undefined[each].all()}
    if not needed:
        return x
    key = next(iter(needed))
    return WithGaps(x, np.any([*needed.values()], axis=0), f"[{key!r}][{needed[key].argmax()}]")


def rows_of(x: Any, chosen: Mask) -> Any:
    """Return some rows of a table or a column."""
    if isinstance(x, dict):
        whole = {key: each for key, each in x.items() if _length(each) == len(chosen)}
        return _with_columns(x, {key: rows_of(each, chosen) for key, each in whole.items()})
    if hasattr(x, "data_vars"):
        return x.isel({dim: chosen for dim, size in x.sizes.items() if size == len(chosen)})
    if isinstance(x, list | tuple):
        return [each for each, keeps in zip(x, chosen, strict=True) if keeps]
    return x.filter(chosen) if _is_polars(x) else x[chosen]


def _agree(first: Any, second: Any) -> bool:
    with suppress(TypeError, ValueError):
        return np.allclose(np.asarray(first, complex), np.asarray(second, complex), 1e-12, 0, True)
    return False


def _keys(x: Any) -> Any:
    if isinstance(x, np.ndarray):
        return x.dtype.names
    if isinstance(x, dict) or hasattr(type(x), "data_vars") or hasattr(type(x), "colnames"):
        return list(x.keys())
    keys = list(getattr(x, "columns", ())) if is_column(x) else []
    return keys if len(set(keys)) == len(keys) else []


def _length(column: Any) -> int | None:
    return len(column) if isinstance(column, list | tuple) or np.ndim(column) else None


def _kind(column: Any) -> str:
    """Return the kind of a column's type as NumPy names it, or "?" for what is no column."""
    if isinstance(column, list | tuple) or _is_polars(column):
        try:
            return np.asarray(column).dtype.kind
        except ValueError:
            return "?"
    return getattr(column.dtype, "kind", "?") if getattr(column, "ndim", 0) else "?"


def _floats(column: Any) -> Any:
    """Return a column of the same sort that holds floats, or None if there is no call for one."""
    kind = _kind(column)
    if kind not in "iufOUST" or (getattr(column, "dtype", None) is np.dtype(float)):
        return None
    try:
        numbers = np.ma.filled(
            as_numbers(np.asarray(column) if is_labelled(column) else column, "x")
        )
        if numbers.dtype.kind not in "iuf" or (
            kind in "iu" and abs(numbers).max() > EXACT_INTEGERS
        ):
            return None
        if hasattr(column, "index") and is_column(column):
            return type(column)(numbers.astype(float), column.index, name=column.name)
        if isinstance(column, list | tuple):
            return numbers.astype(float)
        return column.cast(float) if _is_polars(column) else column.astype(float)
    except (TypeError, ValueError):
        return None


def _with_columns(x: Any, columns: Mapping[Any, Any]) -> Any:
    if not is_table(x):
        return columns[None]
    if isinstance(x, np.ndarray):
        fields = [(key, columns.get(key, x[key]).dtype, x.dtype[key].shape) for key in _keys(x)]
        table = x.astype(np.dtype((x.dtype.type, fields)))
    elif _is_polars(x):
        return x.with_columns(*columns.values())
    else:
        table = (copy if isinstance(x, dict) else type(x).copy)(x)
    for key, column in columns.items():
        table[key] = column
    return table


def _is_polars(value: Any) -> bool:
    return type(value).__module__.startswith("polars")
