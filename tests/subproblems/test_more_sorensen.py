"""The optimal step, where rounding or a loose tolerance could lead it astray."""

import numpy as np
import pytest
from subproblem_cases import Case, mild_case, random_case, random_cases

from gnls.subproblems import MoreSorensen


@pytest.mark.parametrize("accuracy", [1e-10, 0.1])
def test_it_does_not_follow_the_rounding_in_a_singular_matrix(accuracy):
    for case in random_cases("singular-consistent", sizes=(2, 3, 5, 8, 50), seeds=range(32)):
        step = case.solve("ostr", accuracy)
        case.check_honest(step)
        case.check_optimal(step, tolerance=max(1e-6, 2 * accuracy))


def test_a_singular_matrix_with_no_gradient_gives_no_step():
    step = Case(np.ones((2, 2)), np.zeros(2), 1e8).solve("ostr")
    assert not step.vector.any()
    assert not step.on_boundary


def test_tiny_curvature_counts_where_it_is_exact():
    assert Case(np.diag([1, -1e-20]), np.zeros(2)).solve("ostr").value / -5e-21 == pytest.approx(1)
    graded = Case(np.diag([1e12, 1, 1e-12]), np.array([1e6, 1, 1e-6]), 5e5)
    assert graded.solve("ostr").vector / [1e-6, 1, 5e5] == pytest.approx(-np.ones(3))


def test_a_loose_step_is_no_worse_than_cauchy():
    case = random_case("nearly-hard", 1, 11)
    case.check_cauchy(case.solve("ostr", accuracy=0.1))


def test_the_hard_case_adds_the_leftmost_eigenvector():
    step = Case(np.diag([1.0, -1]), np.array([6.0, 0]), 5.0).solve("ostr")
    assert np.abs(step.vector) == pytest.approx([3, 4])
    assert step.multiplier == pytest.approx(1)


@pytest.mark.parametrize("kind", ["definite", "indefinite"])
def test_the_last_multiplier_saves_factorizations(kind):
    case = mild_case(kind)
    hessian = case.operator()
    steps = MoreSorensen().prepare(hessian, case.gradient, 1e-6, case.multiplier())
    step = steps.step(case.radius)
    shifted = case.hessian + step.multiplier * np.eye(20)
    assert shifted @ steps.solve(case.gradient) == pytest.approx(case.gradient)
    assert hessian.work.factorizations == 1
