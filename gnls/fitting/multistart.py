"""Fits from many starts, scattered around one, and the distinct minima that they reach.

No unit is known, so the model is probed for how far each parameter can usefully move. One that acts
on the scale of its own value, as a height or a rate does, is multiplied. One that acts over a far
shorter distance, as the center of a peak does, is shifted by anything from that distance up to
where it loses its effect. Between two bounds, some starts go anywhere.
"""

from collections.abc import Iterator
from itertools import compress
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from ..linalg._operator import norm
from ..linalg.arrays import EPSILON, Matrix, Vector
from ..solver.result import LeastSquaresResult
from ..solver.termination import Status
from .data import model_at_points
from .problem import DOMAIN_ERRORS, CurveProblem
from .starts.canonical import canonical
from .starts.recordings import Recordings

# The scatter of the starts rises over this range, as that of the logarithm of a factor.
SCATTER = 0.3, 3.0
# The chances that a shifted parameter stays, and that one between two bounds goes anywhere.
STAYS, ANYWHERE = 0.3, 0.5
# A parameter is shifted if the model bends within this share of its value.
SHORT = 0.1
# Two fits are the same if their curves differ by less than this share of the residuals.
SAME_CURVE = 1e-2


class Minimum(NamedTuple):
    """A local minimum, and how many of the starts led to it."""

    cost: float
    starts: int
    params: Any


class Multistart(NamedTuple):
    """The number of starts, and the minima from the lowest on, each with a vector of values."""

    starts: int
    minima: list[Minimum]


def checked_count(starts: Any) -> int:
    """Return the caller's number of starts."""
    if isinstance(starts, bool) or not isinstance(starts, Integral) or starts < 1:
        raise ValueError(
            f"`starts` must be the number of starts, 1 or more, but is {starts!r}. The first one "
            "goes in `p0`."
        )
    return int(starts)


def solve_from_many(
    problem: CurveProblem, given: Vector, start: Vector, count: int
) -> tuple[LeastSquaresResult, Multistart]:
    """Return the best of so many fits, of which the first is the usual one from `start`."""
    first, local = problem.solve(start), problem.unmonitored().local()
    if first["status"] == Status.CALLBACK:
        return first, Multistart(1, [Minimum(first["cost"], 1, first["x"])])
    runs, recording = [_End.of(first)], Recordings(local).of(problem.model)
    with np.errstate(all="ignore"):
        for other in _scattered(problem, start, count - 1):
            try:
                runs.append(_End.of(local.solve(other, recording)))
            except DOMAIN_ERRORS:
                continue
        groups = _grouped(problem, runs, start)
    best = first
    if (lowest := groups[0][0]) is not runs[0]:
        best = problem.solve(_usual(problem, given, lowest.values))
    minima = [
        Minimum(ends[0].cost, len(ends), _usual(problem, given, ends[0].values))
        for ends in groups[1:]
        if ends[0].success
    ]
    own = Minimum(best["cost"], len(groups[0]), best["x"])
    return best, Multistart(count, [own, *minima])


class _End(NamedTuple):
    cost: float
    success: bool
    values: Vector

    @classmethod
    def of(cls, solution: LeastSquaresResult) -> "_End":
        return cls(solution["cost"], solution["success"], solution["x"])


def _usual(problem: CurveProblem, given: Vector, values: Vector) -> Vector:
    return canonical(problem, given, values, problem.box, values)[0]


def _curve(problem: CurveProblem, values: Vector) -> Any:
    try:
        return problem.data.whitened(model_at_points(problem.model, problem.data, values))
    except DOMAIN_ERRORS:
        return np.full(len(problem.data.y), np.nan)


def _length(vector: Any) -> float:
    return norm(np.abs(vector))


def _grouped(problem: CurveProblem, runs: list[_End], start: Vector) -> list[list[_End]]:
    """Group the ends that give one curve, as swapped peaks do, with the nearest success first."""

    def remoteness(run: _End) -> tuple[bool, bool, float]:
        distances = np.abs(run.values - start) / np.where(start, np.abs(start), 1.0)
        return not run.success, run is not runs[0], distances.sum()

    y, groups, curves = problem.data.whitened(problem.data.y), list[list[_End]](), list[Any]()
    for run in sorted(runs, key=remoteness):
        curve = _curve(problem, run.values)
        allowed = SAME_CURVE * _length(curve - y) + EPSILON**0.5 * _length(y)
        same = next(compress(groups, (_length(curve - c) <= allowed for c in curves)), None)
        if same is None:
            groups.append(same := [])
            curves.append(curve)
        same.append(run)
    for ends in groups:  # unless another is lower beyond rounding
        lowest = min(ends, key=lambda run: run.cost)
        if lowest.cost < (1 - 1e-6) * ends[0].cost - EPSILON * _length(y) ** 2:
            ends.insert(0, ends.pop([end is lowest for end in ends].index(True)))
    return sorted(groups, key=lambda ends: ends[0].cost)


def _scattered(problem: CurveProblem, start: Vector, count: int) -> Matrix:
    random, box = np.random.default_rng(0), problem.box
    table, scatter = np.tile(start, (count, 1)), np.geomspace(*SCATTER, count)
    for j in np.flatnonzero(box.movable).tolist():
        low, high, (near, far) = box.lower[j], box.upper[j], _reaches(problem, start, j)
        # One draw from each of so many equal slices, as in a Latin hypercube.
        even = (random.permutation(count) + random.random(count)) / count
        if near < SHORT * abs(start[j]) or (start[j] == 0 and near < np.inf):
            sides = np.sign(even - 0.5) * (random.random(count) > STAYS)
            share = np.abs(2 * even - 1)  # half on a logarithmic scale, and half on a linear one
            distances = np.where(
                random.random(count) < 0.5, near * (far / near) ** share, far * share
            )
            column = start[j] + sides * distances
        else:
            column = start[j] * np.exp(scatter * random.standard_normal(count))
        if np.isfinite(high - low):
            anywhere = (
                low * (high / low) ** even if 0 < 100 * low < high else low + (high - low) * even
            )
            column = np.where(random.random(count) < ANYWHERE, anywhere, column)
        inside = np.clip(column, low, high)
        table[:, j] = np.where(inside == column, column, start[j] + (inside - start[j]) * even)
    return table


def _reaches(problem: CurveProblem, start: Vector, j: int) -> tuple[float, float]:
    """Return how far a parameter moves before the model bends, and before it ceases to respond."""
    here, nears, fars = _curve(problem, start), [np.inf], [0.0]
    for sign in (1, -1):
        before, bent, largest = None, False, 0.0
        for distance, curve in _ladder(problem, start, j, sign):
            if before is not None:
                change, bend = _length(curve - before), _length(curve - 2 * before + here)
                largest = max(largest, change)
                if not bent and bend > 0.25 * change > EPSILON**0.5 * _length(here):
                    bent = True
                    nears.append(distance)
                if bent and not change > 0.01 * largest:
                    break
                fars.append(distance if bent else 0.0)
                if bent and start[j] == 0 and distance > nears[-1] / SHORT:
                    break
            before = curve
    return min(nears), max(fars)


def _ladder(problem: CurveProblem, start: Vector, j: int, sign: int) -> Iterator[tuple[float, Any]]:
    """Yield the curve at doubling distances: up to the value, or over any size if that is zero."""
    for distance in (
        abs(start[j]) * 2.0 ** np.arange(-30, 1) if start[j] else 2.0 ** np.arange(-70, 70)
    ):
        values = start.copy()
        values[j] += sign * distance
        if not problem.box.lower[j] <= values[j] <= problem.box.upper[j]:
            return
        yield distance, _curve(problem, values)
