import pickle
import signal
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.sparse as sp
from decay import (
    ANSWER,
    COVARIANCE,
    NEED_A_MATRIX,
    PAIRINGS,
    START,
    STORAGES,
    Recorded,
    T,
    Y,
    fun,
    jac,
    model,
    rosenbrock,
    rosenbrock_jacobian,
)
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import OptimizeResult

import gnls
from gnls import Options, least_squares
from gnls.subproblems import MultipleDogleg

pytestmark = pytest.mark.usefixtures("either_size")


@pytest.mark.parametrize(("method", "storage"), PAIRINGS)
def test_every_method_reaches_the_answer(method, storage):
    stored = STORAGES[storage]
    result = least_squares(fun, START, lambda p: stored(jac(p)), method=method)
    assert result.success
    assert_allclose(result.x, ANSWER, rtol=1e-7)
    assert_allclose(result.covariance(), COVARIANCE, rtol=1e-6)
    assert result.method == method or method == "auto"
    valley = least_squares(
        rosenbrock, [-1.2, 1], lambda x: stored(rosenbrock_jacobian(x)), method=method
    )
    assert_allclose(valley.x, [1, 1], rtol=1e-11)


@pytest.mark.parametrize("method", NEED_A_MATRIX)
def test_a_method_that_needs_a_matrix_names_those_that_do_not(method):
    with pytest.raises(ValueError, match="cgtr"):
        least_squares(fun, START, lambda p: STORAGES["operator"](jac(p)), method=method)


@pytest.mark.parametrize("source", [jac, "2-point", "3-point", "cs"])
def test_the_fields_describe_the_answer(source):
    counted = Recorded(fun)
    result = least_squares(counted, START, source)
    assert isinstance(result, OptimizeResult)
    assert_allclose(result.x, ANSWER, rtol=1e-7)
    assert_array_equal(result.fun, fun(result.x))
    assert_allclose(result.jac, jac(result.x), atol=1e-8)
    assert_allclose(result.cost, result.fun @ result.fun / 2)
    assert_allclose(result.grad, result.jac.T @ result.fun, atol=1e-15)
    assert result.optimality == abs(result.grad).max()
    assert result.ncalls == len(counted.points)
    assert result.nit < result.nfev <= result.ncalls
    assert result.nfactor >= result.njev > result.nit


def test_a_result_pickles_with_its_covariance():
    result = pickle.loads(pickle.dumps(least_squares(fun, START)))
    assert_allclose(result.standard_errors(), np.sqrt(COVARIANCE.diagonal()), rtol=1e-6)
    assert_allclose(result.covariance([-1]), COVARIANCE[1:, 1:], rtol=1e-6)
    with pytest.raises(ValueError, match=r"indices\[1\] is 2"):
        result.covariance([0, 2])


def test_a_method_instance_carries_its_settings():
    basic, modified = (
        least_squares(
            rosenbrock, [-1.2, 1], method=MultipleDogleg(1, kind), options=Options.luksan()
        )
        for kind in (False, True)
    )
    assert basic.success
    assert modified.success
    assert basic.nfev != modified.nfev


@pytest.mark.parametrize(
    ("changes", "error", "words"),
    [
        ({"fun": None}, TypeError, "`fun` must be callable"),
        ({"fun": lambda p: np.ones((3, 2))}, ValueError, r"`fun`.*\(3, 2\)"),
        ({"fun": lambda p: []}, ValueError, "at least one residual"),
        ({"fun": lambda p: None}, ValueError, "`fun`.*None"),
        ({"fun": lambda p: [1, 2, np.nan]}, ValueError, r"residual\[2\] is nan"),
        ({"fun": lambda p: np.ones(3 + (p[0] != 2))}, ValueError, r"same shape.*\(3,\).*\(4,\)"),
        ({"x0": [1, np.inf]}, ValueError, r"x0\[1\] is inf"),
        ({"x0": []}, ValueError, "`x0`.*empty"),
        ({"x0": [[1, 2]]}, ValueError, r"`x0`.*\(1, 2\)"),
        ({"x0": [1j, 2]}, ValueError, "`x0` must be real"),
        ({"x0": np.ma.masked_equal([1, 2], 2)}, ValueError, r"x0\[1\] is masked"),
        ({"jac": "4-point"}, ValueError, "`jac`.*4-point"),
        ({"jac": lambda p: jac(p).T}, ValueError, r"\(25, 2\).*\(2, 25\)"),
        ({"jac": lambda p: jac(p) * [1, np.nan]}, ValueError, r"jac\[0, 1\] is nan"),
        ({"jac": lambda p: sp.csr_array(jac(p) * [np.inf, 1])}, ValueError, r"jac\[0, 0\] is inf"),
        ({"jac": lambda p: jac(p) * 1j}, ValueError, "complex"),
        ({"jac": "cs", "fun": lambda p: fun(p).real}, ValueError, "carries complex"),
        ({"method": "newton"}, ValueError, "`method`.*'mdtr'.*'newton'"),
        ({"ftol": -1}, ValueError, "`ftol`.*-1"),
        ({"ftol": None, "xtol": None, "gtol": None}, ValueError, "At least one"),
        ({"x_scale": [1, 0]}, ValueError, r"x_scale\[1\] is 0"),
        ({"x_scale": "auto"}, ValueError, "`x_scale`"),
        ({"loss": "l1"}, ValueError, "`loss`.*'huber'"),
        ({"loss": "huber", "f_scale": 0}, ValueError, "`f_scale`"),
        ({"loss": lambda z: z}, ValueError, r"`loss`.*\(3, 25\)"),
        ({"diff_step": [1e-3] * 3}, ValueError, "`diff_step`"),
        ({"max_nfev": 0}, ValueError, "`max_nfev`"),
        ({"verbose": 3}, ValueError, "`verbose`"),
        ({"args": 3}, TypeError, "`args`"),
        ({"callback": 3}, TypeError, "`callback`"),
        ({"workers": 0}, ValueError, "`workers`"),
        ({"tr_options": {"tol": 1}}, TypeError, "'tol'"),
        ({"tr_solver": "lsmr", "normal_matrix": "explicit"}, ValueError, "only one"),
        ({"jac_sparsity": np.ones((2, 25))}, ValueError, r"`jac_sparsity`.*\(25, 2\)"),
        ({"method": "mdtr", "preconditioner": "jacobi"}, ValueError, "takes no `preconditioner`"),
        ({"preconditioner": -np.eye(2)}, ValueError, "positive definite"),
        ({"options": {"max_radius": 1}}, TypeError, "`options`"),
        ({"bounds": ([0, 1], 9)}, ValueError, r"x0\[1\] is 0.3"),
        ({"bounds": ([0, 1], [9, 0])}, ValueError, "variable 1 has lower bound 1"),
        ({"bounds": (np.nan, 9)}, ValueError, "lower bound nan"),
        ({"bounds": [0, 1, 2]}, ValueError, "`bounds` must be a pair"),
    ],
)
def test_bad_input_is_named(changes, error, words):
    with pytest.raises(error, match=words):
        least_squares(**{"fun": fun, "x0": START} | changes)


@pytest.mark.parametrize("failing", ["fun", "jac", "callback"])
@pytest.mark.parametrize("kind", [KeyError, ValueError, FloatingPointError])
def test_an_exception_in_a_callback_arrives_unchanged(failing, kind):
    error, callbacks = kind("mine"), {"fun": fun, "jac": jac, "callback": len}
    original = callbacks[failing]

    def fails_later(x):
        if x[0] != START[0]:
            raise error
        return original(x)

    with pytest.raises(kind) as caught:
        least_squares(x0=START, **callbacks | {failing: fails_later})
    assert caught.value is error


def test_callbacks_may_reuse_buffers_and_change_their_argument():
    values, entries, x0 = np.empty(25), np.empty((25, 2)), np.array(START)

    def both(p):
        values[:], entries[:] = fun(p), jac(p)
        p[:] = np.nan
        return values

    for source in ("2-point", lambda p: (both(p), entries)[1], lambda p: (both(p), entries[:])[1]):
        result = least_squares(both, x0, source, callback=lambda x: x.fill(0))
        both(x0.copy())
        assert_allclose(result.x, ANSWER, rtol=1e-7)
        assert_allclose(result.jac, jac(result.x), atol=1e-8)
        assert_array_equal(result.fun, fun(result.x))
    assert_array_equal(x0, START)


@pytest.mark.parametrize("storage", STORAGES)
def test_complex_and_masked_residuals_take_their_jacobian_along(storage):
    hidden = np.arange(25) % 7 == 3
    wanted = least_squares(lambda p: fun(p)[~hidden], START)
    result = least_squares(
        lambda p: np.ma.masked_array(np.where(hidden, np.nan, (0.6 + 0.8j) * fun(p)), hidden),
        START,
        lambda p: STORAGES[storage]((0.6 + 0.8j) * jac(p)),
    )
    assert_allclose(result.x, wanted.x, rtol=1e-7)
    assert_allclose(result.cost, wanted.cost)


def test_fewer_residuals_than_variables():
    result = least_squares(lambda x: x @ x - 4, [1, 2, 3])
    assert result.success
    assert_allclose(np.linalg.norm(result.x), 2)


def shifted(p, data, *, times):
    return model(times, *p) - data


@pytest.mark.parametrize("workers", [None, map, 2])
def test_further_arguments_and_workers(workers):
    result = least_squares(shifted, START, args=(Y,), kwargs={"times": T}, workers=workers)
    assert_array_equal(result.x, least_squares(fun, START).x)


def test_both_forms_of_callback_see_each_step_and_can_stop():
    seen = []
    result = least_squares(
        fun, START, callback=lambda intermediate_result: seen.append(intermediate_result)
    )
    assert [each.nit for each in seen] == list(range(1, result.nit + 1))
    assert (np.diff([each.cost for each in seen]) <= 0).all()

    def stop(x):
        raise StopIteration

    stopped = least_squares(fun, START, callback=stop)
    assert (stopped.status, stopped.success, stopped.nit) == (-2, False, 1)
    assert_array_equal(stopped.x, seen[0].x)


def test_it_prints_only_when_asked(capsys):
    result = least_squares(fun, START)
    assert capsys.readouterr() == ("", "")
    least_squares(fun, START, verbose=1)
    assert capsys.readouterr().out.splitlines()[0] == result.message
    least_squares(fun, START, verbose=2)
    assert len(capsys.readouterr().out.splitlines()) == result.nit + 4


@pytest.mark.parametrize("preconditioner", ["jacobi", "band", "ichol", "modified-cholesky"])
@pytest.mark.parametrize("method", ["auto", "cgtr", "sst", "gltr", "ssm"])
def test_named_preconditioners(method, preconditioner):
    result = least_squares(fun, START, jac, method=method, preconditioner=preconditioner)
    assert_allclose(result.x, ANSWER, rtol=1e-7)


def test_a_preconditioner_is_in_the_callers_variables():
    rng = np.random.default_rng(1)
    a = (
        rng.standard_normal((60, 40))
        @ np.diag(np.logspace(0, 3, 40))
        @ rng.standard_normal((40, 40))
    )
    a, inverse = a * np.logspace(-3, 3, 40), np.linalg.pinv(a * np.logspace(-3, 3, 40))
    b = a @ np.ones(40)
    plain, fixed, moving = (
        least_squares(
            lambda x: a @ x - b, np.zeros(40), lambda x: a, method="cgtr", preconditioner=m
        )
        for m in (None, inverse @ inverse.T, lambda x: inverse @ inverse.T)
    )
    assert fixed.nmatvec == moving.nmatvec < plain.nmatvec / 10
    assert_allclose(fixed.x, 1, rtol=1e-3)


def test_threads_and_nested_fits_do_not_disturb_each_other():
    alone = least_squares(fun, START, "2-point").x

    def nested(_):
        return least_squares(lambda p: fun(p) + 0 * least_squares(rosenbrock, p).cost, START).x

    with ThreadPoolExecutor(4) as pool:
        assert_array_equal(list(pool.map(nested, range(8))), [alone] * 8)


def test_an_interrupt_ends_a_long_solve_and_restores_the_error_state():
    line = sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(200_000,) * 2, format="csr")
    before, timer = np.geterr(), threading.Timer(0.2, signal.raise_signal, [signal.SIGINT])
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    timer.start()
    try:
        with pytest.raises(KeyboardInterrupt):
            least_squares(lambda x: line @ x - 1, np.zeros(200_000), lambda x: line, method="cgtr")
    finally:
        timer.cancel()
        signal.signal(signal.SIGINT, previous)
    assert np.geterr() == before


def test_a_caller_who_asks_for_floating_point_errors_gets_their_own():
    with np.errstate(all="raise"):
        assert least_squares(fun, START).success
        with pytest.raises(FloatingPointError):
            least_squares(lambda x: np.log(x) + 30, [1.0], x_scale=1e3)


@pytest.mark.parametrize(
    "changes",
    [
        {"max_radius": 0},
        {"accept_ratio": 1},
        {"shrink_factors": (0.5, 0.1)},
        {"max_iterations": 0.5},
    ],
)
def test_bad_options_are_named(changes):
    with pytest.raises(ValueError, match=f"`{next(iter(changes))}`"):
        gnls.Options.luksan(**changes)


def test_workers_that_lose_results_are_named():
    with pytest.raises(ValueError, match="`workers` returned 1 results for"):
        least_squares(fun, START, workers=lambda f, points: [f(points[0])])
