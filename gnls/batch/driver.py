"""Fits many curves together, by reverse communication.

In each round every curve in the batch names the points at which it needs the model: a trial, a
correction, or the probes of its differences. The model is called once for them all, and one
compiled call then takes each curve as far as it can go. A curve that ends gives its place to the
next. No curve's arithmetic involves another's, so the answers do not depend on the batch.
"""

import os
from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from ..linalg.arrays import Matrix, Vector
from ..problem.bounds import Box
from ..problem.losses import Loss
from ..solver.options import Options
from ._batch import Batch

# The entries in the Jacobians of a batch. With fewer, threads wait for the GIL between short
# calls of NumPy, and more would not stay in the cache. A round asks for about half as many.
ENTRIES = 50_000
MOST_CURVES = 512


class Plan(NamedTuple):
    """What all the curves have in common.

    Attributes
    ----------
    points : int
        The number of real residuals in a curve.
    ftol : float
        A full step that promises less than this share of the cost is the last. Zero for never.
    precision : float
        The relative rounding of the model's values.
    exact, sharp : bool
        Whether the model has derivatives, and if not whether differences always take three points.
    """

    points: int
    box: Box
    loss: Loss | None
    options: Options
    max_evaluations: int
    ftol: float
    precision: float
    exact: bool
    sharp: bool


class Evaluator(Protocol):
    """A model that takes a row for each variable, with a column for each point in their space."""

    def values(self, points: Matrix) -> Matrix:
        """Return a row of values for each point."""

    def slopes(self, points: Matrix) -> NDArray[Any]:
        """Return such a table of derivatives for each variable."""


class Outcome(NamedTuple):
    """A row for each curve. The status of an irregular one is zero, and its numbers are NaN.

    Attributes
    ----------
    inverse : ndarray
        The diagonal of (JᵀJ)⁻¹, without the weights of any loss.
    residuals : ndarray or None
        Kept only under a robust loss.
    """

    x: Matrix
    inverse: Matrix
    cost: Vector
    status: NDArray[np.int8]
    residuals: Matrix | None


def fit_together(
    model: Evaluator,
    plan: Plan,
    y: Matrix,
    weights: Matrix | None,
    starts: Matrix,
    checkpoint: Callable[[], None] = lambda: None,
) -> Outcome:
    """Fit each row of y, which is finite. `checkpoint` is called every round, and may raise."""
    (count, n), m = starts.shape, plan.points
    x, inverse = np.full((2, count, n), np.nan)
    residuals = None if plan.loss is None else np.full((count, m), np.nan)
    outcome = Outcome(x, inverse, np.full(count, np.nan), np.zeros(count, np.int8), residuals)
    # Dask's workers set this, and then every large temporary of the model costs fresh pages.
    entries = ENTRIES // (4 if "MALLOC_TRIM_THRESHOLD_" in os.environ else 1)
    size = max(min(entries // (m * n), MOST_CURVES, count), 1)
    batch = Batch(plan, size, y, weights, np.ascontiguousarray(starts), outcome)
    no_values, no_slopes, no_shares = np.empty((0, m)), np.empty((n, 0, m)), np.empty((3, 0))
    while True:
        checkpoint()
        for_values, for_slopes = batch.ask()
        if not (for_values.size or for_slopes.size):
            return outcome
        values = model.values(for_values) if for_values.size else no_values
        slopes = model.slopes(for_slopes) if for_slopes.size else no_slopes
        shares = no_shares
        if plan.loss is not None and len(f := batch.residuals_for_loss(values)):
            shares = plan.loss.table(f)
        batch.tell(values, slopes, shares)
