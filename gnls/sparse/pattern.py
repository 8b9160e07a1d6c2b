"""The patterns of sparse symmetric matrices, kept from one point of a run to the next.

A caller's pattern may change between calls, if only because SciPy drops the entries that happen to
be zero. An entry outside the analysed pattern would be lost, so the pattern is ours, and grows.
"""

from functools import cached_property

from scipy.sparse import csr_array

from ._loops import mirrored
from .analysis import Analysis, affordable_flops, general_analysis
from .contraction import is_hopeless
from .csr import Sparse, canonical, same_pattern
from .schur import schur_analysis

# A pattern that wanders is forgotten once it holds this many times the entries that are in use.
MOST_GROWTH = 2


class Pattern:
    """A canonical upper triangle with all its diagonal, which is the first entry of each row."""

    def __init__(self, upper: Sparse) -> None:
        self.upper = upper
        self.diagonal = upper.indptr[:-1]

    @cached_property
    def full(self) -> Sparse:
        """Both triangles, holding for each entry its position in `upper`."""
        return csr_array(mirrored(self.upper), shape=self.upper.shape)

    @cached_property
    def analysis(self) -> Analysis:
        """The order of elimination and its cost."""
        return self._schur or general_analysis(self.upper, self.full)

    @cached_property
    def affordable(self) -> bool:
        """Whether a factorization is likely to be a better buy than products."""
        if self._schur is None and is_hopeless(self.full, affordable_flops(self.upper)):
            return False
        return self.analysis.affordable

    @cached_property
    def _schur(self) -> Analysis | None:
        return schur_analysis(self.upper, self.full)


class Patterns:
    """Hands out the same `Pattern`, and so the same analysis, for as long as it will serve."""

    def __init__(self) -> None:
        self._last: Pattern | None = None

    def covering(self, upper: Sparse) -> Pattern:
        """Return a pattern that includes this canonical boolean triangle and its diagonal."""
        last = self._last
        if last is not None and last.upper.shape == upper.shape:
            if same_pattern(last.upper, upper):
                return last
            union = canonical(last.upper + upper)
            if union.nnz <= MOST_GROWTH * upper.nnz:
                if union.nnz == last.upper.nnz:
                    return last
                upper = union
        self._last = Pattern(upper)
        return self._last
