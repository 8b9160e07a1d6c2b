"""The uncertainty of a fit to first order: of its parameters, its curve and a new measurement.

With J the weighted Jacobian in the free parameters, the covariance is s²(JᵀJ)⁻¹. For m real
residuals r and a J of rank p, s² is Σr²/(m − p), or one if `sigma` is absolute. Under a robust loss
with influence ψ = ρ′r it is the variance of an M-estimate, which outliers do not inflate:

    s² = [Σψ²/(m − p)] / c²,   c = (Σψ′ − p)/(m − p),

or 1/c if `sigma` is absolute. c is the mean of ψ′, less the p points that a fit can pass through
whatever the noise. Counting those would make the errors vanish along with `f_scale`.
"""

from collections.abc import Callable
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
from scipy.special import ndtri, stdtrit

from ..api.curve_data import CurveData
from ..intake.arguments import in_steps_of
from ..linalg.arrays import Mask, Matrix, Vector, first_entry, real_array
from ..problem.bounds import Box
from ..problem.losses import Loss
from ..problem.summaries import Totals, row_weights
from ..solver.result import LeastSquaresResult, Uncertainty
from ..sparse.conversion import full_array, weighted_rows
from .counts import count_limits
from .formulas import Estimate, slopes_of
from .problem import CurveProblem

# A prediction is undetermined if more than this fraction of its gradient is in J's null space.
NULL_FRACTION = 1e-5


def noise_scale(influence: Any, total_curvature: Any, m: Any, rank: Any, absolute: bool) -> Any:
    """Return s from ‖ψ‖ and Σψ′, which without a loss are ‖r‖ and m. Each may be an array."""
    dof, curvature = np.subtract(m, rank), _curvature(total_curvature, m, rank)
    with np.errstate(all="ignore"):
        scale = curvature**-0.5 if absolute else influence / np.sqrt(dof) / curvature
    return np.where((curvature > 0) & (absolute | (dof > 0)), scale, np.inf)


def _curvature(total_curvature: Any, m: Any, rank: Any) -> Any:
    return np.where(m > rank, (total_curvature - rank) / np.maximum(m - rank, 1), 1.0)


def without_loss(solution: LeastSquaresResult, loss: Loss | None) -> Uncertainty:
    """Return what the covariance comes from, without the weights that a loss gave the rows."""
    uncertainty = solution._uncertainty._replace(normal_matrix="explicit")
    if loss is None:
        return uncertainty
    if uncertainty.totals is not None:
        return uncertainty._replace(matrix=uncertainty.totals.plain * uncertainty.unit)
    weights = 1 / row_weights(loss.derivatives(solution["fun"]).curvature)
    return uncertainty._replace(matrix=weighted_rows(uncertainty.matrix, weights))


def totals_of(solution: LeastSquaresResult, loss: Loss | None) -> Totals:
    """Return the sums over the residuals of a solution."""
    return solution._uncertainty.totals or Totals.of(solution["fun"][None], loss)


class NoiseEstimate:
    """What the residuals of a solution say of the noise. It is NaN if the solver failed.

    Attributes
    ----------
    rank, dof : int
        The number of parameters that the data determine, and of residuals beyond that.
    scale : float
        s.
    scatter : float
        The standard deviation of a weighted residual that is no outlier.
    curvature : float
        c, by which a robust loss flattens the cost around its minimum.
    """

    def __init__(
        self, solution: LeastSquaresResult, loss: Loss | None, rank: int, absolute: bool
    ) -> None:
        totals = totals_of(solution, loss)
        m, self._unit = totals.count, solution._uncertainty.unit
        self.absolute, self.rank, self.dof = absolute, rank, m - rank
        self.curvature = float(_curvature(totals.curvature, m, rank))
        self.scale = self.scatter = float(
            noise_scale(totals.influence, totals.curvature, m, rank, absolute)
        )
        if not solution["success"]:
            self.scale = self.scatter = np.nan
        elif absolute and self.scale < np.inf:
            self.scatter = 1.0
        elif loss is not None and self.scale < np.inf:
            self.scatter = float(totals.median / ndtri(0.75) * (m / self.dof) ** 0.5)

    def quantile(self, level: float) -> float:
        """Return how many standard errors an interval of this level reaches to each side."""
        if not (isinstance(level, Real) and 0 < level < 1):
            raise ValueError(f"`level` must lie between 0 and 1, such as 0.95, but is {level!r}.")
        tail = (1 - float(level)) / 2
        return -float(ndtri(tail) if self.absolute else stdtrit(max(self.dof, 1), tail))

    @staticmethod
    def _times(array: Matrix, factor: float) -> Matrix:
        """Scale an array, whose zeros and infinities stand however large the noise is."""
        if np.isnan(factor):
            return np.where(array == 0, 0.0, np.nan)
        with np.errstate(all="ignore"):
            return np.where((array == 0) | np.isinf(array), array, array * factor)


class ParameterErrors(NoiseEstimate):
    """The errors of one solution.

    Attributes
    ----------
    fixed, tied : ndarray
        Mark the parameters that have no freedom, and those that follow from others.
    """

    tied: Any = np.False_
    # With ties, the derivatives of all the parameters in the free ones.
    _ties: Matrix | None = None
    # The units in which `_inverse` has the parameters.
    _sizes: Any = 1.0

    def __init__(self, solution: LeastSquaresResult, loss: Loss | None, absolute: bool) -> None:
        uncertainty = without_loss(solution, loss)
        uncertainty = uncertainty._replace(matrix=full_array(uncertainty.matrix))
        jacobian = uncertainty.jacobian()
        self._matrix, self._norms = jacobian.stored, jacobian.norms
        jacobian, self._sizes = uncertainty.moderated(jacobian)
        super().__init__(solution, loss, jacobian.rank(), absolute)
        self.fixed: Any = np.zeros(len(self._norms), bool)
        if uncertainty.fixed is not None:
            self.fixed = uncertainty.fixed
        with np.errstate(all="ignore"):
            self._inverse = jacobian.inverse_block(np.arange(len(self.fixed)))
        self._inverse[self.fixed] = self._inverse[:, self.fixed] = 0

    def tie(self, tied: Mask, slopes: Matrix) -> None:
        """Propagate the errors to some parameters that the solver took for fixed."""
        slopes = slopes * ~self.fixed
        lost = (slopes[:, self.undetermined] != 0).any(axis=1)
        scaled = slopes * self._sizes
        largest = np.abs(scaled).max(axis=1)
        self._sizes = np.where(tied & (largest > 0), largest, self._sizes)
        scaled /= self._sizes[:, None]
        inverse = scaled @ np.nan_to_num(self._inverse, posinf=0, neginf=0) @ scaled.T
        self.tied, self._ties, self.fixed = tied, slopes, ~slopes.any(axis=1)
        inverse[np.ix_(lost, ~self.fixed)] = inverse[np.ix_(~self.fixed, lost)] = np.inf
        np.fill_diagonal(inverse, np.abs(inverse.diagonal()))
        self._inverse = np.where(tied | tied[:, None], inverse, self._inverse)

    @cached_property
    def stderr(self) -> Vector:
        """The standard errors."""
        return self._times(np.sqrt(self._inverse.diagonal()) * self._sizes, self.scale * self._unit)

    @cached_property
    def covariance(self) -> Matrix:
        """Zero for a fixed parameter, and infinite for one that is undetermined."""
        scale, sizes = self.scale * self._unit, np.reshape(self._sizes, (-1, 1))
        with np.errstate(all="ignore"):
            return self._times(self._inverse, scale * scale) * sizes * sizes.T

    @cached_property
    def correlation(self) -> Matrix:
        """NaN for an undetermined parameter. A fixed one is correlated only with itself."""
        roots = np.where(self.fixed, 1.0, np.sqrt(self._inverse.diagonal()))
        with np.errstate(all="ignore"):
            matrix = np.clip(self._inverse / roots / roots[:, None], -1, 1)
        np.fill_diagonal(matrix, np.where(np.isfinite(roots), 1.0, np.nan))
        return matrix

    @cached_property
    def factor(self) -> Matrix:
        """R of the QR of J, with its columns scaled to unit length and any of zeros left out."""
        live = self._norms > 0
        return np.asarray(np.linalg.qr(self._matrix[:, live] / self._norms[live], mode="r"))

    @property
    def undetermined(self) -> Mask:
        """Marks the parameters that can change without changing the fit."""
        return np.isinf(self._inverse.diagonal())

    def conditional_stderr(self, index: int) -> float:
        """Return the standard error that a parameter would have if all the others were known."""
        return float(self.scale * self._unit / self._norms[index]) if self._norms[index] else np.inf

    def leverage(self, rows: Mask) -> float:
        """Return how many parameters' worth of the information lies in some rows of J."""
        if len(rows) != len(self._matrix) or not rows.any():
            return 0.0
        return float(((self.propagated(self._matrix[rows]) / (self.scale * self._unit)) ** 2).sum())

    def propagated(self, gradients: Matrix) -> Vector:
        """Return the standard error of each quantity whose gradient is a row.

        It goes by the SVD of J. Through the covariance, strong correlations would cancel, and an
        undetermined parameter would spoil a prediction that is itself well determined.
        """
        live = self._norms > 0
        gradients = gradients if self._ties is None else gradients @ self._ties
        _, values, vectors = np.linalg.svd(self.factor)
        along = (gradients[:, live] / self._norms[live]) @ vectors.T
        errors = np.hypot.reduce(along[:, : self.rank] / values[: self.rank], axis=1, initial=0.0)
        in_null_space = np.linalg.norm(along[:, self.rank :], axis=1)
        errors[in_null_space > NULL_FRACTION * np.linalg.norm(along, axis=1)] = np.inf
        errors[(np.abs(gradients[:, ~live & ~self.fixed]) > 0).any(axis=1)] = np.inf
        return self._times(errors, self.scale * self._unit)


class NoiseErrors(ParameterErrors):
    """The errors of a fit to mere noise, which determines nothing."""

    def __init__(self, solution: LeastSquaresResult, loss: Loss | None, absolute: bool) -> None:
        super().__init__(solution, loss, absolute)
        self._inverse[np.ix_(~self.fixed, ~self.fixed)] = np.inf


def band_edges(
    problem: CurveProblem,
    values: Vector,
    errors: ParameterErrors,
    x: Any,
    curve: Any,
    level: float,
    noise: Any,
) -> tuple[Any, Any]:
    """Return a band around the curve at x, or around measurements whose `sigma` is `noise`."""
    quantile = errors.quantile(level)
    spread = _curve_errors(problem.untied(), values, errors, x, curve)
    if noise is not None and problem.data.floor is not None:
        return count_limits(curve, spread, level)
    scatter = 0.0 if noise is None else errors.scatter * noise
    for part in (spread.real, spread.imag) if np.iscomplexobj(spread) else (spread,):
        part[...] = quantile * np.hypot(part, scatter)
    return curve - spread, curve + spread


def _curve_errors(
    problem: CurveProblem, values: Vector, errors: ParameterErrors, x: Any, curve: Any
) -> Any:
    """Return the standard error of the curve at x, and for a complex one that of each part."""
    defined, spread = np.isfinite(curve), np.full(curve.shape, np.nan, np.result_type(curve, float))
    if defined.any():
        with np.errstate(all="ignore"):
            parts = errors.propagated(_gradients(problem, values, x, defined))
        count = defined.sum()
        spread.real[defined] = parts[:count]
        if np.iscomplexobj(curve):
            spread.imag[defined] = parts[count:]
    return spread


def _gradients(problem: CurveProblem, values: Vector, x: Any, defined: Any) -> Matrix:
    """Return a row of derivatives for each defined point, with any imaginary parts below."""
    model, n = problem.model, len(values)

    def curve(point: Vector) -> Any:
        return np.broadcast_to(model(x, *point), defined.shape)[defined]

    if not problem.exact:
        return slopes_of(curve, values, problem.box)
    rows = np.broadcast_to(model.jacobian(x, *values), (*defined.shape, n))[defined]
    return np.concatenate([rows.real, rows.imag]) if np.iscomplexobj(curve(values)) else rows


def estimate(
    function: Callable[[Vector], Any], values: Vector, box: Box, errors: ParameterErrors
) -> Estimate:
    """Return a real number or array that follows from the parameters, with its standard error."""
    value = real_array(function(values.copy()), "function(...)")
    defined, stderr = np.isfinite(value), np.full(value.shape, np.nan)
    if defined.any():
        with np.errstate(all="ignore"):
            slopes = slopes_of(lambda p: np.asarray(function(p))[defined], values, box)
            stderr[defined] = errors.propagated(slopes)
    return Estimate(value, stderr) if value.ndim else Estimate(float(value), float(stderr))


def noise_at(data: CurveData, x: Any, sigma: Any, shape: tuple[int, ...]) -> Any:
    """Return the `sigma` of new measurements: as given, or else taken from that of the data."""
    if sigma is not None and data.floor is not None:
        raise ValueError('With `noise="poisson"` a prediction band takes no `sigma`.')
    if sigma is not None:
        return _checked_sigma(in_steps_of(data.y_unit, sigma, "sigma"), shape)
    known, places = data.deviations, data.abscissa
    if known is None or (known == known[0]).all():
        return 1.0 if known is None else known[0]
    if np.prod(shape) == np.prod(data.shape) and (x is data.x or np.array_equal(x, data.x)):
        if data.kept is None:
            return known.reshape(shape)
        every = np.full(shape, np.nan) if places is None else _interpolated(x, places, known)
        every = np.broadcast_to(every, shape).flatten()
        every[data.kept] = known
        return every.reshape(shape)
    if places is None:
        raise ValueError(
            "The points were weighted unequally, so a prediction band at other x needs `sigma`, "
            "the standard deviation of the new measurements."
        )
    return _interpolated(x, places, known)


def _interpolated(x: Any, places: Vector, known: Vector) -> Any:
    distinct, group = np.unique(places, return_inverse=True)
    return np.interp(x, distinct, np.sqrt(np.bincount(group, known**2) / np.bincount(group)))


def _checked_sigma(sigma: Any, shape: tuple[int, ...]) -> Vector:
    array = real_array(sigma, "sigma")
    if (faulty := ~(array >= 0)).any():
        entry = first_entry(array, faulty, "sigma")
        raise ValueError(f"`sigma` must not be negative or NaN, but {entry}.")
    if array.shape not in ((), shape):
        raise ValueError(f"`sigma` must be a number or have shape {shape}, not {array.shape}.")
    return array
