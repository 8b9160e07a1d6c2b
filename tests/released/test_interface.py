"""Programs that were written against a release still run."""

import functools
import json

import numpy as np
import pytest
from numpy.testing import assert_allclose
from released.record import HERE, X, Y, interface, peak

import gnls

START = [2, 0.5, 0]
RELEASED = [
    pytest.param(name, arguments, id=f"{path.stem}-{name}")
    for path in sorted(HERE.glob("*.json"))
    for name, arguments in json.loads(path.read_text()).items()
]


@pytest.mark.parametrize(("name", "old"), RELEASED)
def test_every_call_is_still_valid(name, old):
    new = interface()[name]
    if name.endswith(("Result", "Results", "Check")):  # users receive these and never make them
        return
    for place, (argument, kind, _) in enumerate(old):
        assert kind.startswith("VAR") or argument in [each[0] for each in new]
        assert kind != "POSITIONAL_OR_KEYWORD" or new[place][0] == argument
    assert _required(new) <= _required(old)


def _required(arguments):
    return {name for name, kind, required in arguments if required and not kind.startswith("VAR")}


def test_a_model_that_logs_sees_plain_numbers():
    log = []

    def logging(x, height, centre, floor):
        log.append(centre)
        return peak(x, height, centre, floor)

    _assert_fits_like_peak(logging)
    assert len(log) > 5
    assert all(isinstance(value, float) for value in log)


def test_a_model_may_cache():
    shape = functools.cache(lambda centre: peak(X, 1, centre, 0))
    _assert_fits_like_peak(lambda x, height, centre, floor: height * shape(centre) + floor)


@pytest.mark.parametrize(
    "model",
    [
        lambda x, h, c, f: peak(x, h, c, f) + (0 if c > 0.7 else 0.01 * (0.7 - c) ** 2),
        lambda x, h, c, f: peak(x, h, c, f) if isinstance(c, float) else 0 * x,
    ],
    ids=["on a value", "on a type"],
)
def test_a_model_may_branch(model):
    _assert_fits_like_peak(model)


def _assert_fits_like_peak(model):
    found, expected = (gnls.curve_fit(each, X, Y, START)[0] for each in (model, peak))
    assert_allclose(found, expected, 1e-5)


def test_a_function_that_counts_agrees_with_ncalls():
    count = np.zeros(1)

    def counting(p):
        count[0] += 1
        return peak(X, *p) - Y

    assert gnls.least_squares(counting, START).ncalls == count[0] > 5
