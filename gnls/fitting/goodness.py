"""Measures of how well a model fits, for m real residuals and p parameters that count."""

from typing import NamedTuple

import numpy as np

from ..linalg.arrays import Vector
from .errors import Errors
from .problem import Problem


class Goodness(NamedTuple):
    """See `FitResult`. A measure that is undefined is NaN."""

    chi_square: float
    reduced_chi_square: float
    r_squared: float
    aic: float
    bic: float


def goodness(problem: Problem, residuals: Vector, errors: Errors) -> Goodness:
    """Return the measures for these weighted residuals.

    The criteria add 2p or p ln m to −2 ln L. But for a constant, that is χ² if `sigma` is absolute
    and m ln(χ²/m) if not. A robust loss is no likelihood, and has neither.
    """
    data, m, p = problem.data, len(residuals), errors.rank
    with np.errstate(all="ignore"):
        chi_square = np.float64(residuals @ residuals)
        ones, y = data.whitened(np.ones(len(data.y))), data.whitened(data.y - data.y[0])
        about_mean = y - ones * (ones @ y) / (ones @ ones)
        total = np.vdot(about_mean, about_mean).real
        deviance = chi_square if errors.absolute else m * np.log(chi_square / m)
        if problem.loss is not None:
            deviance = np.float64(np.nan)
        return Goodness(
            float(chi_square),
            float(chi_square / errors.dof) if errors.dof else np.nan,
            float(1 - chi_square / total) if total else np.nan,
            float(deviance + 2 * p),
            float(deviance + p * np.log(m)),
        )
