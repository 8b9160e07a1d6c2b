"""The pattern of a Jacobian, and the groups of its columns that can be differenced together.

Columns that share no row can be moved in one call of `fun` (Curtis, Powell and Reid). Finding few
such groups is a graph colouring, for which the longest row gives a lower bound.
"""

from typing import Any, TypeAlias

import numpy as np
from scipy.sparse import csc_array, issparse

from ..linalg.arrays import Indices
from ..sparse.csr import canonical, real_sparse
from ._differences import complete

ColumnPattern: TypeAlias = "csc_array[np.bool_]"

# A longer row is coloured outright, since greedy colouring takes the square of its length.
LONG_ROW = 256


def asks_for_detection(value: Any) -> bool:
    """Whether `jac_sparsity` leaves the pattern to be found by probing."""
    return isinstance(value, str) and value == "detect"


def checked_pattern(value: Any, shape: tuple[int, int]) -> ColumnPattern:
    """Return `jac_sparsity` as a canonical boolean CSC array.

    Every entry that a sparse matrix stores counts, even a zero: it may be a Jacobian at one point.
    """
    sparse = issparse(value)
    matrix = real_sparse(value, "jac_sparsity") if sparse else _nonzeros(value)
    if matrix.shape != shape:
        raise ValueError(
            f"`jac_sparsity` must have shape {shape}, with a row for each residual and a column "
            f"for each variable, but has shape {matrix.shape}."
        )
    rows, columns = matrix.tocoo().coords if sparse else matrix.nonzero()
    return pattern_of(rows, columns, shape)


def pattern_of(rows: Any, columns: Any, shape: tuple[int, int]) -> ColumnPattern:
    """Return the canonical pattern with these entries."""
    pattern: ColumnPattern = csc_array((np.ones(len(rows), bool), (rows, columns)), shape=shape)
    return canonical(pattern)


def colour_columns(pattern: ColumnPattern) -> Indices:
    """Number the columns' groups from zero, so that no row has two columns of one group."""
    by_row = canonical(pattern.tocsr())
    lengths = np.diff(by_row.indptr)
    longest, fewest = lengths.argmax(), lengths.max()
    start = np.full(pattern.shape[1], -1, np.intp)
    if fewest > LONG_ROW:
        start[by_row.indices[by_row.indptr[longest] :][:fewest]] = np.arange(fewest)
    colourings = []
    for hardest_first in (False, True):
        colourings.append(start.copy())
        complete(pattern, by_row, colourings[-1], hardest_first)
        if colourings[-1].max() < fewest:
            break
    return min(colourings, key=np.max)


def _nonzeros(value: Any) -> Any:
    expected = '`jac_sparsity` must be a matrix of real numbers or booleans, or "detect"'
    try:
        array = np.atleast_2d(value)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{expected}: {error}") from None
    if array.dtype.kind not in "fiub":
        found = repr(value) if isinstance(value, str) else f"of type {array.dtype}"
        raise ValueError(f"{expected}, but is {found}.")
    return array
