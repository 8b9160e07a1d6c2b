"""Measuring the noise in a function from a table of differences, after Hamming.

Along a line, the fourth differences of a smooth function keep their sign and soon vanish as the
spacing shrinks. Those of noise with deviation σ alternate, and have variance 70σ².
"""

from collections.abc import Callable, Iterable
from math import sqrt

import numpy as np

from ..linalg._operator import dot, norm
from ..linalg.arrays import Vector
from .bounds import Box

POINTS = 8
# The change along the line must be this many times the noise, or noise cannot be told from shape.
CLEAR = 100


def measure_precision(
    function: Callable[[Vector], Vector],
    x: Vector,
    f: Vector,
    terms: Vector,
    spacings: Iterable[Vector],
    box: Box,
) -> float:
    """Return the noise in `function` near x, relative to the size of its `terms`.

    The `spacings` grow, and are tried until one gives a clear answer. The result is zero if no
    noise shows, and infinite if nothing but noise does.
    """
    found = 0.0
    for spacing in spacings:
        table = _table(function, x, f, spacing, box)
        if table is None:
            break
        change = table[-1] - f
        fourth = np.diff(table, 4, axis=0)
        # A kink or a jump touches only some of the differences, so go by a small one.
        noise = sorted(map(norm, fourth))[1] / sqrt(70)
        alternating = dot(fourth[1:].ravel(), fourth[:-1].ravel()) < 0
        changed = (table[1:] != table[:-1]).sum(axis=0)
        if changed.max() < POINTS - 1:  # the spacing is below the function's resolution
            continue
        if not alternating:
            return 0.0
        if norm(change) > CLEAR * noise:
            size = norm(np.where(changed > 0, terms + np.abs(change), 0.0))
            return 4 * noise / size  # the deviation of rounding is about a quarter of its precision
        found = np.inf
    return found


def _table(
    function: Callable[[Vector], Vector], x: Vector, f: Vector, spacing: Vector, box: Box
) -> Vector | None:
    """Return the values at equal spacings from x, in a direction that keeps them defined."""
    for direction in (spacing, -spacing):
        end = x + POINTS * direction
        inward = np.where(box.project(end) == end, direction, -direction)
        end = x + POINTS * inward
        exact = np.where(box.project(end) == end, (x + inward) - x, 0.0)
        table = [f]
        while len(table) <= POINTS and np.isfinite(table[-1]).all():
            table.append(function(box.project(x + len(table) * exact)))
        if np.isfinite(table[-1]).all():
            return np.array(table)
    return None
