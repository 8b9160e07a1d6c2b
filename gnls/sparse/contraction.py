"""A quick sign that no order of a large pattern has an affordable factor.

Ordering a pattern like a random graph's can take minutes, in a call that cannot be interrupted, and
all to learn that the factor is out of reach. But merging connected variables never makes a graph
harder to separate. So the pattern is contracted to a size that is quick to order, and if even that
is too dear to factor, so is the whole. Meshes and trees contract to smaller meshes and trees.
"""

import numpy as np
from scipy.sparse import csr_array

from .csr import Sparse, canonical, per_entry, with_values
from .ordering import eliminate, superlu_order

# If its factor is dense, the contracted pattern takes this many times the flops allowed.
MARGIN = 3
# The test saves nothing unless it shrinks the pattern by this factor.
LEAST_SHRINK = 3


def is_hopeless(full: Sparse, most_flops: float) -> bool:
    """Whether a symmetric pattern clearly needs more flops than these. False proves nothing."""
    size, clusters = full.shape[0], int((3 * MARGIN * most_flops) ** (1 / 3))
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
