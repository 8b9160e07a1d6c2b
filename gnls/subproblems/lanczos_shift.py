"""What the methods that take λ from a few Lanczos steps have in common."""

from collections.abc import Callable

from ..linalg._operator import Symmetric, dot, norm
from ..linalg.arrays import Vector, unit_vector
from ..linalg.tridiagonal import Tridiagonal
from .cauchy import QUARTER, Cauchy
from .interface import Step, Subproblem
from .krylov_path import KrylovPath
from .lanczos import reduced

# Lukšan's limit on the trials of λ, and his δ: the share of the radius that they aim at.
TRIALS, AIM = 5, 0.9


def rough_solution(matrix: Tridiagonal, pull: float) -> tuple[float, Vector]:
    """Return λ and y with (T + λI)y = −pull·e₁, from a few Newton steps toward ‖y‖ = δ.

    The ball has radius one, so `pull` is ‖g‖/Δ. The steps stop as soon as y is inside.
    """
    right = -pull * unit_vector(matrix.size)
    shift = 0.0
    if not matrix.factor(shift):
        # The leftmost eigenvector alone takes y to the boundary here, so the root lies further on.
        least, vector = matrix.leftmost()
        shift = matrix.definite_shift(max(-least, 0.0) + pull * abs(float(vector[0])))
    solution = matrix.solve(right, shift)
    for _ in range(TRIALS - 1):
        length = norm(solution)
        if length <= 1:
            break
        unit = solution / length
        shift += (length / AIM - 1) / dot(unit, matrix.solve(unit, shift))
        solution = matrix.solve(right, shift)
    return shift, solution


class ShiftedSteps(Subproblem):
    """Steihaug–Toint steps on B + λI. The Lanczos steps behind λ serve every radius.

    Parameters
    ----------
    choose_shift : callable
        Gives λ from T and ‖g‖/Δ.
    path_for : callable
        Gives the CG path for a λ.
    """

    def __init__(
        self,
        hessian: Symmetric,
        gradient: Vector,
        lanczos_steps: int,
        choose_shift: Callable[[Tridiagonal, float], float],
        path_for: Callable[[float], KrylovPath],
    ) -> None:
        self._size = norm(gradient)
        self._choose_shift, self._path_for = choose_shift, path_for
        self._matrix = reduced(hessian, gradient, lanczos_steps)
        self._cauchy = Cauchy(hessian, gradient, float(self._matrix.diagonal()[0]))
        self._path: KrylovPath | None = None

    def step(self, radius: float) -> Step:
        shift = self._choose_shift(self._matrix, self._size / radius) if self._size else 0.0
        if self._path is None or self._path.shift != shift:
            self._path = self._path_for(shift)
        # Where B is indefinite, a loose solve of the shifted system may gain next to nothing.
        return self._cauchy.guard(self._path.step(radius), radius, QUARTER)
