"""The labels of xarray. Arguments are paired by position, so their labels must agree with it."""

from typing import Any

from .columns import is_labelled


def require_same_coordinates(value: Any, name: str, y: Any) -> None:
    """Refuse an argument, or a tuple of them, whose coordinates are not those of y."""
    for part in filter(is_labelled, _each_variable(value)) if is_labelled(y) else ():
        for dim in part.indexes.keys() & y.indexes.keys():
            if not part.indexes[dim].equals(y.indexes[dim]):
                raise ValueError(f"`{name}` and `y` have different coordinates along {dim!r}.")


def require_same_order(value: Any, what: str, dims: Any, shape: tuple[int, ...]) -> None:
    """Refuse what would broadcast against data with these dimensions, but along the wrong ones."""
    for part in filter(is_labelled, _each_variable(value)) if dims else ():
        last = slice(len(dims) - part.ndim, None)
        if set(part.dims) <= set(dims) and part.shape == shape[last] and part.dims != dims[last]:
            raise ValueError(
                f"{what} has dimensions {part.dims}, which are not the last ones of the data, "
                f"{dims}. Transpose the data, or use `broadcast_like`."
            )


def span_a_grid(value: Any) -> bool:
    """Whether these are labelled axes, which broadcast by names that stacking would lose."""
    parts = _each_variable(value)
    return len({part.dims for part in parts if is_labelled(part)}) > 1


def _each_variable(value: Any) -> Any:
    several = isinstance(value, list | tuple) and value and is_labelled(value[0])
    return value if several else (value,)
