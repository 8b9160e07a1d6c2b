"""Methods for the trust-region subproblem. Pass one as `method` to give it your own settings."""

from ..linalg._operator import Symmetric
from .absolute_value import AbsoluteValueNorm
from .bordered import BorderedEigenvalue
from .cg_lanczos import CGLanczos
from .gltr import GLTR
from .interface import Step, StepMethod, Subproblem
from .lanczos_cg import LanczosCG
from .more_sorensen import MoreSorensen
from .multiple_dogleg import Dogleg, MultipleDogleg
from .sequential_subspace import SequentialSubspace
from .shifted_steihaug_toint import ShiftedSteihaugToint
from .spectral import SpectralNorm
from .steihaug_toint import SteihaugToint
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
