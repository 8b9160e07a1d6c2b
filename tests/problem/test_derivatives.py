import numpy as np
import pytest
import scipy.sparse as sp
from decay import ANSWER, START, Recorded, T, fun
from numpy.testing import assert_allclose

from gnls import least_squares
from gnls.problem.bounds import Box
from gnls.problem.noise import measure_precision

pytestmark = pytest.mark.usefixtures("either_size")


def first_jacobian(function, x, source="2-point", **kwargs):
    return least_squares(function, x, source, max_nfev=1, **kwargs).jac


@pytest.mark.parametrize("x", [0, 1e-30, 1e-11, 0.3, -2.0])
@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
@pytest.mark.parametrize("source", ["2-point", "cs"])
def test_steps_follow_the_effect_and_not_the_value(x, unit, source):
    found = first_jacobian(lambda p: np.sin(T * p / unit + 1) + 3, x * unit, source)
    assert_allclose(found[:, 0] * unit, T * np.cos(T * x + 1), atol=2e-6)


@pytest.mark.parametrize("offset", [1e4, 1.7e9, 1.7e12])
def test_steps_ignore_an_offset(offset):
    found = first_jacobian(lambda p: np.tanh(T + offset - p), offset + 3)
    assert_allclose(found[:, 0], -(np.cosh(T - 3) ** -2), atol=1e-5)


@pytest.mark.parametrize("side", [-1, 1])
@pytest.mark.parametrize("guard", ["bound", "nan"])
def test_the_other_side_is_probed_at_an_edge(side, guard):
    def one_sided(p):
        inside = side * (p[0] - 1) >= 0
        assert inside or guard == "nan"
        return np.exp(T * p) if inside else T * np.nan

    bounds = sorted([1, side * np.inf]) if guard == "bound" else (-np.inf, np.inf)
    assert_allclose(first_jacobian(one_sided, 1.0, bounds=bounds)[:, 0], T * np.exp(T), rtol=1e-7)


@pytest.mark.parametrize(
    ("spoil", "rtol"),
    [
        (lambda f: (f + 5).astype(np.float32) - np.float64(5), 1e-4),
        (lambda f: (f + 1e8) - 1e8, 1e-5),
        (lambda f: f.round(5), 1e-3),
    ],
)
def test_hidden_rounding_is_discovered(spoil, rtol):
    result = least_squares(lambda p: spoil(fun(p)), START)
    assert result.success
    assert_allclose(result.x, ANSWER, rtol=rtol)


def test_a_given_step_is_used():
    counted = Recorded(fun)
    first_jacobian(counted, START, diff_step=[1e-3, 1e-5])
    assert_allclose(np.max(counted.points, axis=0) / START - 1, [1e-3, 1e-5], rtol=1e-6)


@pytest.mark.parametrize("level", [1e-13, 1e-10, 1e-7])
def test_noise_is_measured_to_within_a_few_times(level):
    rng, x = np.random.default_rng(0), np.ones(1)

    def noisy(p):
        return np.exp(p) + level * rng.standard_normal(25)

    found = measure_precision(noisy, x, noisy(x), np.ones(25), [1e-4 * x], Box.everywhere(1))
    assert level < found < 8 * level


def broyden(x):
    padded = np.r_[0, x, 0]
    return (3 - 2 * x) * x - padded[:-2] - 2 * padded[2:] + 1


@pytest.mark.parametrize("source", ["2-point", "3-point", "cs"])
@pytest.mark.parametrize("bounds", [(-np.inf, np.inf), (-1, -0.5)])
@pytest.mark.parametrize("detect", [False, True])
def test_sparse_differences_take_few_calls(source, bounds, detect):
    n = 2000
    band = sp.diags_array([1.0] * 3, offsets=[-1, 0, 1], shape=(n, n))
    counted = Recorded(lambda x: broyden(x) if (x.real >= bounds[0]).all() else None)
    result = least_squares(
        counted, -np.ones(n), source, bounds, jac_sparsity="detect" if detect else band
    )
    wanted = sp.diags_array(
        [-1, 3 - 4 * result.x, -2], offsets=[-1, 0, 1], shape=(n, n), dtype=float
    )
    assert result.success
    assert result.optimality < 1e-6
    assert abs(result.jac - wanted).max() < 1e-7
    assert result.ncalls < n / 8
