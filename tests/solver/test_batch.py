"""A curve of a batch takes the steps of a single fit, and gets the same verdict."""

import numpy as np
import pytest
from many_cases import PEAK_START, X, peak, peaks

import gnls
from gnls.api.settings import checked_settings
from gnls.linalg.arrays import EPSILON
from gnls.problem.bounds import Box
from gnls.solver import batch

START = np.array(list(PEAK_START.values()))
OPEN, TIGHT = (-np.inf, np.inf), ([0, -1, 0.9, 0.45], [3.5, 1, 1.2, 2])


class Recorder:
    precision, exact = EPSILON, False

    def __init__(self, function=peak):
        self.function, self.points = function, []

    def tape(self):
        return None

    def values(self, points, x):
        self.points += points.T.tolist()
        return self.function(X, *points[..., None])


def run(model, y, start=START, bounds=OPEN, **keywords):
    settings = checked_settings(
        4, **{"jac": "2-point", "method": "auto", "f_scale": 0.2, **keywords}
    )
    box, starts = Box.checked(bounds, len(start)), np.tile(start, (len(y), 1))
    with np.errstate(all="ignore"):
        return batch.fit_together(
            model, box, settings, batch.Stack(y, None, np.arange(y.shape[1])), starts
        )


@pytest.mark.parametrize("start", [START, np.array([1.0, 0.5, 1.1, 0.9])])
@pytest.mark.parametrize("bounds", [OPEN, TIGHT])
@pytest.mark.parametrize(
    "keywords",
    [
        {},
        {"loss": "cauchy"},
        {"method": "mdtr"},
        {"method": "cgtr", "x_scale": [1, 2, 3, 4]},
        {"gtol": 1e-4, "jac": "3-point"},
        {"options": gnls.Options.luksan(), "diff_step": 1e-5},
    ],
)
def test_it_asks_for_the_very_points_that_a_single_fit_asks_for(start, bounds, keywords):
    for y in peaks(3):
        together, single = Recorder(), []

        def model(x, *values, single=single):
            single.append(list(values))
            return peak(x, *values)

        outcome = run(together, y[None], start, bounds, **keywords)
        alone = {"method": "auto", "f_scale": 0.2, **keywords}
        found, _ = gnls.curve_fit(model, X, y, start, bounds=bounds, **alone)
        np.testing.assert_array_equal(outcome.x[0], found)
        assert together.points == single


def test_the_size_of_the_batch_changes_no_bit(monkeypatch):
    y = peaks(150)
    whole = run(Recorder(), y, bounds=TIGHT, loss="huber")
    for size in (1, 7):
        monkeypatch.setattr(batch, "MOST_CURVES", size)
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
    ("function", "undetermined"),
    [
        (lambda x, a, b, c, d: peak(x, a * b, 0.0, c, d), [0, 1]),
        (lambda x, a, b, c, d: peak(x, a, b, c, 0.5), [3]),
    ],
    ids=["redundant", "idle"],
)
def test_a_singular_curve_is_verified_in_its_lane(function, undetermined):
    y, start = peaks(5), START + np.array([0, 1, 0, 0])
    outcome = run(Recorder(function), y, start)
    assert (outcome.status > 0).all()
    assert (outcome.rank == 3).all()
    assert (np.isinf(outcome.inverse) == np.isin(range(4), undetermined)).all()
    for curve, cost in zip(y, outcome.cost, strict=True):
        alone = gnls.least_squares(lambda p, curve=curve: function(X, *p) - curve, start)
        assert cost == pytest.approx(alone.cost, rel=1e-10)


def test_an_undefined_start_gives_no_numbers():
    outcome = run(Recorder(lambda x, a, b, c, d: peak(x, a, b, c, np.sqrt(-d))), peaks(5))
    assert not outcome.started.any()
    assert np.isnan(outcome.x).all()


def test_a_spent_budget_keeps_the_best_point():
    y = peaks(5)
    outcome = run(Recorder(), y, max_nfev=3)
    assert not outcome.status.any()
    assert (2 * outcome.cost < ((peak(X, *START) - y) ** 2).sum(axis=1)).all()


def test_values_of_the_wrong_shape_are_refused():
    with pytest.raises(ValueError, match="length"):
        run(Recorder(lambda x, *values: np.ones((1, 3))), peaks(2))
