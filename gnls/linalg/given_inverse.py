"""A caller's own preconditioner, checked each time that it is applied."""

from typing import Any

from scipy.sparse.linalg import LinearOperator

from ._operator import Work, dot
from .arrays import Vector, require_finite
from .implicit import checked_product
from .preconditioners import Precondition
from .storage import symmetric_operator

NAME = "preconditioner"
PRODUCT = f"({NAME} @ v)"


def checked_inverse(inverse: Any, size: int) -> Precondition:
    """Return a function that applies M⁻¹, given as a matrix, a `LinearOperator` or a function."""
    if callable(inverse):
        shape = inverse.shape if isinstance(inverse, LinearOperator) else (size, size)
        product = checked_product(inverse, size, PRODUCT)
    else:
        matrix = symmetric_operator(inverse, NAME, Work())
        shape, product = (matrix.size, matrix.size), matrix.matvec
    if shape != (size, size):
        raise ValueError(f"`{NAME}` must have shape {(size, size)}, but has shape {shape}.")

    def precondition(vector: Vector) -> Vector:
        image = product(vector)
        require_finite(image, PRODUCT)
        form = dot(vector, image)
        if not form > 0 and vector.any():
            raise ValueError(
                f"`{NAME}` must be positive definite, but v @ {NAME} @ v is {form} for some v."
            )
        return image

    return precondition
