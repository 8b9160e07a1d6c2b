"""`least_squares`: the signature, and what it means."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..linalg.arrays import Vector
from ..problem.bounds import Box
from ..problem.tracing import Traced
from ..solver.options import Options
from ..solver.result import LeastSquaresResult
from ..solver.settings import DEFAULT, Tolerance
from ..sparse.storage import NormalMatrix
from ..subproblems.interface import StepMethod
from ..trace.recording import record_residuals
from .arguments import WithArguments, require_callable, start_point, with_arguments
from .assembly import solve
from .settings import checked_settings


def least_squares(
    fun: Callable[..., Any],
    x0: ArrayLike,
    jac: str | Callable[..., Any] = "auto",
    bounds: Any = (-np.inf, np.inf),
    method: str | StepMethod = "auto",
    ftol: Tolerance = DEFAULT,
    xtol: Tolerance = DEFAULT,
    gtol: Tolerance = DEFAULT,
    x_scale: ArrayLike | None = None,
    loss: str | Callable[..., Any] = "linear",
    f_scale: float = 1.0,
    diff_step: ArrayLike | None = None,
    tr_solver: str | None = None,
    tr_options: Mapping[str, Any] | None = None,
    jac_sparsity: Any = None,
    max_nfev: int | None = None,
    verbose: int = 0,
    args: Any = (),
    kwargs: Mapping[str, Any] | None = None,
    callback: Callable[..., Any] | None = None,
    workers: Any = None,
    *,
    normal_matrix: NormalMatrix = "auto",
    preconditioner: Any = None,
    options: Options | None = None,
) -> LeastSquaresResult:
    """Find the x that minimizes half the sum of the squares of ``fun(x)``.

    The arguments are those of `scipy.optimize.least_squares`, and three more. No default depends
    on the units of x or of the residuals.

    Parameters
    ----------
    fun : callable
        ``fun(x, *args, **kwargs)`` returns a vector of residuals. Complex ones count with both
        parts, and masked ones are left out. A NaN away from `x0` is stepped around.
    x0 : array_like
        The start.
    jac : {"auto", "trace", "2-point", "3-point", "cs"} or callable
        ``"auto"`` traces a `fun` of plain NumPy for exact derivatives, and otherwise means
        ``"2-point"``. ``"trace"`` raises an error instead, which names the obstacle. The other
        words estimate the Jacobian: by forward differences that turn to three-point ones near the
        end, by three-point ones throughout, or by complex steps. A function like `fun` returns it,
        as an array, a sparse array or a `LinearOperator`.
    bounds : pair of array_like or `scipy.optimize.Bounds`
        Lower and upper bounds, outside which `fun` is never called. Equal ones fix a variable.
    method : str or `gnls.subproblems.StepMethod`
        How each step is found: ``"auto"``, or any method of `solve_subproblem`. SciPy's ``"trf"``,
        ``"dogbox"`` and ``"lm"`` mean ``"auto"``.
    ftol, xtol, gtol : float or None, optional
        Left alone, the run goes on until a full step would change neither x nor the cost. Given,
        it stops once a step lowers the cost by less than `ftol` of it, or is shorter than
        ``xtol * (xtol + norm(x))``, or the gradient is below `gtol`. A step that was small only
        because the trust region was does not count. None turns a test off.
    x_scale : array_like or "jac", optional
        The typical size of each variable, or ``"jac"`` to go by the columns of the Jacobian.
    loss : {"linear", "soft_l1", "huber", "cauchy", "arctan"} or callable
        A function ρ of the squared residuals that lessens the pull of outliers. A callable returns
        ρ, ρ′ and ρ″ as three rows.
    f_scale : float
        The size of residual at which a robust loss sets in.
    diff_step : array_like, optional
        Relative steps for differences, in place of those chosen by their effect on `fun`.
    tr_solver : {None, "exact", "lsmr"}
        SciPy's way to say `normal_matrix` ``"explicit"`` or ``"implicit"``.
    tr_options : mapping, optional
        SciPy's settings for LSMR, which are accepted and have nothing to act on.
    jac_sparsity : array_like, sparse array or "detect", optional
        The entries of the Jacobian that may be nonzero, so that differences need few calls and
        give a sparse matrix. ``"detect"`` finds them by probing.
    max_nfev : int, optional
        The most evaluations of `fun`, not counting differences. The default is 1000 + 100n.
    verbose : {0, 1, 2}
        Print nothing, a last report, or also a line for each step.
    args, kwargs : tuple and mapping
        Further arguments of `fun` and `jac`.
    callback : callable, optional
        Called after each step, as ``callback(x)``, or with a result if its one parameter is named
        ``intermediate_result``. It may raise `StopIteration` to end the run.
    workers : map-like callable or int, optional
        Evaluates the differences in parallel, as ``workers(fun, points)`` or on so many processes.
    normal_matrix : {"auto", "explicit", "implicit"}
        Whether to form JᵀJ, or only multiply by J and Jᵀ.
    preconditioner : str, operator or callable, optional
        For the Krylov methods: a name, an operator that applies M⁻¹ in the caller's variables, or
        a function of x that returns one.
    options : `Options`, optional
        The constants of the outer loop, and whether a run that loses its way restarts.

    Returns
    -------
    LeastSquaresResult
        A `scipy.optimize.OptimizeResult`, with `standard_errors` and `covariance`. A run that gives
        up returns its best point, ``success=False``, and a message that says what to try.

    Examples
    --------
    >>> result = least_squares(lambda x: [10 * (x[1] - x[0] ** 2), 1 - x[0]], [-1.2, 1])
    >>> result.success, result.x.round(9)
    (True, array([1., 1.]))
    """
    require_callable(fun, "fun")
    x = start_point(x0, "x0")
    box = Box.checked(bounds, len(x))
    box.require_inside(x, "x0")
    settings = checked_settings(
        len(x),
        jac=with_arguments(jac, args, kwargs) if callable(jac) else jac,
        method=method,
        ftol=ftol,
        xtol=xtol,
        gtol=gtol,
        x_scale=x_scale,
        loss=loss,
        f_scale=f_scale,
        diff_step=diff_step,
        tr_solver=tr_solver,
        tr_options=tr_options,
        jac_sparsity=jac_sparsity,
        max_nfev=max_nfev,
        verbose=verbose,
        callback=callback,
        workers=workers,
        normal_matrix=normal_matrix,
        preconditioner=preconditioner,
        options=options,
    )
    residuals = with_arguments(fun, args, kwargs)
    return solve(residuals, x, box, settings, tracer=partial(_traced, residuals))


def _traced(fun: Callable[..., Any], x0: Vector, insists: bool) -> Traced:
    fun, args, kwargs = fun.parts if isinstance(fun, WithArguments) else (fun, (), {})
    recording = record_residuals(fun, args, kwargs, x0, insists)
    return Traced(recording, recording.tape())
