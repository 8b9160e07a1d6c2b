"""`solve_subproblem`: one trust-region step, by any of the step methods."""

from __future__ import annotations

from math import inf
from numbers import Real
from typing import Any
from warnings import warn

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import OptimizeWarning

from ..linalg._operator import Work
from ..linalg.arrays import real_array, require_finite
from ..sparse.storage import symmetric_operator
from ..subproblems import step_method
from ..subproblems.automatic import Automatic
from ..subproblems.interface import Step, StepMethod
from ..subproblems.more_sorensen import MoreSorensen


def solve_subproblem(
    hessian: Any,
    gradient: ArrayLike,
    radius: float,
    method: str | StepMethod = "ostr",
    *,
    tol: float = 1e-10,
    preconditioner: Any = None,
) -> Step:
    """Minimize Q(d) = gᵀd + ½dᵀBd subject to ‖d‖ ≤ `radius`, as well as the method does.

    Parameters
    ----------
    hessian : array_like, sparse array or LinearOperator
        The symmetric B, which may be indefinite.
    gradient : array_like
        The vector g.
    radius : float
        The radius, in the method's own norm.
    method : str or `gnls.subproblems.StepMethod`
        With a matrix: ``"ostr"``, ``"mdtr"``, ``"dogleg"``, ``"subspace"``, ``"absolute"`` or, if
        it is dense, ``"spectral"``. With products alone: ``"cgtr"``, ``"lctr"``, ``"cltr"``,
        ``"sst"``, ``"gltr"``, ``"ssm"`` or ``"bordered"``.
    tol : float
        The relative accuracy of the method's iteration.
    preconditioner : str, matrix or LinearOperator, optional
        ``"jacobi"``, ``"band"``, ``"ichol"``, ``"modified-cholesky"``, ``"schnabel-eskow"``, or
        your own M⁻¹.

    Returns
    -------
    Step
        With the fields `vector`, `value`, `multiplier`, `on_boundary` and `norm`.

    Warns
    -----
    scipy.optimize.OptimizeWarning
        If ``"gltr"``, ``"ssm"`` or ``"bordered"`` runs out of iterations before it meets `tol`.

    Examples
    --------
    >>> step = solve_subproblem([[1.0, 0.0], [0.0, 1.0]], [3.0, 4.0], radius=1.0)
    >>> step.vector.round(9), round(step.multiplier, 9)
    (array([-0.6, -0.8]), 4.0)
    """
    chosen = step_method(method)
    if preconditioner is not None:
        chosen = chosen.with_preconditioner(preconditioner)
    if not (isinstance(radius, Real) and 0 < radius < inf):
        raise ValueError(f"`radius` must be a positive finite number, but is {radius!r}.")
    if not (isinstance(tol, Real) and 0 < tol < 1):
        raise ValueError(f"`tol` must lie between 0 and 1, but is {tol!r}.")
    operator = symmetric_operator(hessian, "hessian", Work())
    if chosen == Automatic() and operator.can_factor():  # whose own tolerance suits only a run
        chosen = MoreSorensen()
    vector = real_array(gradient, "gradient")
    if vector.shape != (operator.size,):
        raise ValueError(
            f"`gradient` must have shape ({operator.size},) to match `hessian`, but has shape "
            f"{vector.shape}."
        )
    require_finite(vector, "gradient")
    with np.errstate(all="ignore"):
        subproblem = chosen.prepare(operator, vector, float(tol))
        step = subproblem.step(float(radius))
    if not (np.isfinite(step.vector).all() and np.isfinite(step.value)):
        raise OverflowError("The step overflows. Scale `hessian`, `gradient` or `radius` down.")
    if subproblem.exhausted:
        warn(
            f'"{subproblem.chosen or chosen.name}" ran out of iterations before it met `tol` = '
            f"{tol:g}. The step is feasible, but may be far from optimal. Loosen `tol`, give a "
            '`preconditioner` to "gltr" or "ssm", or use "ostr" on a matrix.',
            OptimizeWarning,
            stacklevel=2,
        )
    return step
