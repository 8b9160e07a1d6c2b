from typing import Any

from ..linalg.arrays import Indices

def complete(by_column: Any, by_row: Any, colours: Indices, hardest_first: bool) -> None: ...
