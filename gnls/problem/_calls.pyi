from collections.abc import Callable
from typing import Any

from ..linalg.arrays import Matrix, Vector

class Misfit:
    def __init__(self, model: Callable[..., Any], x: Any, y: Any, plain: bool) -> None: ...
    def __call__(self, parameters: Any) -> Any: ...

def sample_each(
    fun: Callable[[Vector], Any],
    convert: Callable[[Any], Vector],
    plain: bool,
    x: Vector,
    targets: Vector,
    columns: list[int],
    table: Matrix,
) -> None: ...
