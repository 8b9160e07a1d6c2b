"""The two-dimensional subspace step."""

import numpy as np
import pytest
from subproblem_cases import Case, random_case, random_cases

from gnls.subproblems.multiple_dogleg import Dogleg
from gnls.subproblems.subspace import Subspace2D


@pytest.mark.parametrize("storage", ["dense", "sparse"])
@pytest.mark.parametrize("kind", ["definite", "indefinite"])
def test_optimal_in_its_plane_and_no_worse_than_the_dogleg(kind, storage):
    for case in random_cases(kind, sizes=(2, 10), seeds=(0, 2, 4)):
        newton = case.operator(storage).gill_murray().solve(case.gradient)
        basis = np.linalg.qr(np.column_stack([case.gradient, newton]))[0]
        plane = Case(basis.T @ case.hessian @ basis, case.gradient @ basis, case.radius)
        value = case.solve(Subspace2D(), storage=storage).value
        assert value == pytest.approx(plane.value(plane.optimum()))
        assert value <= case.solve(Dogleg(), storage=storage).value * (1 - 1e-12)


def test_a_badly_scaled_newton_step_is_kept():
    case = Case(np.diag([1e12, 1.0, 1e-12]), np.array([1e6, 1.0, 1e-6]), 1e7)
    step = case.solve(Subspace2D())
    assert step.vector == pytest.approx([-1e-6, -1, -1e6], rel=1e-6, abs=0)
    assert not step.on_boundary


def test_further_radii_are_free():
    case = random_case("indefinite", 8, 0)
    hessian = case.operator()
    steps = Subspace2D().prepare(hessian, case.gradient, 0.1)
    assert steps.step(0.1).value > steps.step(1.0).value
    assert (hessian.work.factorizations, hessian.work.products) == (1, 2)


def test_a_further_solve_is_with_the_hessian():
    case = random_case("definite", 8, 0)
    assert case.hessian @ case.prepared(Subspace2D()).solve(np.ones(8)) == pytest.approx(1)
