"""A safeguard for trust regions that take their shape from JᵀJ itself.

In the norm of B = JᵀJ every step is a multiple of the Gauss-Newton step. Where J loses rank, that
step turns orthogonal to the gradient, and a run can creep toward a point that is not stationary.
The sign of it is that the radius cuts the step short, by the factor 1/(1 + λ) for the multiplier λ.
So the more that the last step was cut, the more of the identity goes into the next norm.
"""

from ..linalg._operator import Symmetric

# The most that goes in, relative to the size of B. No axis of the region is then over ten times
# the shortest, or thereabouts.
MOST_DAMPING = 0.01


def damping(hessian: Symmetric, multiplier: float) -> float:
    """Return the share of B's size below which no curvature should count in the norm."""
    if not (hessian.semidefinite and multiplier > 0):
        return 0.0
    return MOST_DAMPING / (1 + 1 / multiplier)
