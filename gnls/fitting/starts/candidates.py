"""How a search judges its candidates, for one curve or for many."""

from collections.abc import Iterator, Sequence
from itertools import chain, compress, islice, permutations
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ...linalg.arrays import Mask, Matrix, Vector
from ...models.convolution import beneath
from ...models.model import Model, Part
from ...models.peaks import Peak
from ...problem.bounds import Box

# The most orders of the parts that are tried, and rounds in which each is placed again.
ORDERS, ROUNDS = 6, 3
# Peaks that cancel by c times the range of the data are charged a χ² of c² − 1 times this.
CANCELLING = 20.0
# Two fits are the same if their costs differ by less than this fraction.
SAME = 1e-3
ROUGHLY: dict[str, Any] = {"ftol": 1e-5, "max_nfev": 60}
# A spike lies this many median deviations from the median of so many points around it.
SPIKE, NEIGHBOURS = 6.0, 7


class Candidate(NamedTuple):
    """Values for all the parameters, of which those of the placed parts count."""

    cost: float
    values: Vector
    placed: frozenset[Part] = frozenset()


def better(first: Candidate, second: Candidate) -> Candidate:
    """Return the first, unless the second is clearly lower."""
    return second if second.cost < (1 - SAME) * first.cost else first


def spikes(x: Vector, y: Matrix, weights: Matrix) -> Mask:
    """Mark the points of each row that stand far out from their neighbours."""
    order, away = np.argsort(x), np.empty(y.shape)
    ordered = y[:, order].real
    padded = np.pad(ordered, ((0, 0), (NEIGHBOURS // 2,) * 2), "reflect")
    away[:, order] = np.abs(ordered - np.median(sliding_window_view(padded, NEIGHBOURS, 1), axis=2))
    away *= weights
    ranked, zeros = np.sort(away, axis=1), (away == 0).sum(axis=1, keepdims=True)
    return away > SPIKE * np.take_along_axis(ranked, (zeros + len(x) - 1) // 2, 1)


def cancellation(model: Model, x: Vector | None, y: Any, values: Matrix) -> Any:
    """Return the factor on the cost of a fit, or of each row, for peaks that are cancelled.

    Two large ones of opposite sign make the slope of a peak, which fits what is no peak at all.
    """
    terms = [t for t in model.terms() if isinstance(t, Part) and t.is_ready_made]
    if x is None or len(terms) < 2 or not any(isinstance(term, Peak) for term in terms):
        return 1.0
    each = [term.evaluate(x, *values[..., model.positions(term)].T[..., None]) for term in terms]
    peaks = [isinstance(term, Peak) for term in terms]
    background = sum(curve for curve, is_peak in zip(each, peaks, strict=True) if not is_peak)
    curves = np.array(np.broadcast_arrays(background, *compress(each, peaks)))
    cancelled = (np.abs(curves).sum(0) - np.abs(curves.sum(0))).max(-1) / 2
    excess = np.fmax(cancelled / np.ptp(y.real, axis=-1), 1.0) ** 2 - 1
    return 1 + CANCELLING * excess / len(x)


def part_orders(
    model: Model, parts: Sequence[Part], given: Vector, box: Box
) -> Iterator[list[Part]]:
    """Yield orders in which to place some parts, with those of one kind together.

    Among those, one that the caller has said something of goes first, so that no other takes its
    place. A lower bound of zero says nothing, since widths have it anyway.
    """
    hinted = ~np.isnan(given) | np.isfinite(box.upper) | (np.isfinite(box.lower) & (box.lower != 0))
    terms, kinds = [beneath(term)[0] for term in model.terms()], dict[object, list[Part]]()
    for part in sorted(parts, key=lambda part: -hinted[model.positions(part)].sum()):
        kinds.setdefault((type(part), part in terms), []).append(part)
    for order in islice(permutations(kinds.values()), ORDERS):
        yield [*chain(*order)]
