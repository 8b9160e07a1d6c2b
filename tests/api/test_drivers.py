"""A small fit is the same fit in either driver, and loses nothing when it changes hands."""

import numpy as np
import pytest
import scipy.sparse as sp
from decay import ANSWER, START, Recorded, T, Y, fun, jac, model
from numpy.testing import assert_allclose, assert_array_equal

from gnls import least_squares
from gnls.api import drivers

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
def test_the_drivers_agree(case, monkeypatch):
    function, x0, keywords = CASES[case]
    compiled = least_squares(function, x0, **keywords)
    monkeypatch.setattr(drivers, "SMALL_JACOBIAN", 0)
    general = least_squares(function, x0, **keywords)
    assert compiled.keys() == general.keys()
    assert (compiled.success, compiled.method) == (general.success, general.method)
    assert_allclose(compiled.cost, general.cost, rtol=1e-9)
    assert_allclose(compiled.x, general.x, rtol=1e-5)
    assert_allclose(compiled.jac, general.jac, atol=1e-5 * abs(general.jac).max())
    assert abs(compiled.nit - general.nit) <= 2


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("watcher", [{"verbose": 2}, {"callback": len}, {"workers": map}])
def test_watching_a_fit_changes_no_bit(case, watcher):
    function, x0, keywords = CASES[case]
    alone, watched = (least_squares(function, x0, **keywords, **more) for more in ({}, watcher))
    for field in alone:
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


def test_a_regular_fit_never_enters_the_general_loop(monkeypatch):
    monkeypatch.delattr(drivers, "Run")
    assert_allclose(least_squares(fun, START).x, ANSWER)


def test_a_jacobian_may_change_its_storage():
    result = least_squares(fun, START, lambda p: jac(p) if p[0] == 2 else sp.csr_array(jac(p)))
    assert_allclose(result.x, ANSWER)


def test_a_step_to_where_the_jacobian_is_undefined_is_taken_back():
    reached = []

    def patchy(p):
        reached.append(p[0])
        return jac(p) * (np.nan if len(reached) == 2 else 1)

    assert_allclose(least_squares(fun, START, patchy).x, ANSWER)
