"""Turns a graph into instructions for the tape: for its values, slopes and bends.

Those are its three *sections*: the model, its first derivatives, and its second derivative in each
parameter alone. A section may use what earlier ones have computed.

Instructions are grouped in *passes*, each of which goes through one domain, block by block. A
vector lives only within a pass, in a register. A sum over the points ends a *level*, so a model
without one takes a pass for its numbers, and one for its vectors.
"""

from collections import defaultdict
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from scipy.special import wofz

from ._tape import PLACES, SECTIONS, Code, Program, has_loop
from .derivatives import Differentiator, Slope
from .graph import CONSTANT, FADDEEVA, SUM, TIMES, WHERE, Graph, Node, Obstacle
from .tracer import COMPARISONS

CODES: dict[Any, int] = {
    np.add: Code.ADD,
    np.subtract: Code.SUBTRACT,
    np.multiply: Code.MULTIPLY,
    np.square: Code.MULTIPLY,
    np.divide: Code.DIVIDE,
    np.negative: Code.NEGATE,
    np.less: Code.LESS,
    np.less_equal: Code.LESS_EQUAL,
    np.equal: Code.EQUAL,
    np.not_equal: Code.NOT_EQUAL,
    TIMES: Code.TIMES,
    WHERE: Code.WHERE,
    SUM: Code.SUM,
    FADDEEVA: Code.IMAGINARY,
}
# At the corners and jumps of these, a derivative holds on one side at best.
KINKED = {np.absolute, np.fabs, np.copysign, np.maximum, np.minimum, np.fmax, np.fmin, np.hypot}
KINKED |= {np.sign, np.floor, np.ceil, np.trunc, np.rint, np.heaviside, np.remainder, np.fmod}
KINKED |= {np.floor_divide, *COMPARISONS}
# Beyond this, differentiating takes longer than a whole fit by differences.
MOST_SLOPES = 2000
(SLOPES, BENDS), (NUMBER, REGISTER, DATA) = SECTIONS, PLACES


class Output(NamedTuple):
    """A number times a node, which fills the rows of one piece in one column."""

    piece: int
    column: int
    coefficient: int
    node: int


class Compiled(NamedTuple):
    """A program, and what was learnt of the parameters.

    Attributes
    ----------
    linear : tuple of int
        Parameters in which the model is linear, all at once.
    stepping : tuple of int
        Those that act only through steps, so that their derivatives vanish but their effects do
        not.
    """

    program: Program
    linear: tuple[int, ...]
    stepping: tuple[int, ...]
    calls_scipy: bool


@lru_cache(maxsize=128)
def compiled(
    nodes: tuple[Node, ...],
    pieces: tuple[tuple[int, int], ...],
    domains: int,
    n: int,
    limited: bool,
) -> Compiled:
    """Compile a graph whose result is in `pieces`, each a node with the domain of its rows."""
    graph = Graph.of(nodes, domains)
    given, one = len(graph.constants), graph.number(1.0)
    calculus, roots = Differentiator(graph), [node for node, _ in pieces]
    outputs: list[list[Output]] = [
        [Output(k, 0, one, node) for k, node in enumerate(roots)],
        [],
        [],
    ]
    linear, stepping, linear_mask = [], [], 0
    kinks = [k for k, node in enumerate(nodes) if node[0] in KINKED]
    if limited:  # a sum only passes derivatives on
        products = (k for k, node in enumerate(nodes) if node[0] is not np.add)
        if sum(calculus.mask(k).bit_count() for k in (*products, *roots)) > MOST_SLOPES:
            raise Obstacle(f"its derivatives take more than {MOST_SLOPES} operations")

    def differentiate(section: int, of: dict[int, int], j: int) -> dict[int, Slope]:
        found = calculus.slopes(of.values(), j)
        slopes = {piece: found[node] for piece, node in of.items() if node in found}
        for piece, slope in slopes.items():
            vector = one if slope.vector is None else slope.vector
            outputs[section].append(Output(piece, j, calculus.coefficient(slope), vector))
        return slopes

    for j in range(n):
        own = {k: root for k, root in enumerate(roots) if calculus.mask(root) >> j & 1}
        slopes = {k: calculus.node(slope) for k, slope in differentiate(SLOPES, own, j).items()}
        differentiate(BENDS, slopes, j)
        bends = any(calculus.mask(k) & (linear_mask | 1 << j) for k in slopes.values())
        moves_kink = any(calculus.mask(k) >> j & 1 for k in kinks)  # which no slope need show
        if own and not slopes:
            stepping.append(j)
        elif slopes and not (bends or moves_kink):
            linear.append(j)
            linear_mask |= 1 << j
    assembler = Assembler(graph, given)
    program = assembler.program(outputs, [domain for _, domain in pieces], n)
    program.has_kinks = bool(kinks)
    calls_scipy = any(vars(np).get(each.__name__) is not each for each in assembler.ufuncs)
    return Compiled(program, tuple(linear), tuple(stepping), calls_scipy)


class Assembler:
    """Orders the nodes that the outputs need, and finds a place for each."""

    def __init__(self, graph: Graph, given: int) -> None:
        self._graph, self._given, self._registers = graph, given, 0
        self._instructions: list[list[int]] = []
        self._passes: list[list[int]] = []
        self.ufuncs: dict[Any, int] = {}

    def program(self, outputs: list[list[Output]], domains: list[int], n: int) -> Program:
        """Return the program for the outputs of each section, whose pieces have these domains."""
        graph, nodes = self._graph, self._graph.nodes
        levels: list[int] = []
        for number, node in enumerate(nodes):
            below = max([levels[k] for k in graph.operands(number)], default=0)
            levels.append(below + (node[0] is SUM))
        # For each pass, by level and domain: the numbers or the outputs that each section wants.
        goals: dict[tuple[int, int], list[list[Any]]] = defaultdict(lambda: [[], [], []])
        done: set[int] = set()
        for section, wanted in enumerate(outputs):
            roots = (k for output in wanted for k in output[2:])
            for number in graph.needed_by(roots, lambda k: k not in done):
                done.add(number)
                if nodes[number][0] is SUM:
                    goals[levels[number] - 1, nodes[nodes[number][2]][1]][section].append(number)
                elif not nodes[number][1] and graph.operands(number):
                    goals[levels[number], 0][section].append(number)
            for output in wanted:
                goals[max(levels), domains[output.piece]][section].append(output)
        for (_, domain), sections in sorted(goals.items()):
            self._add_pass(domain, sections)
        constants = [(k, node[1]) for k, node in enumerate(nodes) if node[0] is CONSTANT]
        numbers = np.zeros(len(nodes))
        numbers[[k for k, _ in constants[self._given :]]] = graph.constants[self._given :]
        return Program(
            np.array(self._instructions, np.intc),
            np.array(self._passes, np.intc),
            np.array(constants[: self._given], np.intc).reshape(-1, 2),
            numbers,
            list(self.ufuncs),
            domains,
            [len(wanted) < n * len(domains) for wanted in outputs[1:]],
            self._registers,
            n,
        )

    def _add_pass(self, domain: int, sections: list[list[Any]]) -> None:
        steps, ends = self._ordered(sections)
        uses = [
            step[2:] if type(step) is Output else self._graph.operands(step) for step, _ in steps
        ]
        last = {operand: k for k, operands in enumerate(uses) for operand in operands}
        registers: dict[int, int] = {}
        free: list[int] = []
        first = len(self._instructions)
        for k, ((step, section), operands) in enumerate(zip(steps, uses, strict=True)):
            places = [self._place(operand, registers) for operand in operands]
            if type(step) is Output:
                head = [Code.STORE + section, step.piece, NUMBER, step.column]
            else:
                if self._graph.nodes[step][1]:
                    registers[step] = free.pop() if free else self._new_register()
                head = [*self._code(step), *self._place(step, registers)]
            self._instructions.append(head + [*sum(places * 3, ())][:6])
            free += [
                registers[each] for each in set(operands) & registers.keys() if last[each] == k
            ]
        self._passes.append([domain, first, *(first + end for end in ends)])

    def _ordered(self, sections: list[list[Any]]) -> tuple[list[tuple[Any, int]], list[int]]:
        """Put before each goal the vectors that it needs. Return where each section ends too."""
        graph, steps, ends = self._graph, [], []
        done: set[int] = set()

        def is_due(number: int) -> bool:
            node = graph.nodes[number]
            return node[1] > 0 and node[0] is not CONSTANT and number not in done

        for section, goals in enumerate(sections):
            for goal in goals:
                operands = goal[2:] if type(goal) is Output else graph.operands(goal)
                vectors = graph.needed_by(operands, is_due)
                done.update(vectors)
                steps += [(step, section) for step in (*vectors, goal)]
            ends.append(len(steps))
        return steps, ends

    def _place(self, number: int, registers: dict[int, int]) -> tuple[int, int]:
        operation, domain, *operands = self._graph.nodes[number]
        if not domain:
            return NUMBER, number
        return (DATA, operands[0]) if operation is CONSTANT else (REGISTER, registers[number])

    def _code(self, number: int) -> tuple[int, int]:
        """Return the code of an operation, and which ufunc it calls if any."""
        operation = self._graph.nodes[number][0]
        if operation in CODES and operation is not FADDEEVA:
            return CODES[operation], 0
        ufunc = wofz if operation is FADDEEVA else operation
        if not has_loop(ufunc, operation is FADDEEVA):
            raise Obstacle(f"`{ufunc.__name__}` is not a function of real numbers")
        return CODES.get(operation, Code.UFUNC), self.ufuncs.setdefault(ufunc, len(self.ufuncs))

    def _new_register(self) -> int:
        self._registers += 1
        return self._registers - 1
