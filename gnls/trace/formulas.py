"""The derivatives of a formula that works entry by entry, for arrays of any shape.

It is traced once with a number for every argument, and NumPy evaluates the graph.
"""

from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
from scipy.special import wofz

from .derivatives import Differentiator
from .graph import CONSTANT, FADDEEVA, PARAMETER, TIMES, WHERE, Graph, Node
from .tracer import StandIn, lifted

FUNCTIONS: dict[Any, Callable[..., Any]] = {
    WHERE: np.where,
    TIMES: lambda a, b: np.where((a != 0) & (b != 0), a * b, 0.0),
    FADDEEVA: lambda a, b: wofz(a + 1j * b).imag,
}


def partial_derivatives(formula: Callable[..., Any], x: Any, values: Sequence[Any]) -> list[Any]:
    """Return the derivative of ``formula(x, *values)`` in each of the values, in its own shape."""
    arguments = [*values, x]
    recorded = Graph(len(arguments))
    *parameters, variable = (StandIn(recorded, j) for j in range(len(arguments)))
    root = lifted(recorded, formula(variable, *parameters)).node
    graph, slopes = _differentiated(tuple(recorded.nodes), root, len(values))
    constants = recorded.constants + graph.constants[len(recorded.constants) :]
    found: dict[int, Any] = {}
    with np.errstate(all="ignore"):
        for number in graph.needed_by([root, *slopes], lambda _: True):
            operation, _, *operands = graph.nodes[number]
            if operation is PARAMETER or operation is CONSTANT:
                found[number] = (arguments if operation is PARAMETER else constants)[operands[0]]
            else:
                function = FUNCTIONS.get(operation) or operation
                found[number] = function(*map(found.get, operands))
    zeros = np.zeros(np.shape(found[root]))
    return [found[number] + zeros for number in slopes]


@lru_cache(maxsize=128)
def _differentiated(nodes: tuple[Node, ...], root: int, n: int) -> tuple[Graph, list[int]]:
    graph = Graph.of(nodes, 1)
    calculus = Differentiator(graph)
    slopes = [calculus.slopes([root], j).get(root) for j in range(n)]
    return graph, [graph.number(0.0) if each is None else calculus.node(each) for each in slopes]
