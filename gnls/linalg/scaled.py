"""A symmetric operator in scaled variables, some of which may be held."""

import numpy as np
from scipy.sparse import diags_array

from ..sparse.csr import canonical, per_entry, with_values
from ..sparse.pattern import Patterns
from ..sparse.symmetric import SparseSymmetric
from ._dense import DenseSymmetric
from ._operator import Symmetric
from .arrays import Mask, Vector
from .implicit import ImplicitSymmetric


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
