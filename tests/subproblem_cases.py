"""Seeded trust-region subproblems, and their answers by an eigendecomposition and bisection."""

from typing import NamedTuple

import numpy as np
import scipy.linalg
from decay import STORAGES
from scipy.sparse import csr_array
from scipy.sparse.linalg import aslinearoperator

from gnls import solve_subproblem
from gnls.linalg._operator import Work
from gnls.sparse.indefinite import by_pivots
from gnls.sparse.storage import symmetric_operator

EPSILON = np.finfo(float).eps
KINDS = (
    "definite",
    "ill-conditioned",
    "singular",
    "singular-consistent",
    "indefinite",
    "clustered",
    "hard",
    "hard-repeated",
    "nearly-hard",
    "saddle",
    "minimum",
)
# In these, the Krylov space of g may not show the negative curvature that the optimal step needs.
HARD_KINDS = ("clustered", "hard", "hard-repeated", "nearly-hard", "saddle")
RADII = (1e8, 1e3, 3.0, 0.3, 1e-3, 1e-8)


class Case(NamedTuple):
    """Minimize gᵀd + ½dᵀBd subject to dᵀMd ≤ radius², where the metric M is I unless given."""

    hessian: np.ndarray
    gradient: np.ndarray
    radius: float = 1.0
    label: str = ""

    def at(self, radius):
        return self._replace(radius=radius)

    def in_norm_of(self, metric):
        """The same subproblem, in variables where the norm of `metric` is the Euclidean one."""
        inverse = np.linalg.inv(np.linalg.cholesky(metric))
        return Case(inverse @ self.hessian @ inverse.T, inverse @ self.gradient, self.radius)

    def operator(self, storage="dense"):
        return operator(STORAGES[storage](self.hessian))

    def prepared(self, method, accuracy=1e-10, storage="dense"):
        return method.prepare(self.operator(storage), self.gradient, accuracy)

    def solve(self, method, accuracy=1e-10, storage="dense", **settings):
        """The step from the public function."""
        problem = STORAGES[storage](self.hessian), self.gradient, self.radius
        return solve_subproblem(*problem, method, tol=accuracy, **settings)

    def metric(self, name, storage="dense"):
        """The M of a method's own norm, or None if that is Euclidean."""
        if name == "spectral":
            return _absolute_value(self.hessian)
        if name != "absolute":
            return None
        factor = by_pivots(self.operator(storage)).factor
        half = csr_array(factor.L).toarray()[np.argsort(factor.perm)]
        return half @ _absolute_value(block_diagonal(factor)) @ half.T

    def value(self, vector):
        return self.gradient @ vector + vector @ self.hessian @ vector / 2

    def noise(self, length):
        """How far rounding in B can move the value of a step of this Euclidean length."""
        size = np.linalg.norm(self.hessian, 2)
        return 16 * np.sqrt(len(self.gradient)) * EPSILON * size * length**2

    def cauchy_point(self, metric=None):
        """The minimizer along the steepest descent in the metric."""
        if not self.gradient.any():
            return self.gradient
        down = -self.gradient if metric is None else -np.linalg.solve(metric, self.gradient)
        down = down / np.sqrt(abs(down @ self.gradient))
        slope, curvature = down @ self.gradient, down @ self.hessian @ down
        return down * (min(self.radius, -slope / curvature) if curvature > 0 else self.radius)

    def optimum(self, metric=None):
        """A global minimizer. Curvature and slope that rounding can explain count as zero."""
        values, vectors = scipy.linalg.eigh(self.hessian, metric)
        slopes = vectors.T @ self.gradient
        lengths = np.linalg.norm(vectors, axis=0)
        values[np.abs(values) <= self.noise(lengths) / 4] = 0
        slopes[np.abs(slopes) <= 16 * EPSILON * np.linalg.norm(self.gradient) * lengths] = 0
        return vectors @ _diagonal_optimum(values, slopes, self.radius)

    def multiplier(self):
        """The λ of the Euclidean optimum."""
        best = self.optimum()
        return -best @ (self.hessian @ best + self.gradient) / (best @ best)

    def check_honest(self, step, metric=None):
        """Assert that a step is feasible, and describes itself truly."""
        length, error = np.linalg.norm(step.vector), 1e-12 * step.norm
        if metric is not None:
            error += 64 * EPSILON * np.linalg.norm(metric) * length**2 / (step.norm or 1)
            length = np.sqrt(step.vector @ metric @ step.vector)
        assert step.norm <= self.radius * (1 + 1e-12), self.label
        assert abs(step.norm - length) <= error, self.label
        assert step.multiplier >= 0, self.label
        assert step.on_boundary or step.multiplier == 0, self.label
        allowed = 1e-9 * abs(step.value) + self.noise(np.linalg.norm(step.vector))
        assert abs(step.value - self.value(step.vector)) <= allowed, self.label

    def check_optimal(self, step, metric=None, tolerance=1e-6):
        """Assert that the step's value is the least, but for rounding at the optimum's length."""
        best = self.optimum(metric)
        least = self.value(best)
        allowed = tolerance * abs(least) + self.noise(np.linalg.norm(best))
        assert self.value(step.vector) <= least + allowed, self.label
        assert not step.on_boundary or step.norm >= 0.9 * self.radius, self.label

    def check_cauchy(self, step, metric=None, share=1 - 1e-6):
        """Assert that the step has this share of the Cauchy point's decrease."""
        point = self.cauchy_point(metric)
        allowed = self.noise(max(np.linalg.norm(point), np.linalg.norm(step.vector)))
        assert self.value(step.vector) <= share * self.value(point) + allowed, self.label


def operator(matrix):
    """B as a step method takes it, with a fresh count of work."""
    return symmetric_operator(matrix, "hessian", Work())


def products_only(matrix):
    return operator(aslinearoperator(matrix))


def block_diagonal(factor):
    """The B of an indefinite factorization, as an array."""
    below = np.diag(factor.below[:-1], -1)
    return np.diag(factor.diagonal) + below + below.T


def _absolute_value(matrix):
    """The matrix with the magnitudes of its eigenvalues, each at least √ε of the largest."""
    values, vectors = np.linalg.eigh(matrix)
    sizes = np.maximum(np.abs(values), np.sqrt(EPSILON) * np.abs(values).max() or 1.0)
    return (vectors * sizes) @ vectors.T


def mild_case(kind, size=20, seed=0):
    """A "definite" or "indefinite" problem, on which rounding hardly bends a Krylov method."""
    rng = np.random.default_rng([seed, size])
    values, slopes = np.sort(rng.uniform(0.1, 10, size)), rng.standard_normal(size)
    values -= {"definite": 0, "indefinite": values[size // 3] + 0.5}[kind]
    basis = np.linalg.qr(rng.standard_normal((size, size)))[0]
    hessian = basis * values @ basis.T
    return Case((hessian + hessian.T) / 2, basis @ slopes)


def random_case(kind, size, seed):
    """A problem of one kind. Odd seeds scale B and g by 1e-9 to 1e9, and Δ by 1e-8 to 1e8."""
    rng = np.random.default_rng([KINDS.index(kind), size, seed])
    values, slopes = _spectrum(kind, size, rng)
    # The radius matters most near the length of the step that ignores the leftmost eigenvalue.
    gaps = values - min(values[0], 0)
    natural = np.linalg.norm(slopes[gaps > 0] / gaps[gaps > 0]) or 1.0
    radius = natural * 10 ** rng.uniform(-1.5, 1.5)
    basis = np.linalg.qr(rng.standard_normal((size, size)))[0]
    if rng.random() < 0.2:
        basis = np.eye(size)[rng.permutation(size)]  # so that zeros stay exact
    hessian, gradient = (basis * values) @ basis.T, basis @ slopes
    if seed % 2:
        stiffness, slope = 10 ** rng.uniform(-9, 9, 2)
        hessian, gradient, radius = (
            stiffness * hessian,
            slope * gradient,
            radius * slope / stiffness,
        )
        if not 1e-8 <= radius <= 1e8 or rng.random() < 0.5:
            radius = 10 ** rng.uniform(-8, 8)
    label = f"random_case({kind!r}, {size}, {seed})"
    return Case((hessian + hessian.T) / 2, gradient, float(radius), label)


def random_cases(kind, sizes=(1, 2, 3, 8, 30), seeds=range(4)):
    return [random_case(kind, size, seed) for size in sizes for seed in seeds]


def _spectrum(kind, size, rng):
    """Ascending eigenvalues, and the gradient's part along each."""
    slopes, few = rng.standard_normal(size), rng.integers(1, size // 3 + 2)
    if kind in ("definite", "minimum", "singular", "singular-consistent"):
        values = np.sort(10 ** rng.uniform(-3, 0, size))
    elif kind == "ill-conditioned":
        values = np.sort(10 ** rng.uniform(-10, 0, size))
    else:
        values = np.sort(rng.standard_normal(size))
        values -= values[0] + 10 ** rng.uniform(-4, 0.5)
    if kind.startswith("singular"):
        values[:few] = 0
    if kind == "hard-repeated":
        values[:few] = values[0]
    if kind == "clustered":
        values[:few] = values[0] * (1 - np.sort(10 ** rng.uniform(-12, -3, few)))
        slopes[:few] *= 10 ** rng.uniform(-6, 0)
    if kind in ("singular-consistent", "hard", "hard-repeated"):
        slopes[values == values[0]] = 0
    if kind == "nearly-hard":
        slopes[0] *= 10 ** rng.uniform(-14, -3)
    if kind in ("saddle", "minimum"):
        slopes[:] = 0
    return values, slopes


def _diagonal_optimum(values, slopes, radius):
    """Bisect, on a logarithmic scale, for the excess of λ over its least possible value."""
    gaps, pulled = values - min(values.min(), 0), slopes != 0

    def step(excess):
        return np.divide(-slopes, gaps + excess, out=np.zeros_like(slopes), where=pulled)

    if gaps[pulled].all() and np.linalg.norm(step(0)) <= radius:
        inside = step(0)
        if values.min() < 0:
            inside[values.argmin()] = np.sqrt(max(radius**2 - inside @ inside, 0))
        return inside
    high = np.linalg.norm(slopes) / radius
    low = 1e-60 * high
    for _ in range(64):
        middle = np.sqrt(low * high)
        low, high = (middle, high) if np.linalg.norm(step(middle)) > radius else (low, middle)
    return step(high)
