"""What a factor and a product are predicted to cost, in counted work and never by the clock.

The unit is a multiplication with an entry of a sparse matrix, which takes about a nanosecond. The
rates were measured on chains, grids, volumes and bundles, and a factor of two does not matter.
"""

from math import inf, log

from .csr import Sparse

# The Python around one step of CG, and what its vectors cost for each variable.
STEP, STEP_VARIABLE = 2e4, 15
# Finding the pattern of JᵀJ and its entries, for each pair of entries in a row of J.
PATTERN_PAIR, FORMING_PAIR = 5, 1
# An order that keeps the fill low, for each entry of the triangle.
ORDERING_ENTRY = 1500
# A factorization with its solves: the Python, each entry of the factor, and each flop in BLAS.
FACTOR, FACTOR_ENTRY, FLOP = 2e5, 10, 0.1
# A Krylov method can need so many products on an ill-conditioned problem.
LONG_SOLVE = 5000
# A factor is worth as much as a solve to this residual. CG's rate says little before so many steps.
WORTH, FIRST_STEPS = 1e-8, 8


def step_work(matrix: Sparse, products: int = 1) -> float:
    """Return the work of one step of CG that takes so many products with a matrix."""
    return float(STEP + products * matrix.nnz + STEP_VARIABLE * matrix.shape[1])


def factor_work(entries: float, flops: float) -> float:
    """Return the work of a factorization."""
    return FACTOR + FACTOR_ENTRY * entries + FLOP * flops


def projected_steps(steps: int, residual: float) -> float:
    """Return how many steps CG would need, at the rate at which it has come to a residual."""
    if steps < FIRST_STEPS or residual <= 0:
        return steps
    return max(steps, steps * log(WORTH) / log(residual)) if residual < 1 else inf
