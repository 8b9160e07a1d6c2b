"""Differentiates a graph, by adding nodes to it.

Derivatives go forward, for one parameter at a time, through the nodes that depend on it. Each is
kept as a number times a vector, so that constants and parameters multiply a vector only at the end.

Products in the chain rule are zero if either factor is. That gives the limit for ``x**b`` or
``sqrt(a * x)`` at x = 0, and keeps out the branch of `where` that was not taken.
"""

from collections.abc import Callable, Iterable
from math import log, pi, sqrt
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from .graph import FADDEEVA, PARAMETER, SUM, TIMES, WHERE, Graph, Obstacle
from .tracer import COMPARISONS, StandIn, record
from .voigt import dawson_slope, erfcx_slope, faddeeva_slopes, voigt_slopes

# A rule has a function for each operand. Given the result y and the operands, it returns the
# factors of the derivative in that operand. FLAT is for a step, and None for a derivative that is
# unknown.
FLAT = "flat"
BELL = 2 / sqrt(pi)


def _bessel(function: Any, sign: int, factor: float) -> Callable[..., Any]:
    """The recurrence that gives a derivative from the neighbouring orders."""
    return lambda y, v, u: (factor, function(v - 1, u) + sign * function(v + 1, u))


RULES: dict[Any, Any] = {
    np.add: (lambda y, a, b: (), lambda y, a, b: ()),
    np.subtract: (lambda y, a, b: (), lambda y, a, b: (-1,)),
    np.multiply: (lambda y, a, b: (b,), lambda y, a, b: (a,)),
    np.divide: (lambda y, a, b: (1 / b,), lambda y, a, b: (-1, y, 1 / b)),
    np.power: (lambda y, a, b: (b, np.power(a, b - 1)), lambda y, a, b: (y, np.log(a))),
    np.remainder: (lambda y, a, b: (), lambda y, a, b: (-1, a // b)),
    np.fmod: (lambda y, a, b: (), lambda y, a, b: (np.rint((y - a) / b),)),
    np.maximum: (lambda y, a, b: (_share(y, a, b),), lambda y, a, b: (_share(y, b, a),)),
    np.hypot: (lambda y, a, b: (a, 1 / y), lambda y, a, b: (b, 1 / y)),
    np.arctan2: (
        lambda y, a, b: (b / np.hypot(a, b), 1 / np.hypot(a, b)),
        lambda y, a, b: (-1, a / np.hypot(a, b), 1 / np.hypot(a, b)),
    ),
    np.logaddexp: (lambda y, a, b: (np.exp(a - y),), lambda y, a, b: (np.exp(b - y),)),
    np.logaddexp2: (lambda y, a, b: (np.exp2(a - y),), lambda y, a, b: (np.exp2(b - y),)),
    np.copysign: (lambda y, a, b: (np.copysign(1, a), np.copysign(1, b)), FLAT),
    np.heaviside: (FLAT, lambda y, a, b: (a == 0,)),
    np.floor_divide: (FLAT, FLAT),
    np.nextafter: (lambda y, a, b: (), FLAT),
    WHERE: (FLAT, lambda y, c, a, b: (c != 0,), lambda y, c, a, b: (c == 0,)),
    FADDEEVA: tuple(lambda y, a, b, k=k: (faddeeva_slopes(y, a, b)[k],) for k in range(2)),
    special.voigt_profile: tuple(
        lambda y, x, sigma, gamma, k=k: (voigt_slopes(y, x, sigma, gamma)[k],) for k in range(3)
    ),
    special.xlogy: (lambda y, a, b: (np.log(b),), lambda y, a, b: (a, 1 / b)),
    special.xlog1py: (lambda y, a, b: (np.log1p(b),), lambda y, a, b: (a, 1 / (1 + b))),
    special.jv: (None, _bessel(special.jv, -1, 0.5)),
    special.yv: (None, _bessel(special.yv, -1, 0.5)),
    special.yn: (None, _bessel(special.yv, -1, 0.5)),
    special.iv: (None, _bessel(special.iv, 1, 0.5)),
    special.kv: (None, _bessel(special.kv, 1, -0.5)),
    special.kn: (None, _bessel(special.kv, 1, -0.5)),
    special.ive: (
        None,
        lambda y, v, u: ((special.ive(v - 1, u) + special.ive(v + 1, u)) / 2 - np.sign(u) * y,),
    ),
    special.kve: (None, lambda y, v, u: (y - (special.kve(v - 1, u) + special.kve(v + 1, u)) / 2,)),
    **dict.fromkeys(COMPARISONS, (FLAT, FLAT)),
}
# SciPy's `zeta` is a Python function around this ufunc.
HURWITZ = special._ufuncs._zeta
RULES[HURWITZ] = None, lambda y, s, u: (-1, s, HURWITZ(s + 1, u))
RULES[TIMES], RULES[np.float_power] = RULES[np.multiply], RULES[np.power]
RULES |= dict.fromkeys((np.minimum, np.fmax, np.fmin), RULES[np.maximum])

OF_ONE: dict[Any, Any] = {
    np.positive: lambda y, u: (),
    np.negative: lambda y, u: (-1,),
    np.square: lambda y, u: (2, u),
    np.reciprocal: lambda y, u: (-1, y, y),
    np.sqrt: lambda y, u: (0.5, 1 / y),
    np.cbrt: lambda y, u: (1 / 3, 1 / (y * y)),
    # At zero this is the slope on one side, which lets a start of zero move.
    **dict.fromkeys((np.absolute, np.fabs), lambda y, u: (np.copysign(1, u),)),
    np.exp: lambda y, u: (y,),
    np.exp2: lambda y, u: (log(2), y),
    np.expm1: lambda y, u: (np.exp(u),),
    np.log: lambda y, u: (1 / u,),
    np.log2: lambda y, u: (1 / log(2), 1 / u),
    np.log10: lambda y, u: (1 / log(10), 1 / u),
    np.log1p: lambda y, u: (1 / (1 + u),),
    np.sin: lambda y, u: (np.cos(u),),
    np.cos: lambda y, u: (-1, np.sin(u)),
    np.tan: lambda y, u: (1 + y * y,),
    np.arcsin: lambda y, u: (1 / np.sqrt((1 - u) * (1 + u)),),
    np.arccos: lambda y, u: (-1, 1 / np.sqrt((1 - u) * (1 + u))),
    np.arctan: lambda y, u: (1 / (1 + u * u),),
    np.sinh: lambda y, u: (np.cosh(u),),
    np.cosh: lambda y, u: (np.sinh(u),),
    np.tanh: lambda y, u: (1 / np.cosh(u), 1 / np.cosh(u)),
    np.arcsinh: lambda y, u: (1 / np.hypot(1, u),),
    np.arccosh: lambda y, u: (1 / np.sqrt(u - 1), 1 / np.sqrt(u + 1)),
    np.arctanh: lambda y, u: (1 / ((1 - u) * (1 + u)),),
    **dict.fromkeys((np.deg2rad, np.radians), lambda y, u: (pi / 180,)),
    **dict.fromkeys((np.rad2deg, np.degrees), lambda y, u: (180 / pi,)),
    **dict.fromkeys((np.sign, np.floor, np.ceil, np.trunc, np.rint, np.spacing), FLAT),
    special.erf: lambda y, u: (BELL, np.exp(-u * u)),
    special.erfc: lambda y, u: (-BELL, np.exp(-u * u)),
    special.erfcx: lambda y, u: (erfcx_slope(y, u),),
    special.erfi: lambda y, u: (BELL, np.exp(u * u)),
    special.erfinv: lambda y, u: (1 / BELL, np.exp(y * y)),
    special.dawsn: lambda y, u: (dawson_slope(y, u),),
    special.ndtr: lambda y, u: (1 / sqrt(2 * pi), np.exp(-0.5 * u * u)),
    special.log_ndtr: lambda y, u: (BELL / sqrt(2), 1 / special.erfcx(-u / sqrt(2))),
    special.expit: lambda y, u: (y, special.expit(-u)),
    special.log_expit: lambda y, u: (special.expit(-u),),
    special.logit: lambda y, u: (1 / (u * (1 - u)),),
    special.expm1: lambda y, u: (np.exp(u),),
    special.log1p: lambda y, u: (1 / (1 + u),),
    special.exp10: lambda y, u: (log(10), y),
    special.exp1: lambda y, u: (-1, np.exp(-u), 1 / u),
    special.expi: lambda y, u: (np.exp(u), 1 / u),
    special.gamma: lambda y, u: (y, special.psi(u)),
    **dict.fromkeys((special.gammaln, special.loggamma), lambda y, u: (special.psi(u),)),
    special.psi: lambda y, u: (HURWITZ(2.0, u),),
    special.j0: lambda y, u: (-1, special.j1(u)),
    special.y0: lambda y, u: (-1, special.y1(u)),
    special.i0: lambda y, u: (special.i1(u),),
    special.k0: lambda y, u: (-1, special.k1(u)),
    special.j1: lambda y, u: (special.j0(u) - _over(y, u),),
    special.y1: lambda y, u: (special.y0(u) - y / u,),
    special.i1: lambda y, u: (special.i0(u) - _over(y, u),),
    special.k1: lambda y, u: (-1, special.k0(u) + y / u),
    special.i0e: lambda y, u: (special.i1e(u) - np.sign(u) * y,),
    special.i1e: lambda y, u: (special.i0e(u) - _over(y, u) - np.sign(u) * y,),
    special.k0e: lambda y, u: (y - special.k1e(u),),
    special.k1e: lambda y, u: (y - special.k0e(u) - y / u,),
}
RULES |= {function: (rule,) for function, rule in OF_ONE.items()}


def _share(y: StandIn, own: StandIn, other: StandIn) -> Any:
    """Return whether an operand was chosen. In a tie each counts half, so that either can move."""
    return record(y.graph, WHERE, (own == other, 0.5, y == own))


def _over(y: StandIn, u: StandIn) -> Any:
    """Return y/u for a Bessel function of the first order, which is one half at zero."""
    return record(u.graph, WHERE, (u == 0, 0.5, y / u))


class Slope(NamedTuple):
    """The product of a known number, a node that is a number, and one that is a vector."""

    number: float = 1.0
    scalar: int | None = None
    vector: int | None = None


class Differentiator:
    """Adds derivatives to a graph whose lengths are made up, as those of `Graph.of` are."""

    def __init__(self, graph: Graph) -> None:
        self.graph = graph
        self._masks: list[int] = []
        self._partials: dict[tuple[int, int], Slope | None] = {}

    def mask(self, number: int) -> int:
        """Return a bit for each parameter that a node depends on."""
        masks, graph = self._masks, self.graph
        for k in range(len(masks), number + 1):
            mask = 1 << k if graph.nodes[k][0] is PARAMETER else 0
            for operand in graph.operands(k):
                mask |= masks[operand]
            masks.append(mask)
        return masks[number]

    def slopes(self, roots: Iterable[int], j: int) -> dict[int, Slope]:
        """Return the derivatives in parameter j of the roots, except those that vanish."""
        graph, found = self.graph, {j: Slope()}
        for number in graph.needed_by(roots, lambda k: self.mask(k) >> j & 1):
            for position, operand in enumerate(graph.operands(number)):
                if operand in found and (term := self._term(number, position, found[operand])):
                    found[number] = self._sum(found[number], term) if number in found else term
        return found

    def coefficient(self, slope: Slope) -> int:
        """Return the node of all that is not a vector in a slope."""
        if slope.number == 1 and slope.scalar is not None:
            return slope.scalar
        return self._times(self.graph.number(slope.number), slope.scalar)  # type: ignore[return-value]

    def node(self, slope: Slope) -> int:
        """Return the node of a whole slope."""
        if slope[:2] == (1, None) and slope.vector is not None:
            return slope.vector
        return self._times(self.coefficient(slope), slope.vector)  # type: ignore[return-value]

    def _term(self, number: int, position: int, inner: Slope) -> Slope | None:
        graph = self.graph
        if graph.nodes[number][0] is SUM:
            vector = inner.vector
            if vector is None:  # every entry has the same slope
                vector = self._ones(graph.nodes[number][2])
            return self._product(inner._replace(vector=None), Slope(1, graph.add((SUM, 0, vector))))
        if (number, position) not in self._partials:
            self._partials[number, position] = self._partial(number, position)
        outer = self._partials[number, position]
        return None if outer is None else self._product(outer, inner)

    def _partial(self, number: int, position: int) -> Slope | None:
        graph = self.graph
        operation, _, *operands = graph.nodes[number]
        rule = RULES[operation][position] if operation in RULES else None
        if rule is FLAT:
            return None
        if rule is None:
            which = f" in its argument {position + 1}" if operation in RULES else ""
            raise Obstacle(f"`{operation.__name__}` has no known derivative{which}")
        partial = Slope()
        for factor in rule(*map(self._stand_in, (number, *operands))):
            if type(factor) is not StandIn:
                partial = self._product(partial, Slope(factor))
            elif graph.nodes[factor.node][1]:
                partial = self._product(partial, Slope(vector=factor.node))
            else:
                partial = self._product(partial, Slope(scalar=factor.node))
        return partial

    def _product(self, a: Slope, b: Slope) -> Slope:
        scalar, vector = self._times(a.scalar, b.scalar), self._times(a.vector, b.vector)
        return Slope(a.number * b.number, scalar, vector)

    def _times(self, a: int | None, b: int | None) -> int | None:
        if a is None or b is None:
            return b if a is None else a
        if a == b:
            return self.graph.apply(np.square, a)
        return self.graph.apply(TIMES, *sorted((a, b)))

    def _sum(self, a: Slope, b: Slope) -> Slope:
        if a[1:] == b[1:]:
            return a._replace(number=a.number + b.number)
        if a.vector == b.vector:
            return Slope(1, self.graph.apply(np.add, *map(self.coefficient, (a, b))), a.vector)
        return Slope(vector=self.graph.apply(np.add, self.node(a), self.node(b)))

    def _ones(self, vector: int) -> int:
        one = self.graph.number(1.0)
        return self.graph.apply(WHERE, vector, one, one)

    def _stand_in(self, number: int) -> StandIn:
        domain = self.graph.nodes[number][1]
        return StandIn(self.graph, number, (self.graph.lengths[domain],) if domain else ())
