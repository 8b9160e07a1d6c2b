"""CHOLMOD, through either interface of scikit-sparse. No other file imports that package.

Where it imports, CHOLMOD orders every general pattern. It also factors the matrix, unless the
embedded kernel would do better.
"""

import ctypes
import threading
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from copy import copy
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csc_array, csc_matrix

from ..linalg._kernels import safely_positive
from ..linalg.arrays import EPSILON, Indices, Vector
from .cholesky import SparseFactor, SymbolicAnalysis, unit_columns
from .csr import Sparse
from .ordering import eliminate, low_fill

# CHOLMOD cannot be interrupted, so it gets no factorization of more than a few seconds.
MOST_CHOLMOD_FLOPS = 1e11
# Between these flops for each entry of the factor, CHOLMOD's supernodes are narrow. Its calls of
# BLAS and OpenMP for each one then make it take about twice as long as the embedded kernel.
NARROW = 40, 500
# The settings of the C libraries that are changed for a call: their accessors, type and value.
SETTINGS: list[tuple[str, Any, Any]] = [
    ("omp_{}_max_active_levels", ctypes.c_int, 0),
    ("SuiteSparse_config_printf_func_{}", ctypes.c_void_p, None),
]
_LOCK = threading.Lock()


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

    def _plain(self, values: Vector) -> SparseFactor | None:
        return None if self._too_long else self._by_cholmod(values)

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

    def is_safe(self, diagonal: Vector) -> bool:
        """See `SparseFactor`."""
        return safely_positive(self.pivots, diagonal)

    def unit_lower(self) -> Any:
        """Return L as a CSC array."""
        return unit_columns(csc_array(self.factor.L(), copy=True))


class ModernFactor(NamedTuple):
    """One that stays inside scikit-sparse 0.5, which shows its pivots only in a copy of L.

    So it is of SAS, for the powers of two S that bring the diagonal near to one. The ratio of the
    least pivot to the greatest, which the library does give, then says whether they are safe.
    """

    factor: Any
    scale: Vector

    @property
    def pivots(self) -> Vector:
        """D, in the order of elimination."""
        return np.asarray((self.factor.L.diagonal() / self.scale[self.factor.perm]) ** 2)

    def solve(self, b: Vector) -> Vector:
        """Solve with the matrix. The library warns of small pivots, which are judged elsewhere."""
        if self.factor.rcond >= len(b) * EPSILON:
            return np.asarray(self.scale * self.factor.solve(self.scale * b))
        with _LOCK, warnings.catch_warnings(action="ignore"):
            return np.asarray(self.scale * self.factor.solve(self.scale * b))

    def is_safe(self, diagonal: Vector) -> bool:
        """See `SparseFactor`."""
        return self.factor.rcond > 8 * EPSILON or safely_positive(self.pivots, diagonal)

    def unit_lower(self) -> Any:
        """Return L as a CSC array."""
        lower = csc_array(self.factor.L, copy=True)
        lower.data /= self.scale[self.factor.perm][lower.indices]
        return unit_columns(lower)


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
            with _held_back(self._module.__file__):
                if self._modern:
                    return _by_modern(factor, lower)
                factor.cholesky_inplace(lower)
        except self._module.CholmodNotPositiveDefiniteError:
            return None
        pivots = np.array(factor.D())
        # CHOLMOD lets NaN through, and in its simplicial mode negative pivots too.
        return CholmodFactor(factor, pivots) if pivots.min() > 0 and pivots.max() < np.inf else None


def _by_modern(factor: Any, lower: Any) -> ModernFactor | None:
    diagonal = lower.data[lower.indptr[:-1]]
    if not (diagonal.min() > 0 and np.isfinite(lower.data).all()):
        return None
    scale = np.ldexp(1.0, -(np.frexp(diagonal)[1] // 2))
    lower.data = lower.data * scale[lower.indices] * np.repeat(scale, np.diff(lower.indptr))
    factor.factorize(lower, ldl=False)
    return ModernFactor(factor, scale) if factor.rcond > 0 else None


@contextmanager
def _held_back(path: str) -> Iterator[None]:
    """Keep CHOLMOD from printing, and from the four threads that only get in the way of BLAS."""
    library, restorers = _library(path), ExitStack()
    with _LOCK, restorers:
        for pattern, kind, quiet in SETTINGS:
            get, put = (getattr(library, pattern.format(verb), None) for verb in ("get", "set"))
            if get is not None and put is not None:
                get.restype, put.argtypes = kind, [kind]
                restorers.callback(put, get())
                put(quiet)
        yield


@cache
def _library(path: str) -> ctypes.CDLL | None:
    """Return a handle on an extension module, and so on the libraries that it is linked to."""
    try:
        return ctypes.CDLL(path)
    except OSError:
        return None
