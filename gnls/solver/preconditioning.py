"""A caller's preconditioner, carried into the scaled variables that step methods work in."""

from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator

from ..linalg.arrays import Mask, Vector
from ..linalg.given_inverse import checked_inverse
from ..linalg.preconditioners import Precondition
from ..subproblems.interface import StepMethod


class MethodSource:
    """Gives the step method for each point, with the preconditioner for that point.

    Parameters
    ----------
    preconditioner : object
        None, a name, M⁻¹ in the caller's variables, or a function of x that returns M⁻¹.
    """

    def __init__(self, method: StepMethod, preconditioner: Any, n: int) -> None:
        self.name, self._method, self._given = method.name, method, None
        self._inverse: Precondition | None = None
        self._point: Vector | None = None
        if preconditioner is None:  # one that was set on the method means the same
            preconditioner = getattr(method, "preconditioner", None)
        if preconditioner is None:
            return
        self._method = method.with_preconditioner(preconditioner)
        if callable(preconditioner) and not isinstance(preconditioner, LinearOperator):
            self._given = preconditioner
        elif not isinstance(preconditioner, str):
            self._inverse = checked_inverse(preconditioner, n)

    def at(self, x: Vector, scale: Vector, free: Mask | None) -> StepMethod:
        """Return the method for the variables scale·x, of which only the `free` ones may move."""
        if self._given is not None and x is not self._point:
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
