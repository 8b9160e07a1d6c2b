"""What the solver asks of a Jacobian, however it is stored."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any

from ._operator import Symmetric
from .arrays import Indices, Mask, Matrix, Vector

# A singular value counts as zero unless it is this many times the error of its columns.
RANK_MARGIN = 4.0


class Jacobian(ABC):
    """The m×n matrix J at one point.

    Attributes
    ----------
    stored : object
        J in the form that the caller would recognise.
    norms : ndarray
        The norm of each column. It is not finite where an entry is not.
    errors : ndarray or None
        The relative error of each column, where it is more than rounding.
    dense : bool
        Whether arrays of size n×n are affordable.
    """

    stored: Any
    norms: Vector
    errors: Vector | None
    dense: bool

    @abstractmethod
    def matvec(self, vector: Vector) -> Vector:
        """Return Jv as a new array."""

    @abstractmethod
    def rmatvec(self, vector: Vector) -> Vector:
        """Return Jᵀv."""

    def normal_product(self, vector: Vector, target: Vector | None = None) -> Vector:
        """Return JᵀJv, or Jᵀ(Jv − target)."""
        image = self.matvec(vector)
        if target is not None:
            image -= target
        return self.rmatvec(image)

    @abstractmethod
    def absolute_matvec(self, vector: Vector) -> Vector:
        """Return |J||v|, the size of the terms that make up each entry of Jv."""

    @abstractmethod
    def reweighted(self, rows: Vector | None, free: Mask | None) -> "Jacobian":
        """Return a copy with each row times its weight, and zeros in the columns not `free`."""

    @abstractmethod
    def normal(self, scale: Vector, truncate: bool) -> Symmetric:
        """Return JᵀJ in the variables scale·x.

        With `truncate`, directions in which J is no larger than its own error get a sizeable
        curvature in place of their meaningless one, so that steps keep out of them.
        """

    @abstractmethod
    def newton(self, gradient: Vector) -> Vector:
        """Return the undamped step −(JᵀJ)⁺g, solved tightly, in the caller's variables.

        If it cannot be solved tightly, return an infinite step downhill, which is no evidence.
        """

    @abstractmethod
    def null_directions(self) -> Iterator[Vector]:
        """Yield the known directions along which J predicts no change, or none it can resolve."""

    @abstractmethod
    def inverse_block(self, indices: Indices) -> Matrix:
        """Return a block of (JᵀJ)⁻¹, infinite for the variables that J does not determine."""

    @abstractmethod
    def inverse_diagonal(self) -> Vector:
        """Return the diagonal of (JᵀJ)⁻¹, infinite in the same places."""

    @abstractmethod
    def rank(self) -> int:
        """Return the number of independent columns."""

    def has_weak_direction(self) -> bool:
        """Whether the columns that are not zero are known to be very nearly dependent."""
        return False
