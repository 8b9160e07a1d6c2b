"""Changes to a Jacobian as the caller returned it: an array, a sparse array or an operator."""

from collections.abc import Callable
from sys import getrefcount
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator

from ..linalg.arrays import Vector, first_entry
from .csr import sound_sparse


def call_for_matrix(jac: Callable[[Vector], Any], x: Vector) -> Any:
    """Return what `jac` returns. An array is one that no other code can change.

    A large Jacobian takes as long to copy as to use, so it is copied only if something else still
    refers to it or to its memory.
    """
    value, unshared = jac(x), np.empty(1)[:]
    if not isinstance(value, np.ndarray):
        return value
    owner = value.flags.owndata or (
        type(value.base) is np.ndarray
        and value.base.flags.owndata
        and getrefcount(value.base) == getrefcount(unshared.base)
    )
    alone = owner and getrefcount(value) == getrefcount(unshared)
    return value if alone and value.flags.forc else value.copy("K")


def jacobian_matrix(value: Any, shape: tuple[int, int]) -> Any:
    """Check the type and the shape of what `jac` returned."""
    if isinstance(value, np.ndarray) or not (_is_sparse(value) or _is_operator(value)):
        value = _dense(value)
    if value.shape != shape:
        raise ValueError(
            f"`jac` must return shape {shape}, with a row for each residual and a column for each "
            f"variable, but returned shape {value.shape}."
        )
    return value


def _dense(value: Any) -> Any:
    try:
        array = np.asarray(value)
        if value is not None and array.dtype.kind in "fciubO":
            kind = complex if array.dtype.kind == "c" else float
            if array is value and array.dtype == kind and array.ndim == 2:
                return array
            return np.array(array, kind, ndmin=2)
    except (TypeError, ValueError) as error:
        raise ValueError(f"`jac` must return a matrix of numbers: {error}") from None
    raise ValueError(f"`jac` must return a matrix of numbers, but returned {value!r}.")


def is_complex(matrix: Any) -> bool:
    """Whether the entries are of a complex type."""
    return matrix.dtype is not None and bool(matrix.dtype.kind == "c")


def stacked_parts(matrix: Any) -> Any:
    """Return the real part of a matrix above its imaginary part."""
    if isinstance(matrix, np.ndarray):
        return np.concatenate([matrix.real, matrix.imag])
    if _is_sparse(matrix):
        matrix = _sound(matrix)
        return sp.vstack([matrix.real, matrix.imag])
    m, n = matrix.shape
    return _operator(
        (2 * m, n),
        lambda v: np.concatenate([(image := matrix.matvec(v)).real, image.imag]),
        lambda u: matrix.rmatvec(u[:m] + 1j * u[m:]).real,
    )


def chosen_rows(matrix: Any, rows: Any) -> Any:
    """Return the rows that a mask marks."""
    if _is_operator(matrix):
        identity = sp.eye_array(len(rows), format="csr")
        return _product(identity[np.flatnonzero(rows)], matrix)
    return matrix[rows] if isinstance(matrix, np.ndarray) else _sound(matrix)[rows]


def weighted_rows(matrix: Any, weights: Vector) -> Any:
    """Return the matrix with each row times its weight."""
    if isinstance(matrix, np.ndarray):
        return matrix * weights[:, None]
    diagonal = sp.diags_array(weights)
    return _product(diagonal, matrix) if _is_operator(matrix) else diagonal @ _sound(matrix)


def full_array(matrix: Any) -> Any:
    """Return all the entries as an array."""
    if _is_operator(matrix):
        return np.column_stack([matrix.matvec(unit) for unit in np.eye(matrix.shape[1])])
    return _sound(matrix).toarray() if _is_sparse(matrix) else np.asanyarray(matrix)


def first_non_finite(matrix: Any, name: str) -> str:
    """Describe an entry that is infinite or NaN."""
    if isinstance(matrix, np.ndarray) and not np.isfinite(matrix).all():
        return first_entry(matrix, ~np.isfinite(matrix), name)
    if _is_sparse(matrix) and not np.isfinite((entries := matrix.tocoo()).data).all():
        k = np.isfinite(entries.data).argmin()
        return f"{name}[{entries.row[k]}, {entries.col[k]}] is {entries.data[k]}"
    return f"a product with {name} is not finite"


def is_finite(matrix: Any) -> bool:
    """Whether no entry that can be seen is infinite or NaN."""
    if _is_operator(matrix):
        return True
    entries = np.asarray(_sound(matrix).data if _is_sparse(matrix) else matrix)
    return entries.dtype.kind != "f" or bool(np.isfinite(entries).all())


def _is_sparse(matrix: Any) -> bool:
    return sp.issparse(matrix)


def _is_operator(matrix: Any) -> bool:
    return isinstance(matrix, LinearOperator)


def _sound(matrix: Any) -> Any:
    """Return a copy that SciPy's compiled code can be trusted with."""
    return sound_sparse(matrix, "jac")


def _product(left: Any, operator: Any) -> Any:
    return _operator(
        (left.shape[0], operator.shape[1]),
        lambda v: left @ operator.matvec(v),
        lambda u: operator.rmatvec(left.T @ u),
        operator.dtype,
    )


def _operator(
    shape: tuple[int, int],
    matvec: Callable[[Any], Any],
    rmatvec: Callable[[Any], Any],
    dtype: Any = float,
) -> Any:
    make: Any = LinearOperator
    return make(shape, lambda v: matvec(v.ravel()), lambda u: rmatvec(u.ravel()), dtype=dtype)
