"""Methods for the trust-region subproblem. Pass one as `method` to give it your own settings."""

from ..linalg._operator import Symmetric
from .absolute import AbsoluteValueNorm, SpectralNorm
from .automatic import Automatic
from .bordered import BorderedEigenvalue
from .dogleg import Dogleg, MultipleDogleg
from .gltr import GLTR
from .interface import Step, StepMethod, Subproblem
from .luksan import CGLanczos, LanczosCG, ShiftedSteihaugToint
from .more_sorensen import MoreSorensen
from .ssm import SequentialSubspace
from .steihaug import SteihaugToint
from .subspace import Subspace2D

__all__ = [
    "GLTR",
    "AbsoluteValueNorm",
    "BorderedEigenvalue",
    "CGLanczos",
    "Dogleg",
    "LanczosCG",
    "MoreSorensen",
    "MultipleDogleg",
    "SequentialSubspace",
    "ShiftedSteihaugToint",
    "SpectralNorm",
    "SteihaugToint",
    "Step",
    "StepMethod",
    "Subproblem",
    "Subspace2D",
    "Symmetric",
]

METHODS: dict[str, StepMethod] = {
    method.name: method
    for method in (
        Automatic(),
        MultipleDogleg(),
        Dogleg(),
        Subspace2D(),
        MoreSorensen(),
        AbsoluteValueNorm(),
        SpectralNorm(),
        SteihaugToint(),
        LanczosCG(),
        CGLanczos(),
        ShiftedSteihaugToint(),
        GLTR(),
        SequentialSubspace(),
        BorderedEigenvalue(),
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
        f"but is {method!r}. If in doubt, leave it out."
    )
