"""A weighted sum of vectors that are too long to be worth stacking into a matrix."""

from collections.abc import Sequence

import numpy as np

from .arrays import Vector


def combination(vectors: Sequence[Vector], weights: Vector) -> Vector:
    """Return the sum of each vector times its weight. There must be at least one."""
    total = np.zeros_like(vectors[0])
    for weight, vector in zip(weights, vectors, strict=True):
        total += weight * vector
    return total
