"""Canonical CSR arrays, and the checks that make one from a caller's matrix in any format.

A *canonical* array has sorted 32-bit indices and no duplicates, which the kernels rely on.
SciPy's own conversions are compiled and trust the index arrays, so those are checked first.
"""

from typing import Any, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import bsr_array, coo_array, csc_array, csr_array, dia_array

from ..linalg.arrays import MOST_SKEW, require_square

Sparse: TypeAlias = "csr_array[Any, tuple[int, int]]"
Index32: TypeAlias = NDArray[np.int32]
Compressed = TypeVar("Compressed", bound="Sparse | csc_array[Any]")

# The kernels index with 32 bits, which keeps a quarter of a matrix's bytes out of every product.
MOST_ENTRIES = 2**31 - 1


def real_sparse(value: Any, name: str) -> Sparse:
    """Return a float64 copy with sorted indices and no duplicates. Stored zeros are kept."""
    if value.dtype.kind not in "fiub":
        raise ValueError(f"`{name}` must be real numbers, but holds values of type {value.dtype}.")
    return sound_sparse(value, name)


def sound_sparse(value: Any, name: str) -> Sparse:
    """Do the same for a matrix that may be complex."""
    if value.ndim != 2:
        raise ValueError(f"`{name}` must have two dimensions, but has shape {value.shape}.")
    try:
        matrix: Sparse = csr_array(_sound_copy(value))
    except (TypeError, ValueError, OverflowError) as error:
        raise ValueError(f"`{name}` is a malformed {value.format} matrix: {error}") from None
    if max(matrix.nnz, *matrix.shape) >= MOST_ENTRIES:
        raise ValueError(f"`{name}` is too large for a sparse matrix. Pass a LinearOperator.")
    return canonical(matrix)


def canonical(matrix: Compressed) -> Compressed:
    """Give a matrix of our own sorted 32-bit indices and no duplicates, in place."""
    matrix.sum_duplicates()
    matrix.indices = matrix.indices.astype(np.int32, copy=False)
    matrix.indptr = matrix.indptr.astype(np.int32, copy=False)
    return matrix


def with_values(pattern: Sparse, values: NDArray[Any]) -> Sparse:
    """Return a matrix that shares the index arrays of `pattern`."""
    return csr_array((values, pattern.indices, pattern.indptr), shape=pattern.shape)


def per_entry(matrix: Sparse, by_row: NDArray[Any]) -> NDArray[Any]:
    """Repeat one number for each row, so that there is one for each stored entry."""
    return np.repeat(by_row, np.diff(matrix.indptr))


def same_pattern(a: Sparse, b: Sparse) -> bool:
    """Whether two canonical matrices store the same entries."""
    return np.array_equal(a.indptr, b.indptr) and np.array_equal(a.indices, b.indices)


def symmetric_sparse(value: Any, name: str) -> Sparse:
    """Return a copy of a finite square matrix that is symmetric up to rounding, made exactly so."""
    matrix = real_sparse(value, name)
    require_square(matrix.shape, name)
    finite = np.isfinite(matrix.data)
    if not finite.all():
        entry = _entry(matrix, *_position(matrix, int(finite.argmin())), name)
        raise ValueError(f"`{name}` must not contain infs or NaNs, but {entry}.")
    skew = abs(matrix - matrix.T)
    if skew.data.max(initial=0.0) > MOST_SKEW * np.abs(matrix.data).max(initial=0.0):
        i, j = _position(skew, int(skew.data.argmax()))
        raise ValueError(
            f"`{name}` must be symmetric, but {_entry(matrix, i, j, name)} "
            f"and {_entry(matrix, j, i, name)}."
        )
    return canonical(csr_array(0.5 * matrix + 0.5 * matrix.T)) if skew.nnz else matrix


def _position(matrix: Sparse, stored: int) -> tuple[int, int]:
    return int(np.searchsorted(matrix.indptr, stored, "right")) - 1, int(matrix.indices[stored])


def _entry(matrix: Sparse, i: int, j: int, name: str) -> str:
    return f"{name}[{i}, {j}] is {matrix[i, j]}"


def _sound_copy(value: Any) -> Any:
    """Rebuild a matrix from copies of its arrays, so that no cached flag of it is believed."""
    if value.format == "lil":
        if len(value.rows) != value.shape[0] or [*map(len, value.rows)] != [*map(len, value.data)]:
            raise ValueError("its lists of indices and of values differ in length.")
        value = value.tocsr()
    elif value.format == "dok":
        value = value.tocoo()
    data = np.array(value.data, complex if value.dtype.kind == "c" else float, order="C")
    if value.format == "dia":
        return dia_array((data, np.array(value.offsets)), shape=value.shape)
    if value.format == "coo":
        _require_within(value.row, value.shape[0])
        _require_within(value.col, value.shape[1])
        return coo_array((data, (value.row, value.col)), shape=value.shape)
    kind: Any = {"csr": csr_array, "csc": csc_array, "bsr": bsr_array}[value.format]
    matrix = kind((data, value.indices, value.indptr), shape=value.shape)
    if (matrix.indptr[1:] < matrix.indptr[:-1]).any():
        raise ValueError("its index pointer decreases.")
    width = matrix.shape[0 if value.format == "csc" else 1]
    _require_within(matrix.indices, width // data.shape[2] if value.format == "bsr" else width)
    index = np.int32 if max(len(data), *value.shape) < MOST_ENTRIES else np.int64
    matrix.indices, matrix.indptr = matrix.indices.astype(index), matrix.indptr.astype(index)
    return matrix


def _require_within(indices: Any, size: int) -> None:
    for index in (indices.min(), indices.max()) if len(indices) else ():
        if not 0 <= index < size:
            raise ValueError(f"it holds the index {index}, which is not between 0 and {size - 1}.")
