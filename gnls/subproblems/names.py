"""The names that `method` accepts."""

from .absolute_value import AbsoluteValueNorm
from .automatic import Automatic
from .bordered import BorderedEigenvalue
from .cg_lanczos import CGLanczos
from .gltr import GLTR
from .interface import StepMethod
from .lanczos_cg import LanczosCG
from .more_sorensen import MoreSorensen
from .multiple_dogleg import Dogleg, MultipleDogleg
from .sequential_subspace import SequentialSubspace
from .shifted_steihaug_toint import ShiftedSteihaugToint
from .spectral import SpectralNorm
from .steihaug_toint import SteihaugToint
from .subspace import Subspace2D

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
        f"but is {method!r}."
    )
