"""`minimize`: a trust-region Newton method for any smooth function."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import OptimizeResult

from ..linalg.arrays import Vector
from ..problem._model import Workspace
from ..problem.bounds import Box
from ..problem.hessians import Gradients, Hessians
from ..problem.newton import NewtonModel
from ..problem.residuals import Residuals
from ..solver._minimizer import Minimizer, Source
from ..solver.methods import MethodSource
from ..solver.options import Options
from ..solver.progress import Progress
from ..solver.result import filled
from ..solver.run import run_to_end
from ..solver.settings import DEFAULT, Settings
from ..solver.termination import Status
from ..subproblems import step_method
from ..subproblems.interface import StepMethod
from .arguments import (
    budget,
    require_callable,
    require_choice,
    settled_options,
    start_point,
    tolerances,
    with_arguments,
)
from .context import QuietArithmetic

# SciPy's `minimize` numbers its statuses in its own way. Any other failure is 2.
SCIPY_STATUS = {Status.BUDGET: 1, Status.CALLBACK: 99}
SCIPY_OPTIONS = {
    "maxiter": "max_iterations",
    "initial_trust_radius": "initial_radius",
    "max_trust_radius": "max_radius",
}


def minimize(
    fun: Callable[..., Any],
    x0: ArrayLike,
    args: Any = (),
    method: str | StepMethod = "auto",
    jac: Callable[..., Any] | str | bool | None = None,
    hess: Callable[..., Any] | str | None = None,
    hessp: Callable[..., Any] | None = None,
    bounds: Any = None,
    constraints: Any = (),
    tol: float | None = None,
    callback: Callable[..., Any] | None = None,
    options: Options | Mapping[str, Any] | None = None,
    *,
    preconditioner: Any = None,
    max_nfev: int | None = None,
    verbose: int = 0,
) -> OptimizeResult:
    """Minimize a smooth function, by Newton's method in a trust region.

    Parameters
    ----------
    fun : callable
        ``fun(x, *args)`` returns a number. A NaN away from `x0` is stepped around.
    x0 : array_like
        The start.
    args : tuple
        Further arguments of every callback.
    method : str or `gnls.subproblems.StepMethod`
        How each step is found: ``"auto"``, or any method of `solve_subproblem`.
    jac : callable, True or {"2-point", "3-point", "cs"}, optional
        The gradient. True means that `fun` returns the value and the gradient. By default it comes
        from three-point differences.
    hess : callable or {"2-point", "3-point"}, optional
        The Hessian, as an array, a sparse array or a `LinearOperator`, or how to form it from
        differences of the gradient.
    hessp : callable, optional
        ``hessp(x, v, *args)`` returns the Hessian times v. With neither this nor `hess`,
        differences give the matrix or, beyond 500 variables, its products.
    bounds : sequence of (min, max) or `scipy.optimize.Bounds`, optional
        A pair for each variable, as in SciPy's `minimize`, with None for no bound.
    constraints : empty
        Only bounds are supported.
    tol : float, optional
        Stop once every entry of the gradient is below this. By default the run goes on until a
        full step would change neither x nor the value.
    callback, preconditioner, max_nfev, verbose
        As in `least_squares`.
    options : `Options` or mapping, optional
        The constants of the outer loop. Or SciPy's ``maxiter``, ``gtol``, ``disp``,
        ``initial_trust_radius`` and ``max_trust_radius``.

    Returns
    -------
    scipy.optimize.OptimizeResult
        With `x`, `fun`, `jac`, `hess` (if it is a matrix), `success`, `message`, `nit`, `nfev`,
        `njev`, `nhev`, `method`, `nfactor` and `nmatvec`. The `status` is 0 for success, 1 at a
        limit, 99 if `callback` stopped the run, and 2 for any other failure.

    Examples
    --------
    >>> result = minimize(lambda x: (x[0] ** 2 - 1) ** 2 + (x[1] - 2) ** 2, [0.5, 0.0])
    >>> result.success, result.x.round(7)
    (True, array([1., 2.]))
    """
    _require_usable(fun, jac, hess, hessp, constraints, callback)
    x = start_point(x0, "x0")
    box = _box(bounds, len(x))
    box.require_inside(x, "x0")
    if isinstance(options, Mapping):
        options, tol, verbose = _from_scipy(dict(options), tol, verbose)
    require_choice(verbose, "verbose", (0, 1, 2))
    rules = settled_options(options, automatic=False)
    arithmetic, work = QuietArithmetic(), Workspace(1, box)
    settings = Settings(
        MethodSource(step_method(method), preconditioner, len(x)),
        rules,
        tolerances(DEFAULT, DEFAULT, DEFAULT if tol is None else tol, gtol_name="tol"),
        budget(max_nfev, "max_nfev", len(x)),
        "jac" if rules.scaling else None,
        verbose,
        callback and arithmetic.shielding(callback),
    )

    def prepared(given: Any) -> Any:
        further = args if isinstance(args, tuple) else (args,)
        return (
            arithmetic.shielding(with_arguments(given, further, None)) if callable(given) else given
        )

    fun, jac = prepared(fun), prepared(jac)
    if jac is True:
        both = _Together(fun)
        fun, jac = both.value, both.gradient
    with arithmetic.context:
        function = Residuals(lambda point: _single(fun(point)), x, name="fun")
        if len(function.first) != 1:
            raise ValueError("`fun` must return a real number, but returned a complex one.")
        gradients = Gradients(jac, function, box)
        hessians = Hessians(prepared(hess), prepared(hessp), gradients, box, work.counts)
        model = NewtonModel(work, function, gradients, hessians)
        progress = Progress(settings, _fields_so_far)
        run = Minimizer(model, settings, Source.GIVEN, progress.is_wanted)
        end = run_to_end(run, function, model, (None, None), x, settings, progress)

    matrix = model.operator.to_matrix()
    fields = dict(
        message=end.message,
        success=end.status > 0,
        status=0 if end.status > 0 else SCIPY_STATUS.get(end.status, 2),
        **_fields_so_far(run),
        jac=model.gradients()[1],
        **({} if matrix is None else {"hess": matrix}),
        nfev=function.calls,
        njev=gradients.calls,
        nhev=hessians.calls,
        method=run.region.method,
        nfactor=work.counts.factorizations,
        nmatvec=work.counts.products,
    )
    return filled(OptimizeResult, fields)


def _fields_so_far(run: Minimizer) -> dict[str, Any]:
    x, cost, _, _ = run.model.position()
    return {"x": x, "fun": cost, "nit": run.iterations}


def _require_usable(
    fun: Any, jac: Any, hess: Any, hessp: Any, constraints: Any, callback: Any
) -> None:
    require_callable(fun, "fun")
    if not callable(jac):
        require_choice(jac, "jac", (None, True, False, "2-point", "3-point", "cs"))
    if not callable(hess):
        require_choice(hess, "hess", (None, "2-point", "3-point"))
    for value, name in ((hessp, "hessp"), (callback, "callback")):
        if value is not None:
            require_callable(value, name)
    if constraints:
        raise ValueError("`constraints` are not supported. Only `bounds` are.")


def _box(bounds: Any, n: int) -> Box:
    if bounds is None:
        return Box.everywhere(n)
    if hasattr(bounds, "lb"):
        return Box.checked(bounds, n)
    try:
        lower = [-np.inf if low is None else low for low, _ in bounds]
        upper = [np.inf if high is None else high for _, high in bounds]
    except (TypeError, ValueError):
        raise ValueError(
            f"`bounds` must be a (min, max) pair for each variable, but is {bounds!r}."
        ) from None
    return Box.checked((lower, upper), n)


def _from_scipy(given: dict[str, Any], tol: Any, verbose: Any) -> tuple[Options, Any, Any]:
    tol, verbose = given.pop("gtol", tol), 1 if given.pop("disp", False) else verbose
    if unknown := [key for key in given if key not in SCIPY_OPTIONS]:
        known = ", ".join(map(repr, ["gtol", "disp", *SCIPY_OPTIONS]))
        raise TypeError(f"`options` has the key {unknown[0]!r}, which is not among {known}.")
    # A radius that the caller gives is in the caller's variables.
    rules = Options(scaling=not any(key.endswith("radius") for key in given))
    return replace(rules, **{SCIPY_OPTIONS[key]: given[key] for key in given}), tol, verbose


def _single(value: Any) -> Any:
    if np.size(value) != 1:
        raise ValueError(f"`fun` must return one number, but returned shape {np.shape(value)}.")
    return value if np.ndim(value) < 2 else np.ravel(value)


class _Together:
    """Splits a function that returns its value and its gradient, without calling it twice."""

    def __init__(self, fun: Callable[[Vector], Any]) -> None:
        self._fun = fun
        self._known: tuple[Vector, Any] | None = None

    def value(self, x: Vector) -> Any:
        point, pair = x.copy(), self._fun(x)
        if not (isinstance(pair, tuple | list) and len(pair) == 2):
            raise ValueError(
                f"With `jac=True`, `fun` must return the value and the gradient, but returned "
                f"{pair!r}."
            )
        self._known = point, pair[1]
        return pair[0]

    def gradient(self, x: Vector) -> Any:
        if self._known is None or not np.array_equal(x, self._known[0]):
            self.value(x)
        assert self._known is not None
        return self._known[1]
