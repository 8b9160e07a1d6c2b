"""The formulas of the ready-made models, their derivatives, and how they combine."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from gnls import models
from gnls.models import Constant, Exponential, Function, Gaussian, Linear, Sine, Voigt

X = np.linspace(0.2, 4, 9)
CASES = [
    (Constant(), [2], 2 + 0 * X),
    (Linear(origin=1), [2, 3], 2 * (X - 1) + 3),
    (models.Polynomial(2), [1, 2, 3], 1 + 2 * X + 3 * X**2),
    (Gaussian(), [2, 1, 0.5], 2 * np.exp(-2 * (X - 1) ** 2)),
    (models.Lorentzian(), [2, 1, 0.5], 2 / (1 + 4 * (X - 1) ** 2)),
    (Voigt(), [2, 1, 0.5, 1e-4], None),
    (Voigt(), [2, 1, 0.1, 0.4], None),
    (Voigt(), [2, 1, 1e-3, 0.4], None),
    (Exponential(), [2, 0.5], 2 * np.exp(-X / 2)),
    (models.PowerLaw(), [2, -1.5], 2 / X**1.5),
    (models.Logistic(), [2, 1, 3], 2 / (1 + np.exp(3 - 3 * X))),
    (Sine(), [2, 0.5, 1], 2 * np.sin(np.pi * X + 1)),
    ((Linear() + Constant()) * Exponential(), [1, 2, 3, 4, 1], (X + 5) * 4 * np.exp(-X)),
]


@pytest.mark.parametrize(("model", "values", "expected"), [c for c in CASES if c[2] is not None])
def test_formula(model, values, expected):
    assert_allclose(model(X, *values), expected)
    assert_allclose(model(list(X), **dict(zip(model.names, values, strict=True))), expected)


@pytest.mark.parametrize(("model", "values"), [case[:2] for case in CASES])
def test_jacobian_matches_differences(model, values):
    steps = 1e-6 * np.eye(len(values))
    columns = [(model(X, *(values + h)) - model(X, *(values - h))) / 2e-6 for h in steps]
    assert_allclose(model.jacobian(X, *values), np.transpose(columns), rtol=1e-6, atol=1e-8)


@pytest.mark.parametrize(("model", "values"), [case[:2] for case in CASES])
def test_parameters_broadcast_as_columns(model, values):
    table = np.outer([1, 1.1, 1.2], values)
    columns = table.T[:, :, None]
    assert_allclose(model(X, *columns), [model(X, *row) for row in table])
    assert_allclose(model.jacobian(X, *columns), [model.jacobian(X, *row) for row in table])


def test_voigt_is_a_convolution():
    shift = np.linspace(-6, 6, 4001)

    def convolved(x):
        return (np.exp(-2 * shift**2) / (1 + ((x - 1 - shift) / 0.3) ** 2)).sum()

    assert_allclose(Voigt()(X, 2, 1, 0.5, 0.3), [2 * convolved(x) / convolved(1) for x in X])


def test_voigt_reaches_both_limits():
    for widths, limit, kept in [((0.5, 0), Gaussian(), 2), ((0, 0.5), models.Lorentzian(), 3)]:
        assert_allclose(Voigt()(X, 2, 1, *widths), limit(X, 2, 1, 0.5))
        jacobian = Voigt().jacobian(X, 2, 1, *widths)[:, [0, 1, kept]]
        assert_allclose(jacobian, limit.jacobian(X, 2, 1, 0.5), atol=1e-12)


def test_a_function_joins_a_sum_with_its_prefix_and_jacobian():
    def line(x, a, *, b=1.0, note="not a parameter"):
        return a * x + b

    model = Function(line, "f_", jac=lambda x, a, b: np.c_[x, x**0]) + Constant()
    assert model.names == ("f_a", "f_b", "offset")
    assert_allclose(model(X, 2, 3, 4), 2 * X + 7)
    assert_allclose(model.jacobian(X, 2, 3, 4), np.c_[X, X**0, X**0])
    assert (
        repr(line * sum([Gaussian("g_"), Constant()])) == "line() * (Gaussian('g_') + Constant())"
    )


@pytest.mark.parametrize(
    ("mistake", "error", "message"),
    [
        (lambda: Gaussian() + Gaussian(), ValueError, "height, center, sigma.*prefix"),
        (lambda: Gaussian()(X, 1, 2), TypeError, "one value for each of height"),
        (lambda: Gaussian()(X, 1, 2, width=3), ValueError, "'width'.*sigma"),
        (lambda: Gaussian(1.0), TypeError, "`prefix`"),
        (lambda: Gaussian() + 1, TypeError, "unsupported"),
        (lambda: models.Polynomial(-1), ValueError, "`degree`"),
        (lambda: Linear(origin=np.nan), ValueError, "`origin`"),
        (lambda: Function(lambda x: x), ValueError, "name its parameters"),
    ],
)
def test_mistakes(mistake, error, message):
    with pytest.raises(error, match=message):
        mistake()
