from collections.abc import Callable
from typing import Any

from ..linalg.arrays import Matrix, Vector

def call_unpacked(function: Callable[..., Any], first: Any, parameters: Any) -> Any: ...
def sample_each(
    fun: Callable[[Vector], Any],
    convert: Callable[[Any], Vector],
    plain: bool,
    x: Vector,
    targets: Vector,
    columns: list[int],
    table: Matrix,
) -> None: ...
