import numpy as np
import pytest
from decay import PAIRINGS, STORAGES, Recorded
from numpy.testing import assert_allclose
from scipy.optimize import rosen, rosen_der, rosen_hess, rosen_hess_prod

from gnls import Options, minimize

X0 = np.array([1.3, 0.7, 0.8, 1.9, 1.2])


def wells(x):
    return x[0] ** 2 + (x[1] ** 2 - 1) ** 2


def wells_gradient(x):
    return np.array([2 * x[0], 4 * x[1] * (x[1] ** 2 - 1)])


def wells_hessian(x):
    return np.diag([2, 12 * x[1] ** 2 - 4])


@pytest.mark.parametrize(("method", "storage"), PAIRINGS)
@pytest.mark.parametrize("options", [None, Options.gould()])
def test_every_method_solves_rosenbrock_and_leaves_a_saddle(method, storage, options):
    stored, rules = STORAGES[storage], {"method": method, "options": options}
    result = minimize(rosen, X0, jac=rosen_der, hess=lambda x: stored(rosen_hess(x)), **rules)
    assert (result.success, result.status) == (True, 0)
    assert_allclose(result.x, 1, rtol=1e-4 if options else 1e-10)
    result = minimize(
        wells, [0, 0], jac=wells_gradient, hess=lambda x: stored(wells_hessian(x)), **rules
    )
    assert_allclose(abs(result.x), [0, 1], atol=1e-5)


@pytest.mark.parametrize(
    "derivatives",
    [
        {},
        {"jac": "cs"},
        {"jac": rosen_der},
        {"jac": rosen_der, "hess": "2-point"},
        {"jac": rosen_der, "hessp": rosen_hess_prod},
    ],
)
def test_each_source_of_derivatives(derivatives):
    counted = Recorded(rosen)
    result = minimize(counted, X0, **derivatives)
    assert result.success
    assert_allclose(result.x, 1, rtol=1e-7)
    assert result.nfev == len(counted.points)
    assert result.fun == rosen(result.x)


def test_a_function_that_returns_its_gradient_is_not_called_twice():
    both = Recorded(lambda x: (rosen(x), rosen_der(x)))
    result = minimize(both, X0, jac=True, hess=rosen_hess)
    assert_allclose(result.x, 1)
    assert len(both.points) == result.nfev


def test_a_large_problem_needs_only_its_gradient():
    result = minimize(rosen, np.full(2000, 1.2), jac=rosen_der)
    assert_allclose(result.x, 1)
    assert result.njev < 2000


def test_units_do_not_matter():
    units = np.array([1e-8, 1e8, 1, 1e3, 1])
    result = minimize(lambda x: 1e-12 * rosen(x * units), X0 / units)
    assert result.success
    assert_allclose(result.x * units, 1, rtol=1e-7)


@pytest.mark.parametrize("storage", STORAGES)
def test_bounds_are_kept_and_met_exactly(storage):
    counted = Recorded(rosen)
    result = minimize(
        counted,
        [0.0, 0.0],
        jac=rosen_der,
        hess=lambda x: STORAGES[storage](rosen_hess(x)),
        bounds=[(None, 0.5), (-1, 1)],
    )
    assert result.x[0] == np.max(counted.points, axis=0)[0] == 0.5
    assert_allclose(result.x[1], 0.25, rtol=1e-7)


@pytest.mark.parametrize("fun", [np.sum, lambda x: -x @ x, lambda x: np.sum(x**3)])
def test_a_function_with_no_minimum_is_a_failure(fun):
    result = minimize(fun, [2.0, 13.0])
    assert (result.success, result.status) == (False, 2)


def test_a_wrong_gradient_is_a_failure():
    assert not minimize(rosen, X0, jac=lambda x: -rosen_der(x), hess=rosen_hess).success
    assert not minimize(rosen, [0, 0], jac=lambda x: rosen_der(x) + 1).success
    result = minimize(rosen, X0, jac=rosen_der, hess=lambda x: 1e17 * np.eye(5))
    assert not result.success


def test_scipys_options_and_callback():
    values = []

    def note(intermediate_result):
        values.append(intermediate_result.fun)

    result = minimize(lambda x, c: c * rosen(x), X0, 2.0, callback=note, options={"maxiter": 3})
    assert (result.status, result.nit, result.fun) == (1, 3, values[-1])
    assert 1e-9 < abs(minimize(rosen, X0, jac=rosen_der, tol=0.1).jac).max() < 0.1


@pytest.mark.parametrize(
    ("changes", "error", "words"),
    [
        ({"fun": lambda x: x}, ValueError, "one number"),
        ({"fun": lambda x: np.nan}, ValueError, "`fun` is not finite"),
        ({"fun": lambda x: 1j}, ValueError, "real number"),
        ({"jac": lambda x: x[1:]}, ValueError, r"`jac`.*\(5,\)"),
        ({"jac": lambda x: x * np.inf}, ValueError, r"jac\[0\] is inf"),
        ({"jac": True}, ValueError, "the value and the gradient"),
        ({"hess": lambda x: np.eye(4)}, ValueError, r"`hess`.*\(5, 5\)"),
        ({"hess": lambda x: np.tri(5)}, ValueError, "symmetric"),
        ({"hessp": lambda x, v: v[1:]}, ValueError, "hessp"),
        ({"constraints": [{"type": "eq"}]}, ValueError, "`constraints`"),
        ({"bounds": [0, 2]}, ValueError, "pair for each variable"),
        ({"options": {"eta": 0.1}}, TypeError, "'eta'"),
    ],
)
def test_bad_input_is_named(changes, error, words):
    with pytest.raises(error, match=words):
        minimize(**{"fun": rosen, "x0": X0} | changes)
