"""Traces a model: copies it, calls the copy with stand-ins, and compiles what that records."""

from collections.abc import Callable, Mapping
from functools import wraps
from itertools import accumulate
from typing import Any, ParamSpec

import numpy as np
from scipy import special

from ..linalg.arrays import Indices, Mask, Vector
from ._tape import Tape
from .graph import MOST_NODES, SUM, Graph, Obstacle
from .program import compiled
from .purity import Copier, read_only
from .tracer import StandIn, lifted, parameter_vector

Arguments = ParamSpec("Arguments")
IGNORED = dict.fromkeys([*special.geterr(), "memory"], "ignore")


class Recording:
    """A traced model, which makes a tape for each thread and each set of data.

    Attributes
    ----------
    m, n : int
        The numbers of values and of parameters.
    linear, stepping : tuple of int
        See `Compiled`.
    """

    def __init__(self, graph: Graph, result: StandIn, n: int) -> None:
        self.m, self.n = result.size, n
        if not self.m:
            raise Obstacle("it returns no values")
        pieces, self._rows = [], []
        for node, rows in result.pieces():
            pieces.append((node, graph.domain(self.m if rows is None else len(rows))))
            self._rows.append(0 if rows is None else _first_if_consecutive(rows))
        self._constants, self._lengths = graph.constants, graph.lengths
        self._inputs, self._nodes, self._pieces = graph.inputs, graph.nodes, pieces
        self._program, self.linear, self.stepping, calls_scipy = compiled(
            tuple(graph.nodes), tuple(pieces), len(graph.lengths), n, graph.limited
        )
        if calls_scipy and {**special.geterr(), "memory": "ignore"} != IGNORED:
            raise Obstacle("`scipy.special.errstate` asks for the errors of its calls")

    @property
    def is_pointwise(self) -> bool:
        """Whether any rows can be computed without the rest, as they cannot after a sum."""
        has_sum = any(node[0] is SUM for node in self._nodes)
        return not has_sum and all(domain for _, domain in self._pieces)

    def tape(self, y: Vector | None = None, weights: Vector | None = None) -> Tape:
        """Return a tape for the values, or for ``(values - y) * weights``."""
        return Tape(
            self._program,
            self._constants,
            self._lengths,
            self._rows,
            self.m,
            y,
            weights,
            self._inputs,
        )

    def part(
        self, choose: Callable[[int], Any], y: Vector, weights: Vector | None
    ) -> tuple[Tape, Any]:
        """Return a tape for some rows of a recording that `is_pointwise`, and those rows.

        `choose` gives a slice or the indices for the vectors of each length.
        """
        chosen = {length: choose(length) for length in self._lengths[1:]}
        counts = {
            length: len(range(length)[some] if type(some) is slice else some)
            for length, some in chosen.items()
        }
        sizes = [self._lengths[domain] for _, domain in self._pieces]
        parts = list(map(_some_rows, self._rows, map(chosen.get, sizes)))
        rows = parts[0] if len(parts) == 1 else np.r_[*parts]
        *firsts, m = accumulate((counts[size] for size in sizes), initial=0)
        constants = [c[chosen[len(c)]] if type(c) is np.ndarray else c for c in self._constants]
        lengths, weights = [1, *counts.values()], None if weights is None else weights[rows]
        return Tape(self._program, constants, lengths, firsts, m, y[rows], weights), rows


def _with_obstacles(record: Callable[Arguments, Recording]) -> Callable[Arguments, Recording]:
    """The real function has been called, so whatever its copy raises is only an obstacle."""

    @wraps(record)
    def guarded(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Recording:
        try:
            return record(*args, **kwargs)
        except Obstacle:
            raise
        except Exception as error:
            if "read-only" in str(error):
                raise Obstacle("it writes to an array that it did not make") from error
            raise Obstacle(f"it does something that is not covered ({error})") from error

    return guarded


@_with_obstacles
def record_residuals(
    fun: Callable[..., Any],
    args: tuple[Any, ...],
    kwargs: Mapping[str, Any],
    x0: Vector,
    insists: bool,
) -> Recording:
    """Trace ``fun(x, *args, **kwargs)``. One who `insists` may wait for a graph of any size."""
    copier = Copier()
    copy, args = copier.copy(fun, "fun"), copier.copy(args, "args")
    kwargs = copier.keywords(kwargs)
    if copier.needs_rehearsal:
        copy(x0.copy(), *args, **kwargs)
    graph = _graph(copier, len(x0), insists)
    result = copy(parameter_vector(graph, len(x0)), *args, **kwargs)
    return Recording(graph, lifted(graph, result), len(x0))


@_with_obstacles
def record_curve(
    model: Callable[..., Any],
    x: Any,
    start: Vector,
    shape: tuple[int, ...] | None,
    kept: Mask | None,
    insists: bool,
    free: Mask | None = None,
    varies: bool = False,
) -> Recording:
    """Trace ``model(x, *parameters)``, broadcast to a shape and cut to the points that are `kept`.

    Parameters that are not `free` keep their starts, and are none of the recording's. If x
    `varies` from curve to curve, it is a stand-in too, and a tape takes it as its `inputs`.
    """
    copier = Copier()
    copy = copier.model(model)
    numeric = type(x) is np.ndarray and x.dtype.kind in "fiubc"
    x = x if numeric else copier.copy(x, "x")

    def own_x() -> Any:
        if not isinstance(x, np.ndarray):
            return x
        return x.copy("K") if copier.writes else read_only(x)

    if copier.needs_rehearsal:
        copy(own_x(), *start)
    n = len(start) if free is None else int(free.sum())
    graph = _graph(copier, n, insists)
    values: list[Any] = [StandIn(graph, j) for j in range(n)]
    if free is not None:
        variables = iter(values)
        values = [next(variables) if free[j] else start[j] for j in range(len(start))]
    given = StandIn(graph, graph.input(np.arange(x.size)), x.shape) if varies else own_x()
    result = lifted(graph, copy(given, *values))
    if shape is not None and result.shape != shape:
        slots = result.slots[:, 0] if result.shape == (*shape, 1) else result.slots
        result = result.like(np.broadcast_to(slots, shape))
    return Recording(graph, result if kept is None else _kept(result, kept), n)


def _kept(result: StandIn, kept: Mask) -> StandIn:
    (node, rows), *_ = result.pieces()
    if rows is not None:
        return result.ravel()[kept]  # type: ignore[no-any-return]
    places = np.flatnonzero(kept)
    return StandIn(result.graph, result.graph.take(node, places), places.shape)


def _graph(copier: Copier, n: int, insists: bool) -> Graph:
    if n > MOST_NODES / 5 and not insists:
        raise Obstacle(f"it has more than {MOST_NODES // 5} parameters")
    copier.graph = Graph(n, not insists, copier.writes)
    return copier.graph


def _first_if_consecutive(rows: Indices) -> Any:
    return int(rows[0]) if rows[-1] - rows[0] == len(rows) - 1 else np.ascontiguousarray(rows)


def _some_rows(rows: Any, chosen: Any) -> Any:
    if type(rows) is not int:
        return rows[chosen]
    if type(chosen) is slice:
        return slice(rows + chosen.start, rows + chosen.stop)
    return rows + chosen
