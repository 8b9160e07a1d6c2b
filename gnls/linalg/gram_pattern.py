"""The pattern of JᵀJ, worked out once for as long as the pattern of J stays the same."""

import numpy as np
from scipy.sparse import csr_array

from ._sparse_gram import ColumnWalk
from .arrays import Vector
from .memory import memory_limit, too_large
from .pattern import Pattern, Patterns
from .sparse_arrays import MOST_ENTRIES, Sparse, canonical, same_pattern, with_values

# Unless it is asked for, JᵀJ is formed only if its triangle has at most this many entries for each
# in J, beyond a number that any machine can afford. One dense row is enough to break the limit.
MOST_GROWTH, FREE_ENTRIES = 30, 2_000_000
# What an entry of the triangle costs, with its indices, its mirror image and its scaled copies.
BYTES_PER_ENTRY = 100


class GramPattern:
    """How to fill in JᵀJ for each J that has one pattern."""

    def __init__(self, walk: ColumnWalk, pattern: Pattern) -> None:
        self._walk, self.pattern = walk, pattern

    def multiply(self, data: Vector) -> Vector:
        """Return the triangle of JᵀJ, given the entries of J."""
        return self._walk.multiply(data, self.pattern.upper.indptr, self.pattern.upper.indices)


class GramPatterns:
    """Remembers the last pattern of a run. With `insist`, JᵀJ is formed whenever it fits."""

    def __init__(self, insist: bool) -> None:
        self.insist, self._patterns = insist, Patterns()
        self._last: tuple[Sparse, GramPattern | None] | None = None

    def of(self, matrix: Sparse) -> GramPattern | None:
        """Return the pattern for a canonical J, or None if JᵀJ is too dense to be worth forming."""
        last = self._last
        if last is None or not same_pattern(last[0], matrix):
            kept = with_values(matrix, np.ones(matrix.nnz, bool)).copy()
            last = self._last = kept, self._find(kept)
        return last[1]

    def _find(self, matrix: Sparse) -> GramPattern | None:
        size = matrix.shape[1]
        most = min(memory_limit() // BYTES_PER_ENTRY, MOST_ENTRIES // 4)
        if not self.insist:
            most = min(most, FREE_ENTRIES + MOST_GROWTH * matrix.nnz + size)
        longest = int(np.diff(matrix.indptr).max())
        least = longest * (longest + 1) // 2
        walk = ColumnWalk(matrix.indptr, matrix.indices, size) if least <= most else None
        found = None if walk is None else walk.pattern(most)
        if walk is None or found is None:
            if self.insist:
                raise too_large(
                    'JᵀJ for normal_matrix="explicit"', BYTES_PER_ENTRY * max(least, most)
                )
            return None
        indptr, indices = found
        upper = csr_array((np.ones(len(indices), bool), indices, indptr), shape=(size, size))
        return GramPattern(walk, self._patterns.covering(canonical(upper)))
