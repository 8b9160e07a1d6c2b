"""What a model computes, as a list of nodes in which each follows its operands.

A node is one number, or a flat vector whose entries do not depend on each other. It is the tuple
``(operation, domain, *operands)``. Domain 0 is that of numbers, and the others stand for the
lengths of vectors. Those lengths and the values of constants are kept apart from the nodes, so one
model has the same nodes whatever its data are.
"""

from collections.abc import Callable, Iterable
from enum import StrEnum
from math import copysign, inf
from typing import Any, TypeAlias

import numpy as np

from ..linalg.arrays import Indices

Node: TypeAlias = tuple[Any, ...]
# Beyond so many nodes, or so many copies of operations for each parameter, tracing takes longer
# than a whole fit by differences.
MOST_NODES, COPIES = 1000, 25


class Obstacle(Exception):
    """Why a model cannot be traced, as a clause such as "it calls `print`"."""


class Operation(StrEnum):
    """The operations that are no ufunc. The operand of the first two is a number of their own."""

    PARAMETER = "parameter"
    CONSTANT = "constant"
    WHERE = "where"
    SUM = "sum"
    TIMES = "times"  # a product that is zero if either factor is, whatever the other may be
    FADDEEVA = "faddeeva"  # the imaginary part of w(a + ib)

    __hash__ = str.__hash__


PARAMETER, CONSTANT, WHERE, SUM, TIMES, FADDEEVA = Operation
# Entries that a model repeats are computed each time. Only these operations can afford that, unless
# the repeats or the points are few.
CHEAP = {CONSTANT, np.add, np.subtract, np.multiply, np.divide, np.negative, np.square}
REPEATS, FEW_POINTS = 4, 2000


class Graph:
    """Records nodes, each only once. The first n are the parameters.

    Attributes
    ----------
    constants : list
        A float or a contiguous vector for each constant node.
    inputs : set of int
        The constants that differ from curve to curve. They hold places in a curve's own x.
    lengths : list of int
        That of each domain.
    most_nodes : float
        Beyond this many, the model is not worth tracing.
    spare_copies : float
        The same for the copies of operations that one call of NumPy is unrolled into.
    writes : bool
        Whether the model may change an array after it has used it.
    """

    def __init__(self, n: int, limited: bool = False, writes: bool = False) -> None:
        self.nodes: list[Node] = [(PARAMETER, 0, j) for j in range(n)]
        self.constants: list[Any] = []
        self.lengths, self.limited, self.writes = [1], limited, writes
        self.most_nodes = MOST_NODES if limited else inf
        self.spare_copies = COPIES * (n + 2) if limited else inf
        self.inputs: set[int] = set()
        self._known: dict[Any, int] = {}
        self._held: list[Any] = []

    @classmethod
    def of(cls, nodes: tuple[Node, ...], domains: int) -> "Graph":
        """Return a graph to add to, with None for the constants and made-up lengths."""
        graph = cls(0)
        graph.nodes, graph.lengths = list(nodes), list(range(1, domains + 1))
        graph.constants = [None for node in nodes if node[0] is CONSTANT]
        graph._known = {node: number for number, node in enumerate(nodes)}
        return graph

    def add(self, node: Node) -> int:
        """Return the number of a node."""
        count = len(self.nodes)
        number = self._known.setdefault(node, count)
        if number == count:
            if count >= self.most_nodes:
                raise Obstacle(f"it takes more than {MOST_NODES} operations")
            self.nodes.append(node)
        return number

    def unroll(self, count: int) -> None:
        """Allow for so many more copies of an operation, or give up."""
        self.spare_copies -= count
        if self.spare_copies < 0:
            raise Obstacle("its arrays would have to be taken apart into too many pieces")

    def apply(self, operation: Any, *operands: int) -> int:
        """Return the node for an operation on numbers, and on vectors of one length."""
        return self.add((operation, max([self.nodes[k][1] for k in operands]), *operands))

    def number(self, value: float) -> int:
        """Return the node of a constant number."""
        key = value or str(copysign(1, value))
        if key not in self._known:
            self._known[key] = self._constant(value, 0)
        return self._known[key]

    def array(self, values: Any) -> int:
        """Return the node of a constant array of real numbers, flattened."""
        if values.size == 1:
            return self.number(float(values.item()))
        key = "array", id(values)
        if self.writes or key not in self._known:
            self._held.append(values)  # so that no other array gets its id
            flat = (np.array if self.writes else np.asarray)(values, float, order="C").ravel()
            self._known[key] = self._constant(flat, self.domain(len(flat)))
        return self._known[key]

    def input(self, places: Indices) -> int:
        """Return the node for some entries of an x that each curve has for itself."""
        self.inputs.add(len(self.constants))
        return self._constant(places, self.domain(len(places)))

    def domain(self, length: int) -> int:
        """Return the domain of vectors of a length."""
        if length not in self.lengths:
            self.lengths.append(length)
        return self.lengths.index(length)

    def take(self, root: int, places: Indices) -> int:
        """Return the node for some entries of a vector: the same formula, on those of its data."""
        domain = self.nodes[root][1]
        if not domain or np.array_equal(places, np.arange(self.lengths[domain])):
            return root
        taken: dict[int, int] = {}
        formula = self.needed_by([root], lambda k: self.nodes[k][1] > 0)
        self.unroll(len(formula))
        repeats = self.limited and len(places) > max(REPEATS * self.lengths[domain], FEW_POINTS)
        if repeats and any(self.nodes[k][0] not in CHEAP for k in formula):
            raise Obstacle("it repeats a short array that is dear to compute")
        for number in formula:
            operation, _, *operands = self.nodes[number]
            if operation is CONSTANT:
                make = self.input if operands[0] in self.inputs else self.array
                taken[number] = make(self.constants[operands[0]][places])
            else:
                taken[number] = self.apply(operation, *[taken.get(k, int(k)) for k in operands])
        return taken[root]

    def operands(self, number: int) -> tuple[int, ...]:
        """Return the nodes that a node is computed from."""
        node = self.nodes[number]
        return () if node[0] is PARAMETER or node[0] is CONSTANT else node[2:]

    def needed_by(self, roots: Iterable[int], counts: Callable[[int], Any]) -> list[int]:
        """Return, in order, the roots and all that they reach through nodes that count."""
        found, waiting = set(), list(roots)
        while waiting:
            number = waiting.pop()
            if number not in found and counts(number):
                found.add(number)
                waiting += self.operands(number)
        return sorted(found)

    def _constant(self, value: Any, domain: int) -> int:
        self.constants.append(value)
        self.nodes.append((CONSTANT, domain, len(self.constants) - 1))
        return len(self.nodes) - 1
