"""Orthogonal distance regression: a fit to points whose x has errors too.

With e = (f(x + σₓu; p) − y)/σ, each point has its own shift u, which minimizes r² = e² + ‖u‖². The
shifts are eliminated. Newton's method finds them for all the points at once, and the solver sees
only the m distances r and the parameters, so the cost is linear in the points.

With g = ∂e/∂u, the least r has the derivative ∇ₚe/√(1 + ‖g‖²). That Jacobian gives the same
covariance as the one in all the unknowns, which Boggs, Byrd and Schnabel's ODRPACK uses.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..api.assembly import solve
from ..api.curve_data import CurveData
from ..api.curve_residuals import CurveResiduals, recorded, tape_on
from ..linalg.arrays import EPSILON, Matrix, Vector, first_entry, real_array, real_or_nan
from ..problem.bounds import Box
from ..problem.residuals import REFUSALS
from ..problem.tracing import DIFFERS, agree, refusal, require_slopes
from ..solver.result import LeastSquaresResult, continuing
from ..solver.settings import Settings
from ..trace._tape import Tape
from ..trace.graph import Obstacle
from .formulas import slopes_of

# The differences in x take a step of this share of `sigma_x`, or of the range of x if that is less.
OF_SIGMA, OF_RANGE = 1e-3, 1e-5
MOST_STEPS, MOST_ROUNDS = 60, 10
# The curve has no second branch near a point unless its bend there is this share of its slope.
BENT, SMALL = 0.25, 1e-4
# The least curvature that Newton's method grants ‖u‖² together with the bend of the model.
LEAST_CURVATURE = 0.02
# A foot is stationary if Newton's step promises less than this share of r².
STATIONARY = 1e-4


def with_x_errors(data: CurveData, sigma_x: Any) -> CurveData:
    """Return the data with a deviation for each entry of x, zero where it does not count."""
    if data.cholesky is not None or data.y.dtype.kind == "c":
        raise ValueError("With `sigma_x`, `y` must be real and `sigma` cannot be a matrix.")
    x, shape = data.x, data.shape
    numeric = isinstance(x, np.ndarray) and x.dtype.kind == "f"
    if not (numeric and shape in (x.shape, x.shape[1:], x.shape[:-1])):
        raise ValueError(
            f"With `sigma_x`, `x` must be an array of real numbers with the shape of `y`, {shape}, "
            "or have one such row for each variable."
        )
    is_cut = data.used is not None and data.kept is None
    whole = (*x.shape[:-1], len(data.used)) if is_cut and data.used is not None else x.shape
    array = real_array(
        np.ma.filled(sigma_x, np.nan) if np.ma.is_masked(sigma_x) else sigma_x, "sigma_x"
    )
    if x.shape != shape == x.shape[1:] and array.shape == x.shape[:1] != whole[-1:]:
        array = array.reshape(-1, *[1] * len(shape))  # one for each variable
    try:
        every = np.array(np.broadcast_to(array, whole), order="C")
    except ValueError:
        raise ValueError(
            f"`sigma_x` must broadcast to the shape of `x`, {whole}, but has shape {array.shape}."
        ) from None
    if data.used is not None:
        _by_variable(every, whole[-1:] if is_cut else shape)[:, ~data.used] = 0
    if (faulty := ~((every >= 0) & (every < np.inf))).any():
        entry = first_entry(every, faulty, "sigma_x")
        raise ValueError(f"`sigma_x` must be finite and not negative, but {entry}.")
    return data._replace(sigma_x=every[..., data.used] if is_cut else every)


def _by_variable(array: Any, shape: tuple[int, ...]) -> Matrix:
    """Return a view of a contiguous array like x, with a row for each variable."""
    size = int(np.prod(shape))
    in_rows = shape in (array.shape, array.shape[1:])
    return array.reshape(-1, size) if in_rows else array.reshape(size, -1).T  # type: ignore[no-any-return]


class Feet(NamedTuple):
    """The points of the curve that are nearest to the data: their x, and e, r and ‖g‖² there."""

    x: Matrix
    misfit: Vector
    distance: Vector
    steepness: Vector


class Distances:
    """The weighted distances from the data to a model, as a function of its parameters.

    Attributes
    ----------
    derivatives : str
        Where those in the parameters come from.
    """

    def __init__(
        self, model: Callable[..., Any], jac: Any, data: CurveData, box: Box, settings: Settings
    ) -> None:
        self._model = model
        self._jac = jac
        self._box = box
        self._insists = settings.tracing == "trace"
        self._data = data._replace(x=np.ascontiguousarray(data.x))
        self._kept = slice(None) if data.kept is None else data.kept
        self._x, sigma = (
            _by_variable(a, data.shape)[:, self._kept] for a in (self._data.x, data.sigma_x)
        )
        self._sigma = sigma
        self._inverse = np.divide(1, sigma, out=np.zeros_like(sigma), where=sigma > 0)
        ranges = np.ptp(self._x, axis=1, keepdims=True)
        steps = np.minimum(OF_SIGMA * sigma, np.where(ranges > 0, OF_RANGE * ranges, np.inf))
        sizes = np.abs(self._x) + sigma
        self._steps = np.where(sigma > 0, np.maximum(steps, 4 * np.spacing(sizes)), 0.0)
        self._plain, self._sizes = CurveResiduals(model, self._data), data.sizes()
        self._tape: Tape | None = None
        self._warm: Matrix | None = None
        self._last: tuple[bytes, Feet] | None = None
        self.derivatives = "differences" if jac is None else "given"

    def __call__(self, values: Vector) -> Vector:
        return self.feet(values).distance

    def jacobian(self, values: Vector) -> Any:
        """Return J. The solver asks for it at the points that it accepts, so shifts start there."""
        feet = self.feet(values)
        self._warm = feet.x
        return self._slopes(feet, values) / np.sqrt(1 + feet.steepness)[:, None]

    def trace(self, start: Vector) -> None:
        """Take the derivatives in the parameters from a tape, if the model can be traced."""
        try:
            recording = recorded(self._model, self._data, start, self._insists, None, True)
            require_slopes(recording, self._box.movable)
            self._tape = tape_on(recording, self._data)
        except Obstacle as obstacle:
            if self._insists:
                raise refusal(obstacle) from obstacle.__cause__

    def require_pointwise(self, values: Vector) -> None:
        """Raise an error if moving some points changes the model at the others."""
        moves = np.arange(self._x.shape[1]) % 2 == 0
        before = self._misfit(self._x, values)
        after = self._misfit(self._x + self._steps * moves * 100, values)
        change = np.nan_to_num(np.abs(after - before))
        if (
            change[~moves] > 1e-6 * change.max() + 1e-12 * (self._sizes + np.abs(before)).max()
        ).any():
            raise ValueError(
                "With `sigma_x` the model must work point by point, but its value at one x depends "
                "on the others, as with `x.mean()`, `x[0]` or `np.convolve`."
            )

    def like_x(self, rows: Matrix) -> Any:
        """Return the caller's x with other values at the points that count."""
        x = self._data.x.copy()
        _by_variable(x, self._data.shape)[:, self._kept] = rows
        return x

    def feet(self, values: Vector) -> Feet:
        """Return the nearest points. Each is sought from its own x, or from where it last was."""
        if self._last is None or self._last[0] != values.tobytes():
            x, misfit = self._x, self._misfit(self._x, values)
            squares = misfit * misfit
            if self._warm is not None:
                x, misfit, squares, _ = self._nearer(x, misfit, squares, self._warm, values)
            self._last = values.tobytes(), self._descended(x, misfit, squares, values)
        return self._last[1]

    def finds_nearer(self, values: Vector) -> bool:
        """Look for feet on other branches of the curve, which can only be within the distance r."""
        feet, found = self.feet(values), False
        x, misfit, squares = feet.x, feet.misfit, feet.distance**2
        for k, sides in enumerate(np.eye(len(x))[..., None] * self._sigma * np.abs(feet.distance)):
            starts = [self._x + sign * sides for sign in (1, -1)]
            above, below = (self._tried(each, values) for each in starts)
            bend = np.abs(above + below - 2 * self._misfit(self._x, values))
            if not (bend > BENT * np.abs(above - below) + SMALL * np.abs(feet.distance)).any():
                continue
            for start, own in zip(starts, (above, below), strict=True):
                other = self._descended(
                    start, own, own**2 + (sides[k] * self._inverse[k]) ** 2, values
                )
                x, misfit, lower, _ = self._nearer(x, misfit, squares, other.x, values)
                found, squares = found or (squares - lower).sum() > SMALL**2 * squares.sum(), lower
        if found:
            self._warm, self._last = x, None
        return found

    def _descended(self, x: Matrix, misfit: Vector, squares: Vector, values: Vector) -> Feet:
        damping = np.ones(len(misfit))
        for _ in range(MOST_STEPS):
            slopes, bends = self._along_x(x, misfit, values)
            shifts = (x - self._x) * self._inverse
            steepness, linear = (slopes * slopes).sum(0), misfit - (slopes * shifts).sum(0)
            # The Hessian is ggᵀ plus a diagonal, whose e is where a straight model would put it.
            diagonal = np.maximum(1 + linear / (1 + steepness) * bends, LEAST_CURVATURE)
            along = slopes / diagonal
            pull = (misfit - (along * shifts).sum(0)) / (1 + (along * slopes).sum(0))
            step = -(shifts / diagonal + along * pull) * damping
            gains = -((shifts + misfit * slopes) * step).sum(0)
            target = x + step * self._sigma
            rounding = EPSILON * (squares + self._sizes * (np.abs(misfit) + EPSILON * self._sizes))
            if not ((gains > rounding) & (target != x).any(0)).any():
                break
            x, misfit, squares, nearer = self._nearer(x, misfit, squares, target, values)
            damping = np.where(nearer, np.minimum(2 * damping, 1.0), damping / 8)
        # A foot at the edge of the domain is not stationary, and there ∇ₚr is only (e/r)∇ₚe.
        edged = gains > damping * STATIONARY * np.maximum(squares, SMALL**2)
        steepness = np.where(edged, (shifts * shifts).sum(0) / (misfit * misfit), steepness)
        linear = np.where(edged, misfit, linear)
        return Feet(x, misfit, np.copysign(np.sqrt(squares), linear), steepness)

    def _nearer(
        self, x: Matrix, misfit: Vector, squares: Vector, other: Matrix, values: Vector
    ) -> tuple[Matrix, Vector, Vector, Any]:
        new, shifts = self._tried(other, values), (other - self._x) * self._inverse
        lower = new * new + (shifts * shifts).sum(0)
        nearer = (lower < squares) | (np.isnan(squares) & np.isfinite(lower))
        x, misfit, squares = (
            np.where(nearer, *pair) for pair in ((other, x), (new, misfit), (lower, squares))
        )
        return x, misfit, squares, nearer

    def _along_x(self, x: Matrix, misfit: Vector, values: Vector) -> tuple[Matrix, Matrix]:
        """Return the first and second derivatives of e in each shift, from one side if need be."""
        slopes, bends = np.zeros((2, *x.shape))
        for k in np.flatnonzero(self._steps.any(axis=1)):
            sides = []
            for sign in (1, -1):
                moved = x.copy()
                moved[k] += sign * self._steps[k]
                sides.append(
                    (self._tried(moved, values) - misfit) / ((moved[k] - x[k]) * self._inverse[k])
                )
            slopes[k] = (sides[0] + sides[1]) / 2
            bends[k] = (sides[0] - sides[1]) / (self._steps[k] * self._inverse[k])
            if not (defined := np.isfinite(slopes[k])).all():
                one = np.where(np.isfinite(sides[0]), *sides)
                slopes[k] = np.where(defined, slopes[k], np.where(np.isfinite(one), one, 0.0))
                bends[k, ~defined] = 0
        return slopes, bends

    def _misfit(self, rows: Matrix, values: Vector) -> Vector:
        return real_or_nan(self._plain.unusual(self._model(self.like_x(rows), *values)))

    def _tried(self, rows: Matrix, values: Vector) -> Vector:
        """A model may refuse an x beyond the data, as an interpolation does."""
        try:
            return self._misfit(rows, values)
        except REFUSALS as error:
            raise ValueError(
                f"With `sigma_x` the model must take an x near the data's, but raised: {error}"
            ) from error

    def _slopes(self, feet: Feet, values: Vector) -> Any:
        x = self.like_x(feet.x)
        if self._tape is not None:
            point, inputs = values[None], x.reshape(1, -1)[:, : self._tape.inputs]
            traced = self._tape.values(point, inputs)[0]
            matrix = self._tape.slopes(point, inputs)[0].T
            if agree(traced, feet.misfit, lambda: matrix, values, self._sizes):
                self.derivatives = "traced"
                return matrix
            if self._insists:
                raise refusal(Obstacle(DIFFERS))
            self._tape, self.derivatives = None, "differences" if self._jac is None else "given"
        moved = CurveResiduals(self._model, self._data._replace(x=x))
        if self._jac is None:
            return slopes_of(moved, values, self._box)
        return moved.jacobian(self._jac, False, values)


def solve_orthogonally(
    model: Callable[..., Any],
    jac: Any,
    data: CurveData,
    start: Vector,
    box: Box,
    settings: Settings,
) -> LeastSquaresResult:
    """Run the solver. `jac` is the model's own Jacobian in the parameters, or None."""
    if settings.jac == "cs" or settings.jac_sparsity is not None:
        raise ValueError('With `sigma_x`, there is no `jac="cs"` and no `jac_sparsity`.')
    with np.errstate(all="ignore"):
        distances = Distances(model, jac, data, box, settings)
        distances.require_pointwise(start)
        if settings.tracing is not None:
            distances.trace(start)
        own = settings._replace(jac=distances.jacobian, workers=None)
        result = solve(distances, start, box, own, inform := CurveResiduals(model, data).inform)
        for _ in range(MOST_ROUNDS):
            if not (result["success"] and distances.finds_nearer(result["x"])):
                break
            result = continuing(result, solve(distances, result["x"], box, own, inform))
        distances.require_pointwise(result["x"])  # since a zero in the start may hide a fault
        adjusted = distances.like_x(distances.feet(result["x"]).x)
    vars(result).update(derivatives=distances.derivatives, _adjusted_x=adjusted)
    return result
