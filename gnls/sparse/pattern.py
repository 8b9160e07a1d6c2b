"""Sparse symmetric matrices, as values on a pattern that is kept from one point to the next.

A caller's pattern may change between calls, if only because SciPy drops the entries that happen to
be zero. An entry outside the analysed pattern would be lost, so the pattern is ours, and grows.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array, eye_array, triu

from ..linalg._operator import Symmetric, Work, dot
from ..linalg.arrays import Indices, Vector
from ._loops import mirrored, scaled_entries
from .cholesky import Factorization, PanelFactor, SparseFactor, SymbolicAnalysis
from .cholmod import general_analysis
from .csr import Sparse, canonical, per_entry, same_pattern, with_values
from .ordering import eliminate, exceeds_flops, has_little_fill
from .prices import FLOP, LONG_SOLVE, ORDERING_ENTRY, step_work
from .schur import schur_analysis

# A pattern that wanders is forgotten once it holds this many times the entries that are in use.
MOST_GROWTH = 2
# A factor is ruled out for this many times the work in question, so that few tests are needed.
MARGIN = 2


class Pattern:
    """A canonical upper triangle with all its diagonal, which is the first entry of each row."""

    def __init__(self, upper: Sparse) -> None:
        self.upper = upper
        self.diagonal = upper.indptr[:-1]
        self._least_work = 0.0  # that a factorization is known to take

    @cached_property
    def full(self) -> Sparse:
        """Both triangles, holding for each entry its position in `upper`."""
        return csr_array(mirrored(self.upper), shape=self.upper.shape)

    @cached_property
    def analysis(self) -> SymbolicAnalysis:
        """The order of elimination and its cost."""
        return self._schur or general_analysis(self.upper, self.full)

    @property
    def is_analysed(self) -> bool:
        """Whether an order has been found, and its factor would fit."""
        return "analysis" in vars(self) and self.analysis.work < np.inf

    @property
    def is_priced(self) -> bool:
        """Whether anything is known of what a factorization costs."""
        return "analysis" in vars(self) or self._least_work > 0

    @property
    def affordable(self) -> bool:
        """Whether a factorization costs less than a long solve by products."""
        return self.costs_less(LONG_SOLVE * step_work(self.upper))

    def costs_less(self, work: float) -> bool:
        """Whether a factorization takes less than some work, which must also be worth an order."""
        if "analysis" not in vars(self) and not self._is_easy:
            if work <= max(ORDERING_ENTRY * self.upper.nnz, self._least_work):
                return False
            if exceeds_flops(self.full, MARGIN * work / FLOP):
                self._least_work = MARGIN * work
                return False
        return self.analysis.work < work

    @cached_property
    def _is_easy(self) -> bool:
        """Whether a good order is plain to see."""
        if self._schur:
            return True
        as_given = eliminate(self.full, np.arange(self.upper.shape[0]))
        return has_little_fill(self.full, as_given)

    @cached_property
    def _schur(self) -> SymbolicAnalysis | None:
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


class Triangle:
    """A symmetric matrix A, as one value for each entry of `pattern.upper`."""

    def __init__(self, pattern: Pattern, values: Vector, work: Work) -> None:
        self.pattern, self.values, self._work = pattern, values, work

    @cached_property
    def matrix(self) -> Sparse:
        """A with both its triangles."""
        return with_values(self.pattern.full, self.values[self.pattern.full.data])

    def cholesky(self, shift: Vector | float) -> SparseFactor | None:
        """Return the factor of A + diag(shift), or None if that is not positive definite."""
        self._work.factorizations += 1
        return self.pattern.analysis.cholesky(self.values, shift)

    def panel_cholesky(self, shift: Vector | float) -> PanelFactor | None:
        """Do the same with the embedded kernel, whose factors can be inverted."""
        self._work.factorizations += 1
        return self.pattern.analysis.panel_cholesky(self.values, shift)

    def gill_murray(self) -> tuple[SparseFactor, Vector]:
        """Return Gill and Murray's factor of A + diag(E), and E."""
        self._work.factorizations += 1
        return self.pattern.analysis.gill_murray(self.values)

    def schnabel_eskow(self, scale: Vector, shift: float) -> tuple[SparseFactor, Vector]:
        """Return Schnabel and Eskow's factor of S(A + shift·I)S + diag(E), and E."""
        self._work.factorizations += 1
        values = scaled_entries(self.pattern.upper, self.values, scale)
        return self.pattern.analysis.schnabel_eskow(values, shift * scale * scale)


def upper_triangle(matrix: Sparse, patterns: Patterns, work: Work) -> Triangle:
    """Put a canonical symmetric matrix on a pattern that covers it."""
    upper = canonical(csr_array(triu(matrix, format="csr")))
    stored = with_values(upper, np.ones(upper.nnz, bool))
    identity = eye_array(upper.shape[0], dtype=bool, format="csr")
    pattern = patterns.covering(canonical(stored + identity))
    values = np.zeros(pattern.upper.nnz)
    values[np.searchsorted(_flat_indices(pattern.upper), _flat_indices(upper))] = upper.data
    return Triangle(pattern, values, work)


def _flat_indices(matrix: Sparse) -> Indices:
    size = matrix.shape[0]
    flat: Indices = per_entry(matrix, size * np.arange(size, dtype=np.int64)) + matrix.indices
    return flat


class LastFactor:
    """The last factor of B + shift·I. `factor` makes one, or returns None if there is none."""

    def __init__(self, factor: Callable[[float], Factorization | None]) -> None:
        self._factor, self._shift = factor, np.nan
        self._last: Factorization | None = None

    def at(self, shift: float) -> Factorization | None:
        """Return the factor of B + shift·I, or None if that is not positive definite."""
        if shift != self._shift:
            self._shift, self._last = np.nan, None  # free the old one first
            self._last, self._shift = self._factor(shift), shift
        return self._last

    def solve(self, vector: Vector, shift: float) -> Vector:
        """Solve with B + shift·I, which must be positive definite."""
        factor = self.at(shift)
        if factor is None:
            raise np.linalg.LinAlgError(f"B + {shift}·I is not positive definite.")
        return factor.solve(vector)


class SparseSymmetric(Symmetric):
    """B as a canonical CSR array that holds both triangles. It is kept, not copied.

    Operators that share their `patterns` share the analysis of one too.
    """

    def __init__(
        self, matrix: Sparse, semidefinite: bool, work: Work, patterns: Patterns | None = None
    ) -> None:
        super().__init__(matrix.shape[0], semidefinite, work)
        self._matrix, self._patterns = matrix, patterns or Patterns()

    def matvec(self, vector: Vector) -> Vector:
        self.work.products += 1
        return np.asarray(self._matrix @ vector)

    def curvature(self, vector: Vector) -> float:
        return dot(vector, self.matvec(vector))

    def diagonal(self) -> Vector:
        return self._matrix.diagonal()

    def norm_bound(self) -> float:
        return float(abs(self._matrix).sum(axis=1).max())

    def to_matrix(self) -> Sparse:
        return self._matrix

    def can_factor(self) -> bool:
        return self._triangle.pattern.affordable

    def factor(self, shift: float) -> bool:
        return self._factors.at(shift) is not None

    def solve(self, vector: Vector, shift: float) -> Vector:
        return self._factors.solve(vector, shift)

    def gill_murray(self) -> SparseFactor:
        return self._triangle.gill_murray()[0]

    def schnabel_eskow(self, scale: Vector, shift: float) -> SparseFactor:
        """Return Schnabel and Eskow's factor for B + shift·I, with its rows and columns scaled."""
        return self._triangle.schnabel_eskow(scale, shift)[0]

    @cached_property
    def _factors(self) -> LastFactor:
        return LastFactor(self._triangle.cholesky)

    @cached_property
    def _triangle(self) -> Triangle:
        return upper_triangle(self._matrix, self._patterns, self.work)
