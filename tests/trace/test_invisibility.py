"""A model that does more than compute goes by differences, and cannot tell that tracing exists."""

import functools
import logging
import math
import sys
from collections import deque

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special
from scipy.integrate import quad
from trace_cases import START, X, Y, peak

import gnls
from gnls.trace.tracer import StandIn

CALLS, LOG, COUNT, SEEN, RECENT = 0, [], np.zeros(1), {}, deque(maxlen=3)
BUFFER, RANDOM, LOGGER = np.empty_like(X), np.random.default_rng(0), logging.getLogger(__name__)
SHAPE = functools.lru_cache(lambda centre, width: peak(X, 1, centre, width, 0))


def counts_in_a_global(x, *p):
    global CALLS
    CALLS += 1
    return peak(x, *p)


def counts_in_an_array(x, *p):
    COUNT[0] += 1
    return peak(x, *p)


def counts_through_an_alias(x, *p):
    count = COUNT
    count += 1
    return peak(x, *p)


def counts_on_itself(x, *p):
    counts_on_itself.calls = 1
    return peak(x, *p)


def counts_in_a_closure():
    calls = 0

    def model(x, *p):
        nonlocal calls
        calls += 1
        return peak(x, *p)

    return model


def logs_by_adding(x, *p):
    log = LOG
    log += [p]
    return peak(x, *p)


def remembers(x, *p):
    SEEN["last"] = p
    return peak(x, *p)


def catches(x, *p):
    try:
        return peak(x, *p)
    except ValueError:
        return 0 * x


def loops_on_a_parameter(x, height, centre, width, floor):
    while width < 0:
        width = -width
    return peak(x, height, centre, width, floor)


def asserts(x, *p):
    assert np.all(p[2] > 0)
    return peak(x, *p)


def raises_at_overflow(x, *p):
    with np.errstate(over="raise"):
        return peak(x, *p)


class Recorder:
    def __init__(self):
        self.log = []

    def __call__(self, x, *p):
        self.log.append(p)
        return peak(x, *p)


class Logged(gnls.models.Gaussian):
    def evaluate(self, x, /, *values):
        LOG.append(values)
        return super().evaluate(x, *values)


SUBCLASSED = Logged() + gnls.models.Constant()
NEVER_CALLED = [
    (counts_in_a_global, "assigns to the global `CALLS`"),
    (counts_in_an_array, "writes to an array that it did not make"),
    (counts_through_an_alias, "writes to an array that it did not make"),
    (counts_on_itself, "assigns to the attribute `calls`"),
    (counts_in_a_closure(), "assigns to the nonlocal `calls`"),
    (logs_by_adding, "changes or compares the list `LOG`"),
    (remembers, "does not support item assignment"),
    (catches, "`try` statement"),
    (loops_on_a_parameter, "branches on `width`"),
    (asserts, "`asserts` "),
    (Recorder(), "changes or compares the list `model.log`"),
    (SUBCLASSED, "subclass"),
    (lambda x, *p: (LOG.append(p), peak(x, *p))[1], "`LOG.append`"),
    (lambda x, *p, log=[]: (log.append(p), peak(x, *p))[1], "the list `log`"),
    (lambda x, *p: (RECENT.append(p), peak(x, *p))[1], "`RECENT.append`"),
    (lambda x, *p: (SEEN.setdefault(0, p), peak(x, *p))[1], "SEEN.setdefault"),
    (lambda x, *p: (LOGGER.debug("%s", p), peak(x, *p))[1], "debug|isEnabledFor"),
    (lambda x, *p: (print(end=""), peak(x, *p))[1], "`print`"),
    (lambda x, *p: (np.add.at(COUNT, 0, 1), peak(x, *p))[1], "attribute `at`"),
    (lambda x, *p: np.add(peak(x, *p), 0, out=BUFFER), "writes to an array"),
    (lambda x, *p: peak(x, *p) + 0 * RANDOM.normal(), "RANDOM.normal"),
    (lambda x, *p: peak(x, *p) + 0 * np.random.default_rng(0).random(), "default_rng"),
    (lambda x, h, c, w, f: h * SHAPE(c, w) + f, "`SHAPE`"),
    (lambda x, h, c, w, f: peak(x, h, c, w, f) if w > 0 else 0 * x, "branches on `w`"),
    (lambda x, *p: peak(x, *p) if p[0] > 0 < p[2] else 0 * x, "branches on `p`"),
    (lambda x, h, c, w, f: peak(x, h, c, w, f) * isinstance(c, float), "`isinstance`"),
    (lambda x, h, c, w, f: peak(x, h, c, w, quad(np.sign, 0, f)[0]), "quad"),
    (np.vectorize(peak), "vectorize|numpy"),
]
# These could not tell a stand-in from a number, and meet their obstacle only as they compute.
STOPPED = [
    (lambda x, h, c, w, f: peak(x, h, c, math.fabs(w), f), "`float` and `math`"),
    (lambda x, h, c, w, f: peak(x, h, c, max(w, 0.1), f), "branches on a parameter"),
    (lambda x, *p: np.convolve(peak(x, *p), [0.1, 0.8, 0.1], "same"), "`convolve`"),
    (lambda x, h, c, w, f: peak(x, h, c, w, f) + 0 * len(x[x > c]), "as an index"),
    (lambda x, h, c, w, f: peak(x, h, c, w, f) + 0 * special.jv(w, 1), "`jv` has no known"),
    (lambda x, h, c, w, f: peak(x, h, c, w, f) + 0 * special.ellipe(-w), "`ellipe` has no known"),
    (lambda x, *p: (peak(x, *p) + 0j).real, "complex128"),
    (lambda x, *p: peak(x, *p).astype(np.float32), "double precision"),
    (raises_at_overflow, "`errstate`"),
]


def result_of(model, start=START, **keywords):
    return gnls.curve_fit(model, X, Y, start, full_output=True, **keywords)[2]["result"]


@pytest.mark.parametrize(("model", "obstacle"), NEVER_CALLED + STOPPED)
def test_it_goes_by_differences_and_names_the_obstacle(model, obstacle):
    found, expected = result_of(model), result_of(model, jac="2-point")
    assert found.derivatives == "differences"
    for field in expected:
        assert_array_equal(found[field], expected[field])
    with pytest.raises(ValueError, match=f'`jac="trace"` cannot trace.*({obstacle})'):
        result_of(model, jac="trace")


@pytest.mark.parametrize("model", [model for model, _ in NEVER_CALLED])
def test_it_never_sees_a_stand_in(model, monkeypatch):
    made = []
    monkeypatch.setattr(StandIn, "__init__", lambda *arguments: made.append(arguments))
    assert result_of(model).success
    assert not made


def test_every_call_is_counted():
    before = COUNT[0]
    assert result_of(counts_in_an_array).ncalls == COUNT[0] - before > 20


def test_a_traced_model_is_called_at_the_start_and_at_the_answer():
    calls = []

    def watch(frame, event, _):
        if event == "call" and frame.f_code is peak.__code__:
            calls.append(frame.f_locals["height"])

    sys.setprofile(watch)
    try:
        result = result_of(peak)
    finally:
        sys.setprofile(None)
    assert [type(each) for each in calls] == [np.float64, StandIn, np.float64]
    assert (calls[0], calls[2], result.ncalls) == (START[0], result.x[0], 2)


def by_identity(x, height, centre, width, floor):
    """A stand-in gets half of the floor, which makes no difference while that is zero."""
    return peak(x, height, centre, width, floor / 2) + floor / 2 * (floor.T is floor)


def test_a_model_that_is_traced_wrongly_is_found_out():
    def aliased(x, height, centre, width, floor):
        y = 0 * x
        same = y
        y += peak(x, height, centre, width, floor)
        return same

    best = result_of(peak).x
    for model, start in (aliased, START), (by_identity, [2, 0.1, 1.2, 0]):
        result = result_of(model, start)
        assert result.derivatives == "differences"
        assert_allclose(result.x, best, 1e-6)
        with pytest.raises(ValueError, match="traced"):
            result_of(model, start, jac="trace")


def test_a_stack_is_fitted_again_if_the_tape_fails_at_its_answers():
    start = [2, 0.1, 1.2, 0]
    for shared in (), ["width"]:
        with pytest.warns(RuntimeWarning, match="does not broadcast"):
            results = gnls.fit_many(by_identity, X, [Y, Y], start, shared=shared)
        assert results.derivatives == "differences"
        assert_allclose(results.params["floor"], result_of(peak).x[3], 1e-5)


@pytest.mark.parametrize("step", [1, 3])
def test_a_callback_may_change_what_the_function_reads(step):
    data, steps = Y.copy(), []

    def change(x):
        steps.append(x)
        data[:] = 2 * Y if len(steps) >= step else Y

    result = gnls.least_squares(lambda p: peak(X, *p) - 1.0 * data, START, callback=change)
    assert (result.success, result.derivatives, result.nit) == (True, "differences", len(steps))
    assert_allclose(result.x, result_of(peak).x * [2, 1, 1, 2], 1e-6)


def test_changes_between_fits_are_seen():
    scale, data = 1.0, Y.copy()

    def residuals(p):
        return scale * peak(X, *p) - data

    first = gnls.least_squares(residuals, START).x
    scale, data[:] = 2.0, 6 * Y
    assert_allclose(gnls.least_squares(residuals, START).x, first * [3, 1, 1, 3], 1e-10)


def test_floating_point_errors_that_were_asked_for_are_raised():
    def rooted(x, a):
        return np.sqrt(a) * x

    assert gnls.fit(rooted, X, -X + 1e-9, [1.0], max_nfev=20).derivatives == "traced"
    with np.errstate(all="raise"), pytest.raises(FloatingPointError):
        gnls.curve_fit(rooted, X, -X, [1.0])
    with special.errstate(all="raise"):
        assert gnls.fit(lambda x, a: special.erf(a * x), X, X / 9, [1]).derivatives == "differences"


def test_a_model_that_changes_x_has_its_own_copy():
    def shifts(x, height, centre, width, floor):
        x -= centre
        return peak(x, height, 0, width, floor)

    x = X.copy()
    result = gnls.fit(shifts, x, Y, START)
    assert result.derivatives == "traced"
    assert_array_equal(x, X)
    assert_allclose(result.solution.x, result_of(peak).x, 1e-12)


def test_what_a_branch_that_is_not_taken_would_need_may_be_missing():
    class Settings:
        uses_floor, gain = False, 1.0

        @property
        def offset(self):
            return {"offset": 0.0}.copy()["offset"]

    if Settings.uses_floor:
        floor = 1.0
    settings = Settings()

    def model(x, *p):
        return Settings.gain * peak(x, *p) + (floor + settings.floor if settings.uses_floor else 0)

    assert result_of(model).derivatives == "traced"
    assert_allclose(result_of(lambda x, *p: model(x, *p) + settings.offset).x, result_of(peak).x)
