"""Fits that invite a false success. Where no local solver can find the truth, a failure passes."""

import contextlib

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pitfall_cases import T, decay, errors, right_or_objects
from problems.workloads import predators

import gnls

pytestmark = pytest.mark.filterwarnings("ignore::scipy.optimize.OptimizeWarning")


def noise(n):
    return np.cos(37.0 * np.arange(n) ** 2)


def floored(t, amplitude, rate, floor):
    return decay(t, amplitude, rate) + floor


def segments(x, knee, level, left, right):
    pieces = [lambda u: level + left * (u - knee), lambda u: level + right * (u - knee)]
    return np.piecewise(x, [x < knee], pieces)


def true_errors(jacobian, residuals):
    variance = residuals @ residuals / (len(residuals) - jacobian.shape[1])
    return np.sqrt(variance * np.diag(np.linalg.inv(jacobian.T @ jacobian)))


def fits(f, x, truth, size, p0=None, **keywords):
    """The fit must be as close to the data as the parameters that made them."""
    scatter = size * noise(len(x))
    y = f(x, *truth) + scatter
    found = gnls.curve_fit(f, x, y, p0, **keywords)[0]
    reached, known = np.sum((f(x, *found) - y) ** 2), scatter @ scatter
    assert reached <= 1.05 * known, (
        f"success at {found}: {reached:.4g}, but {known:.4g} is possible"
    )


def fits_or_fails(*arguments, **keywords):
    with contextlib.suppress(RuntimeError):
        fits(*arguments, **keywords)


def least_or_fails(result, least):
    assert not result.success or result.cost <= 1.01 * least + 1e-12, (
        f"success at cost {result.cost:.4g}, but {least:.4g} is possible"
    )


def calendar_polynomial(x, degree):
    u = np.linspace(-1, 1, len(x))
    y = np.sin(4 * u) + u + 0.05 * noise(len(x))
    # The best quintic is among the candidates, and doubles can hold it in powers of x.
    quintic = np.sum((np.polyval(np.polyfit(u, y, 5), u) - y) ** 2)
    try:
        found = gnls.curve_fit(lambda x, *c: np.polyval(c, x), x, y, np.ones(degree + 1))[0]
    except RuntimeError:
        return
    reached = np.sum((np.polyval(found, x) - y) ** 2)
    assert reached <= 1.5 * quintic, f"success at {reached:.4g}, but a quintic gives {quintic:.4g}"


def penalized(n):
    """Return a linear problem, and its least cost among coefficients that sum to one."""
    x = np.linspace(0, 1, 30)
    basis, y, ones = np.vander(x, n), np.sin(3 * x) + 0.05 * noise(30), np.ones((1, n))
    system = np.block([[basis.T @ basis, ones.T], [ones, np.zeros((1, 1))]])
    best = np.linalg.solve(system, np.r_[basis.T @ y, 1])[:n]
    return basis, y, 0.5 * np.sum((basis @ best - y) ** 2)


def slopes(t, amplitude, rate, floor):
    shape = np.exp(-rate * t)
    return np.stack(np.broadcast_arrays(shape, -amplitude * t * shape, 1.0), axis=-1)


def without_amplitude(t, amplitude, rate, floor):
    return slopes(t, np.ones_like(amplitude), rate, floor)


def rate_error(y):
    """Return the error of the rate from the true Jacobian, at a minimum found by Gauss-Newton."""
    p = np.array([4, 0.7, 0.5])
    for _ in range(30):
        p += np.linalg.lstsq(slopes(T, *p), y - floored(T, *p), rcond=None)[0]
    return true_errors(slopes(T, *p), y - floored(T, *p))[1]


def test_runaway():
    """A run along a valley to infinity, with the cost still falling, has not converged."""
    fits_or_fails(lambda x, a, b: a * (1 - np.exp(-b * x)), np.linspace(0, 4, 30), [-3, -0.4], 0.03)


def test_runaway_in_a_batch():
    """No curve of a batch may be called a success on its way to infinity."""
    x, scatter = np.linspace(0, 10, 24), 0.03 * noise(24)
    y = floored(x, -np.arange(3.0, 9)[:, None], 0.3, 10) + scatter
    results = gnls.fit_many(lambda x, a, b, c: a * np.exp(b * x) + c, x, y, [1, 1, 1])
    assert (2 * results.cost[results.success] <= scatter @ scatter).all(), results.cost


def test_raw_polynomial():
    """A polynomial far from zero must fit no worse than one of lower degree, or fail."""
    calendar_polynomial(np.arange(1990.0, 2025), 7)


def test_penalty_kink():
    """A point on a kink is no minimum while the kink runs downhill. This cost is convex."""
    basis, y, least = penalized(3)
    result = gnls.least_squares(lambda p: abs(basis @ p - y) + 1e4 * abs(p.sum() - 1), np.zeros(3))
    least_or_fails(result, least)


def test_jump():
    """The place of a jump is not undetermined while moving it past a point lowers the cost."""

    def step(x, place, before, after):
        return np.where(x < place, before, after)

    fits_or_fails(step, np.linspace(0, 10, 60), [3.1, 1, 4], 0.1, [6, 0, 1])


def test_staircase():
    """A coarsely rounded model must not end in success on a step above the lowest."""
    y = np.round(decay(T, 10, 0.5))
    least_or_fails(gnls.least_squares(lambda p: np.round(decay(T, *p)) - y, [4, 0.3]), 0)


def test_two_segments():
    """Two joined lines from the default start, which SciPy gets right."""
    fits_or_fails(segments, np.arange(20.0), [10.4, 2, -1, 2], 0.1)


def test_wide_bounds():
    """A huge upper bound, written for "none", must not spoil a fit that works with infinity."""
    fits_or_fails(floored, T, [4, 0.7, 0.5], 0.05, bounds=(0, 1e9))


def test_sign_of_the_rate():
    """Growth under a model written for decay. SciPy's "lm" and "trf" both solve it from ones."""
    fits(floored, np.linspace(0, 1, 30), [8, -2, 1], 0.03)


def test_jacobian_and_tolerance():
    """Writing out SciPy's default `ftol` must not switch off the check of the Jacobian."""
    y = floored(T, 4, 0.7, 0.5) + 0.05 * noise(25)

    def call():
        return errors(gnls.curve_fit(floored, T, y, [3, 0.5, 0], jac=without_amplitude, ftol=1e-8))[
            1
        ]

    right_or_objects(call, rate_error(y), 1e-3)


def test_jacobian_in_a_batch():
    """A wrong Jacobian that `fit` warns of must not give silent wrong errors in `fit_many`."""
    y = floored(T, 4, 0.7, 0.5) + 0.05 * noise(25)

    def call():
        results = gnls.fit_many(floored, T, [y, y], [3, 0.5, 0], jac=without_amplitude)
        return np.where(results.success, results.stderr["rate"], rate_error(y))

    right_or_objects(call, rate_error(y), 1e-3)


def spot(xy, *p):
    """Return a tilted Gaussian and its Jacobian."""
    height, x0, y0, a, b, angle = p
    c, s = np.cos(angle), np.sin(angle)
    u, v = c * (xy[0] - x0) + s * (xy[1] - y0), c * (xy[1] - y0) - s * (xy[0] - x0)
    g = height * np.exp(-0.5 * (u / a) ** 2 - 0.5 * (v / b) ** 2)
    slopes = [
        1 / height + 0 * u,
        u * c / a**2 - v * s / b**2,
        u * s / a**2 + v * c / b**2,
        u * u / a**3,
        v * v / b**3,
        u * v * (1 / b**2 - 1 / a**2),
    ]
    return g, (g * slopes).T


def test_faint_column():
    """A column of J at the level of rounding must not throw its variable to 1e15."""
    xy = np.indices((25, 25), float).reshape(2, -1)
    image = spot(xy, 10, 12, 12, 2, 4, np.pi / 4)[0]
    result = gnls.least_squares(
        lambda p: spot(xy, *p)[0] - image, [9, 11, 11, 3, 3, 0], lambda p: spot(xy, *p)[1]
    )
    assert result.cost < 1e-15
    assert abs(result.x[5]) < 100


def test_faint_amplitude():
    """Nor may a small amplitude send the phase round thousands of turns."""
    t = np.linspace(0, 10, 50)
    y = 2 * np.sin(t + 0.7) + 0.05 * noise(50)
    result = gnls.least_squares(
        lambda p: p[0] * np.sin(t + p[1]) - y,
        [1e-5, 0],
        lambda p: np.c_[np.sin(t + p[1]), p[0] * np.cos(t + p[1])],
    )
    assert result.success
    assert result.nfev < 100
    assert abs(result.x[1]) < 100


def test_twins():
    """Two terms that start equal meet at a saddle, from which the way down is curved."""

    def peaks(x, a, m, s, b, n, t):
        return a * np.exp(-((x - m) ** 2) / s**2 / 2) + b * np.exp(-((x - n) ** 2) / t**2 / 2)

    x = np.linspace(0, 5, 60)
    y = peaks(x, 2.5, 1.8, 0.6, 1.2, 2.75, 0.4)
    assert np.sum((peaks(x, *gnls.curve_fit(peaks, x, y)[0]) - y) ** 2) < 1e-15


def test_integrator():
    """An integrator's small jumps must not wipe out J, and a zero J is no sign of a minimum."""
    for seed in 7, 17:
        problem, _ = predators(seed)
        result = gnls.least_squares(problem.fun, problem.x0)
        assert result.success
        assert_allclose(result.standard_errors(), [0.036, 0.0099, 0.013, 0.0034], rtol=0.6)


def test_probe_on_a_bound():
    """A model that refuses the bound itself must not lose a fit that has no need to go there."""

    def model(t, amplitude, rate, spare, width):
        if width <= 0:
            raise ValueError("width must be positive")
        return decay(t, amplitude, rate) + spare * np.exp(-(((t - 30) / width) ** 2))

    found = gnls.curve_fit(
        model, T, decay(T, 4, 0.7) + 0.02 * noise(25), [3, 1, 1, 1], bounds=(0, [9, 9, 9, 2])
    )[0]
    assert_allclose(found[:2], [4, 0.7], rtol=0.02)


def test_singular_hessian_formula():
    """A Hessian that is 0/0 at the minimizer itself must not hold `minimize` up."""

    def hessian(x):
        r = np.sqrt(x @ x)
        return (2 + 3 * r) * np.eye(2) + 3 * np.outer(x, x) / r

    result = gnls.minimize(
        lambda x: x @ x + (x @ x) ** 1.5,
        [1.0, 2],
        jac=lambda x: (2 + 3 * np.sqrt(x @ x)) * x,
        hess=hessian,
    )
    assert result.success
    assert result.nit < 30
