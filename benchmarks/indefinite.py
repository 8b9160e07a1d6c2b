"""Functions with indefinite Hessians. Each is a sum of terms in two neighbouring variables."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.sparse import diags_array, eye_array, kronsum


@dataclass(frozen=True)
class Chain:
    """The sum of e(uᵢ, uᵢ₊₁), where u = units·x.

    `term(u, v)` returns e, its two first derivatives, and its second ones in the order uu, uv, vv.
    """

    name: str
    term: Callable
    start: np.ndarray
    units: np.ndarray | float = 1.0

    @property
    def x0(self):
        return self.start / self.units

    def fun(self, x):
        return self._terms(x)[0].sum()

    def jac(self, x):
        _, by_u, by_v, *_ = self._terms(x)
        return self.units * (np.r_[by_u, 0] + np.r_[0, by_v])

    def hess(self, x):
        *_, by_uu, by_uv, by_vv = self._terms(x)
        units = np.broadcast_to(self.units, x.shape)
        middle = (np.r_[by_uu, 0] + np.r_[0, by_vv]) * units**2
        beside = by_uv * units[:-1] * units[1:]
        return diags_array([beside, middle, beside], offsets=[-1, 0, 1], format="csr")

    def _terms(self, x):
        u = self.units * x
        return np.broadcast_arrays(*self.term(u[:-1], u[1:]))


def wells(u, v):
    """(u² − 1)² + (u − v)²: double wells that are joined by springs."""
    value = (u * u - 1) ** 2 + (u - v) ** 2
    return value, 4 * u * (u * u - 1) + 2 * (u - v), 2 * (v - u), 12 * u * u - 2, -2.0, 2.0


def pendulums(u, v):
    """4 cos u + (u + v)²/10."""
    pull = (u + v) / 5
    return 4 * np.cos(u) + 2.5 * pull**2, pull - 4 * np.sin(u), pull, 0.2 - 4 * np.cos(u), 0.2, 0.2


def valley(u, v):
    """100(v − u²)² + (v − 1)²: a generalized Rosenbrock function."""
    gap = v - u * u
    slopes = -400 * u * gap, 200 * gap + 2 * (v - 1)
    return 100 * gap**2 + (v - 1) ** 2, *slopes, 800 * u * u - 400 * gap, -400 * u, 202.0


def well_scaled(n):
    """Three problems, which all start where the Hessian has negative eigenvalues."""
    noise = np.random.default_rng(0).standard_normal(n)
    return [
        Chain("wells", wells, 0.01 * noise),
        Chain("pendulums", pendulums, noise),
        Chain("valley", valley, np.arange(1, n + 1) / (n + 1)),
    ]


def badly_scaled(n):
    """The wells, in units that span six orders of magnitude."""
    return replace(well_scaled(n)[0], name="scaled wells", units=np.logspace(-3, 3, n))


@dataclass(frozen=True)
class Grid:
    """A double well at each point of a grid. At zero the Hessian's least eigenvalue is −0.019."""

    side: int

    @cached_property
    def matrix(self):
        line = diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(self.side,) * 2)
        least = 4 - 4 * np.cos(np.pi / (self.side + 1))
        return (kronsum(line, line) - (least + 0.019) * eye_array(self.side**2)).tocsr()

    @property
    def x0(self):
        return 0.01 * np.random.default_rng(0).standard_normal(self.side**2)

    def fun(self, x):
        return x @ self.matrix @ x / 2 + (x**4).sum() / 4

    def jac(self, x):
        return self.matrix @ x + x**3

    def hess(self, x):
        return self.matrix + diags_array(3 * x * x)
