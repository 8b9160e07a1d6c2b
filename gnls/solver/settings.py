"""Everything that the caller can say about a run, in checked form."""

from collections.abc import Callable
from enum import Enum
from typing import Any, Literal, NamedTuple, TypeAlias

from ..linalg.arrays import Vector
from ..problem.losses import Loss
from ..problem.tracing import Tracing
from ..sparse.storage import NormalMatrix
from .methods import MethodSource
from .options import Options


class Default(Enum):
    """Marks a tolerance that was left alone, since None turns one off."""

    DEFAULT = "default"

    def __repr__(self) -> str:
        return "<default>"


DEFAULT: Literal[Default.DEFAULT] = Default.DEFAULT
Tolerance: TypeAlias = float | Default | None


class Tolerances(NamedTuple):
    """The caller's `ftol`, `xtol` and `gtol`.

    With `minpack`, they mean what they do for SciPy's ``"lm"``: steps and gradients are measured
    against the columns of J.
    """

    cost: Tolerance = DEFAULT
    step: Tolerance = DEFAULT
    gradient: Tolerance = DEFAULT
    minpack: bool = False


class Settings(NamedTuple):
    """See `least_squares`. With `tracing`, `jac` is for a function that is not traced."""

    method: MethodSource
    options: Options
    tolerances: Tolerances
    max_nfev: int
    x_scale: Vector | Literal["jac"] | None
    verbose: int
    callback: Callable[..., Any] | None
    jac: str | Callable[[Vector], Any] = "2-point"
    jac_sparsity: Any = None
    diff_step: Vector | None = None
    workers: Any = None
    loss: Loss | None = None
    normal_matrix: NormalMatrix = "auto"
    tracing: Tracing = None
