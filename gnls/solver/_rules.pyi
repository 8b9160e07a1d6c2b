from ..linalg.arrays import Vector
from .options import Options

class RadiusRule:
    def __init__(self, options: Options) -> None: ...
    def resized(
        self,
        radius: float,
        length: float,
        ratio: float,
        decrease: float,
        slope: float,
        accepted: bool,
        opening: bool,
    ) -> float: ...

class Path:
    peaks: Vector
    def __init__(self, start: Vector) -> None: ...
    def visit(self, x: Vector) -> None: ...
    def relative_step(self, x: Vector, step: Vector) -> float: ...
    def vanishing(self, x: Vector, step: Vector, depth: float) -> list[int] | None: ...

def displaced(
    x: Vector, scaled_step: Vector, scale: Vector, lower: Vector, upper: Vector
) -> tuple[Vector, Vector, bool, bool]: ...
