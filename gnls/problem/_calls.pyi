from collections.abc import Callable
from typing import Any

from ..linalg.arrays import Matrix, Vector

class Misfit:
    def __init__(
        self, model: Callable[..., Any], x: Any, y: Any, weights: Vector | None, plain: bool
    ) -> None: ...
    def __call__(self, parameters: Any) -> Any: ...

class Sampler:
    def __init__(
        self, fun: Callable[[Vector], Any], convert: Callable[[Any], Vector], plain: bool, m: int
    ) -> None: ...
    def tabulate(self, x: Vector, targets: Vector, columns: list[int], table: Matrix) -> None: ...
