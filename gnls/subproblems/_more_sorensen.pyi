from ..linalg._operator import Symmetric
from ..linalg.arrays import Vector

def optimal_step(
    hessian: Symmetric,
    gradient: Vector,
    radius: float,
    multiplier: float,
    tolerance: float,
    guarded: bool = False,
) -> tuple[Vector, float, float, bool, float]: ...
