from ..linalg.arrays import Vector

def next_scale(
    effects: Vector,
    norms: Vector,
    fading: float,
    x: Vector,
    peaks: Vector,
    reaches: Vector | None,
    residual: float,
    restraint: float,
) -> Vector: ...
