"""`curve_fit`: a model and data in, parameters and their covariance out."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import qr

from ..api.arguments import budget, positive_each, require_callable, start_point
from ..api.assembly import solve
from ..api.curve_data import curve_data, independent_variable
from ..api.curve_residuals import CurveResiduals
from ..api.settings import KEYWORDS, checked_settings
from ..intake.arguments import length_of, suited, taken_in, trial_at
from ..intake.units import for_units
from ..linalg.arrays import Matrix, Vector
from ..models.function import PositionalFunction
from ..problem.bounds import Box
from ..problem.residuals import Residuals
from ..solver.result import LeastSquaresResult
from ..subproblems.interface import StepMethod
from .long.traced import solve_if_long
from .notes import on_distant_x
from .problem import CurveProblem
from .starts.second_start import run_with_second_start

# A larger `epsfcn` is a way to ask for long steps. If the noise is real, it is measured.
COARSEST = 1e-7
# The keywords that bear on a second start.
SEARCHED = ("loss", "f_scale", "max_nfev", "options")


def curve_fit(
    f: Callable[..., Any],
    xdata: Any,
    ydata: ArrayLike,
    p0: ArrayLike | None = None,
    sigma: ArrayLike | None = None,
    absolute_sigma: bool = False,
    check_finite: bool | None = None,
    bounds: Any = (-np.inf, np.inf),
    method: str | StepMethod | None = None,
    jac: str | Callable[..., Any] | None = None,
    *,
    full_output: bool = False,
    nan_policy: str | None = None,
    **kwargs: Any,
) -> tuple[Any, ...]:
    """Fit ``f(xdata, *parameters)`` to `ydata`, with the arguments of SciPy's `curve_fit`.

    Parameters
    ----------
    f : callable
        The model. It takes the independent variables, and then each parameter.
    xdata : array_like or object
        The independent variable, several as the rows of an array, or anything that `f` takes.
    ydata : array_like
        The measurements, real or complex. Masked points are left out.
    p0 : array_like, optional
        The start. By default each parameter in the signature of `f` starts at one, or inside its
        bounds. If that leaves a poor fit and `f` can be traced, a better start is searched for.
    sigma : array_like, optional
        The standard deviation of the measurements, as one number or one for each, or their
        covariance matrix.
    absolute_sigma : bool
        Whether `sigma` is the true size of the errors. If not, that is estimated from the fit.
    check_finite : bool, optional
        Whether to refuse an `xdata` that is not finite. It is on unless `nan_policy` is given.
    bounds, method, jac
        As in `least_squares`. A callable `jac` takes the arguments of `f`.
    full_output : bool
        Whether to return `infodict`, `mesg` and `ier` as well.
    nan_policy : {None, "raise", "omit"}
        Whether a NaN in the data is an error, or a point to leave out.
    **kwargs
        Further arguments of `least_squares`. MINPACK's `maxfev`, `epsfcn`, `diag`, `col_deriv` and
        `factor` are accepted too.

    Returns
    -------
    popt : ndarray
        The best parameters.
    pcov : ndarray
        Their covariance. It is infinite for those that the data do not determine, which an
        `OptimizeWarning` names.
    infodict : dict
        With `full_output`: the weighted residuals ``"fvec"``, the number of evaluations
        ``"nfev"``, and the whole ``"result"`` of `least_squares`. Where SciPy would have run
        MINPACK, also its ``"fjac"``, ``"ipvt"`` and ``"qtf"``.
    mesg, ier : str, int
        With `full_output`: the message and the status.

    Raises
    ------
    RuntimeError
        If no minimum is found. The error's ``result`` holds the best point that was.

    Examples
    --------
    >>> t = np.arange(5.0)
    >>> popt, pcov = curve_fit(lambda t, a, k: a * np.exp(-k * t), t, 3 * np.exp(-0.5 * t))
    >>> popt.round(9)
    array([3. , 0.5])
    """
    require_callable(f, "f")
    x0, box = _start(f, p0, bounds)
    given, trial, named = taken_in(xdata, ydata, sigma, names=("xdata", "ydata")), trial_at(x0), f
    if given.has_units:
        f = for_units(f, independent_variable(given.x, "xdata"), given.x_unit, given.y_unit, trial)
    x = suited(f, given.x, length_of(given.y), trial)
    data = numbers = curve_data(
        x, given.y, given.sigma, check_finite, nan_policy, cut_at_nan=nan_policy == "omit"
    )
    if hasattr(x, "to_numpy"):  # the model may count on the labels of a column
        data = data._replace(x=x if data.used is None or data.kept is not None else x[data.used])
    residuals = CurveResiduals(f, data)
    if kwargs.get("jac_sparsity") is not None:
        kwargs["jac_sparsity"] = residuals.pattern(kwargs["jac_sparsity"], len(x0))
    limit = "maxfev" if "maxfev" in kwargs and "max_nfev" not in kwargs else "max_nfev"
    transposed, epsfcn = _translate_minpack(kwargs, len(x0))
    if callable(jac):
        jac = partial(residuals.jacobian, jac, transposed)
    if method is None:  # as in SciPy, which decides what any tolerances mean
        method = "auto" if box.bounded else "lm"
    settings = checked_settings(
        len(x0), jac="auto" if jac is None else jac, method=method, **kwargs
    )

    def inform(checked: Residuals) -> None:
        residuals.inform(checked)
        checked.precision = checked.nominal_precision = max(
            checked.precision, min(epsfcn, COARSEST)
        )

    def run(start: Vector) -> LeastSquaresResult:
        long = solve_if_long(f, data, start, box, settings)
        return long or solve(residuals, start, box, settings, inform, residuals.traced)

    def problem() -> CurveProblem:
        model = PositionalFunction(f, tuple(map(str, range(len(x0)))))
        return CurveProblem(model, numbers, box, {k: kwargs[k] for k in SEARCHED if k in kwargs})

    if settings.tracing or (callable(jac) and p0 is None):
        result = run_with_second_start(run, x0, problem, p0 is None)
    else:
        result = run(x0)
    if not result["success"]:
        result["message"] = " ".join(
            [result["message"].replace("`max_nfev`", f"`{limit}`"), *on_distant_x(problem())]
        )
        error = RuntimeError(f"Optimal parameters not found: {result['message']}")
        error.result = result  # type: ignore[attr-defined]
        raise error
    pcov = result._uncertainty.covariance(np.arange(len(x0)), absolute_sigma, partial(_name, named))
    if not full_output:
        return result["x"], pcov
    details = {"nfev": result["nfev"], "fvec": result["fun"], "result": result}
    if method == "lm" and isinstance(result["jac"], np.ndarray):
        details |= _pivoted_qr(result["jac"], result["fun"])
    return result["x"], pcov, details, result["message"], result["status"]


def _pivoted_qr(jacobian: Matrix, residuals: Vector) -> dict[str, Any]:
    """Return the factors of J that MINPACK reports, with R stored by columns."""
    q, r, order = qr(jacobian, mode="economic", pivoting=True)
    stored = np.zeros(jacobian.shape[::-1])
    stored[:, : len(r)] = r.T
    return {"fjac": stored, "ipvt": order, "qtf": q.T @ residuals}


def _start(f: Callable[..., Any], p0: Any, bounds: Any) -> tuple[Vector, Box]:
    if p0 is not None:
        x0 = start_point(_flattened(p0), "p0")
        box = Box.checked(bounds, len(x0))
        box.require_inside(x0, "p0")
        return x0, box
    n = len(_parameter_names(f))
    if not n:
        raise ValueError(
            "Unable to determine number of fit parameters from the signature of `f`. Give `p0`."
        )
    box = Box.checked(bounds, n)
    above, below = np.isfinite(box.lower), np.isfinite(box.upper)
    lower, upper = np.where(above, box.lower, 0.0), np.where(below, box.upper, 0.0)
    one_sided = np.where(above, lower + 1, np.where(below, upper - 1, 1.0))
    return box.project(np.where(above & below, lower / 2 + upper / 2, one_sided)), box


def _flattened(p0: Any) -> Any:
    """Take a row or a column for a vector, as MINPACK does."""
    try:
        shape = np.asarray(p0).shape
        return np.ravel(p0) if len(shape) == 2 and 1 in shape else p0
    except ValueError:
        return p0  # it is ragged, which the next check describes


def _parameter_names(f: Callable[..., Any]) -> list[str]:
    try:
        parameters = inspect.signature(f).parameters.values()
    except (TypeError, ValueError):
        return []
    names = [p.name for p in parameters if p.kind in (p.POSITIONAL_ONLY, p.POSITIONAL_OR_KEYWORD)]
    return names[1:]


def _name(f: Callable[..., Any], index: int) -> str:
    names = _parameter_names(f)
    return f"{names[index]} (popt[{index}])" if index < len(names) else f"popt[{index}]"


def _translate_minpack(kwargs: dict[str, Any], n: int) -> tuple[bool, float]:
    """Rewrite the keywords of `leastsq` as ours. Return the two that have no counterpart."""
    if not kwargs:
        return False, 0.0
    if "args" in kwargs or "kwargs" in kwargs:
        raise ValueError("`curve_fit` takes no `args` or `kwargs`. Bind them into `f` instead.")
    if maxfev := kwargs.pop("maxfev", None):
        kwargs.setdefault("max_nfev", budget(maxfev, "maxfev", n))
    if (diag := kwargs.pop("diag", None)) is not None:
        kwargs.setdefault("x_scale", 1 / positive_each(diag, "diag", n))
    kwargs.pop("factor", None)  # it sets the first radius, which is chosen another way here
    transposed, epsfcn = bool(kwargs.pop("col_deriv", False)), kwargs.pop("epsfcn", None)
    if unknown := kwargs.keys() - KEYWORDS:
        raise TypeError(f"curve_fit() got an unexpected keyword argument {min(unknown)!r}")
    return transposed, float(positive_each(epsfcn, "epsfcn", 1)[0]) if epsfcn else 0.0
