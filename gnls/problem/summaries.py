"""What is kept of residuals that are too many to hold.

They come in *tables*: arrays with the residuals of some points as the last row, and any columns of
J in the rows above. Each table is spoilt by being summarized, and the summaries are then merged.
"""

from collections.abc import Sequence
from math import fsum, hypot, inf, isfinite, nan, sqrt
from typing import Any, NamedTuple, Self

import numpy as np

from ..linalg._dense import upper_triangle
from ..linalg._operator import norm
from ..linalg.arrays import EPSILON, Matrix, Vector
from .losses import Loss

# Where the sizes of the residuals are sampled. The middle one is their median.
LEVELS = (np.arange(33) + 0.5) / 33


class Summary(NamedTuple):
    """What a step of the solver needs.

    Attributes
    ----------
    length, plain_length : float
        The root of twice the cost, and ‖f‖. They are not finite if any residual is not.
    agreement : float
        The sum of the products of neighbours, over ‖f‖².
    slope, curvature : float
        Σ|ρ′| and Σψ′.
    triangle : ndarray or None
        R of the QR of [J f], with each row weighted by √|ρ′|. So Rᵀ holds the gradient too.
    """

    length: float
    plain_length: float
    agreement: float
    slope: float
    curvature: float
    triangle: Matrix | None

    @classmethod
    def of(cls, table: Matrix, loss: Loss | None) -> Self:
        """Summarize a table."""
        f, length = table[-1], norm(table[-1])
        if not isfinite(length):
            return cls(inf, inf, 0.0, 1.0, 1.0, None)
        summary = cls(length, length, _agreement(f, length), len(f), len(f), None)
        if loss is not None:
            costs, slopes, curvatures = loss.derivatives(f)
            if (cost := costs.sum()) < 0:
                raise ValueError("With `chunked=True`, `loss` must not be negative.")
            sizes = np.abs(slopes)
            summary = summary._replace(
                length=sqrt(2 * cost), slope=sizes.sum(), curvature=curvatures.sum()
            )
            if len(table) > 1:
                np.negative(f, out=f, where=slopes < 0)
                table *= np.sqrt(sizes)
        return summary._replace(triangle=upper_triangle(table)) if len(table) > 1 else summary

    @classmethod
    def merged(cls, parts: Sequence[Self]) -> Self:
        """Return the summary of all their points."""
        lengths, plain_lengths, agreements, slopes, curvatures, triangles = zip(*parts, strict=True)
        plain = hypot(*plain_lengths)
        shares = np.divide(plain_lengths, plain or 1.0) ** 2
        sums = float(shares @ agreements), fsum(slopes), fsum(curvatures)
        return cls(hypot(*lengths), plain, *sums, _stacked(triangles))


class Totals(NamedTuple):
    """What the errors and the report of a fit need.

    Attributes
    ----------
    count, outliers : int
        The residuals, and those beyond the scale of the loss.
    squares, influence, curvature : float
        Σf², ‖ψ‖ and Σψ′.
    quantiles : ndarray or None
        Those of |f| at `LEVELS`, under a loss.
    plain, weighted : ndarray or None
        R of the QR of J, and of J with its rows weighted for the loss, if there were slopes.
    """

    count: int  # type: ignore[assignment]
    outliers: int
    squares: float
    influence: float
    curvature: float
    quantiles: Vector | None = None
    plain: Any = None
    weighted: Any = None

    @classmethod
    def of(cls, table: Matrix, loss: Loss | None) -> Self:
        """Total a table. One that holds only residuals is not spoilt."""
        f, slopes = table[-1], table[:-1]
        with np.errstate(all="ignore"):
            totals, weighted = cls(len(f), 0, float(f @ f), norm(f), float(len(f))), None
        if loss is not None:
            _, first, curvatures = loss.derivatives(f)
            sizes = np.abs(f)
            outliers, influence = int((sizes > loss.scale).sum()), norm(first * f)
            quantiles = np.quantile(sizes, LEVELS)
            totals = cls(len(f), outliers, totals.squares, influence, curvatures.sum(), quantiles)
            weighted = upper_triangle(slopes * row_weights(curvatures))
        if not len(slopes):
            return totals
        plain = upper_triangle(slopes)
        return totals._replace(plain=plain, weighted=plain if weighted is None else weighted)

    @classmethod
    def merged(cls, parts: Sequence[Self]) -> Self:
        """Return the totals of all their points."""
        counts, outliers, squares, influences, curvatures, quantiles, *triangles = zip(
            *parts, strict=True
        )
        sums = sum(counts), sum(outliers), sum(squares), hypot(*influences), fsum(curvatures)
        pooled = None if quantiles[0] is None else _pooled(quantiles, counts)
        return cls(*sums, pooled, *map(_stacked, triangles))

    @property
    def median(self) -> float:
        """That of |f|."""
        return nan if self.quantiles is None else float(self.quantiles[len(LEVELS) // 2])


def row_weights(curvatures: Vector) -> Vector:
    """Return what a loss multiplies the rows of a result's Jacobian by."""
    return np.sqrt(np.maximum(curvatures, EPSILON))


def _agreement(f: Vector, length: float) -> float:
    if not 1e-140 < length < 1e140:
        f, length = f / (length or 1.0), 1.0
    return float(np.einsum("i,i", f[1:], f[:-1])) / length / length  # which starts no threads


def _stacked(triangles: Sequence[Matrix | None]) -> Matrix | None:
    if any(each is None for each in triangles):
        return None
    return upper_triangle(np.ascontiguousarray(np.concatenate(triangles).T))  # type: ignore[arg-type]


def _pooled(quantiles: Sequence[Vector], counts: Sequence[int]) -> Vector:
    sizes = np.concatenate(quantiles)
    order = np.argsort(sizes)
    shares = np.repeat(counts, len(LEVELS))[order] / (sum(counts) * len(LEVELS))
    return np.interp(LEVELS, np.cumsum(shares) - shares / 2, sizes[order])
