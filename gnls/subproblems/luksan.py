"""Lukšan's three methods that combine a few Lanczos steps with Steihaug and Toint's CG.

The Lanczos steps, with no preconditioner, reduce B to a tridiagonal T = QᵀBQ. The subproblem for T
has the solution y and the multiplier λ.

LCTR (Algorithm 3.1 of *Combined trust region methods*, 1996) estimates λ by a few Newton steps. Its
step is then the Steihaug–Toint one for B + λI, which is better conditioned than B and has its
minimizer near the boundary. No Lanczos vector is kept.

The shifted Steihaug–Toint method (Lukšan, Matonoha and Vlček, 2004, Algorithm 2.1) finds λ by Moré
and Sorensen's method. It never exceeds the true multiplier, so it is zero where the optimal step is
inside. Preconditioned CG then runs on B + λI, until it converges or leaves the Euclidean ball.

CLTR (Algorithm 3.2 of the 1996 paper) takes the first few CG steps whatever the radius, and reads T
and Q off them for no further product. If they end outside the ball, y is found roughly and the step
is Qy. Otherwise CG goes on as Steihaug and Toint's.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import chain, islice
from numbers import Real

from ..linalg._operator import Symmetric, dot, norm
from ..linalg.arrays import Vector, combination, unit_vector
from ..linalg.conjugate_gradient import CGIterate
from ..linalg.lanczos import LanczosStep, Tridiagonal, lanczos_matrix, tridiagonal
from .interface import Cauchy, Step, StepMethod, Subproblem, measured, require_count
from .krylov import CAUCHY_SHARE, CGPath, Preconditioned, tridiagonal_step

# Lukšan's limit on the trials of λ, and his δ: the share of the radius that they aim at.
TRIALS, AIM = 5, 0.9

# His cap on λ in LCTR, here in units of ‖T‖.
RELATIVE_CAP = 1e6


@dataclass(frozen=True)
class LanczosCG(StepMethod):
    """Lukšan's Lanczos and conjugate gradient step, ``"lctr"``. It needs only products.

    Parameters
    ----------
    lanczos_steps : int
        The number of Lanczos steps that λ is estimated from.
    max_multiplier : float, optional
        A cap on λ. The paper's is 1e6. The default is 1e6·‖T‖, which holds in any units.
    """

    name = "lctr"
    lanczos_steps: int = 5
    max_multiplier: float | None = None

    def __post_init__(self) -> None:
        require_count(self.lanczos_steps, "lanczos_steps", 1)
        cap = self.max_multiplier
        if not (cap is None or (isinstance(cap, Real) and cap > 0)):
            raise ValueError(f"`max_multiplier` must be positive, but is {cap!r}.")

    def prepare(
        self, hessian: Symmetric, gradient: Vector, accuracy: float, multiplier: float = 0.0
    ) -> Subproblem:
        path_for = partial(CGPath, hessian, gradient, accuracy)
        return ShiftedSteps(hessian, gradient, self.lanczos_steps, self._shift, path_for)

    def _shift(self, matrix: Tridiagonal, slope: float) -> float:
        cap = self.max_multiplier or RELATIVE_CAP * matrix.norm_bound()
        return min(_rough_solution(matrix, slope)[0], cap)


@dataclass(frozen=True)
class ShiftedSteihaugToint(Preconditioned):
    """The shifted Steihaug–Toint step, ``"sst"``. It needs only products.

    Parameters
    ----------
    lanczos_steps : int
        The number of Lanczos steps that λ is estimated from.
    preconditioner : str, matrix, LinearOperator or callable, optional
        The name of a preconditioner M, or M⁻¹ in the variables of the subproblem. A named one is
        built for B + λI.
    """

    name = "sst"
    lanczos_steps: int = 5

    def __post_init__(self) -> None:
        super().__post_init__()
        require_count(self.lanczos_steps, "lanczos_steps", 1)

    def prepare(
        self, hessian: Symmetric, gradient: Vector, accuracy: float, multiplier: float = 0.0
    ) -> Subproblem:
        def path_for(shift: float) -> CGPath:
            return CGPath(hessian, gradient, accuracy, shift, self._inverse_for(hessian, shift))

        return ShiftedSteps(hessian, gradient, self.lanczos_steps, self._shift, path_for)

    def _shift(self, matrix: Tridiagonal, slope: float) -> float:
        return tridiagonal_step(matrix, slope, 1.0).multiplier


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
        return CGLanczosSteps(hessian, gradient, accuracy, min(self.lanczos_steps, hessian.size))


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
        path_for: Callable[[float], CGPath],
    ) -> None:
        self._size = norm(gradient)
        self._choose_shift, self._path_for = choose_shift, path_for
        self._matrix = lanczos_matrix(hessian, gradient, lanczos_steps)
        self._cauchy = Cauchy(hessian, gradient, float(self._matrix.diagonal()[0]))
        self._path: CGPath | None = None

    def step(self, radius: float) -> Step:
        shift = self._choose_shift(self._matrix, self._size / radius) if self._size else 0.0
        if self._path is None or self._path.shift != shift:
            self._path = self._path_for(shift)
        # Where B is indefinite, a loose solve of the shifted system may gain next to nothing.
        return self._cauchy.guard(self._path.step(radius), radius, CAUCHY_SHARE)


class CGLanczosSteps(Subproblem):
    """A CG path, with the Lanczos steps that its first iterates amount to."""

    def __init__(self, hessian: Symmetric, gradient: Vector, accuracy: float, steps: int) -> None:
        self._hessian, self._gradient, self._steps = hessian, gradient, steps
        self._path = CGPath(hessian, gradient, accuracy)
        self._lanczos: list[LanczosStep] = []
        self._length = 0.0  # the norm of the last of those iterates

    def step(self, radius: float) -> Step:
        if self._length < radius:
            rest = self._take_first_steps()
            if self._length < radius:
                return self._path.follow(rest, radius)
        return self._lanczos_step(radius)

    def _take_first_steps(self) -> Iterator[CGIterate]:
        """Return the path from the last of them on."""
        path, last, self._lanczos = self._path.iterates(), [], []
        for iterate in islice(path, self._steps):
            self._lanczos.append(iterate.lanczos)
            self._length = iterate.start_norm if iterate.end is None else iterate.end_norm
            last = [iterate]
        return chain(last, path)

    def _lanczos_step(self, radius: float) -> Step:
        hessian, gradient = self._hessian, self._gradient
        matrix = tridiagonal(self._lanczos, hessian.semidefinite)
        _, weights = _rough_solution(matrix, norm(gradient) / radius)
        vector = combination([step.unit.vector for step in self._lanczos[: matrix.size]], weights)
        vector *= radius / max(norm(vector), 1.0)
        cauchy = Cauchy(hessian, gradient, self._lanczos[0].diagonal)
        return cauchy.guard(measured(hessian, gradient, vector, True), radius, CAUCHY_SHARE)


def _rough_solution(matrix: Tridiagonal, slope: float) -> tuple[float, Vector]:
    """Return λ and y with (T + λI)y = −slope·e₁, from a few Newton steps toward ‖y‖ = δ.

    The ball has radius one, so `slope` is ‖g‖/Δ. The steps stop as soon as y is inside.
    """
    right = -slope * unit_vector(matrix.size)
    shift = 0.0
    if not matrix.factor(shift):
        # The leftmost eigenvector alone takes y to the boundary here, so the root lies further on.
        least, vector = matrix.leftmost()
        shift = matrix.definite_shift(max(-least, 0.0) + slope * abs(float(vector[0])))
    solution = matrix.solve(right, shift)
    for _ in range(TRIALS - 1):
        length = norm(solution)
        if length <= 1:
            break
        unit = solution / length
        shift += (length / AIM - 1) / dot(unit, matrix.solve(unit, shift))
        solution = matrix.solve(right, shift)
    return shift, solution
