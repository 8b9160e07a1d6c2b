"""A fit is the same fit however J is kept, whoever watches it, and under any idle setting."""

import numpy as np
import pytest
import scipy.sparse as sp
from decay import ANSWER, START, Recorded, T, Y, fun, jac, model
from numpy.testing import assert_allclose, assert_array_equal

from gnls import Options, least_squares

POWERS = T[:, None] ** np.arange(10)
CASES = {
    "regular": (fun, START, {}),
    "given": (fun, START, {"jac": jac}),
    "three points": (fun, START, {"jac": "3-point"}),
    "bounded": (fun, START, {"bounds": (0, [3.5, 2])}),
    "fixed": (fun, START, {"bounds": ([0, 0.3], [9, 0.3])}),
    "robust": (fun, START, {"loss": "cauchy", "f_scale": 0.02}),
    "ill-conditioned": (lambda p: POWERS @ p - Y, np.ones(10), {"jac": lambda p: POWERS}),
    "redundant": (lambda p: model(T, p[0] * p[1], p[2]) - Y, [1, 2, 1], {}),
    "plateau": (fun, [1, 1e3], {}),
    "complex": (lambda p: fun(p) * (1 + 2j), START, {}),
    "tiny": (lambda p: 1e-100 * fun(p), START, {}),
    "spent": (fun, START, {"max_nfev": 3}),
}


@pytest.mark.parametrize("case", CASES)
def test_a_small_jacobian_and_a_large_one_agree(case, monkeypatch):
    function, x0, keywords = CASES[case]
    small = least_squares(function, x0, **keywords)
    monkeypatch.setattr("gnls.problem.gauss_newton.MOST_ENTRIES", 0)
    large = least_squares(function, x0, **keywords)
    assert small.keys() == large.keys()
    assert (small.success, small.method) == (large.success, large.method)
    assert_allclose(small.cost, large.cost, rtol=1e-9)
    assert_allclose(small.x, large.x, rtol=1e-5)
    assert_allclose(small.jac, large.jac, atol=1e-5 * abs(large.jac).max())
    assert abs(small.nit - large.nit) <= 2


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize(
    "watcher",
    [
        {"verbose": 2},
        {"callback": len},
        {"workers": map},
        {"options": Options(max_iterations=10**6, max_rejections=10**6, max_radius=1e299)},
        {"gtol": 0.0, "ftol": 0.0, "normal_matrix": "explicit"},
    ],
)
def test_a_watcher_or_an_idle_setting_changes_no_bit(case, watcher):
    function, x0, keywords = CASES[case]
    alone, watched = (least_squares(function, x0, **keywords, **more) for more in ({}, watcher))
    # After a callback, a real call shows that a traced function is still the same.
    for field in alone.keys() - ({"ncalls"} if "callback" in watcher else set()):
        assert_array_equal(watched[field], alone[field])


@pytest.mark.parametrize("case", CASES)
def test_the_counts_are_true(case, capsys):
    function, x0, keywords = CASES[case]
    counted, steps = Recorded(function), []
    result = least_squares(counted, x0, **keywords, callback=steps.append, verbose=2)
    assert (result.ncalls, result.nit) == (len(counted.points), len(steps))
    rows = capsys.readouterr().out.splitlines()[1:-2]
    assert [int(row.split()[0]) for row in rows] == list(range(result.nit + 1))


def test_no_jacobian_is_asked_for_twice():
    counted = Recorded(jac)
    result = least_squares(fun, START, counted)
    assert result.njev == len(counted.points) == len(np.unique(counted.points, axis=0))


@pytest.mark.parametrize("keywords", [{}, {"jac": jac}, {"ftol": 1e-8}, {"method": "ostr"}])
def test_a_regular_fit_needs_no_verification(keywords, monkeypatch):
    monkeypatch.delattr("gnls.solver.run.Supervisor")
    assert_allclose(least_squares(fun, START, **keywords).x, ANSWER, rtol=1e-6)


def test_a_jacobian_may_change_its_storage():
    result = least_squares(fun, START, lambda p: jac(p) if p[0] == 2 else sp.csr_array(jac(p)))
    assert_allclose(result.x, ANSWER)


def test_a_step_to_where_the_jacobian_is_undefined_is_taken_back():
    reached = []

    def patchy(p):
        reached.append(p[0])
        return jac(p) * (np.nan if len(reached) == 2 else 1)

    assert_allclose(least_squares(fun, START, patchy).x, ANSWER)
