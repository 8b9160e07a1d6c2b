"""Changes to a Jacobian as the caller returned it: an array, a sparse array or an operator."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator

from .arrays import Vector, first_entry


def jacobian_matrix(value: Any, shape: tuple[int, int]) -> Any:
    """Check the shape of what `jac` returned, and copy it if it is dense."""
    if isinstance(value, np.ndarray) or not (
        sp.issparse(value) or isinstance(value, LinearOperator)
    ):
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
            return np.array(array, complex if array.dtype.kind == "c" else float, ndmin=2)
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
    if sp.issparse(matrix):
        return sp.vstack([sp.csr_array(matrix).real, sp.csr_array(matrix).imag])
    m, n = matrix.shape
    return _operator(
        (2 * m, n),
        lambda v: np.concatenate([(image := matrix.matvec(v)).real, image.imag]),
        lambda u: matrix.rmatvec(u[:m] + 1j * u[m:]).real,
    )


def chosen_rows(matrix: Any, rows: Any) -> Any:
    """Return the rows that a mask marks."""
    if isinstance(matrix, LinearOperator):
        identity = sp.eye_array(len(rows), format="csr")
        return _product(identity[np.flatnonzero(rows)], matrix)
    return matrix[rows] if isinstance(matrix, np.ndarray) else sp.csr_array(matrix)[rows]


def weighted_rows(matrix: Any, weights: Vector) -> Any:
    """Return the matrix with each row times its weight."""
    if isinstance(matrix, np.ndarray):
        return matrix * weights[:, None]
    diagonal = sp.diags_array(weights)
    return _product(diagonal, matrix) if isinstance(matrix, LinearOperator) else diagonal @ matrix


def full_array(matrix: Any) -> Any:
    """Return all the entries as an array."""
    if isinstance(matrix, LinearOperator):
        return np.column_stack([matrix.matvec(unit) for unit in np.eye(matrix.shape[1])])
    return matrix if isinstance(matrix, np.ndarray) else matrix.toarray()


def first_non_finite(matrix: Any, name: str) -> str:
    """Describe an entry that is infinite or NaN."""
    if isinstance(matrix, np.ndarray) and not np.isfinite(matrix).all():
        return first_entry(matrix, ~np.isfinite(matrix), name)
    if sp.issparse(matrix) and not np.isfinite((entries := matrix.tocoo()).data).all():
        k = np.isfinite(entries.data).argmin()
        return f"{name}[{entries.row[k]}, {entries.col[k]}] is {entries.data[k]}"
    return f"a product with {name} is not finite"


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
