"""The pattern of JᵀJ, worked out once for as long as the pattern of J stays the same.

One dense row of J makes all of JᵀJ dense. Unless JᵀJ was asked for, a few such rows are left out of
it. They change it by a matrix of low rank, which the refinement of each solve makes up for.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from ..linalg.arrays import Mask, Vector
from ..linalg.memory import memory_limit, too_large
from ._loops import ColumnWalk
from .csr import MOST_ENTRIES, Sparse, canonical, same_pattern, with_values
from .pattern import Pattern, Patterns

# Unless it is asked for, JᵀJ is formed only if its triangle has at most this many entries for each
# in J, beyond a number that any machine can afford.
MOST_GROWTH, FREE_ENTRIES = 15, 1_000_000
MOST_DENSE_ROWS = 10
# What an entry of the triangle costs, with its indices, its mirror image and its scaled copies.
BYTES_PER_ENTRY = 100


class GramPattern(NamedTuple):
    """How to fill in JᵀJ for each J that has one pattern, and which rows of J it leaves out."""

    walk: ColumnWalk
    pattern: Pattern
    dense_rows: Mask
    missing: int


class GramPatterns:
    """Remembers the last pattern of a run. With `insist`, all JᵀJ is formed whenever it fits."""

    def __init__(self, insist: bool) -> None:
        self.insist, self._patterns = insist, Patterns()
        self._last: tuple[Sparse, GramPattern | None] | None = None

    @property
    def in_use(self) -> bool:
        """Whether any pattern has been asked for yet."""
        return self._last is not None

    def of(self, matrix: Sparse) -> GramPattern | None:
        """Return the pattern for a canonical J, or None if JᵀJ is too dense to be worth forming."""
        last = self._last
        if last is None or not same_pattern(last[0], matrix):
            kept = with_values(matrix, np.ones(matrix.nnz, bool)).copy()
            last = self._last = kept, self._whole(kept) if self.insist else self._affordable(kept)
        return last[1]

    def _whole(self, matrix: Sparse) -> GramPattern:
        least, most = _pairs(matrix).max(), _most_entries()
        found = self._find(matrix, np.zeros(matrix.shape[0], bool), most) if least <= most else None
        if found is None:
            raise too_large('JᵀJ for normal_matrix="explicit"', BYTES_PER_ENTRY * max(least, most))
        return found

    def _affordable(self, matrix: Sparse) -> GramPattern | None:
        dense_rows = _pairs(matrix) > FREE_ENTRIES + matrix.nnz
        if dense_rows.sum() > MOST_DENSE_ROWS:
            return None
        most = FREE_ENTRIES + MOST_GROWTH * matrix.nnz + matrix.shape[1]
        return self._find(matrix, dense_rows, min(most, _most_entries()))

    def _find(self, matrix: Sparse, dense_rows: Mask, most: int) -> GramPattern | None:
        size = matrix.shape[1]
        walk = ColumnWalk(matrix.indptr, matrix.indices, size, dense_rows)
        found = walk.pattern(min(most, size + int(_pairs(matrix).sum())))
        if found is None:
            return None
        indptr, indices = found
        upper = csr_array((np.ones(len(indices), bool), indices, indptr), shape=(size, size))
        pattern = self._patterns.covering(canonical(upper))
        return GramPattern(walk, pattern, dense_rows, int(dense_rows.sum()))


def _pairs(matrix: Sparse) -> Vector:
    """Return how many entries of the triangle each row touches."""
    lengths = np.diff(matrix.indptr).astype(np.float64)
    return lengths * (lengths + 1) / 2


def _most_entries() -> int:
    # A pattern can double as it grows, and is also held with both its triangles.
    return min(memory_limit() // BYTES_PER_ENTRY, MOST_ENTRIES // 4)
