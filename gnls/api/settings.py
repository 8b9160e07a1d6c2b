"""The arguments of a least-squares run that do not depend on its entry point, checked."""

from reprlib import repr as brief
from typing import Any

import numpy as np

from ..linalg.arrays import Vector, real_array, require_finite
from ..problem.losses import checked_loss
from ..problem.tracing import Tracing
from ..solver.methods import MethodSource
from ..solver.settings import DEFAULT, Settings
from ..sparse.storage import NormalMatrix
from ..subproblems import step_method
from .arguments import (
    budget,
    positive_each,
    require_callable,
    require_choice,
    settled_options,
    tolerances,
)

JAC_WORDS = ("auto", "trace", "2-point", "3-point", "cs")
LSMR_OPTIONS = ("damp", "atol", "btol", "conlim", "maxiter", "show", "x0", "regularize")


def checked_settings(
    n: int,
    *,
    jac: Any,
    method: Any,
    ftol: Any = DEFAULT,
    xtol: Any = DEFAULT,
    gtol: Any = DEFAULT,
    x_scale: Any = None,
    loss: Any = "linear",
    f_scale: Any = 1.0,
    diff_step: Any = None,
    tr_solver: Any = None,
    tr_options: Any = None,
    jac_sparsity: Any = None,
    max_nfev: Any = None,
    verbose: Any = 0,
    callback: Any = None,
    workers: Any = None,
    normal_matrix: Any = "auto",
    preconditioner: Any = None,
    options: Any = None,
) -> Settings:
    """Check the arguments for a problem with n variables."""
    if not callable(jac) and not (isinstance(jac, str) and jac in JAC_WORDS):
        words = ", ".join(map(repr, JAC_WORDS))
        raise ValueError(f"`jac` must be {words} or a callable, but is {brief(jac)}.")
    if callback is not None:
        require_callable(callback, "callback")
    require_choice(verbose, "verbose", (0, 1, 2))
    step = step_method(method)
    options = settled_options(options, step.name == "auto")
    if isinstance(x_scale, str) and x_scale != "jac":
        raise ValueError(f"`x_scale` must be 'jac' or positive numbers, but is {x_scale!r}.")
    if x_scale is not None and not isinstance(x_scale, str):
        x_scale = positive_each(x_scale, "x_scale", n)
    return Settings(
        MethodSource(step, preconditioner, n),
        options,
        tolerances(ftol, xtol, gtol, minpack=method == "lm"),
        budget(max_nfev, "max_nfev", n),
        x_scale,
        verbose,
        callback,
        "2-point" if isinstance(jac, str) and jac in JAC_WORDS[:2] else jac,
        jac_sparsity,
        None if diff_step is None else _relative_steps(diff_step, n),
        workers,
        checked_loss(loss, f_scale),
        _normal_matrix(normal_matrix, tr_solver, tr_options),
        tracing_for(jac, jac_sparsity, diff_step, workers),
    )


KEYWORDS = frozenset(checked_settings.__kwdefaults__ or ())


def tracing_for(jac: Any, jac_sparsity: Any, diff_step: Any, workers: Any) -> Tracing:
    """Return whether to trace. A pattern, steps or the caller's own map ask for differences."""
    if not isinstance(jac, str):
        return None
    if (
        jac == "auto"
        and jac_sparsity is diff_step is None
        and (workers is map or not callable(workers))
    ):
        return "auto"
    return "trace" if jac == "trace" else None


def _relative_steps(diff_step: Any, n: int) -> Vector:
    """Return the sizes of the steps. Their signs are not needed, and a zero leaves the choice."""
    steps = real_array(diff_step, "diff_step")
    require_finite(steps, "diff_step")
    return positive_each(np.maximum(np.abs(steps), 1e-300), "diff_step", n)


def _normal_matrix(normal_matrix: Any, tr_solver: Any, tr_options: Any) -> NormalMatrix:
    require_choice(normal_matrix, "normal_matrix", ("auto", "explicit", "implicit"))
    require_choice(tr_solver, "tr_solver", (None, "exact", "lsmr"))
    for key in tr_options if tr_options and tr_solver != "exact" else ():
        if key not in LSMR_OPTIONS:
            raise TypeError(f"`tr_options` has the key {key!r}, which is not among {LSMR_OPTIONS}.")
    meant = {None: normal_matrix, "exact": "explicit", "lsmr": "implicit"}[tr_solver]
    if normal_matrix not in ("auto", meant):
        raise ValueError(
            f"`tr_solver={tr_solver!r}` means `normal_matrix={meant!r}`, but that is "
            f"{normal_matrix!r}. Give only one of them."
        )
    return meant  # type: ignore[no-any-return]
