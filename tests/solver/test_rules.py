"""The radius rules, against the tables of their papers."""

import numpy as np
import pytest
from decay import rosenbrock, rosenbrock_jacobian

from gnls import Options, least_squares
from gnls.solver._minimizer import RadiusRule


@pytest.mark.parametrize(
    ("length", "ratio", "decrease", "wanted"),
    [
        (4, -1, -1, 1),  # the parabola through F, its slope and the trial is least at a quarter
        (4, -99, -99, 0.05 * 4),
        (4, 0.05, 0.5, 0.75 * 4),
        (4, 0.5, 0.5, 10),
        (1e-6, 0.5, 0.5, 1),
        (4, 1, 0.5, 10),
        (8, 1, 0.5, 16),
        (10, 1, 0.5, 18),
    ],
)
def test_luksans_rule(length, ratio, decrease, wanted):
    rule = RadiusRule(Options.luksan(max_radius=18))
    assert rule.resized(10, length, ratio, decrease, -1, ratio > 0, True) == pytest.approx(wanted)


@pytest.mark.parametrize(
    ("length", "ratio", "wanted"), [(10, 0.005, 5), (2, -1, 1.25), (2, 0.5, 10), (2, 0.96, 20)]
)
def test_goulds_rule(length, ratio, wanted):
    rule = RadiusRule(Options.gould())
    assert rule.resized(10, length, ratio, ratio, -1, ratio > 0.01, True) == wanted


def test_mdtr_takes_the_papers_15_iterations_and_20_evaluations_on_rosenbrock():
    result = least_squares(
        rosenbrock, [-1.2, 1], rosenbrock_jacobian, method="mdtr", options=Options.luksan()
    )
    assert (result.nit, result.nfev) == (15, 20)


def test_no_step_is_longer_than_the_largest_radius():
    points = [np.array([-1.2, 1])]
    options = Options.luksan(max_radius=0.1)
    assert least_squares(rosenbrock, points[0], callback=points.append, options=options).success
    assert np.linalg.norm(np.diff(points, axis=0), axis=1).max() <= 0.1 + 1e-12


def test_the_correction_saves_jacobians_in_a_valley():
    plain, corrected = (
        least_squares(rosenbrock, [-1.2, 1], method="ostr", options=Options(correction=on)).njev
        for on in (False, True)
    )
    assert corrected < 0.6 * plain


def test_the_secant_term_saves_jacobians_at_a_large_residual():
    def slow(x):  # Gauss–Newton gains only a tenth of the error at each step
        return [x[0] + 1, 0.9 * x[0] ** 2 + x[0] - 1]

    plain, secant = (least_squares(slow, 1.0, options=Options(secant=on)) for on in (False, True))
    assert abs(secant.x[0]) < 1e-6
    assert secant.njev < plain.njev / 4
