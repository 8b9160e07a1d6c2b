from collections.abc import Callable
from typing import Any

from ..linalg.arrays import Indices, Vector

class Misfit:
    def __init__(
        self, model: Callable[..., Any], x: Any, y: Any, weights: Vector | None, plain: bool
    ) -> None: ...
    def __call__(self, parameters: Any) -> Any: ...

class Sampler:
    def __init__(
        self, fun: Callable[[Vector], Any], convert: Callable[[Any], Vector], plain: bool, m: int
    ) -> None: ...

class Quotients:
    noisy: int
    noisy_step: float
    gain: float
    best_column: int
    best_target: float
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
        self,
        x: Vector,
        f: Vector,
        entries: Vector,
        near_values: Vector,
        precision: float,
        central: bool,
    ) -> None: ...
    def round(self) -> tuple[list[int], list[Vector]]: ...
    def advance(self) -> None: ...
    def end(self) -> Vector: ...
    def forget(self) -> None: ...
    def reaches(self) -> Vector: ...
    def terms(self) -> Vector: ...

def complete(by_column: Any, by_row: Any, colours: Indices, hardest_first: bool) -> None: ...
