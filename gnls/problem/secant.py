"""The secant term of Dennis, Gay and Welsch (1981), for problems with large residuals.

Gauss–Newton leaves S = Σfᵢ∇²fᵢ out of the Hessian, and so converges only linearly where S is not
small. After a step s, S should map s to y♯ = (J₊ − J)ᵀf₊. It is first *sized*, so that it fades
with the residuals, and then given the least change that meets that condition.
"""

import numpy as np

from ..linalg._dense import DenseSymmetric
from ..linalg._operator import Symmetric, norm
from ..linalg.arrays import Mask, Vector
from ..linalg.jacobian import Jacobian
from ._secant import add_weighted, is_slow, predicts_better, rises_above, update_term
from .gauss_newton import GaussNewton
from .objective import Point

# With more variables than this the term is dear, as it takes a factorization of its own. So it is
# learnt only once Gauss–Newton has missed the decrease of a slow step by more than this share.
MANY_VARIABLES, MISS = 200, 0.05


class Secant:
    """The term S, in the caller's variables, and whether the model is now better with it."""

    def __init__(self, n: int) -> None:
        self._term = np.zeros((n, n))
        self.in_use, self._learning = False, n <= MANY_VARIABLES

    def added_to(self, normal: Symmetric, scale: Vector, free: Mask | None) -> Symmetric:
        """Return JᵀJ + S in the variables scale·x. This uses up `normal`."""
        matrix = normal.to_matrix()
        add_weighted(self._term, 1 / scale if free is None else free / scale, matrix)
        return DenseSymmetric(matrix, False, normal.work)

    def choose(self, step: Vector, predicted: float, actual: float, cost: float) -> bool:
        """Go on with the model that came closer to a trial's decrease. Return whether it is new."""
        if not self._learning:
            self._learning = is_slow(actual, cost) and abs(actual - predicted) > MISS * predicted
            return False
        better = predicts_better(self._term, step, self.in_use, predicted, actual, cost)
        changed, self.in_use = better != self.in_use, better
        return changed

    def update(
        self, old: GaussNewton, point: Point, jacobian: Jacobian, gradient: Vector, pull: Vector
    ) -> None:
        """Learn from the step that led from `old` to `point`."""
        if not self._learning:
            return
        target = gradient - old.plain.rmatvec(pull)
        # Over a very short step, the change in a J from differences is all error.
        errors = old.plain.errors
        if errors is None or rises_above(target, errors, old.plain.norms, norm(pull)):
            update_term(self._term, old.point.x, point.x, old.full_gradient, gradient, target)
