"""The array that stands in for one which depends on the parameters, and records what is done to it.

Usually it is a single node of the graph, in the array's order. Once it has been indexed, joined or
broadcast it has `slots`: an integer array of its shape, which names a node and a place in it for
each entry. NumPy then does all the rearranging, on the slots, and a view is a view. Arithmetic on
such arrays is recorded once for each group of entries that come from the same nodes.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import reduce
from math import prod
from typing import Any, NoReturn

import numpy as np
from numpy.typing import NDArray

from ..linalg.arrays import FLOAT, Indices
from .graph import SUM, WHERE, Graph, Obstacle

# A slot is a node times this, plus a place.
NODE = 1 << 40
# NumPy computes these powers by other ufuncs, which round differently.
POWERS = {2: np.square, 0.5: np.sqrt, -1: np.reciprocal, 1: np.positive}
COMPARISONS = {np.less, np.less_equal, np.equal, np.not_equal}
# Ufuncs that are recorded as others.
REWRITTEN: dict[Any, Callable[..., Any]] = {
    np.greater: lambda a, b: np.less(b, a),
    np.greater_equal: lambda a, b: np.less_equal(b, a),
    np.logical_and: lambda a, b: (a != 0) * (b != 0),
    np.logical_or: lambda a, b: (a != 0) + (b != 0),
    np.logical_xor: lambda a, b: (a != 0) != (b != 0),
    np.logical_not: lambda a: a == 0,
    np.isnan: lambda a: a != a,
    np.isinf: lambda a: abs(a) == np.inf,
    np.isfinite: lambda a: abs(a) < np.inf,
    np.signbit: lambda a: np.copysign(1.0, a) < 0,
    np.conjugate: lambda a: +a,
    np.divmod: lambda a, b: (a // b, a % b),
    np.modf: lambda a: (a - np.trunc(a), np.trunc(a)),
    np.ldexp: lambda a, b: a * np.exp2(b),
    np.matmul: lambda a, b: matrix_product(a, b),
}
# What these do to truth values, which are held as zeros and ones.
ON_TRUTH: dict[Any, Any] = {
    np.add: np.maximum,
    np.bitwise_or: np.maximum,
    np.multiply: np.minimum,
    np.bitwise_and: np.minimum,
    np.bitwise_xor: np.not_equal,
    WHERE: WHERE,
} | {each: each for each in (np.maximum, np.minimum, *COMPARISONS)}


def _operators(ufunc: np.ufunc) -> tuple[Any, Any, Any]:
    """Return the plain, the reflected and the in-place method for an operator."""
    is_arithmetic = ufunc in (np.add, np.subtract, np.multiply, np.divide)

    def plain(self: "StandIn", other: Any, swapped: bool = False) -> Any:
        graph, node, shape, kind = self.graph, self._node, self.shape, type(other)
        if is_arithmetic and self._slots is None and not self.is_truth:  # most of any formula
            second, own = -1, ()
            if kind is StandIn and other._slots is None:
                second, own = other._node, other.shape
            elif kind is float or kind is int:
                second = graph.number(float(other))
            elif kind is np.ndarray and other.dtype is FLOAT and other.size:
                second, own = graph.array(other), other.shape
            if second >= 0 and (own == shape or not (own and shape)):
                domain = graph.nodes[node][1] or graph.nodes[second][1]
                key = (ufunc, domain, second, node) if swapped else (ufunc, domain, node, second)
                return StandIn(graph, graph.add(key), shape or own)
        return record(graph, ufunc, (other, self) if swapped else (self, other))

    def reflected(self: "StandIn", other: Any) -> Any:
        return plain(self, other, True)

    def in_place(self: "StandIn", other: Any) -> Any:
        return self.assign(plain(self, other)) if self.shape else plain(self, other)

    return plain, reflected, in_place


def _rearranging(name: str) -> Any:
    def method(self: "StandIn", *args: Any, **kwargs: Any) -> "StandIn":
        return self.like(getattr(self.slots, name)(*args, **kwargs))

    return method


class StandIn:
    """An array of floats or, if it `is_truth`, of booleans. It has a shape, but no values."""

    __slots__ = ("_node", "_slots", "graph", "is_truth", "shape")

    def __init__(
        self, graph: Graph, node: int, shape: tuple[int, ...] = (), is_truth: bool = False
    ) -> None:
        self.graph, self._node, self.shape, self.is_truth = graph, node, shape, is_truth
        self._slots: NDArray[np.int64] | None = None

    @property
    def node(self) -> int:
        """The node of one that has never been rearranged."""
        assert self._slots is None
        return self._node

    @property
    def slots(self) -> NDArray[np.int64]:
        """Where each entry is. From now on only they count, since a view may change them."""
        slots = self.current_slots()
        self._slots = slots if self.shape else self._slots
        return slots

    def current_slots(self) -> NDArray[np.int64]:
        """Return where each entry is, for a caller that makes no view."""
        if self._slots is None:
            return _slots_of(self.graph, self._node, self.size).reshape(self.shape)
        return self._slots

    def like(self, slots: Any) -> "StandIn":
        """Return the array with other slots."""
        if not slots.shape and not self.graph.nodes[node := int(slots) // NODE][1]:
            return StandIn(self.graph, node, (), self.is_truth)
        other = StandIn(self.graph, -1, slots.shape, self.is_truth)
        other._slots = np.asarray(slots)
        return other

    def pieces(self) -> list[tuple[int, Indices | None]]:
        """Return nodes, each with the flat positions that it fills, or None for all in order."""
        if self._slots is None:
            return [(self._node, None)]
        return [(nodes[0], rows) for nodes, rows in _groups(self.graph, [self._slots])]

    def assign(self, value: Any) -> "StandIn":
        """Overwrite every entry."""
        value = lifted(self.graph, value)
        if self._slots is value._slots is None and value.shape == self.shape:
            self._node = value._node
        else:
            self[...] = value
        return self

    def __getitem__(self, index: Any) -> "StandIn":
        return self.like(self.slots[index])

    def __setitem__(self, index: Any, value: Any) -> None:
        if not self.shape:
            raise Obstacle("it assigns into an array without dimensions")
        self.slots[index] = lifted(self.graph, value).current_slots()

    def __len__(self) -> int:
        if not self.shape:
            raise TypeError("A number has no length.")
        return self.shape[0]

    def __iter__(self) -> Iterator["StandIn"]:
        return (self[k] for k in range(len(self)))

    def __array_ufunc__(
        self, ufunc: np.ufunc, method: str, *inputs: Any, out: Any = None, **keywords: Any
    ) -> Any:
        if method == "outer" and not keywords:
            first, second = (lifted(self.graph, each) for each in inputs)
            inputs = first.reshape(first.shape + (1,) * second.ndim), second
        elif method != "__call__" or keywords:
            how = f" with `{min(keywords)}`" if method == "__call__" else f" by `{method}`"
            raise Obstacle(f"it applies `{ufunc.__name__}`{how}")
        result = record(self.graph, ufunc, inputs)
        return result if out is None else _written(result, *out)

    def __array_function__(self, function: Any, *_: Any) -> NoReturn:
        raise Obstacle(f"it applies `{function.__name__}` to what depends on a parameter")

    def __array__(self, *_: Any, **__: Any) -> NoReturn:
        raise Obstacle(
            "it needs a plain array of what depends on a parameter, as an index, as the entries of "
            "a plain array, or as a list or tuple that `np.array` has not joined"
        )

    def __bool__(self) -> NoReturn:
        raise Obstacle("it branches on a parameter")

    def __float__(self) -> NoReturn:
        raise Obstacle("it makes a plain number of a parameter, as `float` and `math` do")

    __int__ = __complex__ = __round__ = __float__
    __hash__ = None  # type: ignore[assignment]
    __add__, __radd__, __iadd__ = _operators(np.add)
    __sub__, __rsub__, __isub__ = _operators(np.subtract)
    __mul__, __rmul__, __imul__ = _operators(np.multiply)
    __truediv__, __rtruediv__, __itruediv__ = _operators(np.divide)
    __floordiv__, __rfloordiv__, __ifloordiv__ = _operators(np.floor_divide)
    __mod__, __rmod__, __imod__ = _operators(np.remainder)
    __pow__, __rpow__, __ipow__ = _operators(np.power)
    __matmul__, __rmatmul__, __imatmul__ = _operators(np.matmul)
    __and__, __rand__, __iand__ = _operators(np.bitwise_and)
    __or__, __ror__, __ior__ = _operators(np.bitwise_or)
    __xor__, __rxor__, __ixor__ = _operators(np.bitwise_xor)
    __lt__, __gt__, _ = _operators(np.less)
    __le__, __ge__, _ = _operators(np.less_equal)
    __eq__, __ne__ = _operators(np.equal)[0], _operators(np.not_equal)[0]
    reshape, transpose, squeeze = map(_rearranging, ("reshape", "transpose", "squeeze"))
    swapaxes, repeat, take = map(_rearranging, ("swapaxes", "repeat", "take"))

    def __neg__(self) -> Any:
        return record(self.graph, np.negative, (self,))

    def __pos__(self) -> Any:
        return record(self.graph, np.positive, (self,))

    def __abs__(self) -> Any:
        return record(self.graph, np.absolute, (self,))

    def __invert__(self) -> Any:
        return self ^ True

    def __getattr__(self, name: str) -> NoReturn:
        if name.startswith("_"):
            raise AttributeError(name)
        raise Obstacle(f"it takes `.{name}` of what depends on a parameter")

    ndim = property(lambda self: len(self.shape))
    size = property(lambda self: prod(self.shape))
    dtype = property(lambda self: np.dtype(bool if self.is_truth else float))
    T = property(lambda self: self.transpose())
    real = property(lambda self: self)

    def copy(self) -> "StandIn":
        if self._slots is None:
            return StandIn(self.graph, self._node, self.shape, self.is_truth)
        return self.like(self._slots.copy())

    def astype(self, dtype: Any) -> "StandIn":
        if np.dtype(dtype) != float and not (self.is_truth and np.dtype(dtype).kind == "i"):
            raise Obstacle(f"it converts what depends on a parameter to {np.dtype(dtype)}")
        converted = self.copy()
        converted.is_truth = False
        return converted

    def ravel(self) -> Any:
        return self if len(self.shape) == 1 else self.reshape(-1)

    def flatten(self) -> Any:
        return self.ravel().copy()

    def clip(self, min: Any = None, max: Any = None) -> Any:
        above: Any = self if min is None else np.maximum(self, min)
        return above if max is None else np.minimum(above, max)

    def dot(self, other: Any) -> Any:
        other = lifted(self.graph, other)
        return self @ other if self.shape and other.shape else self * other

    def sum(self, axis: Any = None, keepdims: bool = False) -> Any:
        axes = range(self.ndim) if axis is None else np.arange(self.ndim)[np.atleast_1d(axis)]
        kept = [k for k in range(self.ndim) if k not in axes]
        shape, terms = tuple(self.shape[k] for k in kept), self.astype(float)
        if not kept:
            total = terms._total()
        else:
            table = terms.transpose(*axes, *kept).reshape(-1, prod(shape))
            few = 0 < len(table) <= prod(shape)  # whichever way takes fewer nodes
            total = reduce(np.add, table) if few else [column._total() for column in table.T]
            total = lifted(self.graph, total).reshape(shape)
        if keepdims:
            return total.reshape(np.expand_dims(total.current_slots(), tuple(axes)).shape)
        return total

    def mean(self, axis: Any = None, keepdims: bool = False) -> Any:
        total = self.sum(axis, keepdims)
        return total / (self.size // total.size)

    def prod(self, axis: int | None = None) -> Any:
        factors = self.ravel() if axis is None else self.like(np.moveaxis(self.slots, axis, 0))
        return reduce(np.multiply, factors.astype(float)).copy()

    def _total(self) -> Any:
        graph, total = self.graph, StandIn(self.graph, self.graph.number(0.0))
        for node, rows in self.pieces():
            if graph.nodes[node][1]:
                total += StandIn(graph, graph.add((SUM, 0, node)))
            else:
                count = self.size if rows is None else len(rows)
                total += StandIn(graph, node) if count == 1 else StandIn(graph, node) * count
        return total


def parameter_vector(graph: Graph, n: int) -> StandIn:
    """Return the stand-in for all the parameters."""
    return StandIn(graph, 0).like(np.arange(n, dtype=np.int64) * NODE)


def graph_of(value: Any) -> Graph | None:
    """Return the graph of a stand-in, or of any in nested sequences."""
    if type(value) is StandIn:
        return value.graph
    for each in value if isinstance(value, list | tuple) else ():
        if (graph := graph_of(each)) is not None:
            return graph
    return None


def lifted(graph: Graph, value: Any) -> StandIn:
    """Return a stand-in for anything that NumPy would take as an array of real numbers."""
    kind = type(value)
    if kind is StandIn:
        return value  # type: ignore[no-any-return]
    if kind is float or kind is int or kind is np.float64:
        return StandIn(graph, graph.number(float(value)))
    if kind is not np.ndarray and graph_of(value) is not None:
        return joined(np.array, graph, value)
    array = np.asarray(value)
    if array.dtype.kind not in "fiub" or array.itemsize > 8:
        raise Obstacle(f"it computes with values of type {array.dtype}")
    node = graph.array(array) if array.size else graph.number(0.0)
    return StandIn(graph, node, array.shape, array.dtype.kind == "b")


def joined(join: Callable[[list[Any]], Any], graph: Graph, parts: Any) -> StandIn:
    """Return what a function such as `concatenate` makes of some arrays."""
    parts = [lifted(graph, part) for part in parts]
    kind = StandIn(graph, 0, (), all(part.is_truth for part in parts))
    return kind.like(join([part.current_slots() for part in parts]))


def record(graph: Graph, operation: Any, inputs: Sequence[Any]) -> Any:
    """Return the result of an operation that works entry by entry."""
    if operation in REWRITTEN:
        return REWRITTEN[operation](*inputs)
    if operation is np.power and isinstance(inputs[1], int | float) and inputs[1] in POWERS:
        operation, inputs = POWERS[inputs[1]], inputs[:1]
    operands, nodes, shape, domain, usual, truth = [], [], (), 0, True, True
    for each in inputs:
        operand = each if type(each) is StandIn else lifted(graph, each)
        operands.append(operand)
        nodes.append(operand._node)
        truth = truth and operand.is_truth
        if operand._slots is not None or (shape and operand.shape and operand.shape != shape):
            usual = False
        elif operand.shape:
            shape, domain = operand.shape, domain or graph.nodes[operand._node][1]  # type: ignore[assignment]
    if truth:
        if operation not in ON_TRUTH:
            raise Obstacle(f"it applies `{operation.__name__}` to truth values")
        operation = ON_TRUTH[operation]
    truth = truth or operation in COMPARISONS
    if usual:
        return StandIn(graph, graph.add((operation, domain, *nodes)), shape, truth)
    return _by_groups(graph, operation, operands, truth)


def _by_groups(graph: Graph, operation: Any, operands: list[StandIn], truth: bool) -> StandIn:
    tables = np.broadcast_arrays(*(operand.current_slots() for operand in operands))
    shape, slots = tables[0].shape, np.empty(tables[0].size, np.int64)
    for nodes, rows in _groups(graph, tables):
        node = graph.apply(operation, *nodes)
        if rows is None:
            return StandIn(graph, node, shape, truth)
        slots[rows] = _slots_of(graph, node, len(rows))
    return StandIn(graph, 0, (), truth).like(slots.reshape(shape))


def _groups(graph: Graph, tables: Sequence[Any]) -> Iterator[tuple[list[int], Indices | None]]:
    """Yield a node from each table of slots, and the flat positions at which those meet."""
    owners, places = np.divmod(np.array([table.ravel() for table in tables]), NODE)
    order = np.lexsort(owners)
    edges = np.flatnonzero(np.diff(owners[:, order]).any(axis=0)) + 1
    graph.unroll(len(edges))
    for rows in np.split(order, edges) if len(order) else ():
        firsts = owners[:, rows[0]].tolist()
        nodes = [graph.take(node, own[rows]) for node, own in zip(firsts, places, strict=True)]
        yield nodes, rows if len(edges) else None


def _slots_of(graph: Graph, node: int, size: int) -> NDArray[np.int64]:
    if graph.nodes[node][1]:
        return np.arange(node * NODE, node * NODE + size, dtype=np.int64)
    return np.full(size, node * NODE, np.int64)


def _written(result: StandIn, out: Any) -> StandIn:
    """Return what takes the place of `out`, as in ``out += result``."""
    if type(out) is StandIn:
        return out.assign(result)
    if out.dtype != float or not result.graph.writes:
        raise Obstacle(f"it writes into an array of {out.dtype}")
    out[...] = np.nan  # so that any other name for it shows in the comparison with a real call
    return StandIn(result.graph, 0, out.shape).assign(result)


def matrix_product(first: Any, second: Any) -> Any:
    """Return ``first @ second`` for vectors and matrices, of which at least one is a stand-in."""
    graph = graph_of(pair := (first, second))
    assert graph is not None
    a, b = (np.asarray(each) if graph_of(each) is None else lifted(graph, each) for each in pair)
    if max(a.ndim, b.ndim) > 2:
        raise Obstacle("it multiplies stacks of matrices")
    left = a[..., None] if b.ndim == 2 else a
    if len(b) > prod(a.shape[:-1] + b.shape[1:]):
        return (left * b).sum(a.ndim - 1)
    graph.unroll(len(b))
    columns = (left[..., k, :] if b.ndim == 2 else left[..., k] for k in range(len(b)))
    return reduce(np.add, map(np.multiply, columns, b))
