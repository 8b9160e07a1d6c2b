"""`fit`: a model and data in, named parameters with their uncertainties out.

It checks the parameters and the data, searches for any missing starts, and runs the solver.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from ..api.arguments import require_choice
from ..api.curve_data import CurveData
from ..api.settings import KEYWORDS
from ..intake.arguments import Intake, length_of, taken_in, warn_of_other_units
from ..intake.labels import require_same_coordinates
from ..intake.times import in_seconds, numpy_times
from ..models.model import Model, as_model
from ..models.vectors import has_arrays
from .counts import as_counts, asks_for_counts
from .data import adapted_model, checked_data, for_model
from .long.chunks import Chunks
from .long.fit import fit_in_chunks
from .multistart import checked_count, solve_from_many
from .orthogonal import with_x_errors
from .parameters import checked_parameters, with_arrays, with_grouped_arguments
from .problem import CurveProblem
from .result import FitResult
from .running import thread_count
from .starts.search import found_start
from .starts.second_start import run_with_second_start
from .ties import tied_up

SOLVER_OPTIONS = KEYWORDS | {"jac", "method"}


def fit(
    model: Model | Callable[..., Any],
    x: Any,
    y: ArrayLike,
    p0: Mapping[str, Any] | ArrayLike | None = None,
    *,
    sigma: ArrayLike | None = None,
    absolute_sigma: bool = False,
    sigma_x: ArrayLike | None = None,
    noise: Literal["gaussian", "poisson"] = "gaussian",
    bounds: Mapping[str, tuple[Any, Any]] | None = None,
    fixed: Mapping[str, Any] | Iterable[str] | None = None,
    tied: Mapping[str, str | Callable[..., Any]] | None = None,
    starts: int = 1,
    nan_policy: Literal["omit", "raise"] = "omit",
    chunked: bool = False,
    progress: bool | None = None,
    **options: Any,
) -> FitResult:
    """Fit a model to data, with the parameters known by name.

    Parameters
    ----------
    model : callable or `gnls.models.Model`
        A function ``f(x, a, b, ...)``, whose defaults serve as starts, or a ready-made model.
    x : array_like or object
        The independent variable, several as the rows of an array, or anything that `model` takes.
        NumPy's dates and durations count in seconds.
    y : array_like
        The measurements, real or complex. Masked points are left out.
    p0 : mapping, optional
        Starts by name, or a sequence of them all in order. Those not given are searched for.
        An array makes its parameter an array, and sets the length of `*args`.
    sigma : array_like, optional
        The standard deviation of the measurements, as one number or one for each, or their
        covariance matrix. A point with an infinite one is left out.
    absolute_sigma : bool
        Whether `sigma` is the true size of the errors. If not, that is estimated from the fit.
    sigma_x : array_like, optional
        The standard deviation of x, which asks for orthogonal distance regression. Zero is exact.
    noise : {"gaussian", "poisson"}
        With "poisson", y holds counts, and the fit maximizes their likelihood. It takes no `sigma`.
    bounds : mapping, optional
        ``(low, high)`` by name, with None for an open side.
    fixed : mapping or iterable of str, optional
        Values to hold by name, or the names of parameters to hold at their starts.
    tied : mapping, optional
        For a parameter, the name of another that it equals, or a function of those that it names.
    starts : int
        How many starts to fit from. All but the first are scattered around it, with a fixed seed.
    nan_policy : {"omit", "raise"}
        Whether a NaN in x or y is a point to leave out, which the report counts, or an error.
    chunked : bool
        A promise that the model works point by point. The data are then read a chunk at a time and
        never copied whole, so they may be memory maps or Dask arrays. `workers` counts threads.
    progress : bool, optional
        Whether a chunked fit shows a progress bar. By default a long one does in a terminal or a
        notebook, if tqdm is installed.
    **options
        Keywords of `least_squares`, such as `loss`, `f_scale`, `method` and `max_nfev`. A callable
        `jac` takes the arguments of the model.

    Returns
    -------
    FitResult
        Print it for a report. A fit that fails has ``success=False``, and its report says why.

    Examples
    --------
    >>> t = np.arange(5.0)
    >>> result = fit(lambda t, a, rate: a * np.exp(-rate * t), t, 3 * np.exp(-0.5 * t))
    >>> round(result.params["rate"], 9)
    0.5
    """
    require_solver_options(options, "fit")
    require_choice(nan_policy, "nan_policy", ("omit", "raise"))
    require_choice(chunked, "chunked", (True, False))
    require_choice(progress, "progress", (None, True, False))
    counts = asks_for_counts(noise, {"sigma": sigma, "sigma_x": sigma_x}, options)
    starts, absolute = checked_count(starts), counts or bool(absolute_sigma)
    if chunked and (counts or sigma_x is not None or starts > 1):
        raise ValueError('`chunked=True` cannot go with `noise="poisson"`, `sigma_x` or `starts`.')
    model, p0 = with_arrays(as_model(model), p0, fixed)
    parameters, given = checked_parameters(model, p0, bounds, fixed), taken_in(x, y, sigma, sigma_x)
    if given.has_units:
        warn_of_other_units(
            given, {"p0": p0, "bounds": bounds, "fixed": fixed, "f_scale": options.get("f_scale")}
        )
    model, given = for_model(model, given, parameters, None if chunked else length_of(given.y))
    if callable(options.get("jac")) and has_arrays(model.names):
        options["jac"] = partial(with_grouped_arguments, model, options["jac"])
    if tied is not None and (tied or not hasattr(tied, "keys")):
        model, parameters = tied_up(model, parameters, tied)
        if callable(options.get("jac")):
            options["jac"] = partial(model.chained, options["jac"])
    if chunked:
        threads = thread_count(options.get("workers"))
        source = Chunks(given.x, given.y, given.sigma, nan_policy, threads)
        with source.watched(progress):
            return fit_in_chunks(model, source, parameters, options, absolute, given.frame)
    data = _data(given, nan_policy, counts)
    model = adapted_model(model, data, parameters.mentioned).laid_on(data.abscissa)
    problem = CurveProblem(model, data, parameters.box, options)
    omitted = np.size(given.y) - len(data.y)
    start = found_start(problem, parameters.start)
    if starts > 1:
        solution, multistart = solve_from_many(problem, parameters.start, start, starts)
    elif np.isnan(parameters.start[problem.box.movable]).all():
        solution, multistart = problem.solve(start), None
    else:
        solution, multistart = run_with_second_start(problem.solve, start, lambda: problem), None
    return FitResult(problem, solution, absolute, omitted, multistart)


def _data(given: Intake, nan_policy: str, counts: bool) -> CurveData:
    data = checked_data(given.x, given.y, given.sigma, nan_policy)
    if given.has_units or given.epoch is not None:
        data = data._replace(**given.frame)
    if given.sigma_x is not None:
        require_same_coordinates(given.sigma_x, "sigma_x", given.y)
        return with_x_errors(data, in_seconds(numpy_times(given.sigma_x)))
    return as_counts(data, given.y) if counts else data


def require_solver_options(options: Iterable[str], caller: str) -> None:
    """Raise an error for a keyword that the solver does not take."""
    if unknown := set(options) - SOLVER_OPTIONS:
        raise TypeError(
            f"{caller}() got an unexpected keyword argument {min(unknown)!r}. Starts go in `p0`, "
            f"errors in `sigma`, and the solver's options are {', '.join(sorted(SOLVER_OPTIONS))}."
        )
