"""Lukšan's CLTR (Algorithm 3.2 of *Combined trust region methods*, 1996).

The first few CG steps are taken whatever the radius, and their coefficients and residuals give the
Lanczos matrix T and vectors Q for no further product. If they end outside the ball, the subproblem
for T is solved roughly for y, and the step is Qy. Otherwise CG goes on as Steihaug and Toint's.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain, islice

from ..linalg._operator import Symmetric, norm
from ..linalg.arrays import Vector
from ..linalg.combination import combination
from .cauchy import QUARTER, Cauchy
from .conjugate_gradient import Leg
from .interface import Step, StepMethod, Subproblem, measured, require_count
from .krylov_path import KrylovPath
from .lanczos import Column, tridiagonal
from .lanczos_shift import rough_solution


@dataclass(frozen=True)
class CGLanczos(StepMethod):
    """Lukšan's conjugate gradient and Lanczos step, ``"cltr"``. It needs only products.

    Parameters
    ----------
    lanczos_steps : int
        The number of Lanczos vectors to keep.
    """

    name = "cltr"
    lanczos_steps: int = 5

    def __post_init__(self) -> None:
        require_count(self.lanczos_steps, "lanczos_steps", 1)

    def prepare(
        self, hessian: Symmetric, gradient: Vector, accuracy: float, multiplier: float = 0.0
    ) -> Subproblem:
        return OpenedPath(hessian, gradient, accuracy, min(self.lanczos_steps, hessian.size))


class OpenedPath(Subproblem):
    """A CG path, with the Lanczos steps that its opening legs amount to."""

    def __init__(self, hessian: Symmetric, gradient: Vector, accuracy: float, steps: int) -> None:
        self._hessian, self._gradient, self._steps = hessian, gradient, steps
        self._path = KrylovPath(hessian, gradient, accuracy)
        self._columns: list[Column] = []
        self._reach = 0.0  # the norm of the last CG iterate in the opening

    def step(self, radius: float) -> Step:
        if self._reach < radius:
            rest = self._open()
            if self._reach < radius:
                return self._path.follow(rest, radius)
        return self._lanczos_step(radius)

    def _open(self) -> Iterator[Leg]:
        """Walk the opening, and return the path from its last leg on."""
        path, last, self._columns = self._path.legs(), [], []
        for leg in islice(path, self._steps):
            self._columns.append(leg.column)
            self._reach, last = leg.inside if leg.end is None else leg.reach, [leg]
        return chain(last, path)

    def _lanczos_step(self, radius: float) -> Step:
        hessian, gradient = self._hessian, self._gradient
        matrix = tridiagonal(self._columns, hessian.semidefinite)
        _, weights = rough_solution(matrix, norm(gradient) / radius)
        vectors = [column.unit.vector for column in self._columns[: matrix.size]]
        vector = combination(vectors, weights)
        vector *= radius / max(norm(vector), 1.0)
        cauchy = Cauchy(hessian, gradient, self._columns[0].diagonal)
        return cauchy.guard(measured(hessian, gradient, vector, True), radius, QUARTER)
