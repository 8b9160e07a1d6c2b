import numpy as np
import pytest
from decay import START, STORAGES, fun, jac
from problems import mgh

from gnls import check_jacobian


@pytest.mark.parametrize("storage", STORAGES)
@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
def test_one_wrong_entry_is_named_in_any_units(storage, unit):
    def check(factors):
        units = np.array([unit, 1 / unit])
        return check_jacobian(
            lambda p: unit * fun(p * units),
            lambda p: STORAGES[storage](unit * jac(p * units) * units * factors),
            START / units,
        )

    factors = np.ones((25, 2))
    assert check(factors)
    factors[7, 1] = 1.001
    report = check(factors)
    assert not report
    assert report.wrong == [(7, 1)]
    assert "jac[7, 1]" in str(report)


def test_a_missing_entry_and_a_nan_are_wrong():
    report = check_jacobian(lambda x: x * x[::-1], lambda x: [[2, 0], [np.nan, 1]], [1, 2])
    assert sorted(report.wrong) == [(0, 1), (1, 0)]


def test_exact_jacobians_of_hard_problems_pass():
    for problem in mgh.problems():
        for x in (problem.x0, 1.1 * problem.x0 + 0.1):
            assert check_jacobian(problem.fun, problem.jac, x), problem.name
