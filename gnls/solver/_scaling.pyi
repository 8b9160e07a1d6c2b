from ..linalg.arrays import Mask, Vector

def next_scale(
    effects: Vector,
    norms: Vector,
    fading: float,
    x: Vector,
    peaks: Vector,
    linear: Mask | None,
    residual: float,
    restraint: float,
) -> Vector: ...
