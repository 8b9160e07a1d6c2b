"""A global fit, in which some parameters are common to all the curves.

The unknowns are the shared parameters and then those of each curve in turn. A residual depends on
the shared ones and on its own curve's, so J is block diagonal with a dense border. Its columns fall
into one group for each parameter, and a group's differences take one call of the model.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult
from scipy.sparse import csr_array

from ...api.assembly import solve
from ...api.settings import checked_settings
from ...linalg.arrays import Indices, Mask, Matrix, Vector
from ...linalg.jacobian import Jacobian
from ...problem.bounds import Box
from ...problem.residuals import Residuals
from ...solver.result import LeastSquaresResult
from ..parameters import bounded_by
from ..uncertainty import NoiseEstimate, without_loss
from .columns import Columns
from .curves import Curves
from .independent import fit_each
from .job import Job, samples_of
from .table import Table, unfitted


class Joint(NoiseEstimate):
    """The solution of a global fit, and its errors, for which J stays sparse.

    Attributes
    ----------
    numbers, places : ndarray
        The curves that took part, and for each a row of where its free parameters are in x.
    stderr : ndarray
        Of all the unknowns.
    """

    def __init__(
        self, job: Job, solution: LeastSquaresResult, numbers: Indices, places: Indices
    ) -> None:
        self.solution, self.numbers, self.places = solution, numbers, places
        self._uncertainty = without_loss(solution, job.problem.loss)
        with np.errstate(all="ignore"):
            super().__init__(solution, job.problem.loss, self._jacobian.rank(), job.absolute_sigma)
            roots = np.sqrt(self._jacobian.inverse_diagonal())
        self.stderr = self._times(roots, self.scale * self._unit)

    def inverse_block(self, number: int) -> Matrix:
        """Return the part of (JᵀJ)⁻¹ for a curve's free parameters, in the caller's units."""
        places = self.places[np.searchsorted(self.numbers, number)]
        with np.errstate(all="ignore"):
            return self._jacobian.inverse_block(places) * self._unit * self._unit

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "_jacobian"}

    @cached_property
    def _jacobian(self) -> Jacobian:
        return self._uncertainty.jacobian()


class Stacked:
    """The residuals of all the curves as one vector, without the points that do not count."""

    def __init__(self, columns: Columns, y: Matrix, weights: Matrix | None, shared: Mask) -> None:
        self._columns, self._y = columns, y
        self._weights = np.ones_like(y) if weights is None else weights
        self._used = self._weights > 0
        count, common = len(y), int(shared.sum())
        self.places = np.empty((count, len(shared)), np.intp)
        self.places[:, shared] = np.arange(common)
        self.places[:, ~shared] = common + np.arange(count * (~shared).sum()).reshape(count, -1)
        self.owners = np.nonzero(self._used)[0]
        self._order = np.argsort(~shared, kind="stable")

    def __call__(self, x: Vector) -> Vector:
        differences = self._columns.values(x[self.places.T]) - self._y
        return (differences * self._weights)[self._used]

    def jacobian(self, x: Vector) -> Any:
        """Return J from the model's own derivatives."""
        slopes = (self._columns.slopes(x[self.places.T]) * self._weights)[:, self._used]
        return self._matrix(slopes[self._order].T)

    def pattern(self) -> Any:
        """Return the entries of J that may be nonzero."""
        return self._matrix(np.ones((len(self.owners), len(self._order)), bool))

    def unknowns(self, rows: Matrix) -> Vector:
        """Return x, given a row of parameters for each curve in which the shared ones agree."""
        x = np.empty(self.places.max() + 1)
        x[self.places] = rows
        return x

    def inform(self, residuals: Residuals) -> None:
        """Tell the solver how large the data are, since their rounding is in every residual."""
        residuals.note_data((np.abs(self._y) * self._weights)[self._used], self._columns.precision)

    def _matrix(self, entries: Any) -> Any:
        (m, n), indices = entries.shape, self.places[:, self._order][self.owners]
        starts = np.arange(0, m * n + 1, n)
        return csr_array((entries.ravel(), indices.ravel(), starts), (m, self.places.max() + 1))


def fit_jointly(
    job: Job, curves: Curves, shared: Mask, workers: int, advance: Callable[[int], Any]
) -> tuple[Any, Joint]:
    """Return the array of a `Table`, and the solution. `advance` is told of each step."""
    box, complex_data = job.problem.box, np.iscomplexobj(curves.y)
    starts = _starts(job, curves, shared, workers)
    columns = Columns(job.problem, samples_of(starts), complex_data)
    columns.warn_unless_broadcasting(stacklevel=3)
    free, numbers = columns.free, np.arange(curves.total)
    with np.errstate(all="ignore"):
        block = curves.block(numbers, job.points, job.nan_policy == "omit")
        counted = True if block.weights is None else block.as_real(columns.is_complex)[1] != 0
        defined = np.isfinite(columns.values(starts[:, free].T)).all(axis=1, where=counted)
    numbers, block = numbers[block.usable & defined], block.rows(block.usable & defined)
    if not len(numbers):
        raise ValueError("No curve of `y` has points at which `model` is finite at its start.")
    stacked = Stacked(columns, *block.as_real(columns.is_complex), shared[free])
    limits = bounded_by(stacked.unknowns(box.lower[free]), stacked.unknowns(box.upper[free]))
    solution = _solved(job, columns, stacked, starts[numbers][:, free], limits, advance)
    joint = Joint(job, solution, numbers, stacked.places)
    return _table(job, joint, stacked.owners, curves.shape), joint


def _starts(job: Job, curves: Curves, shared: Mask, workers: int) -> Matrix:
    """Return a row for each curve. Starts that are missing come from independent fits."""
    starts = curves.starts_of(np.arange(curves.total))
    if np.isnan(starts).any():
        alone = job._replace(problem=job.problem.unmonitored())
        alone = alone.batched(curves)
        table = Table.of(fit_each(alone, curves, workers, lambda _: None).reshape(-1, len(starts)))
        found, good = table.params.T, table.status > 0
        if not good.any():
            raise ValueError("No curve of `y` could be fitted alone. Give every start in `p0`.")
        sound = good & np.isfinite(table.stderr).all(axis=0)
        found[~sound] = np.median(found[sound if sound.any() else good], axis=0)
        starts = np.where(np.isnan(starts), found, starts)
    starts[:, shared] = np.median(starts[:, shared], axis=0)
    return starts


def _solved(
    job: Job,
    columns: Columns,
    stacked: Stacked,
    starts: Matrix,
    box: Box,
    advance: Callable[[int], Any],
) -> LeastSquaresResult:
    def count_step(intermediate_result: OptimizeResult) -> None:
        advance(1)

    options = {"method": "auto", "callback": count_step, **job.problem.options}
    if columns.exact:
        options["jac"] = stacked.jacobian
    else:
        options |= {"jac": options.get("jac") or "2-point", "jac_sparsity": stacked.pattern()}
    for key in ("x_scale", "diff_step"):  # an entry for each parameter serves all the curves
        if np.shape(options.get(key, ())) == columns.free.shape:
            options[key] = stacked.unknowns(np.asarray(options[key])[columns.free])
    x0 = stacked.unknowns(starts)
    return solve(stacked, x0, box, checked_settings(len(x0), **options), stacked.inform)


def _table(job: Job, joint: Joint, owners: Indices, shape: tuple[int, ...]) -> Any:
    box, loss = job.problem.box, job.problem.loss
    solution, numbers, places = joint.solution, joint.numbers, joint.places
    array = unfitted(len(box.lower), int(np.prod(shape)))
    table, free = Table.of(array), np.ix_(box.lower < box.upper, numbers)
    table.params[:, numbers], table.stderr[:, numbers] = box.lower[:, None], 0.0
    table.params[free], table.stderr[free] = solution["x"][places.T], joint.stderr[places.T]
    f = solution["fun"]
    table.cost[numbers] = np.bincount(owners, 0.5 * f * f if loss is None else loss.shares(f).cost)
    table.status[numbers], table.together[numbers] = solution["status"], 1
    return array.reshape(len(array), *shape)
