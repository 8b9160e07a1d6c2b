"""The dimensions and coordinates of an xarray `DataArray`, taken off the data and put back."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from ...api.curve_data import is_labelled, require_same_coordinates


class Labels(NamedTuple):
    """A `DataArray` with the curves along its last dimension."""

    y: Any

    def bare(self, value: Any, name: str, per_point: bool) -> Any:
        """Return an argument without its labels, lined up by them with y or with its curves."""
        if not is_labelled(value):
            return value
        dims = self.y.dims if per_point else self.y.dims[:-1]
        if not set(value.dims) <= set(dims):
            raise ValueError(f"`{name}` has dimensions {value.dims}, which are not among {dims}.")
        require_same_coordinates(value, name, self.y)
        missing = [dim for dim in dims if dim not in value.dims]
        return value.expand_dims(missing).transpose(*dims).data

    def bare_starts(self, p0: Any) -> Any:
        """Return `p0` without the labels of its starts."""
        if not isinstance(p0, Mapping):
            return p0
        return {name: self.bare(p0[name], f"p0[{name!r}]", per_point=False) for name in p0}

    def attached(self, array: Any, name: str) -> Any:
        """Return an array with one entry for each curve as a `DataArray`."""
        first = self.y.isel({self.y.dims[-1]: 0}, drop=True)
        kept = [key for key in first.coords if self.y.dims[-1] not in self.y[key].dims]
        return type(first)(array, {key: first[key].variable for key in kept}, first.dims, name)


def labels_of(x: Any, y: Any) -> Labels | None:
    """Return the labels of y. If x names one of its dimensions, the curves run along that one."""
    if not is_labelled(y):
        return None
    require_same_coordinates(x, "x", y)
    if is_labelled(x) and x.ndim == 1 and x.dims[0] in y.dims:
        y = y.transpose(..., x.dims[0])
    return Labels(y)
