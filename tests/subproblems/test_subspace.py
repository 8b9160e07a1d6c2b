"""The two-dimensional subspace step, and the exact step for a diagonal B that it rests on."""

import numpy as np
import pytest
from subproblem_cases import Case, random_case, random_cases

from gnls.subproblems.dogleg import Dogleg
from gnls.subproblems.subspace import Subspace2D, diagonal_step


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


@pytest.mark.parametrize("seed", range(5))
def test_optimality_conditions_over_many_magnitudes(seed):
    rng = np.random.default_rng(seed)
    for _ in range(100):
        size, radius = rng.integers(1, 6), 10 ** rng.uniform(-30, 30)
        values, gradient = rng.integers(-1, 3, (2, size)) * 10 ** rng.uniform(-30, 30, (2, size))
        step = diagonal_step(values, gradient, radius)
        residual = (values + step.multiplier) * step.vector + gradient
        terms = (np.abs(values) + step.multiplier) * np.abs(step.vector)
        assert (np.abs(residual) <= 1e-13 * terms).all()
        assert step.multiplier >= max(0, -values.min())
        assert step.norm <= radius * (1 + 1e-14)
        assert step.multiplier == 0 or step.norm >= radius * (1 - 1e-14)


def test_the_hard_case_adds_the_leftmost_eigenvector():
    step = diagonal_step(np.array([1.0, -1.0]), np.array([6.0, 0.0]), 5.0)
    assert step.vector == pytest.approx([-3, 4])
    assert (step.multiplier, step.on_boundary) == (1, True)


def test_a_null_direction_is_left_alone():
    step = diagonal_step(np.array([2.0, 0.0]), np.array([2.0, 0.0]), 5.0)
    assert step.vector == pytest.approx([-1, 0])
    assert not step.on_boundary
