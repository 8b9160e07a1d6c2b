"""What a tape computes, against NumPy: random formulas, and ways to handle arrays."""

import math
from functools import partial
from types import SimpleNamespace
from typing import NamedTuple

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy import exp
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special
from trace_cases import X, by_differences, peak, taped

from gnls import models
from gnls.trace.recording import record_curve, record_residuals

# Every formula is analytic and of a modest size, so that a complex step gives its derivatives.
UNARY = [
    "np.sin({})",
    "np.cos({})",
    "np.tanh({})",
    "np.arctan({})",
    "-({})",
    "np.sqrt(1 + ({})**2)",
]
UNARY += ["np.exp(-({})**2)", "np.log(2 + np.sin({}))", "special.erf({})", "np.sin({})**3"]
ARRAYS = ["({} + 0 * x)[::-1]", "np.sum({} + 0 * x) / len(x)", "({} + 0 * x)[len(x) // 2]"]
ARRAYS += ["np.roll({} + 0 * x, 1)", "np.concatenate([x[:1] * a, ({} + 0 * x)[1:]])"]
BINARY = ["({} + {})", "({} - {})", "({} * {})", "({} / (2 + np.cos({})))"]
BINARY += ["(2 + np.sin({})) ** np.tanh({})", "np.where(x > 0.3, {}, {})"]


def grown(inner):
    return st.builds(str.format, st.sampled_from(UNARY + ARRAYS), inner) | st.builds(
        str.format, st.sampled_from(BINARY), inner, inner
    )


FORMULAS = st.recursive(
    st.sampled_from([*"abcabcxx", "0.7", "2", "(a * x)", "(x - b)"]), grown, max_leaves=12
)


@settings(max_examples=300)
@given(FORMULAS, st.sampled_from([1, 2, 7, 64, 5000]), st.integers(0, 1000))
def test_random_formulas(formula, points, seed):
    model = eval(f"lambda x, a, b, c: {formula} + 0 * x", {"np": np, "special": special})
    random = np.random.default_rng(seed)
    x, point = random.uniform(-1, 1, points), random.uniform(-1, 1, 3)
    values, slopes = taped(model, x, point)
    expected = [np.imag(model(x, *(point + move))) / 1e-40 for move in 1e-40j * np.eye(3)]
    assert_allclose(values, model(x, *point), 1e-11, 1e-12)
    assert_allclose(slopes.T, expected, 1e-9, 1e-10)


def in_place(x, a, b, c):
    x -= b
    y = np.zeros_like(x)
    y += a * x
    y *= np.exp(-c * x)
    np.add(y, 1, out=y)
    return y


def filled(x, a, b, c):
    y, low = np.empty(len(x)), x < 0
    y[low], y[~low] = a * x[low], b * np.sqrt(x[~low])
    tail = y[-3:]
    tail += c
    y[:2] *= c
    return y


def looped(x, *p):
    total = 0
    for k in range(0, len(p), 3):
        total = total + peak(x, p[k], p[k + 1], p[k + 2], 0)
    return total


def appended(x, a, b, c):
    parts = []
    for k, factor in enumerate((a, b, c)):
        parts.append(factor**2 * x[k::3])
    return np.hstack([*parts, a - c])


def quietly(x, a, b, c):
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(x > 0, a * np.log(b * x), c)


def switched(x, a, b, c, normalized=True, kind="bell", floor=None):
    shape = exp(-(((x - b) / c) ** 2)) if kind == "bell" else x
    if x.ndim > 1 or len(x) < 2:
        raise ValueError("Too few points.")
    return a * (shape / shape.sum() if normalized else shape) + (0 if floor is None else floor)


def tabled(x, *p):
    height, centre, width = np.reshape(p * 2, (3, -1, 1))
    return (height / (1 + ((x - centre) / width) ** 2)).sum(axis=0)


class Instrument:
    gain = 2.0

    def __init__(self):
        self.offsets = [0.1, 0.2]

    @property
    def shift(self):
        return sum(self.offsets)

    def __call__(self, x, a, b, c):
        return self.gain * peak(x - self.shift, a, b, c, 0)


class Setup(NamedTuple):
    scale: float

    def model(self, x, a, b, c):
        return self.scale * peak(x, a, b, c, 0)


BASIS, OPTIONS, SPACE = np.vander(X, 3), {"scale": 2.0, "other": object()}, SimpleNamespace(t=X)
GROUPS, BELL = np.arange(len(X)) % 3, models.Gaussian()
MODELS = [
    *(
        in_place,
        filled,
        looped,
        appended,
        quietly,
        switched,
        tabled,
        Instrument(),
        Setup(2).model,
        BELL,
    ),
    partial(peak, floor=0.3),
    partial(switched, normalized=False, floor=1.0),
    lambda x, a, b, c: a * x / math.sqrt(2 * math.pi) + float(len(x)) * b + c * x.max(),
    lambda x, a, b, c: OPTIONS["scale"] * BELL(SPACE.t, a, b, c),
    lambda x, *p: np.polyval(p, x),
    lambda x, *p: np.polyval(np.array(p)[::-1], x * p[0]),
    lambda x, *p: np.polynomial.polynomial.polyval(x, p),
    lambda x, *p: sum(c * x**k for k, c in enumerate(p)),
    lambda x, *p: np.sum([c * np.sin(k * c * x) for k, c in enumerate(p)], axis=0),
    lambda x, *p: BASIS @ np.asarray(p) ** 2 + np.dot(np.array(p), BASIS.T),
    lambda x, *p: np.exp(p[0] * x) @ BASIS * np.array(p),
    lambda x, *p: np.array(p)[GROUPS] ** 2 * x,
    lambda x, *p: np.exp(-np.outer(x, p)).mean(axis=1) * np.prod(p),
    lambda x, *p: np.multiply.outer(np.array(p), x).T.ravel(),
    lambda x, a, b, c: np.clip(a * x, -b, c) + np.minimum(b * x, 1.01) + (c * x).clip(max=0.3),
    lambda x, a, b, c: a * ((x > b) & ~(x > 2 * c) | (x < -b)) * (x - b) + c,
    lambda x, a, b, c: a * (x - b) * np.logical_or(x > b, x < -c) + ((x > b) + (x > c)),
    lambda x, a, b, c: np.piecewise(x, [x < b], [lambda u: a * (u - b), lambda u: c * (u - b)]),
    lambda x, a, b, c: np.select([x < b, x < c], [a * x, b * x], c),
    lambda x, a, b, c: a * np.sinc(b * x) / np.linalg.norm(x - c),
    lambda x, a, b, c: np.r_[np.diff(peak(x, a, b, c, 0), 2), a, 1.0, [b, c * c]],
    lambda x, a, b, c: np.append(np.full_like(x, a * b), np.full(2, c)),
    lambda x, a, b, c: np.column_stack([a * x, b * x**2]) * np.stack([c, a]),
    lambda x, a, b, c: peak(x[:, None], a, b, c, 0) * peak(x, 1, c, b, 0),
    lambda x, a, b, c: [a * u + np.exp(b * u) * c for u in x],
    lambda x, a, b, c: np.arange(3) * a + np.float32(0.1) * b + np.array([True, False, True]) * c,
]


@pytest.mark.parametrize("model", MODELS)
def test_ways_to_write_a_model(model):
    point = np.array([1.3, 0.41, 0.83])
    values, slopes = taped(model, X, point)
    assert_allclose(values, np.ravel(model(X.copy(), *point)), 1e-13, 1e-14)
    assert_allclose(slopes, by_differences(model, X, point), 1e-7, 1e-9)


def test_a_vector_of_parameters_is_indexed_and_unpacked():
    def residuals(p, weights, *, scale):
        first, *rest = p
        return np.concatenate([scale * (p[1:] - p[:-1] ** 2), [first * rest[-1]], weights * p])

    point, arguments = np.array([0.5, 2.0, -1.0]), ((np.arange(3.0),), {"scale": 10})
    tape = record_residuals(residuals, *arguments, point, False).tape()
    assert_array_equal(tape(point), residuals(point, *arguments[0], **arguments[1]))
    expected = [[-10, 10, 0], [0, -40, 10], [-1, 0, 0.5], [0, 0, 0], [0, 1, 0], [0, 0, 2]]
    assert_array_equal(tape.slopes(point[None])[0].T, expected)


@pytest.mark.parametrize("points", [5, 40_000])
def test_the_order_of_requests_changes_no_bit(points):
    x, here, there = np.linspace(-2, 3, points), np.array([3, 0.4, 0.9, 0.5]), np.ones(4)
    y, weights = np.cos(x), np.arange(points) % 3.0
    tape = record_curve(peak, x, here, None, None, False).tape(y, weights)
    slopes = tape.slopes(here[None])
    for earlier in here, there:
        assert_array_equal(tape(earlier), (peak(x, *earlier) - y) * weights)
        assert_array_equal(tape.slopes(np.array([here, here])), [slopes[0]] * 2)
    assert_array_equal(slopes[0, 3], weights)
