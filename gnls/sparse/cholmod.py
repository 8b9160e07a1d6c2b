"""CHOLMOD, through either interface of scikit-sparse. No other file imports that package."""

import ctypes
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from copy import copy
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csc_array, csc_matrix

from ..linalg.arrays import Indices, Vector
from .csr import Sparse
from .panels import PanelFactor, from_columns, unit_columns

_OPENMP_LOCK = threading.Lock()


def library() -> Any:
    """Return `sksparse.cholmod`, or None if it does not import."""
    try:
        from sksparse import cholmod  # type: ignore[import-not-found, import-untyped, unused-ignore]
    except ImportError:
        return None
    return cholmod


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

    def cholesky(self, values: Vector) -> CholmodFactor | PanelFactor | None:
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
