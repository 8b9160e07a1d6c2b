"""The slopes of a function that is smooth only in small pieces, as an integrator's output is.

Short differences give the slopes of one piece, and a run is drawn to the few steep ones. So J is
taken over steps that span the jumps, each of which changes f by a good share of itself. They run
along the principal directions of J, since steps along the variables would leave the jumps to swamp
its small singular values. Those directions are found by taking it again.
"""

import numpy as np

from ..linalg._operator import norm
from ..linalg.arrays import Matrix, Vector
from ..sparse.conversion import full_array
from .probes import POOR, Probe, Site
from .termination import CRAWLING, Status, Termination, within_roughness
from .verdicts import IMPERFECT, Verdict

# Each step changes f by this share of itself, but no variable by more than that share of its size.
EFFECT, LONGEST = 0.5, 0.2
# The first steps, as a share of each variable's size, if the model's own J is no guide.
FIRST = 0.003
# No step grows by more than this factor from one pass to the next.
GROWTH, MOST_PASSES = 8.0, 5
# Roughness excuses a step of so many standard errors a variable, and at most this share of F.
ERRORS, MOST_EXCUSED = 2.0, 0.25
MOST_VARIABLES = 30


def judge_by_long_steps(
    site: Site, claimed: Termination | None, success: Status
) -> Verdict | Probe | None:
    """Return a success with such a J, or a lower point that it leads to, or None for neither.

    A success that is `claimed` only gets the better J, unless both find the point far from rest.
    """
    m, n = len(site.values), len(site.x)
    if site.reaches is None or not n <= min(m, MOST_VARIABLES):
        return None
    if (jacobian := _spanning_jacobian(site, guided=claimed is not None)) is None:
        return None
    if claimed is not None and (restless := site.far_from_rest()).any():
        if _full_step(site, jacobian, None)[1] > MOST_EXCUSED:
            return Verdict(CRAWLING, restless)
    elif claimed is None:
        step, promise, has_rank = _full_step(site, jacobian, 1e-6)
        if not has_rank:  # so it was not roughness that took the rank of the model's own J
            return None
        for share in (1.0, 0.5):
            if (probe := site.at(site.x + share * step)).rise < -abs(promise) * site.size / 10:
                return probe
        # On a staircase, a lower tread may lie anywhere within the roughness.
        stepwise = (site.at(site.x + 1e-9 * site.sizes).values == site.values).all()
        if (
            stepwise
            or site.is_poor(IMPERFECT if (np.abs(step) > LONGEST * site.sizes).any() else POOR)
            or not promise < (limit := min(MOST_EXCUSED, ERRORS**2 * n / m))
        ):
            return None
        claimed = within_roughness(success, promise, limit)
    return Verdict(claimed._replace(jacobian=jacobian))


def _full_step(site: Site, jacobian: Matrix, cutoff: float | None) -> tuple[Vector, float, bool]:
    """Return the step for a J, the share of F that it promises, and whether J has full rank."""
    free = np.ones(len(site.x), bool) if site.free is None else site.free
    movable = jacobian * free * site.sizes
    step, _, rank, _ = np.linalg.lstsq(movable, -site.values, rcond=cutoff)
    promise = 1 - site.prober.cost_of(site.values + movable @ step) / site.size
    return step * site.sizes, promise, rank == free.sum()


def _spanning_jacobian(site: Site, guided: bool) -> Matrix | None:
    """Return that J, or None at a corner. If `guided`, the model's own J gives the first steps."""
    varied, effect = site.box.movable, EFFECT * norm(site.values)
    is_rough = site.prober.minimizer.criteria.is_rough
    units = np.diag(site.sizes)[varied]
    moves = FIRST * units
    if guided:
        slopes = full_array(site.model.jacobian()[0])
        moves = _balanced(site, units, slopes @ units.T, effect, np.inf)[0]
    for count in range(MOST_PASSES):
        pairs = [(site.at(site.x + move), site.at(site.x - move)) for move in moves]
        moves = np.array([(ahead.x - behind.x) / 2 for ahead, behind in pairs])
        changes = np.transpose([(ahead.values - behind.values) / 2 for ahead, behind in pairs])
        bends = [
            norm(ahead.values + behind.values - 2 * site.values) / 2 for ahead, behind in pairs
        ]
        cornered = not (is_rough or count) and sum(bends) > np.linalg.norm(changes, axis=0).sum()
        if cornered or not np.isfinite(changes).all():
            return None
        jacobian: Matrix = changes @ np.linalg.pinv(moves.T / site.sizes[:, None]) / site.sizes
        moves, stretch = _balanced(site, moves, changes, effect, GROWTH)
        if stretch < 2:
            break
    return jacobian


def _balanced(
    site: Site, moves: Matrix, changes: Matrix, effect: float, growth: float
) -> tuple[Matrix, float]:
    """Return moves with equal and orthogonal effects, and the most that one had to be stretched."""
    _, values, vectors = np.linalg.svd(changes, full_matrices=False)
    principal = vectors @ moves
    room = LONGEST / np.abs(principal / site.sizes).max(axis=1)
    factors = np.minimum(np.minimum(effect / values, growth), room)
    return principal * factors[:, None], float(np.maximum(factors, 1 / factors).max())
