"""The one place that turns a caller's matrix into the operator that suits its storage.

It may be a Jacobian, a Hessian or a preconditioner, and an array, a sparse array or an operator.
"""

from typing import Any, Literal, TypeAlias

import numpy as np
from scipy.sparse import diags_array, issparse
from scipy.sparse.linalg import LinearOperator

from ..linalg._dense import DenseSymmetric, TriangularFactor
from ..linalg._operator import Symmetric, Work, dot
from ..linalg.arrays import LinearMap, Mask, Vector, require_finite, symmetric_array
from ..linalg.dense import ArrayJacobian, DenseJacobian
from ..linalg.implicit import OperatorJacobian
from ..linalg.jacobian import Jacobian
from ..linalg.operator import ImplicitSymmetric, checked_product, symmetric_product
from .csr import canonical, per_entry, real_sparse, symmetric_sparse, with_values
from .jacobian import SparseJacobian
from .normal import NormalPatterns
from .pattern import Patterns, SparseSymmetric

NormalMatrix: TypeAlias = Literal["auto", "explicit", "implicit"]


class JacobianStorage:
    """Wraps each Jacobian of one run, and keeps what one can pass on to the next."""

    def __init__(self, normal_matrix: NormalMatrix, work: Work, thrifty: bool = False) -> None:
        self._normal_matrix, self._work = normal_matrix, work
        self._factor: TriangularFactor | None = None
        explicit, self.is_implicit = normal_matrix == "explicit", normal_matrix == "implicit"
        self._patterns = None if self.is_implicit else NormalPatterns(explicit, thrifty)

    def wrap(self, matrix: Any, errors: Vector | None = None) -> Jacobian:
        """Wrap a matrix of the right shape.

        A sparse one is checked and copied. A dense one must be real, and is taken over.
        """
        if isinstance(matrix, np.ndarray) and self.is_implicit:
            return ArrayJacobian(matrix, self._work, errors)
        if isinstance(matrix, np.ndarray):
            jacobian = DenseJacobian(matrix, self._work, errors, self._factor)
            # A factor keeps its J alive, so only a costly one is held for the next point.
            self._factor = jacobian.factor if jacobian.factor.is_dear else None
            return jacobian
        if issparse(matrix):
            return SparseJacobian(real_sparse(matrix, "jac"), self._patterns, self._work, errors)
        if self._normal_matrix == "explicit":
            raise ValueError(
                '`normal_matrix="explicit"` needs the entries of the Jacobian, but `jac` '
                'returned a LinearOperator. Use "auto" or "implicit", or return a matrix.'
            )
        return OperatorJacobian(matrix, self._work, errors)


def symmetric_operator(
    value: Any, name: str, work: Work, patterns: Patterns | None = None
) -> Symmetric:
    """Check and copy a caller's symmetric matrix, which may be indefinite.

    Pass the same `patterns` for every matrix of a run, so that a sparse one is analysed once.
    """
    if isinstance(value, LinearOperator):
        return ImplicitSymmetric(value.shape[0], symmetric_product(value, name), False, work)
    if issparse(value):
        return SparseSymmetric(symmetric_sparse(value, name), False, work, patterns)
    return DenseSymmetric(symmetric_array(value, name), False, work)


def scaled_operator(
    operator: Symmetric, scale: Vector, free: Mask | None, patterns: Patterns
) -> Symmetric:
    """Return B in the variables scale·x. A held variable gets a unit curvature and no coupling."""
    weights = 1 / scale if free is None else free / scale
    held = np.zeros(len(scale)) if free is None else 1.0 - free
    matrix, work = operator.to_matrix(), operator.work
    if matrix is None:

        def product(vector: Vector) -> Vector:
            work.products -= 1  # the operator counts it
            return weights * operator.matvec(weights * vector) + held * vector

        return ImplicitSymmetric(len(scale), product, False, work)
    if isinstance(matrix, np.ndarray):
        return DenseSymmetric(matrix * np.outer(weights, weights) + np.diag(held), False, work)
    factors = per_entry(matrix, weights) * weights[matrix.indices]
    matrix = with_values(matrix, matrix.data * factors)
    if free is not None:
        matrix = canonical((matrix + diags_array(held)).tocsr())
    return SparseSymmetric(matrix, False, work, patterns)


def checked_inverse(inverse: Any, size: int) -> LinearMap:
    """Return a function that applies M⁻¹, given as a matrix, a `LinearOperator` or a function."""
    label = "(preconditioner @ v)"
    if callable(inverse):
        shape = inverse.shape if isinstance(inverse, LinearOperator) else (size, size)
        product = checked_product(inverse, size, label)
    else:
        matrix = symmetric_operator(inverse, "preconditioner", Work())
        shape, product = (matrix.size, matrix.size), matrix.matvec
    if shape != (size, size):
        raise ValueError(f"`preconditioner` must have shape {(size, size)}, but has shape {shape}.")

    def precondition(vector: Vector) -> Vector:
        image = product(vector)
        require_finite(image, label)
        form = dot(vector, image)
        if not form > 0 and vector.any():
            raise ValueError(
                "`preconditioner` must be positive definite, "
                f"but v @ preconditioner @ v is {form} for some v."
            )
        return image

    return precondition
