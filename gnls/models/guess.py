"""What a part needs to guess its own starts: a view of the data, and grids to lay over it.

A guess need only fall in the basin of the minimum. So scales are spaced geometrically, from the
spacing of the points to their whole range, and the linear parameters are left to a later solve.
"""

from typing import Any, NamedTuple

import numpy as np

from ..linalg.arrays import Matrix, Vector


class GuessData(NamedTuple):
    """The points, and what the rest of the model leaves unexplained at them.

    Attributes
    ----------
    x, residual, weights : ndarray
        One entry for each point, in any order. The weights are inverse variances, at most one.
        For an image, x has two rows.
    spacing : float
        The distance between neighbours in x where they lie close. For an image it is a share of
        each side.
    lower, upper : ndarray
        The bounds of the part's parameters.
    """

    x: Any
    residual: Vector
    weights: Vector
    spacing: float
    lower: Vector
    upper: Vector

    @property
    def span(self) -> float:
        """The length of the range of x, which is never zero."""
        return float(np.ptp(self.x)) or self.spacing

    @property
    def resolution(self) -> float:
        """The finest scale of a grid. It is `spacing`, unless clustered points make that tiny."""
        return max(self.spacing, self.span / len(self.x) / 4)


def typical_spacing(x: Vector) -> float:
    """Return the lower quartile of the distances between distinct neighbours."""
    gaps = np.sort(np.diff(np.sort(x)))
    gaps = gaps[gaps > 1e-12 * gaps.sum()]  # the rest are repeats, perhaps but for rounding
    return float(gaps[len(gaps) // 4]) if len(gaps) else abs(float(x[0])) or 1.0


def geometric_grid(low: float, high: float, ratio: float, most: int) -> Vector:
    """Return a geometric series from low to high, with about this ratio if `most` terms allow."""
    count = np.log(high / low) / np.log(ratio) + 1
    return np.geomspace(low, high, int(np.clip(np.ceil(count), 2, most)))


def cartesian_product(*choices: Vector | float) -> Matrix:
    """Return a row for each way of taking one value from each of the choices."""
    return np.stack(np.meshgrid(*choices, indexing="ij"), axis=-1).reshape(-1, len(choices))


def distinct_rows(table: Matrix) -> Matrix:
    """Return the first of each set of equal rows, in their own order."""
    order = np.lexsort(table.T)
    is_first = np.ones(len(table), bool)
    is_first[order[1:]] = (table[order[1:]] != table[order[:-1]]).any(axis=1)
    return table[is_first]
