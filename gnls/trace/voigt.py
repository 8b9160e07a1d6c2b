"""The derivatives of the Voigt profile, and of Faddeeva's function w, in real arithmetic.

The profile is the real part of F(u) = w(u/σ√2)/σ√(2π) at u = x + iγ, and ∂F/∂σ = σF″. The
recurrence for F′ and F″ cancels far from the center, where F = (i/πu) Σ (2k − 1)!! (σ/u)²ᵏ takes
over.
"""

from functools import reduce
from math import pi, prod, sqrt
from typing import Any, NamedTuple

import numpy as np
from scipy.special import voigt_profile

from .graph import FADDEEVA, WHERE
from .tracer import graph_of, record

# Beyond this many sigmas the series is used, with this many terms.
FAR, TERMS = 20.0, 9
ONCE = [prod(range(1, 2 * k + 2, 2)) for k in range(TERMS)]
TWICE = [coefficient * (2 * k + 2) for k, coefficient in enumerate(ONCE)]


class Complex(NamedTuple):
    """A complex number whose parts may be stand-ins."""

    real: Any
    imag: Any

    def times(self, other: "Complex") -> "Complex":
        """Return the product."""
        (a, b), (c, d) = self, other
        return Complex(a * c - b * d, a * d + b * c)


def voigt_slopes(profile: Any, x: Any, sigma: Any, gamma: Any) -> tuple[Any, Any, Any]:
    """Return the derivatives of a profile in x, sigma and gamma."""
    width = sigma * sqrt(2)
    imag = record(profile.graph, FADDEEVA, (x / width, gamma / width)) / (width * sqrt(pi))
    slope, bend = _slopes(Complex(x, gamma), sigma, Complex(profile, imag))
    return slope.real, bend, -slope.imag


def faddeeva_slopes(imag: Any, a: Any, b: Any) -> tuple[Any, Any]:
    """Return the derivatives of Im w(a + ib) in a and b. They serve only to measure reaches."""
    real = sqrt(pi) * voigt_profile(a, sqrt(0.5), b)
    return 2 / sqrt(pi) - 2 * (a * imag + b * real), -2 * (a * real - b * imag)


def erfcx_slope(value: Any, u: Any) -> Any:
    """Return the derivative of w(iu)."""
    square = 0.5 / (u * u)
    far = -2 / sqrt(pi) * square * _real_series(-square)
    return record(u.graph, WHERE, (u > FAR * sqrt(0.5), far, 2 * u * value - 2 / sqrt(pi)))


def dawson_slope(value: Any, u: Any) -> Any:
    """Return the derivative of Dawson's integral, which is Im w(u) √π/2."""
    square = 0.5 / (u * u)
    far = -square * _real_series(square)
    return record(u.graph, WHERE, (abs(u) > FAR * sqrt(0.5), far, 1 - 2 * u * value))


def _slopes(u: Complex, sigma: Any, f: Complex) -> tuple[Complex, Any]:
    """Return F′, and the real part of σF″."""
    graph, size, product = graph_of(tuple(f)), np.hypot(*u), u.times(f)
    assert graph is not None
    near = Complex(-product.real / sigma / sigma, (1 / pi - product.imag) / sigma / sigma)
    near_bend = -(f.real + u.times(near).real) / sigma
    inverse = Complex(u.real / size / size, -u.imag / size / size)
    ratio = Complex(sigma * inverse.real, sigma * inverse.imag)
    lead, square = Complex(0.0, 1 / pi).times(inverse).times(inverse), ratio.times(ratio)
    far = lead.times(_series(ONCE, square))
    far_bend = lead.times(ratio).times(_series(TWICE, square))
    is_far = (size > FAR * sigma) & (np.minimum(sigma, u.imag) >= 0)
    real, imag, bend = (
        record(graph, WHERE, (is_far, *pair))
        for pair in ((-far.real, near.real), (-far.imag, near.imag), (far_bend.real, near_bend))
    )
    return Complex(real, imag), bend


def _series(coefficients: list[int], z: Complex) -> Complex:
    total = Complex(coefficients[-1], 0.0)
    for coefficient in coefficients[-2::-1]:
        real, imag = total.times(z)
        total = Complex(real + coefficient, imag)
    return total


def _real_series(z: Any) -> Any:
    return reduce(lambda total, coefficient: total * z + coefficient, ONCE[::-1])
