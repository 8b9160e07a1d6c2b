from ..linalg.arrays import Vector
from .options import Options

class RadiusRule:
    radius: float
    def __init__(self, options: Options) -> None: ...
    def open(self, radius: float) -> None: ...
    def resize(
        self,
        length: float,
        predicted: float,
        slope: float,
        decrease: float,
        accepted: bool,
        bent: bool,
    ) -> bool: ...
    def nudge(self, length: float) -> None: ...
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
    origin: Vector
    peaks: Vector
    def __init__(self, start: Vector) -> None: ...
    def visit(self, x: Vector) -> None: ...
    def relative_step(self, x: Vector, step: Vector) -> float: ...
    def vanishing(self, x: Vector, step: Vector, depth: float) -> list[int] | None: ...

def first_radius(start: float, gradient: float, curvature: float, room: float) -> float: ...
def wants_correction(decrease: float, before: float, predicted: float) -> bool: ...
def displaced(
    x: Vector, scaled_step: Vector, scale: Vector, lower: Vector, upper: Vector
) -> tuple[Vector, Vector, bool, bool]: ...
