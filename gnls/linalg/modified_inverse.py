"""Solves with B + E, where the diagonal E makes an indefinite B positive definite.

E is Gill and Murray's. Their factor L is bounded but its inverse is not, and along a band it can
grow from row to row until a solve overflows. Then, and only then, E is a multiple of the identity.
"""

from collections.abc import Callable

import numpy as np

from ._operator import Symmetric, norm
from .arrays import EPSILON, Vector

# With a unit diagonal, the least pivot that Gill and Murray allow explains a growth of only 1/ε.
MOST_GROWTH = EPSILON**-2
# The first multiple to try, relative to ‖B‖, and the factor by which it rises.
FIRST_SHIFT, RISE = 1e-3, 4.0


def modified_inverse(hessian: Symmetric) -> Callable[[Vector], Vector]:
    """Factor B + E, and return the function that solves with it."""
    solve = hessian.gill_murray().solve
    if hessian.semidefinite or _growth(hessian, solve) <= MOST_GROWTH:
        return solve
    size = hessian.norm_bound()
    shift = FIRST_SHIFT * size
    while 0 < shift <= size and not hessian.factor(shift):
        shift *= RISE
    # The least shift that factors may leave B + E all but singular.
    return lambda vector: hessian.solve(vector, 2 * shift)


def _growth(hessian: Symmetric, solve: Callable[[Vector], Vector]) -> float:
    """Estimate the norm of the inverse, in the variables that give B a unit diagonal."""
    sizes = np.abs(hessian.diagonal())
    units = np.sqrt(np.where(sizes > 0, sizes, hessian.norm_bound()))
    probe = np.random.default_rng(0).standard_normal(hessian.size)
    return norm(units * solve(units * probe)) / norm(probe)
