"""Parameters that are arrays. Everywhere else each entry is a parameter, named as in ``c[0]``."""

import re
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from ..trace.functions import joined_array

ENTRY = re.compile(r"(.+)\[(\d+(?:, \d+)*)\]")


def entry_names(name: str, shape: tuple[int, ...]) -> list[str]:
    """Return the names of the entries of a parameter, in C order."""
    return [f"{name}{list(index)}" for index in np.ndindex(shape)] if shape else [name]


@lru_cache(maxsize=256)
def places_of(names: tuple[str, ...]) -> Mapping[str, Any]:
    """Return the position of each parameter among the names, or an array of them for an array."""
    places: dict[str, Any] = {}
    lasts: dict[str, tuple[int, str]] = {}
    for j, name in enumerate(names):
        if entry := ENTRY.fullmatch(name):
            lasts[entry[1]] = j, entry[2]
        places.setdefault(entry[1] if entry else name, j)
    for name, (j, index) in lasts.items():
        places[name] = np.arange(places[name], j + 1).reshape(
            [int(k) + 1 for k in index.split(",")]
        )
    return places


def has_arrays(names: tuple[str, ...]) -> bool:
    """Whether any of the names is that of an entry."""
    return tuple(places_of(names)) != names


def picked(values: Sequence[Any] | Any, place: Any) -> Any:
    """Return the value at a position, or an array of those at several. They may be stand-ins."""
    if type(place) is int:
        return values[place]
    return joined_array([values[j] for j in place.flat]).reshape(place.shape)


def grouped(names: tuple[str, ...], values: Sequence[Any] | Any) -> dict[str, Any]:
    """Return values by name, with the entries of each array together."""
    return {name: picked(values, place) for name, place in places_of(names).items()}


def by_entry(given: Mapping[str, Any], names: tuple[str, ...], argument: str) -> dict[str, Any]:
    """Return what is given by name, with a value for each entry in place of one for an array."""
    places, entries = places_of(names), dict[str, Any]()
    for name, value in given.items():
        if type(place := places.get(name, 0)) is not int:
            try:
                spread = np.broadcast_to(value, place.shape).ravel().tolist()
            except ValueError:
                raise ValueError(
                    f"`{argument}[{name!r}]` must broadcast to the shape of that parameter, "
                    f"{place.shape}, but is {value!r}."
                ) from None
            entries |= dict(zip(entry_names(name, place.shape), spread, strict=True))
    return entries | {n: value for n, value in given.items() if type(places.get(n, 0)) is int}


def entries_of(chosen: Sequence[str], names: tuple[str, ...]) -> list[str]:
    """Return some names, with that of an array replaced by those of its entries."""
    places = places_of(names)
    return [e for name in chosen for e in entry_names(name, np.shape(places.get(name, 0)))]
