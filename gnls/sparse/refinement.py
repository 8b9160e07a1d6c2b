"""Solves with a damped JᵀJ that are as accurate as J allows, and not only as JᵀJ does.

A factor of the formed JᵀJ is blind to singular values of J below about √ε, so it cannot tell a
null direction from one that is only weak. J itself can. The factor therefore just proposes
directions, each from the residual so far, and the problem is solved exactly on their span by an SVD
of their images under J. As for a dense J, what is no larger than J's own error is left out.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import svd

from ..linalg._operator import Work, dot, norm
from ..linalg.arrays import EPSILON, Vector
from ..linalg.combination import combination
from ..linalg.implicit import Product
from ..linalg.jacobian import RANK_MARGIN
from ._loops import normal_product
from .csr import Sparse

MOST_DIRECTIONS = 40
# The search ends when a direction changes the solution, and its image, by less than this share.
TOLERANCE = 1e-4


class Equations(NamedTuple):
    """The matrix JᵀJ + diag(damping), the error in each column of J, and a rough inverse.

    `missing` counts the rows of J that the rough inverse knows nothing of.
    """

    jacobian: Sparse
    damping: Vector | float
    errors: Vector
    propose: Product
    missing: int


def refine(
    equations: Equations, right: Vector, rough: Vector, work: Work
) -> tuple[Vector, list[Vector]]:
    """Improve on a rough solution. Return the better one, and the null vectors that were met."""
    jacobian, damping, errors, propose, missing = equations
    # The basis is orthonormal in units of J's error, so that a null vector's image is about one.
    basis: list[Vector] = []
    images: list[Vector] = []
    triangle, pull = np.zeros((MOST_DIRECTIONS, MOST_DIRECTIONS)), np.zeros(MOST_DIRECTIONS)
    size, weights, null = norm(right), np.zeros(0), np.zeros((0, 0))
    if size == 0:
        return np.zeros_like(right), []
    right, rough, solution = right / size, rough / size, np.zeros_like(right)
    for k in range(MOST_DIRECTIONS):
        parts = _extend(basis, errors * rough)
        if not parts[-1] > EPSILON * norm(parts):
            basis.pop()
            break
        direction = basis[k] / errors
        image = jacobian @ direction
        work.products += 1
        if np.any(damping):
            image = np.r_[image, damping**0.5 * direction]
        triangle[: k + 1, k], pull[k] = _extend(images, image), dot(right, direction)

        _, values, vectors = svd(triangle[: k + 1, : k + 1], lapack_driver="gesvd")
        firm = values > RANK_MARGIN
        along = vectors[firm] @ pull[: k + 1] / values[firm]
        last, weights = np.r_[weights, 0.0], along / values[firm] @ vectors[firm]
        solution = combination(basis, weights) / errors
        null = vectors[~firm]
        # A proposal that is mostly a null vector can hide a useful part with this large an image.
        hidden, change = RANK_MARGIN * norm(parts), weights - last
        unsettled = max(norm(values * (vectors @ change)), hidden)
        settled = norm(change) <= TOLERANCE * norm(weights) and unsettled <= TOLERANCE * norm(along)
        if settled and k > missing:  # each missing row can take a direction that changes little
            break

        residual = (right - normal_product(jacobian, solution) - damping * solution) / errors
        work.products += 1
        if len(null):
            residual -= combination(basis, null @ [dot(unit, residual) for unit in basis] @ null)
        rough = propose(residual * errors)
    return size * solution, [combination(basis, vector) / errors for vector in null]


def _extend(basis: list[Vector], vector: Vector) -> Vector:
    """Add a vector of our own to an orthonormal basis, and return its coordinates in that."""
    parts = np.zeros(len(basis) + 1)
    for _ in range(2):  # one pass leaves too much where nearly everything cancels
        for i, known in enumerate(basis):
            part = dot(known, vector)
            vector -= part * known
            parts[i] += part
    parts[-1] = norm(vector)
    basis.append(vector / (parts[-1] or 1.0))
    return parts
