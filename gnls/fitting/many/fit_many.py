"""`fit_many`: one model fitted along the last axis of an array.

It checks the arguments once for all the curves, and chooses how they are fitted: as one global
problem if parameters are shared, chunk by chunk in a Dask array, and else in blocks on threads.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, Literal

import numpy as np

from ...api.arguments import require_choice
from ...intake.arguments import taken_in, warn_of_other_units
from ...intake.columns import is_labelled, warn_if_reordered
from ...intake.tables import is_table
from ...models.convolution import convolutions
from ...models.model import Model, as_model
from ..counts import as_counts, asks_for_counts
from ..data import adapted_model, checked_data, for_model
from ..fit import require_solver_options
from ..optional import is_lazy
from ..parameters import checked_parameters
from ..problem import CurveProblem
from ..running import progress_bar, thread_count
from .arguments import (
    checked_own_x,
    checked_shared,
    checked_sigma,
    checked_y,
    common_axis,
    fills_gaps,
    hint_if_per_curve,
    holds_arrays,
    labels_of,
    own_limits,
    require_fitting_shape,
    require_one_origin,
)
from .broadcast import samples_of
from .dask import fit_lazily
from .data import Curves, FitTemplate, Labels
from .independent import BatchSetup, fit_each, plan_batch
from .result import FitResults
from .shared import fit_globally
from .traced import tape_holds, traced_model


def fit_many(
    model: Model | Callable[..., Any],
    x: Any,
    y: Any,
    p0: Mapping[str, Any] | Sequence[Any] | None = None,
    *,
    x_per_curve: bool = False,
    shared: Iterable[str] = (),
    workers: int | None = None,
    progress: bool | None = None,
    sigma: Any = None,
    absolute_sigma: bool = False,
    noise: Literal["gaussian", "poisson"] = "gaussian",
    bounds: Mapping[str, tuple[Any, Any]] | None = None,
    fixed: Mapping[str, Any] | Iterable[str] | None = None,
    nan_policy: Literal["omit", "raise"] = "omit",
    **options: Any,
) -> FitResults:
    """Fit a model to each curve along the last axis of y, far faster than a loop over `fit`.

    Parameters
    ----------
    model : callable or `gnls.models.Model`
        As in `fit`. One that cannot be traced is called with each parameter as a column, and should
        then return a row for each. If it does not, it is called curve by curve, with a
        `RuntimeWarning`.
    x : array_like or object
        The independent variable, which all the curves share unless `x_per_curve` is given.
    y : array_like, Dask array or `xarray.DataArray`
        The measurements, of shape (..., points). Masked and NaN points are left out.
    p0 : mapping, optional
        Starts by name, each a number or an array of shape (...). Those not given are searched for.
        An entry of an array that is masked or NaN is replaced by the median of the rest.
    x_per_curve : bool
        Whether x has the shape of y, because each curve was sampled at its own.
    shared : iterable of str
        Parameters that have one value for all the curves, which makes one global fit of them.
    workers : int, optional
        The number of threads, or −1 for one on each core. The default is one for each core, but
        at most four for an untraced model, and one in each task of Dask. The results do not depend
        on it.
    progress : bool, optional
        Whether to show a progress bar. By default a long run shows one in a terminal or a notebook,
        if tqdm is installed. Dask's schedulers have their own.
    sigma : array_like, optional
        Standard deviations that broadcast against y, or the covariance matrix of every curve.
    bounds, fixed : mapping, optional
        As in `fit`, but each number may be an array of shape (...). A curve whose fixed value is
        NaN is not fitted.
    absolute_sigma, noise, nan_policy
        As in `fit`.
    **options
        Keywords of `least_squares`, as in `fit`. For independent curves `ftol` is by default 1e-10,
        and None polishes them as far as `fit` does.

    Returns
    -------
    FitResults
        Arrays of shape (...). A curve that fails has its own status, and leaves the others be.

    Examples
    --------
    >>> t = np.arange(5.0)
    >>> y = 3 * np.exp(-np.outer([0.5, 0.25], t))
    >>> results = fit_many(lambda t, a=1.0, rate=1.0: a * np.exp(-rate * t), t, y)
    >>> results.params["rate"].round(9)
    array([0.5 , 0.25])
    """
    if refused := options.keys() & {"tied", "sigma_x", "starts"}:
        raise TypeError(f"fit_many() does not take `{min(refused)}`. Call `fit` for each curve.")
    require_solver_options(options, "fit_many")
    require_choice(nan_policy, "nan_policy", ("omit", "raise"))
    require_choice(progress, "progress", (None, True, False))
    require_choice(x_per_curve, "x_per_curve", (True, False))
    counts = asks_for_counts(noise, {"sigma": sigma}, options)
    model, intake = as_model(model), taken_in(x, y, sigma)
    warn_if_reordered(y, "y", {"p0": p0, "fixed": fixed}, stacklevel=2)
    if intake.has_units:
        warn_of_other_units(
            intake, {"p0": p0, "bounds": bounds, "fixed": fixed, "f_scale": options.get("f_scale")}
        )
    x, y, sigma = intake.x, intake.y, intake.sigma
    labels = labels_of(x, y)
    if labels is not None:
        y, sigma = labels.y.data, labels.bare(sigma, "sigma", per_point=True)
        x = labels.bare(x, "x", per_point=True) if x_per_curve else x
        p0, bounds, fixed = map(
            labels.bare_parameters, (p0, bounds, fixed), ("p0", "bounds", "fixed")
        )
    y, own_x = checked_y(y, counts), None
    if x_per_curve:
        own_x, ends = checked_own_x(x, y)
        x = np.linspace(ends.min(), ends.max(), y.shape[-1])
    x = np.asarray(x) if is_labelled(x) or (is_lazy(x) and not is_table(x)) else x
    sigma, covariance = checked_sigma(sigma, y)
    shape = y.shape[:-1]
    varies = any(map(holds_arrays, (p0, fixed))) or holds_arrays(bounds, depth=2)
    parameters = checked_parameters(model, p0, bounds, fixed, shape if varies else ())
    model, intake = for_model(model, intake._replace(x=x), parameters, y.shape[-1])
    (given, box, mentioned, _), x = parameters, intake.x
    limits, box = own_limits(box, shape)
    starts = np.broadcast_to(given, (*shape, len(model.names)))
    curves = Curves(y, sigma, starts, (0,) * len(shape), own_x, limits)
    with hint_if_per_curve(x, y):
        # With the number of each point in place of y, the checks of `fit` say which have an x.
        data = checked_data(x, np.arange(y.shape[-1]), covariance, nan_policy)
        data = (as_counts(data, None) if counts else data)._replace(**intake.frame)
        problem = CurveProblem(adapted_model(model, data, mentioned), data, box, options)
        axis = common_axis(model, own_x) if x_per_curve and convolutions(model) else data.abscissa
        if not (lays_each := x_per_curve and axis is None):
            problem = problem._replace(model=problem.model.laid_on(axis))
        if curves.total:
            require_fitting_shape(problem, samples_of(starts)[0])
    points = None if len(data.y) == y.shape[-1] else data.y.astype(np.intp)
    template = FitTemplate(
        problem,
        x,
        covariance,
        counts or bool(absolute_sigma),
        nan_policy,
        points,
        lays_each=lays_each,
    )
    if x_per_curve and curves.total:
        require_one_origin(model, problem.model, ends, mentioned)
        template = template._replace(fills_x=fills_gaps(problem, samples_of(starts)[0]))
    names = (shared,) if isinstance(shared, str) else tuple(shared or ())
    common, threads = checked_shared(names, template, curves), thread_count(workers)
    if common.any() and curves.total:
        with progress_bar(progress, unit=" steps") as advance:
            array, global_fit = fit_globally(template, curves, common, threads, advance)
        derivatives = global_fit.solution.derivatives
        return FitResults(template, curves, array, labels, derivatives, names, global_fit)
    return _fit_independently(template, curves, labels, workers, progress)


def _fit_independently(
    template: FitTemplate,
    curves: Curves,
    labels: Labels | None,
    workers: int | None,
    progress: bool | None,
) -> FitResults:
    """Threads run if they help, or if the caller has asked for `workers`."""
    batch, lazy = plan_batch(template, curves) if curves.total else None, is_lazy(curves.y)
    if batch is not None:
        batch.model.warn_unless_broadcasting(stacklevel=3)
    if workers is None and (batch is None or not batch.model.values_broadcast):
        workers = 1  # such work holds the GIL, and such a model may well keep state
    elif workers is None and not lazy and batch is not None and batch.model.tape() is not None:
        workers = -1
    threads = 1 if lazy and workers is None else thread_count(workers)
    derivatives = _derivatives(template, batch, curves)
    if lazy:
        array = fit_lazily(template, batch, curves, threads)
        return FitResults(template, curves, array, labels, derivatives)
    with progress_bar(progress, total=curves.total, unit=" curves") as advance:
        array = fit_each(template, batch, curves, threads, advance)
    if batch is not None and not tape_holds(batch.model, array):
        return _fit_independently(template.without_tracing(), curves, labels, workers, progress)
    return FitResults(template, curves, array, labels, derivatives)


def _derivatives(template: FitTemplate, batch: BatchSetup | None, curves: Curves) -> str:
    """Return what the batch uses, or else what `fit` will use for each curve."""
    if batch is not None:
        return batch.model.derivatives
    problem = template.problem
    traces = curves.total and traced_model(problem, samples_of(curves.starts), curves)
    return "traced" if traces else problem.untraced_derivatives
