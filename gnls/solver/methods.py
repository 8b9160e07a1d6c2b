"""The step method of a run, with the caller's preconditioner carried into its scaled variables."""

from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator

from ..linalg.arrays import LinearMap, Mask, Vector
from ..sparse.storage import checked_inverse
from ..subproblems.automatic import SMALL_TOLERANCE, Automatic
from ..subproblems.interface import StepMethod
from ..subproblems.more_sorensen import MoreSorensen


class MethodSource:
    """Gives the step method for each point, with the preconditioner for that point.

    Parameters
    ----------
    preconditioner : object
        None, a name, M⁻¹ in the caller's variables, or a function of x that returns M⁻¹.

    Attributes
    ----------
    optimal_tolerance : (float, bool)
        If a small problem gets the optimal step: its loosest tolerance, and whether the forcing
        term tightens that. Otherwise zero.
    is_automatic : bool
        Whether the caller has left it open how steps are found.
    """

    def __init__(self, method: StepMethod, preconditioner: Any, n: int) -> None:
        self.name, self._method, self._given = method.name, method, None
        self._inverse: LinearMap | None = None
        self._point = np.empty(0)
        if preconditioner is None:  # one that was set on the method means the same
            preconditioner = getattr(method, "preconditioner", None)
        self.optimal_tolerance = 0.0, False
        if type(method) is MoreSorensen:
            self.optimal_tolerance = method.tolerance, True
        self.is_automatic = type(method) is Automatic and preconditioner is None
        if self.is_automatic:
            self.optimal_tolerance = SMALL_TOLERANCE, False
        if preconditioner is None:
            return
        self._method = method.with_preconditioner(preconditioner)
        if callable(preconditioner) and not isinstance(preconditioner, LinearOperator):
            self._given = preconditioner
        elif not isinstance(preconditioner, str):
            self._inverse = checked_inverse(preconditioner, n)

    def at(self, x: Vector, scale: Vector, free: Mask | None) -> StepMethod:
        """Return the method for the variables scale·x, of which only the `free` ones may move."""
        if self._given is not None and not np.array_equal(x, self._point):
            found = self._given(x.copy())
            if isinstance(found, np.ndarray) and found.ndim == 1:
                raise ValueError(
                    "A `preconditioner` that is a function takes x and returns M⁻¹, but this one "
                    "returned a vector. If it applies M⁻¹, wrap it in a `LinearOperator`."
                )
            self._point, self._inverse = x, checked_inverse(found, len(x))
        inverse = self._inverse
        if inverse is None:
            return self._method
        weights = scale if free is None else scale * free

        def scaled(vector: Vector) -> Vector:
            image = weights * inverse(weights * vector)
            return image if free is None else np.where(free, image, vector)

        return self._method.with_preconditioner(scaled)
