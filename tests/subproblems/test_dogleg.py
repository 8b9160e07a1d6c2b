"""The dogleg and the multiple dogleg."""

import numpy as np
import pytest
from scipy.sparse import diags_array
from subproblem_cases import Case, mild_case, random_cases

from gnls import gill_murray, solve_subproblem
from gnls.linalg._operator import Work
from gnls.linalg.dense import DenseJacobian
from gnls.subproblems import Dogleg, MultipleDogleg, SteihaugToint, Subspace2D

CASE = mild_case("definite")
NEWTON = np.linalg.solve(CASE.hessian, -CASE.gradient)
LENGTH = np.linalg.norm(NEWTON)


@pytest.mark.parametrize("cg_steps", [1, 3])
@pytest.mark.parametrize("modified", [False, True])
def test_the_model_falls_along_the_path_to_the_newton_step(cg_steps, modified):
    for case in random_cases("definite", sizes=(2, 5, 30), seeds=(0, 2)):
        newton = np.linalg.solve(case.hessian, -case.gradient)
        path = case.prepared(MultipleDogleg(cg_steps, modified))
        radii = np.linalg.norm(newton) * np.linspace(0.01, 0.99, 50)
        steps = [path.step(radius) for radius in radii]
        assert (np.diff([case.value(step.vector) for step in steps]) < 0).all()
        assert [np.linalg.norm(step.vector) for step in steps] == pytest.approx(radii)
        assert all(step.on_boundary for step in steps)
        last = path.step(2 * radii[-1])
        assert last.vector == pytest.approx(newton)
        assert not last.on_boundary


@pytest.mark.parametrize("modified", [False, True])
def test_the_doglegs_last_segment_runs_from_the_cauchy_point_toward_the_newton_step(modified):
    corner = CASE.at(LENGTH).cauchy_point()
    tau = corner @ CASE.gradient / (NEWTON @ CASE.gradient) if modified else 1
    middle = (corner + tau * NEWTON) / 2
    assert CASE.at(np.linalg.norm(middle)).solve(Dogleg(modified)).vector == pytest.approx(middle)


def test_the_modified_path_ends_along_the_newton_step():
    assert CASE.at(0.99 * LENGTH).solve("dogleg").vector == pytest.approx(0.99 * NEWTON)


def test_one_cg_step_is_the_dogleg():
    case = CASE.at(0.8 * LENGTH)
    assert (
        case.solve(MultipleDogleg(1)).value
        == case.solve("dogleg").value
        != case.solve("mdtr").value
    )


def test_it_factors_only_once_cg_stays_inside_and_never_again():
    hessian = CASE.operator()
    path = MultipleDogleg().prepare(hessian, CASE.gradient, 0.1)
    short = CASE.at(0.1 * LENGTH)
    assert path.step(short.radius).vector == pytest.approx(short.solve(SteihaugToint()).vector)
    assert hessian.work.factorizations == 0
    for share in (2, 0.99, 0.9):
        path.step(share * LENGTH)
    assert path.solve(-CASE.gradient) == pytest.approx(NEWTON)
    assert hessian.work.factorizations == 1


def test_negative_curvature_is_followed_to_the_boundary():
    step = Case(np.diag([-1.0, 1]), np.array([4.0, 3]), 5.0).solve("mdtr")
    assert step.vector == pytest.approx([-4, -3])


@pytest.mark.parametrize("method", [Dogleg(), Subspace2D()])
def test_a_jacobian_whose_column_is_too_small_to_square(method):
    columns = np.array([1, 2, 1e-170])
    hessian = DenseJacobian(np.diag(columns), Work()).normal(np.ones(3), False)
    step = method.prepare(hessian, columns * [1, 1, 1e-170], 0.1).step(10.0)
    assert step.vector[:2] == pytest.approx([-1, -0.5])


@pytest.mark.parametrize(("name", "share"), [("dogleg", 0.999), ("subspace", 1.1)])
def test_a_band_on_which_the_modified_factor_overflows(name, share):
    # Once a pivot is modified, each row of L holds an entry of −2. A dense order is fixed.
    size = 600
    middle, beside = np.r_[0.0, np.full(size - 1, 5.0)], np.full(size - 1, -2.0)
    beside[0] = -np.sqrt(20.0)
    hessian = diags_array([beside, middle, beside], offsets=[-1, 0, 1]).toarray()
    gradient = np.random.default_rng(0).standard_normal(size)
    assert not np.isfinite(gill_murray(hessian).solve(gradient)).all()
    cauchy = -((gradient @ gradient) ** 2) / (gradient @ (hessian @ gradient)) / 2
    assert solve_subproblem(hessian, gradient, 1e3, name).value < share * cauchy
