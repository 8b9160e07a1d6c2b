from ..arrays import Indices, Vector
from .csr import Index32
from .panels import Panels

def block_leaders(
    indptr: Index32, indices: Index32, candidates: Indices, most: int
) -> Indices | None: ...
def factor_blocks(
    panels: Panels, sources: Index32, entries: Vector, diagonal: Vector
) -> tuple[Vector, Vector] | None: ...
