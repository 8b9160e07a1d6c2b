"""The names that `method` accepts."""

from .automatic import Automatic
from .interface import StepMethod
from .more_sorensen import MoreSorensen
from .multiple_dogleg import Dogleg, MultipleDogleg

METHODS: dict[str, StepMethod] = {
    method.name: method
    for method in (
        Automatic(),
        MultipleDogleg(),
        Dogleg(),
        MoreSorensen(),
    )
}
SCIPY_NAMES = ("trf", "dogbox", "lm")


def step_method(method: str | StepMethod) -> StepMethod:
    """Return the step method that a name stands for. SciPy's names stand for ``"auto"``."""
    if isinstance(method, StepMethod):
        return method
    if isinstance(method, str) and (method in METHODS or method in SCIPY_NAMES):
        return METHODS.get(method, METHODS["auto"])
    names = ", ".join(map(repr, [*METHODS, *SCIPY_NAMES]))
    raise ValueError(
        f"`method` must be one of {names}, or an instance of a class in gnls.subproblems, "
        f"but is {method!r}."
    )
