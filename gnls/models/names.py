"""Checks of the names by which a caller refers to parameters."""

from collections.abc import Iterable, Sequence
from difflib import get_close_matches
from typing import Any


def require_known(given: Iterable[Any], names: Sequence[str], argument: str) -> None:
    """Raise an error that lists the right names, if one of those given is not among them."""
    for name in given:
        if name not in names:
            close = get_close_matches(str(name), names, n=1)
            hint = f" Did you mean {close[0]!r}?" if close else ""
            raise ValueError(
                f"{argument} names {name!r}, but the model's parameters are "
                f"{', '.join(names)}.{hint}"
            )


class ByName(dict[str, float]):
    """A dictionary of parameters that answers a wrong name with the right ones."""

    def __missing__(self, name: Any) -> float:
        raise KeyError(f"{name!r} is not among the parameters, which are {', '.join(self)}.")
