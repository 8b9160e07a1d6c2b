"""The one place that turns a caller's matrix into the operator that suits its storage."""

from typing import Any, Literal, TypeAlias

from scipy.sparse import issparse
from scipy.sparse.linalg import LinearOperator

from ._dense import DenseSymmetric
from ._symmetric import Symmetric, Work
from .arrays import Vector, symmetric_array
from .dense_jacobian import DenseJacobian
from .implicit import ImplicitSymmetric, symmetric_product
from .jacobian import Jacobian
from .sparse import SparseSymmetric
from .sparse_arrays import symmetric_sparse

NormalMatrix: TypeAlias = Literal["auto", "explicit", "implicit"]


class JacobianStorage:
    """Wraps each Jacobian of one run, and keeps what one can pass on to the next."""

    def __init__(self, normal_matrix: NormalMatrix, work: Work) -> None:
        self._normal_matrix, self._work = normal_matrix, work

    def wrap(self, matrix: Any, errors: Vector | None = None) -> Jacobian:
        """Take over a real matrix of the right shape, which nothing else will change."""
        return DenseJacobian(matrix, self._work, errors)


def symmetric_operator(value: Any, name: str, work: Work) -> Symmetric:
    """Check and copy a caller's symmetric matrix, which may be indefinite."""
    if isinstance(value, LinearOperator):
        return ImplicitSymmetric(value.shape[0], symmetric_product(value, name), False, work)
    if issparse(value):
        return SparseSymmetric(symmetric_sparse(value, name), False, work)
    return DenseSymmetric(symmetric_array(value, name), False, work)
