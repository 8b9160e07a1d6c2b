"""Functions of the parameters, which name the ones that they need as their arguments."""

import inspect
import re
from collections.abc import Callable, Sequence
from copy import copy
from typing import Any, NamedTuple

import numpy as np

from ..linalg.arrays import Matrix, Vector
from ..models.model import require_known
from ..models.vectors import picked, places_of
from ..problem.bounds import Box
from ..problem.derivatives import Differences
from ..problem.layouts import layout_for
from ..problem.residuals import Residuals
from ..trace.purity import Copier


class Estimate(NamedTuple):
    """A value and its standard error."""

    value: Any
    stderr: Any


class Formula:
    """The caller's function, or the name of a parameter, as a function of all the values.

    Attributes
    ----------
    function : callable or None
        None for a name.
    places : dict
        The position of each argument among the values, or an array of them.
    """

    def __init__(
        self, function: Any, needed: Sequence[str], names: tuple[str, ...], argument: str
    ) -> None:
        known = {**dict(zip(names, range(len(names)), strict=True)), **places_of(names)}
        require_known([name for name in needed if name not in known], names, f"`{argument}`")
        self.function, self.places = function, {name: known[name] for name in needed}

    @classmethod
    def of(cls, given: Any, names: tuple[str, ...], argument: str) -> "Formula":
        """Return the formula for what the caller gave as some argument."""
        if isinstance(given, str) and given not in names and re.search(r"[-+*/()]", given):
            used = ", ".join(name for name in names if name in re.findall(r"\w+", given))
            raise ValueError(
                f"`{argument}` must be the name of a parameter or a function, but is the text "
                f"{given!r}. Write `lambda {used}: {given}`."
            )
        if isinstance(given, str):
            return cls(None, [given], names, argument)
        if not callable(given):
            raise TypeError(
                f"`{argument}` must be the name of a parameter or a function of some, but is "
                f"{given!r}."
            )
        return cls(given, _needed(given, places_of(names), argument), names, argument)

    def __call__(self, values: Sequence[Any] | Vector) -> Any:
        named = {name: picked(values, place) for name, place in self.places.items()}
        return named.popitem()[1] if self.function is None else self.function(**named)

    @property
    def sources(self) -> list[int]:
        """The positions of all the values that it takes."""
        return [int(j) for place in self.places.values() for j in np.ravel(place)]

    def traceable(self, copier: Copier) -> "Formula":
        """Return a copy that can do nothing but compute."""
        twin = copy(self)
        twin.function = copier.copy(self.function, "tied")
        return twin


def _needed(function: Callable[..., Any], known: Any, argument: str) -> list[str]:
    """Return the arguments that are parameters, or have no default. ``**rest`` takes them all."""
    try:
        arguments = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        arguments = None
    if arguments is None or any(a.kind in (a.POSITIONAL_ONLY, a.VAR_POSITIONAL) for a in arguments):
        raise TypeError(
            f"`{argument}` must name the parameters that it needs as its arguments, as in "
            f"`lambda {next(iter(known))}: ...`."
        )
    if any(a.kind is a.VAR_KEYWORD for a in arguments):
        return [*known]
    return [a.name for a in arguments if a.name in known or a.default is a.empty]


def slopes_of(function: Callable[[Vector], Any], values: Vector, box: Box) -> Matrix:
    """Return the Jacobian of a finite vector by central differences. Fixed columns are zero."""
    with np.errstate(all="ignore"):
        outputs = Residuals(function, values)
        differences = Differences.of(outputs, layout_for(None, outputs, values, box), box)
        return differences.at(values, outputs.first, True)[0] / outputs.unit  # type: ignore[no-any-return]
