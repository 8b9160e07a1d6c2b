from collections.abc import Callable

from ..arrays import Indices, Vector

def sparse_factors(
    starts: Indices,
    rows: Indices,
    values: Vector,
    threshold: float,
    require_room: Callable[[int], None],
) -> tuple[tuple[Vector, Indices, Indices], Vector, Vector, Indices]: ...
def substitute(
    starts: Indices, rows: Indices, values: Vector, vector: Vector, transposed: bool
) -> Vector: ...
