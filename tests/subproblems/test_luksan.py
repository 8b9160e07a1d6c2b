"""The shifted Steihaug–Toint step, and its paper's theorems."""

import numpy as np
import pytest
from subproblem_cases import mild_case

from gnls.subproblems.luksan import ShiftedSteihaugToint
from gnls.subproblems.steihaug import SteihaugToint


@pytest.mark.parametrize("kind", ["definite", "indefinite"])
def test_the_shifts_rise_with_the_lanczos_steps_and_stay_below_the_multiplier(kind, monkeypatch):
    problem, shifts = mild_case(kind), []
    monkeypatch.setattr(
        ShiftedSteihaugToint, "_inverse_for", lambda self, hessian, shift: shifts.append(shift)
    )
    for steps in range(1, 21):
        step = problem.prepared(ShiftedSteihaugToint(steps)).step(1.0)
    best, multiplier = problem.value(problem.optimum()), problem.multiplier()
    assert (np.diff(shifts) >= -1e-10).all()
    assert shifts[0] < shifts[4] < multiplier
    assert (shifts[-1], step.value) == pytest.approx((multiplier, best), rel=1e-8)


def test_it_is_steihaug_toint_where_the_optimal_step_is_inside():
    problem = mild_case("definite")
    step = problem.prepared(ShiftedSteihaugToint(), 0.01).step(1e3)
    np.testing.assert_array_equal(
        step.vector, problem.prepared(SteihaugToint(), 0.01).step(1e3).vector
    )
    assert not step.on_boundary


def test_its_boundary_point_is_nearer_the_optimum_than_steihaug_toints():
    problem = mild_case("definite")
    best = problem.value(problem.optimum())
    shifted = problem.prepared(ShiftedSteihaugToint()).step(1.0).value
    assert shifted - best < 0.1 * (problem.prepared(SteihaugToint()).step(1.0).value - best)
