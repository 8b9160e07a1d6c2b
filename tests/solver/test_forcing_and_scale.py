"""The forcing term that `Options` sets, and the scale that `minimize` chooses."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import gnls
from gnls.subproblems import SteihaugToint


def accuracies(n, options):
    asked = []

    class Watched(SteihaugToint):
        def prepare(self, hessian, gradient, accuracy, multiplier=0.0):
            asked.append((np.linalg.norm(gradient), accuracy))
            return super().prepare(hessian, gradient, accuracy, multiplier)

    gnls.least_squares(
        lambda x: np.expm1(x - np.linspace(0, 1, n)), np.zeros(n), method=Watched(), options=options
    )
    return np.transpose(asked)


def test_each_rule():
    sizes, asked = accuracies(5, gnls.Options.gould(gradient_floor=0.0))
    assert_allclose(asked, np.minimum(0.1, sizes**0.1))
    sizes, asked = accuracies(5, gnls.Options.luksan())
    assert_allclose(
        asked, np.clip(np.minimum(sizes**0.5, 1 / np.arange(1, len(asked) + 1)), 1e-5, 0.4)
    )
    assert set(accuracies(5, gnls.Options(forcing=1e-3))[1]) == {1e-3}
    assert accuracies(5, None)[1].max() < 1e-12 < accuracies(100, None)[1].min()


@pytest.mark.parametrize("forcing", [0, 1.5, "tight", np.nan])
def test_mistakes(forcing):
    with pytest.raises(ValueError, match="`forcing`"):
        gnls.Options(forcing=forcing)


def biggs(x):
    t = np.arange(1, 14)[:, None] / 10
    terms = np.exp(-t * x[[0, 1, 4]]) * [1, -1, 1]
    f = terms @ x[[2, 3, 5]] - np.exp(-t * [1, 10, 4]) @ [1, -5, 3]
    gradient = np.empty(6)
    gradient[[2, 3, 5]], gradient[[0, 1, 4]] = f @ terms, f @ (-t * terms * x[[2, 3, 5]])
    return f @ f, 2 * gradient


def test_sensible_units_are_kept():
    result = gnls.minimize(biggs, [1.0, 2, 1, 1, 1, 1], jac=True)
    assert result.success
    assert result.fun < 1e-15
    assert result.nhev < 60


def test_wild_ones_are_not():
    units = np.exp(np.linspace(0, 12, 10))

    def cosines(x):
        y = units * x
        slopes = -np.sin(angles := y[:-1] ** 2 - y[1:] / 2)
        return np.cos(angles).sum(), units * (np.r_[2 * y[:-1] * slopes, 0] - np.r_[0, slopes / 2])

    result = gnls.minimize(cosines, 1 / units, jac=True)
    assert result.fun == pytest.approx(-9)
    assert result.nhev < 40
