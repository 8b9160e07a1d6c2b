"""Finding the pattern of a Jacobian by probing, in far fewer calls than it has columns.

A residual that does not depend on a variable keeps every bit when that variable moves. The search
starts from a few blocks of neighbouring variables, and splits them until they are single ones.
Blocks that no residual is suspected of sharing are moved in one call, so that a band takes a number
of calls that grows as log n. It works around a random point near x, where no derivative is zero by
accident. Random groups of variables then test the result around other points.
"""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from ..linalg.arrays import Indices, Mask, Vector
from .sparsity import ColumnPattern, colour_columns, pattern_of

# How many parts a block is split into.
PARTS = 4
# A residual that feels each of this many variables, picked at random, is taken to feel them all.
SAMPLES = 12
# The tests around each point: how many random partitions, and the most groups in one.
PARTITIONS, MOST_GROUPS = 2, 32
# Steps that leave the domain of `fun` are shrunk by this factor, at most this many times.
SHRINK, MOST_SHRINKS = 0.125, 8


class Probe(NamedTuple):
    """A point with its residuals, and another value for each variable."""

    evaluate: Callable[[Vector], Vector]
    base: Vector
    values: Vector
    moved: Vector

    def felt(self, variables: Mask) -> Mask:
        """Return which residuals change when these variables move."""
        changed: Mask = self.evaluate(np.where(variables, self.moved, self.base)) != self.values
        return changed


def detect_pattern(
    evaluate: Callable[[Vector], Vector], x: Vector, f0: Vector, steps: Vector
) -> ColumnPattern:
    """Return the entries of the Jacobian that are not zero near `x`.

    Parameters
    ----------
    evaluate : callable
        Returns the residuals, which need not be finite.
    x, f0 : ndarray
        A point, and its finite residuals.
    steps : ndarray
        Each variable stays between x and x + step. A dependence too weak to change a bit of a
        residual in that range is missed, so the steps should be far longer than for differences.
    """
    generator = np.random.default_rng(0)
    pattern: Any = None
    for probe in _probes(evaluate, x, f0, steps, generator):
        if pattern is None:
            dense = _dense_rows(probe, generator)
            pattern = _search(probe, np.flatnonzero(~dense))
        else:
            doubtful = _unexplained(probe, pattern, generator) & ~dense
            pattern = pattern + _search(probe, np.flatnonzero(doubtful))
    rows, columns = pattern.tocoo().coords
    full_rows, full_columns = _every_pair(np.flatnonzero(dense), np.arange(len(x)))
    return pattern_of(np.r_[rows, full_rows], np.r_[columns, full_columns], pattern.shape)


def _probes(
    evaluate: Callable[[Vector], Vector],
    x: Vector,
    f0: Vector,
    steps: Vector,
    generator: np.random.Generator,
) -> Iterator[Probe]:
    """Yield a probe around a point near x, one around a point far from it, and one around x."""
    near, far = generator.uniform(0.2, 0.5, len(x)), generator.uniform(0.7, 1.0, len(x))
    for _ in range(MOST_SHRINKS):
        first, second = x + near * steps, x + far * steps
        at_first, at_second = np.array(evaluate(first.copy())), np.array(evaluate(second.copy()))
        if np.isfinite(at_first).all() and np.isfinite(at_second).all():
            yield Probe(evaluate, first, at_first, second)
            yield Probe(evaluate, second, at_second, x)
            break
        steps = SHRINK * steps
    yield Probe(evaluate, x, f0, x + steps)


def _dense_rows(probe: Probe, generator: np.random.Generator) -> Mask:
    """Find the rows that would keep every block from sharing a call with any other."""
    size = len(probe.base)
    dense = np.full(len(probe.values), size > SAMPLES)
    for variable in generator.permutation(size)[:SAMPLES]:
        if dense.any():
            dense &= probe.felt(np.arange(size) == variable)
    return dense


def _search(probe: Probe, rows: Indices) -> ColumnPattern:
    """Return the pattern of these rows."""
    size, height = len(probe.base), len(probe.values)
    width = 1
    while width * PARTS * PARTS < size:
        width *= PARTS
    rows, blocks = _every_pair(rows, np.arange(-(-size // width)))
    while True:
        rows, blocks = _confirmed(probe, rows, blocks, np.arange(size) // width)
        if width == 1:
            return pattern_of(rows, blocks, (height, size))
        width //= PARTS
        rows, blocks = rows.repeat(PARTS), (PARTS * blocks[:, None] + np.arange(PARTS)).ravel()
        inside = blocks * width < size
        rows, blocks = rows[inside], blocks[inside]


def _confirmed(
    probe: Probe, rows: Indices, blocks: Indices, block_of: Indices
) -> tuple[Indices, Indices]:
    """Keep those suspected pairs of a row and a block in which the row does feel the block."""
    colours = colour_columns(pattern_of(rows, blocks, (len(probe.values), int(block_of[-1]) + 1)))
    of_variable, of_pair = colours[block_of], colours[blocks]
    order, ends = np.argsort(of_pair, kind="stable"), np.bincount(of_pair).cumsum()
    real = np.zeros(len(rows), bool)
    for colour, pairs in enumerate(np.split(order, ends[:-1])):
        if len(pairs):
            real[pairs] = probe.felt(of_variable == colour)[rows[pairs]]
    return rows[real], blocks[real]


def _unexplained(probe: Probe, pattern: ColumnPattern, generator: np.random.Generator) -> Mask:
    """Return the rows that feel some group of variables in which the pattern gives them none."""
    height, size = pattern.shape
    longest = np.bincount(pattern.indices, minlength=1).max()
    count = min(2 * longest + 1, MOST_GROUPS, size)
    found = np.zeros(height, bool)
    for _ in range(1 if count == size else PARTITIONS):
        groups = generator.permutation(size) % count
        for group in range(count):
            moved = groups == group
            found |= probe.felt(moved) & ~(pattern @ moved)
    return found


def _every_pair(rows: Indices, columns: Indices) -> tuple[Indices, Indices]:
    return rows.repeat(len(columns)), np.tile(columns, len(rows))
