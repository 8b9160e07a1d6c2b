"""Partial answers in the search for a start, and which of them are worth going on with."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..linalg.arrays import Matrix, Vector
from ..models.model import Part

# The most candidates that are taken from a table, and drafts that are kept.
TAKEN, KEPT = 3, 3
# Two candidates are alike if the cosine between the changes that they make is above this.
ALIKE = 0.9
# Two fits are the same if their costs differ by less than this share.
SAME = 1e-3


class Draft(NamedTuple):
    """Values for all the parameters, of which those of the placed parts count."""

    cost: float
    values: Vector
    placed: frozenset[Part]


def promising(residuals: Matrix, before: Vector) -> Iterator[int]:
    """Yield the best candidate, and then each time the best that is unlike those so far."""
    changes = residuals[:, : len(before)] - before[: residuals.shape[1]]
    changes /= np.linalg.norm(changes, axis=1, keepdims=True)
    costs = np.einsum("ij,ij->i", residuals, residuals)
    costs[np.isnan(costs)] = np.inf
    for _ in range(TAKEN):
        best = int(costs.argmin())
        if costs[best] == np.inf:
            return
        yield best
        costs[best] = costs[changes @ changes[best] > ALIKE] = np.inf


def distinct(drafts: list[Draft]) -> list[Draft]:
    """Return the best few. Of several that are the same, the first is kept."""
    kept: list[Draft] = []
    for draft in drafts:
        if draft.cost < np.inf and not any(
            abs(draft.cost - other.cost) <= SAME * min(draft.cost, other.cost) for other in kept
        ):
            kept.append(draft)
    return sorted(kept, key=lambda draft: draft.cost)[:KEPT]
