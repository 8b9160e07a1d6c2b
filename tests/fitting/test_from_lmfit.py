"""What docs/from-lmfit.md says of lmfit, against lmfit."""

import numpy as np
import pytest

import gnls
from gnls import models

lmfit = pytest.importorskip("lmfit")
X = np.linspace(0.1, 10, 200)
Y = np.random.default_rng(0).normal(models.Gaussian()(X, 3, 5, 0.6), 0.05)
START = {"height": 1, "center": 4.9, "sigma": 1}


def peak(x, height, center, sigma):
    return height * np.exp(-0.5 * ((x - center) / sigma) ** 2)


def test_parameters_keep_their_constraints():
    given = lmfit.create_params(
        height={"value": 1, "max": 2}, center={"value": 4.9, "vary": False}, sigma=1
    )
    theirs = lmfit.Model(peak).fit(Y, given, x=X).best_values
    assert gnls.fit(peak, X, Y, given).params == pytest.approx(theirs, 1e-4)
    assert gnls.fit_many(peak, X, [Y, Y], given)[1].params == pytest.approx(theirs, 1e-4)
    own = gnls.fit(peak, X, Y, given, fixed={"height": 3}, bounds={"sigma": (0.9, 2)})
    assert own.params == {"height": 3, "center": 4.9, "sigma": 0.9}
    given["sigma"].expr = "height / 5"
    with pytest.raises(ValueError, match=r"p0\['sigma'\].*`tied`"):
        gnls.fit(peak, X, Y, given)


def test_statistics_and_bands():
    ours = gnls.fit(peak, X, Y, START, sigma=0.05)
    theirs = lmfit.Model(peak).fit(Y, x=X, weights=np.full(200, 20.0), **START)
    assert (ours.chi_square, ours.aic) == pytest.approx((theirs.chisqr, theirs.aic))
    low, high = ours.band(level=0.6827)
    assert (high - low) / 2 == pytest.approx(theirs.eval_uncertainty(), rel=0.01, abs=1e-5)
    with pytest.warns(UserWarning, match="level=0.6827"):
        ours.band(sigma=1)


@pytest.mark.parametrize(
    ("ours", "values", "theirs", "converted"),
    [
        (
            models.Sine(),
            (2, 0.7, 1),
            lmfit.models.SineModel(),
            {"amplitude": 2, "frequency": 2 * np.pi * 0.7, "shift": 1},
        ),
        (
            models.Step(),
            (2, 5, 0.6),
            lmfit.models.StepModel(form="erf"),
            {"amplitude": 2, "center": 5, "sigma": 2**0.5 * 0.6},
        ),
        (
            models.Logistic(),
            (2, 5, 4),
            lmfit.models.StepModel(form="logistic"),
            {"amplitude": 2, "center": 5, "sigma": 1 / 4},
        ),
        (
            models.TailedGaussian(side="right"),
            (2, 5, 0.6, 0.8),
            lmfit.models.ExponentialGaussianModel(),
            {"amplitude": 2, "center": 5, "sigma": 0.6, "gamma": 1 / 0.8},
        ),
        (
            models.Exponential(),
            (2, 0.4),
            lmfit.models.ExponentialModel(),
            {"amplitude": 2, "decay": 1 / 0.4},
        ),
        (
            models.Lorentzian(),
            (2, 5, 0.6),
            lmfit.models.LorentzianModel(),
            {"amplitude": np.pi * 2 * 0.6, "center": 5, "sigma": 0.6},
        ),
    ],
)
def test_the_table_of_shapes(ours, values, theirs, converted):
    assert ours(X, *values) == pytest.approx(theirs.eval(x=X, **converted), abs=1e-12)
