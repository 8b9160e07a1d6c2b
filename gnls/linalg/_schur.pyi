from .arrays import Indices, Vector
from .panels import Panels
from .sparse_arrays import Index32

def block_leaders(
    indptr: Index32, indices: Index32, candidates: Indices, most: int
) -> Indices | None: ...
def factor_blocks(
    panels: Panels, sources: Index32, entries: Vector
) -> tuple[Vector, Vector] | None: ...
