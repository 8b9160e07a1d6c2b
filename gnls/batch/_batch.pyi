from typing import Any

from numpy.typing import NDArray

from ..linalg.arrays import Matrix, Vector
from .driver import Outcome, Plan

class Batch:
    def __init__(
        self,
        plan: Plan,
        size: int,
        y: Matrix,
        weights: Matrix | None,
        starts: Matrix,
        outcome: Outcome,
    ) -> None: ...
    def ask(self) -> tuple[Matrix, Matrix]: ...
    def residuals_for_loss(self, values: Matrix) -> Vector: ...
    def tell(self, values: Matrix, slopes: NDArray[Any], shares: Matrix) -> None: ...
