"""The array types used throughout, and the checks that turn a caller's input into them."""

from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ._operator import largest

Vector: TypeAlias = NDArray[np.float64]
Matrix: TypeAlias = NDArray[np.float64]
Indices: TypeAlias = NDArray[np.intp]
Mask: TypeAlias = NDArray[np.bool_]
LinearMap: TypeAlias = Callable[[Vector], Vector]

FLOAT = np.dtype(np.float64)
EPSILON = float(np.finfo(np.float64).eps)
TINY = float(np.finfo(np.float64).tiny)
# A matrix is symmetric if it differs from its transpose by at most this share of its largest entry.
MOST_SKEW = EPSILON**0.5


def real_array(value: Any, name: str) -> NDArray[np.float64]:
    """Return a float64 copy of `value`, or raise an error that names it."""
    if is_masked(value):
        where = ", ".join(map(str, np.argwhere(np.ma.getmaskarray(value))[0]))
        raise ValueError(f"`{name}` must have no masked entries, but {name}[{where}] is masked.")
    try:
        array = np.asarray(value)
        if array.dtype.kind in "fiubO" and value is not None:
            return np.array(array, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise ValueError(f"`{name}` must be an array of real numbers: {error}") from None
    found = "None" if value is None else f"values of type {array.dtype}"
    raise ValueError(f"`{name}` must be real numbers, but holds {found}.")


def is_masked(value: Any) -> bool:
    """Whether a value has masked entries."""
    return type(value) is not np.ndarray and type(value) is not list and np.ma.is_masked(value)


def is_finite(array: NDArray[Any]) -> bool:
    """Whether every entry is, in less time than NumPy takes to begin on a short array."""
    if array.dtype is FLOAT and array.size < 1000 and array.flags.c_contiguous:
        return largest(array) < np.inf
    return bool(np.isfinite(array).all())


def expendable(x: Any) -> Any:
    """Return a copy of an array or a column that is free to change, and anything else as it is."""
    if isinstance(x, np.ndarray):
        return x.copy("K")
    return x.copy() if hasattr(x, "to_numpy") and hasattr(x, "copy") else x


def unit_vector(size: int, index: int | np.integer[Any] = 0) -> Vector:
    """Return the vector that is one at `index` and zero elsewhere."""
    vector: Vector = np.eye(1, size, int(index))[0]
    return vector


def first_entry(array: NDArray[Any], faulty: NDArray[np.bool_], name: str) -> str:
    """Describe the first entry that `faulty` marks, as in ``sigma[7] is 0.0``."""
    index = tuple(np.argwhere(faulty)[0])
    where = f"[{', '.join(map(str, index))}]" if index else ""
    return f"{name}{where} is {array[index]}"


def require_finite(array: NDArray[Any], name: str) -> None:
    """Raise an error that names the first entry that is infinite or NaN."""
    if not is_finite(array):
        entry = first_entry(array, ~np.isfinite(array), name)
        raise ValueError(f"`{name}` must not contain infs or NaNs, but {entry}.")


def require_square(shape: tuple[int, ...], name: str) -> None:
    """Raise an error unless this is the shape of a square matrix with at least one entry."""
    if len(shape) != 2 or shape[0] != shape[1] or not shape[0]:
        raise ValueError(f"`{name}` must be square and not empty, but has shape {shape}.")


def symmetric_array(value: Any, name: str) -> Matrix:
    """Return a copy of a finite square matrix that is symmetric up to rounding, made exactly so."""
    matrix = real_array(value, name)
    require_square(matrix.shape, name)
    require_finite(matrix, name)
    skew = np.abs(matrix - matrix.T)
    if skew.max() > MOST_SKEW * np.abs(matrix).max():
        i, j = np.unravel_index(skew.argmax(), skew.shape)
        raise ValueError(
            f"`{name}` must be symmetric, but {name}[{i}, {j}] is {matrix[i, j]} "
            f"and {name}[{j}, {i}] is {matrix[j, i]}."
        )
    return np.ascontiguousarray(0.5 * matrix + 0.5 * matrix.T)


def combination(vectors: Sequence[Vector], weights: Vector) -> Vector:
    """Return the weighted sum of one or more vectors that are too long to be worth stacking."""
    total = np.zeros_like(vectors[0])
    for weight, vector in zip(weights, vectors, strict=True):
        total += weight * vector
    return total


def real_or_nan(array: NDArray[Any]) -> NDArray[Any]:
    """Return values that should be real. Any that are complex lie outside the function's domain."""
    return np.where(array.imag == 0, array.real, np.nan) if array.dtype.kind == "c" else array
