"""Fits many curves together, by reverse communication.

In each round every curve in the batch names the points at which it needs the model: a trial, a
correction, or the probes of its differences. The model is called once for them all, and one
compiled call then takes each curve as far as it can go. A curve that ends gives its lane to the
next. A traced model needs no rounds, unless for a loss: one lane takes each curve to its end.
No curve's arithmetic involves another's, so the answers do not depend on the batch.
"""

import os
from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from ..linalg.arrays import Indices, Mask, Matrix, Vector
from ..problem._model import Workspace
from ..problem.bounds import Box
from ..problem.derivatives import Derivatives, Differences, GivenDerivatives
from ..problem.gauss_newton import GaussNewton
from ..problem.layouts import FullColumns
from ..problem.residuals import Residuals
from ..sparse.storage import JacobianStorage
from ..trace._tape import Tape, deviances
from ._minimizer import Batch, Lane, Minimizer, Reason, Source
from .settings import Settings
from .supervision import Supervisor
from .termination import Termination, status_of

# The entries in the Jacobians of a batch. With fewer, threads wait for the GIL between short
# calls of NumPy, and more would not stay in the cache. A round asks for about half as many.
ENTRIES = 50_000
MOST_CURVES = 512


class Evaluator(Protocol):
    """A model that takes a row for each variable, with a column for each point in their space.

    If the curves have their own x, it is also given a row of that for each point.

    Attributes
    ----------
    precision : float
        The relative rounding of its values.
    exact : bool
        Whether it has `slopes`.
    """

    precision: float
    exact: bool

    def values(self, points: Matrix, x: Matrix | None) -> Matrix:
        """Return a row of values for each point, which are `REFUSED` if the model raises there."""

    def slopes(self, points: Matrix, x: Matrix | None) -> NDArray[Any]:
        """Return such a table of derivatives for each variable."""

    def tape(self) -> Tape | None:
        """Return a tape for one thread, if the model is traced."""


class Stack(NamedTuple):
    """Curves as rows, whose values are finite.

    Attributes
    ----------
    weights : ndarray or None
        One row for all the curves, or one for each.
    order : ndarray
        That of the points along x.
    x, limits : ndarray or None
        Each curve's own x, and its lower and then its upper bounds, if they differ among the
        curves.
    floor : float or None
        That of the deviance residuals, if the values are counts.
    """

    y: Matrix
    weights: Matrix | None
    order: Indices
    x: Matrix | None = None
    limits: Matrix | None = None
    is_complex: bool = False
    floor: float | None = None

    def rows(self, chosen: Any) -> "Stack":
        """Return some of the curves."""
        y, weights, x, limits = (
            each if each is None or len(each) != len(self.y) else np.ascontiguousarray(each[chosen])
            for each in (self.y, self.weights, self.x, self.limits)
        )
        assert y is not None
        return self._replace(y=y, weights=weights, x=x, limits=limits)

    def x_of(self, owners: Any) -> Matrix | None:
        """Return the x of some curves, if they have their own."""
        return None if self.x is None else self.x[owners]

    def misfits(self, model: Evaluator, points: Matrix) -> Matrix:
        """Return the residuals of each curve at its own column of `points`, before any weights."""
        values = model.values(points, self.x)
        return values - self.y if self.floor is None else deviances(values, self.y, self.floor)[0]

    def slopes(self, model: Evaluator, points: Matrix, owners: Any = slice(None)) -> NDArray[Any]:
        """Return their derivatives, for curves that own a column each."""
        slopes = model.slopes(points, x := self.x_of(owners))
        if self.floor is None:
            return slopes
        return slopes * deviances(model.values(points, x), self.y[owners], self.floor)[1]  # type: ignore[no-any-return]

    @property
    def sizes(self) -> Matrix:
        """What the rounding of the residuals is in proportion to, before any weights."""
        return np.abs(self.y) if self.floor is None else np.sqrt(self.y)


class Outcome(NamedTuple):
    """A row for each curve. One that could not be `started` has NaN for its numbers.

    Attributes
    ----------
    inverse, rank : ndarray
        The diagonal of (JᵀJ)⁻¹, without the weights of any loss, and the rank of J.
    residuals : ndarray or None
        Kept only under a robust loss.
    content : ndarray
        The `Content` of each curve.
    inexact, refused : ndarray
        Mark the curves whose residuals did not follow the caller's Jacobian, and those with a trial
        at which the model raised an error.
    """

    x: Matrix
    inverse: Matrix
    rank: Indices
    cost: Vector
    residuals: Matrix | None
    reasons: NDArray[np.int8]
    status: NDArray[np.int8]
    content: NDArray[np.int8]
    inexact: Mask
    refused: Mask

    @property
    def started(self) -> Mask:
        """Marks the curves whose start was defined, with residuals that can be squared."""
        started: Mask = self.reasons != Reason.BAD_START
        return started


def fit_together(
    model: Evaluator,
    box: Box,
    settings: Settings,
    stack: Stack,
    starts: Matrix,
    checkpoint: Callable[[], None] = lambda: None,
    verifies: bool = True,
) -> Outcome:
    """Fit each curve. `checkpoint` is called often, and may raise.

    Unless it `verifies`, as a search for starts need not, every doubtful end is a failure.
    """
    (count, n), m, loss = starts.shape, stack.y.shape[1], settings.loss
    x, inverse = np.full((2, count, n), np.nan)
    reasons, status, content = np.zeros((3, count), np.int8)
    residuals = None if loss is None else np.full((count, m), np.nan)
    cost, rank, flags = np.full(count, np.nan), np.zeros(count, np.intp), np.zeros((2, count), bool)
    inexact, refused = flags
    outcome = Outcome(x, inverse, rank, cost, residuals, reasons, status, content, inexact, refused)
    verdicts: dict[int, Termination] = {}

    def attend(lane: Lane) -> Attendant:
        checkpoint()
        return Attendant(lane, model, stack.rows([lane.index]), settings, outcome, verdicts)

    lanes = _lanes(model, box, settings, stack)
    batch = Batch(lanes, stack, np.ascontiguousarray(starts), outcome, attend if verifies else None)
    no_values, no_slopes, no_loss = np.empty((0, m)), np.empty((n, 0, m)), np.empty((3, 0))
    while True:
        (for_values, whose_values), (for_slopes, whose_slopes) = batch.ask()
        if not (for_values.size or for_slopes.size):
            break
        checkpoint()
        values = (
            model.values(for_values, stack.x_of(whose_values)) if for_values.size else no_values
        )
        slopes = stack.slopes(model, for_slopes, whose_slopes) if for_slopes.size else no_slopes
        rows = no_loss
        if loss is not None and len(f := batch.residuals_for_loss(values)):
            rows = loss.table(f)
        batch.tell(values, slopes, rows)
    status[:] = np.array([status_of(reason, settings.tolerances) for reason in Reason])[reasons]
    for index, verdict in verdicts.items():
        status[index], inexact[index] = verdict.status, verdict.inexact
    return outcome


def _lanes(model: Evaluator, box: Box, settings: Settings, stack: Stack) -> list[Lane]:
    (count, m), n = stack.y.shape, len(box.lower)
    # Dask's workers set this, and then every large temporary of the model costs fresh pages.
    entries = ENTRIES // (4 if "MALLOC_TRIM_THRESHOLD_" in os.environ else 1)
    tape = model.tape()
    tape = None if tape is None else tape.for_counts(stack.floor)
    most = 1 if tape is not None and settings.loss is None else MOST_CURVES
    size = max(min(entries // (m * n), most, count), 1)
    layout, baseline = FullColumns(m, n), np.zeros(m)
    if model.exact:
        source = Source.GIVEN if callable(settings.jac) else Source.TRACED
    else:
        source = Source.FORWARD if settings.jac == "2-point" else Source.CENTRAL

    def lane(work: Workspace) -> Lane:
        storage = JacobianStorage("explicit", work.counts)
        local = GaussNewton(work, model.precision, settings.options, storage)
        quotients = (
            None if model.exact else layout.quotients(work.box, baseline, settings.diff_step)
        )
        return Lane(Minimizer(local, settings, source, needs_jacobian=False), quotients, tape)

    if stack.limits is None:
        work = Workspace(m, box, settings.loss, size)
        return [lane(work) for _ in range(size)]
    boxes = (Box(box.lower.copy(), box.upper.copy()) for _ in range(size))
    return [lane(Workspace(m, own, settings.loss)) for own in boxes]


class Attendant:
    """Does for one curve of a batch what takes Python, calling the model for that curve alone."""

    def __init__(
        self,
        lane: Lane,
        model: Evaluator,
        curve: Stack,
        settings: Settings,
        outcome: Outcome,
        verdicts: dict[int, Termination],
    ) -> None:
        self._minimizer, self._quotients, self._index = lane.minimizer, lane.quotients, lane.index
        self._lane, self._model, self._curve = lane, model, curve
        self._weights = np.ones(curve.y.shape[1]) if curve.weights is None else curve.weights[0]
        self._settings, self._outcome, self._verdicts = settings, outcome, verdicts

    def finds_noise(self) -> bool:
        """Measure the noise that the differences have hinted at. Return whether there is more."""
        assert isinstance(self._derivatives, Differences)
        return self._derivatives.finds_noise_in(self._minimizer.model)

    def verify(self) -> None:
        """Pass a verdict on a doubtful end, or send the run on."""
        self._residuals.calls += self._lane.calls
        self._lane.calls = 0
        if verdict := self._supervisor.verdict():
            self._verdicts[self._index] = verdict

    def amend(self) -> None:
        """Take the errors from a better J than the model's own, if verification has found one."""
        model, verdict = self._minimizer.model, self._verdicts.get(self._index)
        if verdict is not None and verdict.jacobian is not None:
            movable = model.work.box.movable
            plain = model.storage.wrap(verdict.jacobian).reweighted(None, movable)
            self._outcome.inverse[self._index] = np.where(movable, plain.inverse_diagonal(), 0.0)
            self._outcome.rank[self._index] = plain.rank()

    @cached_property
    def _supervisor(self) -> Supervisor:
        return Supervisor(
            self._minimizer, self._residuals, self._derivatives, self._settings, hasty=True
        )

    @cached_property
    def _residuals(self) -> Residuals:
        model, curve, weights = self._model, self._curve, self._weights

        def misfit(x: Vector) -> Vector:
            return np.where(weights == 0, 0.0, curve.misfits(model, x[:, None])[0] * weights)

        residuals = Residuals(misfit, self._minimizer.history.state()[0], name="model")
        residuals.note_data(curve.sizes[0] * weights, self._minimizer.model.precision)
        return residuals

    @cached_property
    def _derivatives(self) -> Derivatives:
        model, weights, work = self._model, self._weights[:, None], self._minimizer.model.work
        if self._quotients is not None:
            return Differences(self._residuals, FullColumns(*work.shape), work.box, self._quotients)
        return GivenDerivatives(
            lambda x: np.where(
                weights == 0, 0.0, self._curve.slopes(model, x[:, None])[:, 0].T * weights
            ),
            self._residuals,
        )
