from ..linalg.arrays import Indices, Vector

class Quotients:
    near: Vector
    far: Vector
    terms: Vector
    errors: Vector
    reaches: Vector
    noisy: int
    noisy_step: float
    stretched: bool
    def __init__(
        self,
        m: int,
        starts: Indices,
        rows: Indices | None,
        lower: Vector,
        upper: Vector,
        baseline: Vector,
        given: Vector | None,
    ) -> None: ...
    def begin(
        self, x: Vector, f: Vector, entries: Vector, precision: float, forward: bool
    ) -> tuple[list[int], list[int]]: ...
    def take_forward(self, chosen: list[int]) -> list[int]: ...
    def take_three_points(
        self, chosen: list[int], near_values: Vector, sharp: bool
    ) -> list[int]: ...
    def end(self) -> None: ...
