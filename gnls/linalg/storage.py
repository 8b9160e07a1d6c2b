"""The one place that turns a caller's matrix into the operator that suits its storage."""

from typing import Any, Literal, TypeAlias

import numpy as np
from scipy.sparse import issparse
from scipy.sparse.linalg import LinearOperator

from ..sparse.csr import real_sparse, symmetric_sparse
from ..sparse.gram_pattern import GramPatterns
from ..sparse.jacobian import SparseJacobian
from ..sparse.pattern import Patterns
from ..sparse.symmetric import SparseSymmetric
from ._dense import DenseSymmetric, TriangularFactor
from ._operator import Symmetric, Work
from .arrays import Vector, symmetric_array
from .dense_jacobian import DenseJacobian
from .implicit import ImplicitSymmetric, symmetric_product
from .jacobian import Jacobian
from .operator_jacobian import ArrayJacobian, OperatorJacobian

NormalMatrix: TypeAlias = Literal["auto", "explicit", "implicit"]


class JacobianStorage:
    """Wraps each Jacobian of one run, and keeps what one can pass on to the next."""

    def __init__(self, normal_matrix: NormalMatrix, work: Work) -> None:
        self._normal_matrix, self._work = normal_matrix, work
        self._root: TriangularFactor | None = None
        explicit = normal_matrix == "explicit"
        self._patterns = None if normal_matrix == "implicit" else GramPatterns(insist=explicit)

    def wrap(self, matrix: Any, errors: Vector | None = None) -> Jacobian:
        """Wrap a matrix of the right shape.

        A sparse one is checked and copied. A dense one must be real, and is taken over.
        """
        if isinstance(matrix, np.ndarray) and self._normal_matrix == "implicit":
            return ArrayJacobian(matrix, self._work, errors)
        if isinstance(matrix, np.ndarray):
            jacobian = DenseJacobian(matrix, self._work, errors, self._root)
            self._root = jacobian.root if jacobian.root.is_dear else None  # it keeps its J alive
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
