"""Every success on a generated fit is a minimum, by a check that trusts no solver."""

from itertools import product

import numpy as np
import pytest
from numpy import exp, log, tanh

from gnls import least_squares

X = np.linspace(0.2, 10, 40)
# Each model, with the corners of the box that its true parameters come from.
MODELS = [
    (lambda a, k, c: a * exp(-k * X) + c, [-9, -0.4, -3], [9, 1.5, 3]),
    (lambda a, b: a * (1 - exp(-b * X)), [-9, -0.3], [9, 1]),
    (lambda a, b, c: a * X**b + c, [1, -1.5, -3], [8, 2, 3]),
    (lambda v, k: v * X / (k + X), [1, 0.5], [300, 9]),
    (lambda a, b: a * log(1 + b * X), [-9, -0.09], [9, 2]),
    (lambda a, m, w, c: a * tanh((X - m) / w) + c, [-9, 3, 0.5, -3], [9, 7, 2, 3]),
    (lambda a, m, w, c: a / (1 + ((X - m) / w) ** 2) + c, [2, 3, 0.4, 0], [40, 7, 1.5, 5]),
    (lambda a, k, b, m: a * exp(-k * X) + b * exp(-m * X), [2, 1.5, 2, 0.1], [9, 3, 9, 0.4]),
]


def exact_jacobian(function, x):
    return np.transpose([function(x + 1e-100j * unit).imag * 1e100 for unit in np.eye(len(x))])


def is_strict_minimum(function, x):
    """Whether the whole Hessian is definite, and Newton's step would gain next to nothing."""
    residuals, lengths = function(x), np.linalg.norm(exact_jacobian(function, x), axis=0)

    def gradient(point):
        return function(point) @ exact_jacobian(function, point) / lengths

    h = 1e-6 * np.linalg.norm(residuals)
    rows = np.array([gradient(x + move) - gradient(x - move) for move in np.diag(h / lengths)])
    curvatures, axes = np.linalg.eigh((rows + rows.T) / (4 * h))
    gain = np.sum((gradient(x) @ axes) ** 2 / curvatures)
    return curvatures[0] > 1e-10 and gain < 1e-6 * residuals @ residuals


CASES = [
    *product(range(len(MODELS)), range(10), (False, True), (False, True)),
    (4, 604, True, False),  # these two pass b = 0, where rounding makes the model rough
    (1, 195, True, False),
    (6, 201, False, True),  # the width collapses
]


@pytest.mark.parametrize(("family", "seed", "from_ones", "exact"), CASES)
def test_a_success_is_a_minimum_and_the_lowest_point_seen(family, seed, from_ones, exact):
    (model, low, high), generator = MODELS[family], np.random.default_rng(seed)
    truth = generator.uniform(low, high)
    noise = 0.02 * np.ptp(model(*truth)) * generator.standard_normal(len(X))
    y, units = model(*truth) + noise, 10.0 ** generator.integers(-9, 10, len(truth) + 1)
    start = np.ones(len(truth)) if from_ones else truth * 3 ** generator.uniform(-1, 1, len(truth))
    seen = []

    def misfit(p):
        return (model(*(p / units[1:])) - y) * units[0]

    def watched(p):
        seen.append(np.sum(misfit(p) ** 2) / 2)
        return misfit(p)

    with np.errstate(all="ignore"):
        start = units[1:] * (start if np.isfinite(model(*start)).all() else truth)
        jac = (lambda p: exact_jacobian(misfit, p)) if exact else "2-point"
        result = least_squares(watched, start, jac)
        solved = 2 * result.cost <= 1.001 * noise @ noise * units[0] ** 2
        assert result.cost <= np.nanmin(seen) * (1 + 1e-6) or not result.success
        assert solved or not result.success or is_strict_minimum(misfit, result.x)
        assert result.success or result.status in (-6, -5, -4, -3, 0)
