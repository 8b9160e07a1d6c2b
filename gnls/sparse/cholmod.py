"""CHOLMOD, through either interface of scikit-sparse. No other file imports that package.

Where it imports, CHOLMOD orders every general pattern. It also factors the matrix, unless the
embedded kernel would do better.
"""

import ctypes
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from copy import copy
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csc_array, csc_matrix

from ..linalg._kernels import safely_positive
from ..linalg.arrays import Indices, Vector
from .cholesky import SparseFactor, SymbolicAnalysis, from_columns, unit_columns
from .csr import Sparse
from .ordering import eliminate, low_fill

# CHOLMOD cannot be interrupted, so it gets no factorization of more than a few seconds.
MOST_CHOLMOD_FLOPS = 1e11
# Between these flops for each entry of the factor, CHOLMOD's supernodes are narrow. Its calls of
# BLAS and OpenMP for each one then make it take about twice as long as the embedded kernel.
NARROW = 40, 500
_OPENMP_LOCK = threading.Lock()


def general_analysis(upper: Sparse, full: Sparse) -> SymbolicAnalysis:
    """Analyse a pattern of any structure, with CHOLMOD if it is installed."""
    try:
        from sksparse import cholmod  # type: ignore[import-not-found, import-untyped, unused-ignore]
    except ImportError:
        return SymbolicAnalysis(upper, full, low_fill(full))
    return CholmodAnalysis(upper, full, Cholmod(cholmod, upper))


class CholmodAnalysis(SymbolicAnalysis):
    """CHOLMOD's order, and its factorization wherever the embedded kernel would not do better."""

    backend = "cholmod"

    def __init__(self, upper: Sparse, full: Sparse, analysed: "Cholmod") -> None:
        super().__init__(upper, full, eliminate(full, analysed.order))
        # CHOLMOD's subtrees are contiguous already, so its factors and ours share one order.
        assert np.array_equal(self.order, analysed.order)
        flops = self._elimination.flops()
        self._cholmod, self._too_long = analysed, flops > MOST_CHOLMOD_FLOPS
        self._narrow = NARROW[0] <= flops / self._entries < NARROW[1]

    def cholesky(self, values: Vector, shift: Vector | float) -> SparseFactor | None:
        if self._narrow or self._too_long:
            return self.panel_cholesky(values, shift)
        values = values.copy()
        values[self._on_diagonal] += shift
        return self._by_cholmod(values)

    def gill_murray(self, values: Vector) -> tuple[SparseFactor, Vector]:
        factor = None if self._too_long else self._by_cholmod(values)
        if factor is not None and safely_positive(factor.pivots, self._diagonal(values)):
            return factor, np.zeros(len(self.order))
        return super().gill_murray(values)

    def _by_cholmod(self, values: Vector) -> SparseFactor | None:
        self._require_room()
        return self._cholmod.cholesky(values)


class CholmodFactor(NamedTuple):
    """A factor that stays inside scikit-sparse 0.4, with its pivots in the order of elimination."""

    factor: Any
    pivots: Vector

    def solve(self, b: Vector) -> Vector:
        """Solve with the matrix."""
        return np.ascontiguousarray(self.factor(b))

    def unit_lower(self) -> Any:
        """Return L as a CSC array."""
        return unit_columns(csc_array(self.factor.L(), copy=True))


class Cholmod:
    """CHOLMOD's analysis of one pattern.

    Each factorization fills a copy of the analysis, so that it spoils no factor still in use.
    """

    def __init__(self, module: Any, upper: Sparse) -> None:
        self._module, self._modern = module, hasattr(module, "CholeskyFactor")
        # An upper triangle by rows is a lower one by columns. With 32-bit indices CHOLMOD would
        # give up on analysing a huge factor, and so could not say how huge it is.
        self._lower = csc_matrix((np.ones(upper.nnz), upper.indices, upper.indptr), upper.shape)
        self._lower.indices = upper.indices.astype(np.int64)
        self._lower.indptr = upper.indptr.astype(np.int64)
        if self._modern:
            self._symbolic = module.CholeskyFactor(self._lower, lower=True)
        else:
            self._symbolic = module.analyze(self._lower)
        order = self._symbolic.perm if self._modern else self._symbolic.P()
        self.order: Indices = np.array(order, dtype=np.intp)
        self._lower.data = np.empty(0)

    def cholesky(self, values: Vector) -> SparseFactor | None:
        """Factor the matrix with these values in its triangle, if it is positive definite."""
        factor, lower = self._symbolic.copy(), copy(self._lower)
        lower.data = values
        try:
            with _one_thread(self._module.__file__):
                if self._modern:
                    factor.factorize(lower, ldl=False)
                else:
                    factor.cholesky_inplace(lower)
        except self._module.CholmodNotPositiveDefiniteError:
            return None
        pivots = factor.L.diagonal() ** 2 if self._modern else np.array(factor.D())
        # CHOLMOD lets NaN through, and in its simplicial mode negative pivots too.
        if not (pivots.min() > 0 and pivots.max() < np.inf):
            return None
        if self._modern:
            # The pivots have cost a copy of L anyway, and the library's own solve would warn.
            return from_columns(unit_columns(csc_array(factor.L)), pivots, self.order)
        return CholmodFactor(factor, pivots)


@contextmanager
def _one_thread(path: str) -> Iterator[None]:
    """Hold back CHOLMOD's OpenMP loops, whose four threads only get in the way of BLAS."""
    runtime = _openmp(path)
    if runtime is None:
        yield
        return
    with _OPENMP_LOCK:
        levels = runtime.omp_get_max_active_levels()
        runtime.omp_set_max_active_levels(0)
        try:
            yield
        finally:
            runtime.omp_set_max_active_levels(levels)


@cache
def _openmp(path: str) -> ctypes.CDLL | None:
    """Return a handle on the OpenMP runtime that an extension module is linked to, if any."""
    try:
        extension = ctypes.CDLL(path)
    except OSError:
        return None
    return extension if hasattr(extension, "omp_set_max_active_levels") else None
