"""Following a kink, and showing a minimum on one, by a proximal bundle method.

At a kink F is the largest of several smooth pieces, and every step that one of them suggests runs
into another. Each piece is sampled a little way off, with differences so short that they stay on
it, and gives a cut F − e + gᵀd. The step minimizes the largest cut plus ½dᵀBd, with B the mean of
the pieces' JᵀJ. What that promises bounds the decrease, so at a minimum it is negligible.
"""

from typing import NamedTuple

import numpy as np

from ..linalg._operator import dot
from ..linalg.arrays import Matrix, Vector
from .probes import Probe, Site

# The distance of a sample and the step of its differences, as shares of each variable's size.
OFFSET, STEP = 1e-5, 1e-7
# The cuts are good to about this share of F.
ACCURACY = 1e-7
MOST_CUTS, MOST_VARIABLES = 40, 50


class Cut(NamedTuple):
    """A piece's J with its rows weighted for the loss, its g, and its distance e below F."""

    jacobian: Matrix
    gradient: Vector
    gap: float


def follow_kink(site: Site) -> Probe | None:
    """Return a lower point, or the site's own if that is a minimum, or None if neither shows."""
    free = np.arange(len(site.x)) if site.free is None else np.flatnonzero(site.free)
    if site.is_general or not 0 < len(free) <= MOST_VARIABLES:
        return None
    generator, moves = np.random.default_rng(0), np.diag(site.sizes)[free]
    centre, cuts, step = site.here, [], np.zeros(len(free))
    offset, share, last = OFFSET, 1.0, np.inf
    for _ in range(MOST_CUTS):
        # At random, so that no sample lies on a kink that the step runs along.
        way = step / (np.abs(step).max() or 1.0) + 0.3 * generator.uniform(-1, 1, len(free))
        if (cut := _cut(site, centre, site.at(centre.x + offset * way @ moves), moves)) is None:
            break
        cuts.append(cut)
        step, promise = _best_step(cuts)
        trial = site.at(centre.x + share * step @ moves)
        if trial.rise < centre.rise - max(site.threshold, 0.1 * share * promise):
            centre, cuts, offset, share, last = trial, [], OFFSET, 1.0, np.inf
        elif promise <= ACCURACY * site.size + site.threshold:
            return centre
        elif promise > 0.9 * last:  # the sample fell short of what stopped the step
            offset, share = min(10 * offset, share * float(np.abs(step).max())), share / 2
        else:
            last = promise
    return None if centre is site.here else centre


def _cut(site: Site, centre: Probe, sample: Probe, moves: Matrix) -> Cut | None:
    """Return the cut of the piece that a sample lies on, in units of the sizes."""
    back = moves @ (centre.x - sample.x) / (moves * moves).sum(axis=1)
    jacobian, loss = _slopes(site, sample, moves), site.model.work.loss
    if not np.isfinite(jacobian).all():
        return None
    values = sample.values + jacobian @ back
    slopes = np.ones(len(values)) if loss is None else loss.derivatives(values).slope
    gap = abs(centre.cost - site.prober.cost_of(values))
    return Cut(jacobian * np.sqrt(np.abs(slopes))[:, None], (slopes * values) @ jacobian, gap)


def _slopes(site: Site, sample: Probe, moves: Matrix) -> Matrix:
    columns = []
    for move in moves:
        fits = (sample.x + 2 * STEP * move < site.box.upper)[move != 0].all()
        near = site.at(sample.x + (STEP if fits else -STEP) * move)
        columns.append(
            (near.values - sample.values) * dot(move, move) / dot(near.x - sample.x, move)
        )
    return np.transpose(columns)


def _best_step(cuts: list[Cut]) -> tuple[Vector, float]:
    """Return the step, and the decrease that it promises."""
    stacked = np.concatenate([cut.jacobian for cut in cuts]) / len(cuts) ** 0.5
    _, values, vectors = np.linalg.svd(stacked, full_matrices=False)
    kept = values > 1e-10 * values[0]
    whitening = vectors[kept] / values[kept, None]
    gradients = np.array([whitening @ cut.gradient for cut in cuts])
    gaps = np.array([cut.gap for cut in cuts])
    weights = _least_on_simplex(gradients @ gradients.T, gaps)
    mean = weights @ gradients
    return -mean @ whitening, float(mean @ mean / 2 + weights @ gaps)


def _least_on_simplex(gram: Matrix, linear: Vector) -> Vector:
    """Minimize ½wᵀGw + eᵀw over weights that sum to one, by Wolfe's active-set method."""
    k, scale = len(linear), gram.max() or 1.0
    gram, linear = gram / scale + 1e-14 * np.eye(k), linear / scale
    weights: Vector = np.eye(k)[np.argmin(gram.diagonal() / 2 + linear)]
    support = weights > 0
    for _ in range(10 * k):
        ones = np.ones((support.sum(), 1))
        system = np.block([[gram[np.ix_(support, support)], ones], [ones.T, np.zeros((1, 1))]])
        target = np.zeros(k)
        target[support] = np.linalg.solve(system, np.r_[-linear[support], 1.0])[:-1]
        if (target < 0).any():
            shares = np.where(target < 0, weights / (weights - target), np.inf)
            weights = np.maximum(weights + shares.min() * (target - weights), 0.0)
            support[shares.argmin()] = False
            continue
        weights, slopes = target, gram @ target + linear
        if support[slopes.argmin()] or slopes.min() >= slopes @ weights - 1e-15:
            break
        support[slopes.argmin()] = True
    return weights
