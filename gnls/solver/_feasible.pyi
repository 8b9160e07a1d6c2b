from collections.abc import Callable

from ..linalg._operator import Symmetric
from ..linalg.arrays import Mask, Vector

class Delegated:
    def __init__(
        self,
        centre: Vector,
        gradient: Vector,
        scale: Vector,
        hessian: Symmetric,
        step_on_face: Callable[[Mask, Vector, float], Vector],
    ) -> None: ...

class Approach:
    def __init__(self, lower: Vector, upper: Vector) -> None: ...
    def relax(self) -> None: ...
    def best_within(
        self, model: Delegated, move: Vector, radius: float, noise: float
    ) -> tuple[Vector, float]: ...
