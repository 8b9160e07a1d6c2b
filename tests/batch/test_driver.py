"""The batch follows the general loop step for step, and gives up where that would need review."""

import numpy as np
import pytest
from many_cases import PEAK_START, X, peak, peaks

import gnls
from gnls.batch import driver
from gnls.linalg.arrays import EPSILON
from gnls.problem.bounds import Box
from gnls.problem.losses import checked_loss

START = np.array(list(PEAK_START.values()))
OPEN, TIGHT = (-np.inf, np.inf), ([0, -1, 0.9, 0.45], [3.5, 1, 1.2, 2])


class Recorder:
    def __init__(self, function=peak):
        self.function, self.points = function, []

    def values(self, points):
        self.points += points.T.tolist()
        return self.function(X, *points[..., None])


def run(model, y, start=START, bounds=OPEN, loss="linear", ftol=0.0, budget=1000):
    options, box = gnls.Options(correction=True, secant=True), Box.checked(bounds, len(start))
    plan = driver.Plan(
        len(X), box, checked_loss(loss, 0.2), options, budget, ftol, EPSILON, False, False
    )
    return driver.fit_together(model, plan, y, None, np.tile(start, (len(y), 1)))


@pytest.mark.parametrize("start", [START, np.array([1.0, 0.5, 1.1, 0.9])])
@pytest.mark.parametrize("bounds", [OPEN, TIGHT])
@pytest.mark.parametrize("loss", ["linear", "cauchy"])
def test_it_asks_for_the_points_that_the_general_loop_asks_for(start, bounds, loss, monkeypatch):
    monkeypatch.setattr("gnls.api.drivers.SMALL_JACOBIAN", 0)
    for y in peaks(6):
        batch, single = Recorder(), []

        def model(x, *values, single=single):
            single.append(values)
            return peak(x, *values)

        outcome = run(batch, y[None], start, bounds, loss)
        found, _ = gnls.curve_fit(model, X, y, start, bounds=bounds, loss=loss, f_scale=0.2)
        np.testing.assert_allclose(outcome.x[0], found, atol=1e-6)
        shared = int(0.7 * len(single))  # the last steps are decided by rounding
        np.testing.assert_allclose(batch.points[:shared], single[:shared], atol=1e-3)


def test_the_size_of_the_batch_changes_no_bit(monkeypatch):
    y = peaks(150)
    whole = run(Recorder(), y, bounds=TIGHT, loss="huber")
    for size in (1, 7):
        monkeypatch.setattr(driver, "MOST_CURVES", size)
        for part, expected in zip(
            run(Recorder(), y, bounds=TIGHT, loss="huber"), whole, strict=True
        ):
            np.testing.assert_array_equal(part, expected)


@pytest.mark.parametrize("bounds", [OPEN, TIGHT])
@pytest.mark.parametrize("loss", ["linear", "soft_l1", "huber", "cauchy"])
def test_ordinary_curves_are_regular(bounds, loss):
    y = peaks(300) + 3 * (np.random.default_rng(0).random((300, len(X))) < 0.03) * (
        loss != "linear"
    )
    assert np.mean(run(Recorder(), y, bounds=bounds, loss=loss).status > 0) > 0.99


def test_ftol_saves_calls_and_costs_no_accuracy_that_the_data_have():
    y, thorough, quick = peaks(200), Recorder(), Recorder()
    full, early = run(thorough, y), run(quick, y, ftol=1e-10)
    assert len(quick.points) < 0.8 * len(thorough.points)
    assert (np.abs(early.x - full.x) < 1e-4 * 0.1 * np.sqrt(full.inverse)).all()
    np.testing.assert_allclose(early.inverse, full.inverse, rtol=1e-4)


@pytest.mark.parametrize(
    "function",
    [
        lambda x, a, b, c, d: peak(x, a * b, 0.0, c, d),
        lambda x, a, b, c, d: peak(x, a, b, c, 0.5),
        lambda x, a, b, c, d: peak(x, a, b, c, np.sqrt(-d)),
    ],
    ids=["redundant", "idle", "undefined"],
)
def test_an_irregular_curve_gets_no_verdict(function):
    with np.errstate(invalid="ignore"):
        outcome = run(Recorder(function), peaks(5))
    assert not outcome.status.any()
    assert np.isnan(outcome.x).all()


def test_a_spent_budget_gets_no_verdict():
    assert not run(Recorder(), peaks(5), budget=3).status.any()


def test_values_of_the_wrong_shape_are_refused():
    with pytest.raises(ValueError, match="length"):
        run(Recorder(lambda x, *values: np.ones((1, 3))), peaks(2))
