"""`fit`: a model and data in, named parameters with their uncertainties out.

It checks the parameters and the data, searches for any missing starts, and runs the solver.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from ..api.arguments import require_choice
from ..api.settings import KEYWORDS
from ..models.model import Model, as_model
from .data import adapted_model, checked_data, times_for
from .long.chunks import Chunks
from .long.fit import fit_in_chunks
from .parameters import checked_parameters
from .problem import CurveProblem
from .result import FitResult
from .running import thread_count
from .starts import found_start

SOLVER_OPTIONS = KEYWORDS | {"jac", "method"}


def fit(
    model: Model | Callable[..., Any],
    x: Any,
    y: ArrayLike,
    p0: Mapping[str, float] | Sequence[float] | None = None,
    *,
    sigma: ArrayLike | None = None,
    absolute_sigma: bool = False,
    bounds: Mapping[str, tuple[float | None, float | None]] | None = None,
    fixed: Mapping[str, float] | Iterable[str] | None = None,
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
    sigma : array_like, optional
        The standard deviation of the measurements, as one number or one for each, or their
        covariance matrix. A point with an infinite one is left out.
    absolute_sigma : bool
        Whether `sigma` is the true size of the errors. If not, that is estimated from the fit.
    bounds : mapping, optional
        ``(low, high)`` by name, with None for an open side.
    fixed : mapping or iterable of str, optional
        Values to hold by name, or the names of parameters to hold at their starts.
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
    model = as_model(model)
    given, box, mentioned = parameters = checked_parameters(model, p0, bounds, fixed)
    if chunked:
        threads = thread_count(options.get("workers"))
        source = Chunks(times_for(model, x), y, sigma, nan_policy, threads)
        with source.watched(progress):
            return fit_in_chunks(model, source, parameters, options, bool(absolute_sigma))
    data = checked_data(times_for(model, x), y, sigma, nan_policy)
    problem = CurveProblem(adapted_model(model, data, mentioned), data, box, options)
    solution = problem.solve(found_start(problem, given))
    return FitResult(problem, solution, bool(absolute_sigma), np.size(y) - len(data.y))


def require_solver_options(options: Iterable[str], caller: str) -> None:
    """Raise an error for a keyword that the solver does not take."""
    if unknown := set(options) - SOLVER_OPTIONS:
        raise TypeError(
            f"{caller}() got an unexpected keyword argument {min(unknown)!r}. Starts go in `p0`, "
            f"errors in `sigma`, and the solver's options are {', '.join(sorted(SOLVER_OPTIONS))}."
        )
