"""Orders of elimination that keep the fill low, for the factors that CHOLMOD does not order.

SciPy's SuperLU proposes them. The fill of each is counted from its elimination tree without being
stored, so that a factor can be judged, or refused, before it exists.

Ordering a pattern like a random graph's can take minutes, in a call that cannot be interrupted, and
all to learn that the factor is out of reach. But merging connected variables never makes a graph
harder to separate. So the pattern is contracted to a size that is quick to order, and if even that
is too costly to factor, so is the whole. Meshes and trees contract to smaller meshes and trees.
"""

from typing import Literal, NamedTuple

import numpy as np
from scipy.sparse import csc_array, csr_array
from scipy.sparse.linalg import spilu

from ..linalg.arrays import Indices
from ._loops import column_counts, elimination_tree
from .csr import Sparse, canonical, per_entry, with_values

# The entries of a factor, over those of the matrix's triangle, at which no better order is sought.
LITTLE_FILL = 1.5
# Minimum degree takes time in step with the fill, and past this much it cannot save a factor.
EXCESSIVE_FILL = 300
# A row with more than this many times √n entries would make any ordering take quadratic time.
DENSE_ROW = 10
# If its factor is dense, the contracted pattern takes this many times the flops allowed.
CONTRACTION_MARGIN = 3
# Contraction saves nothing unless it shrinks the pattern by this factor.
LEAST_SHRINK = 3


class Elimination(NamedTuple):
    """An order, with the parent and the number of entries of each column of its factor."""

    order: Indices
    parent: Indices
    counts: Indices

    def entries(self) -> int:
        """Return the number of entries in the factor."""
        return int(self.counts.sum())

    def flops(self) -> float:
        """Return the work of one factorization."""
        return float(np.square(self.counts, dtype=np.float64).sum())


def eliminate(full: Sparse, order: Indices) -> Elimination:
    """Follow an order through a symmetric pattern that has both triangles and all its diagonal."""
    order, parent = elimination_tree(full.indptr, full.indices, order)
    return Elimination(order, parent, column_counts(full.indptr, full.indices, order, parent))


def has_little_fill(full: Sparse, elimination: Elimination) -> bool:
    """Whether no other order could save much."""
    return bool(elimination.entries() <= LITTLE_FILL * (full.nnz + full.shape[0]) / 2)


def low_fill(full: Sparse) -> Elimination:
    """Return the given order if it has little fill, and otherwise the best of those tried."""
    size = full.shape[0]
    triangle = (full.nnz + size) / 2
    best = eliminate(full, np.arange(size))
    # COLAMD is quick whatever the fill, and so can tell whether minimum degree is worth its time.
    if best.entries() > EXCESSIVE_FILL * triangle:
        best = min(best, eliminate(full, superlu_order(full, "COLAMD")), key=Elimination.flops)
    if not has_little_fill(full, best) and best.entries() <= EXCESSIVE_FILL * triangle:
        least_degree = eliminate(full, superlu_order(full, "MMD_AT_PLUS_A"))
        best = min(best, least_degree, key=Elimination.flops)
    return best


def superlu_order(full: Sparse, rule: Literal["COLAMD", "MMD_AT_PLUS_A"]) -> Indices:
    """Order all but the dense rows, which go last."""
    size = full.shape[0]
    dense = np.diff(full.indptr) > DENSE_ROW * size**0.5
    rows = per_entry(full, np.arange(size))
    values = np.where(rows == full.indices, 2.0 * size, ~(dense[rows] | dense[full.indices]))
    graph = csc_array((values, full.indices, full.indptr), shape=full.shape, copy=True)
    graph.eliminate_zeros()
    # SciPy gives SuperLU's order only with a factor, so ask for one that drops every entry.
    place = spilu(
        graph,
        drop_tol=1.0,
        fill_factor=1,
        drop_rule="basic",
        permc_spec=rule,
        diag_pivot_thresh=0.0,
        relax=1,
        panel_size=1,
        options={"SymmetricMode": True},
    ).perm_c
    return np.argsort(place + size * dense)


def exceeds_flops(full: Sparse, most_flops: float) -> bool:
    """Whether a symmetric pattern clearly needs more flops than these. False proves nothing."""
    size, clusters = full.shape[0], int((3 * CONTRACTION_MARGIN * most_flops) ** (1 / 3))
    if size < LEAST_SHRINK * clusters or eliminate(full, np.arange(size)).flops() <= most_flops:
        return False
    small = _contracted(full, clusters)
    return eliminate(small, superlu_order(small, "COLAMD")).flops() > most_flops


def _contracted(full: Sparse, clusters: int) -> Sparse:
    """Merge each variable into the nearest of some random ones. Drop it if none is in reach."""
    from scipy.sparse.csgraph import dijkstra

    seeds = np.sort(np.random.default_rng(0).choice(full.shape[0], clusters, replace=False))
    graph = with_values(full, np.ones(full.nnz))
    nearest = dijkstra(graph, indices=seeds, return_predecessors=True, min_only=True)[2]
    cluster, kept = np.searchsorted(seeds, nearest), per_entry(full, nearest >= 0)
    where = per_entry(full, cluster)[kept], cluster[full.indices[kept]]
    return canonical(csr_array((graph.data[kept], where), shape=(clusters, clusters)))
