"""Seeded subproblems with known spectra, and the truth that Krylov steps are held against."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.sparse import diags_array
from scipy.sparse.linalg import LinearOperator

from gnls.linalg._symmetric import Work
from gnls.linalg.storage import symmetric_operator

EASY = ("definite", "ill-conditioned", "singular", "consistent", "indefinite", "nearly hard")
KINDS = (*EASY, "hard", "no gradient", "zero")
RADII = (1e8, 1e3, 3.0, 0.3, 1e-3, 1e-8)


class Case(NamedTuple):
    matrix: np.ndarray
    gradient: np.ndarray

    def prepared(self, method, accuracy=1e-10):
        return method.prepare(operator(self.matrix), self.gradient, accuracy)

    def value(self, vector):
        return self.gradient @ vector + vector @ self.matrix @ vector / 2

    def noise(self, length):
        """The rounding in the value of a step of this length."""
        return 1e-14 * length * (np.linalg.norm(self.matrix) * length + abs(self.gradient).sum())

    def cauchy_value(self, radius):
        size = np.linalg.norm(self.gradient)
        if size == 0:
            return 0.0
        curvature = self.gradient @ self.matrix @ self.gradient / size**2
        length = min(radius, size / curvature) if curvature > 0 else radius
        return self.value(-length * self.gradient / size)

    def optimum(self, radius):
        """The least value and its multiplier, as the maximum of the dual function."""
        values, vectors = np.linalg.eigh(self.matrix)
        parts, floor = vectors.T @ self.gradient, max(0.0, -values[0])
        gaps = values + floor

        def excess(log_rise):
            return np.linalg.norm(parts / (gaps + np.exp(log_rise))) - radius

        rise = np.exp(brentq(excess, -150, 150, xtol=1e-14) if excess(-150) > 0 else -150)
        return -(parts**2 / (gaps + rise)).sum() / 2 - (floor + rise) * radius**2 / 2, floor + rise

    def in_norm_of(self, metric):
        """The same subproblem, in variables where the norm of `metric` is the Euclidean one."""
        inverse = np.linalg.inv(np.linalg.cholesky(metric))
        return Case(inverse @ self.matrix @ inverse.T, inverse @ self.gradient)


def case(kind, size=20, seed=0):
    rng = np.random.default_rng([seed, size])
    values, parts = np.sort(rng.uniform(0.1, 10, size)), rng.standard_normal(size)
    if kind == "ill-conditioned":
        values = np.logspace(-8, 0, size)
    elif kind in ("singular", "consistent"):
        values[: 1 + size // 4] = 0
        parts[: 1 + size // 4] *= kind == "singular"
    elif kind == "zero":
        values[:] = 0
    elif kind != "definite":
        values -= values[size // 3] + 0.5
        parts[0] *= {"nearly hard": 1e-7, "hard": 0}.get(kind, 1)
        parts *= kind != "no gradient"
    vectors = np.linalg.qr(rng.standard_normal((size, size)))[0]
    matrix = vectors * values @ vectors.T
    return Case((matrix + matrix.T) / 2, vectors @ parts)


def cases(kind):
    return [case(kind, size, seed) for seed, size in enumerate((1, 2, 4, 12, 40))]


def operator(matrix):
    return symmetric_operator(matrix, "hessian", Work())


def products_only(matrix):
    return operator(LinearOperator(matrix.shape, matrix.__matmul__, dtype=float))


def laplacian(size, shift=0.0):
    return diags_array([-1.0, 2.0 + shift, -1.0], offsets=[-1, 0, 1], shape=(size, size)).tocsr()


def checked_step(problem, prepared, radius, metric=None):
    """Take a step, and check that it is feasible and that it reports itself truly."""
    step = prepared.step(radius)
    image = step.vector if metric is None else metric @ step.vector
    length = np.sqrt(step.vector @ image)
    assert length <= radius * (1 + 1e-10)
    assert abs(step.norm - length) <= 1e-10 * length
    noise = problem.noise(np.linalg.norm(step.vector))
    assert abs(step.value - problem.value(step.vector)) <= noise
    assert step.value <= noise
    assert step.on_boundary or step.multiplier == 0
    return step
