from ..arrays import Indices
from .csr import Index32
from .panels import Panels

def elimination_tree(
    indptr: Index32, indices: Index32, order: Indices
) -> tuple[Indices, Indices]: ...
def column_counts(
    indptr: Index32, indices: Index32, order: Indices, parent: Indices
) -> Indices: ...
def place_entries(
    indptr: Index32, indices: Index32, entry: Index32, parent: Indices, panels: Panels
) -> Indices: ...
