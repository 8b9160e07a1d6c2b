"""Lukšan's three Krylov steps."""

import numpy as np
import pytest
from sparse_cases import line
from subproblem_cases import mild_case, operator, random_case

from gnls.subproblems import krylov
from gnls.subproblems.luksan import CGLanczos, LanczosCG
from gnls.subproblems.steihaug import SteihaugToint

every_method = pytest.mark.parametrize(
    "method", [SteihaugToint(), LanczosCG(), CGLanczos()], ids=lambda method: method.name
)


def krylov_basis(problem, size):
    powers = [np.linalg.matrix_power(problem.hessian, k) @ problem.gradient for k in range(size)]
    return np.linalg.qr(np.transpose(powers))[0]


@every_method
def test_a_step_is_newtons_unless_it_says_it_was_held_back(method):
    problem = mild_case("definite")
    newton = np.linalg.solve(problem.hessian, -problem.gradient)
    for share in (0.01, 0.5, 0.99, 1.01, 100):
        step = problem.prepared(method).step(share * np.linalg.norm(newton))
        assert step.on_boundary == (share < 1)
        assert np.allclose(step.vector, newton, rtol=0, atol=1e-8) == (share > 1)


@every_method
@pytest.mark.parametrize("memory", [0, 150, 2**22])
def test_a_step_does_not_depend_on_the_radii_before_it(method, memory, monkeypatch):
    monkeypatch.setattr(krylov, "MEMORY", memory)
    problem = random_case("ill-conditioned", 20, 0)
    prepared = problem.prepared(method)
    for radius in (1.0, 1e4, 30.0, 1e12, 1e12, 1e-3):
        step = prepared.step(radius)
        np.testing.assert_array_equal(step.vector, problem.prepared(method).step(radius).vector)
        step.vector[:] = np.nan


@pytest.mark.parametrize("method", [SteihaugToint(), CGLanczos()])
def test_a_smaller_radius_takes_only_the_product_that_measures_it(method):
    hessian = operator(line(50))
    prepared = method.prepare(hessian, np.ones(50), 1e-8)
    radius = prepared.step(1e9).norm
    for share in (0.9, 0.01):
        before = hessian.work.products
        prepared.step(share * radius)
        assert hessian.work.products == before + 1


def test_cgtr_stops_at_the_first_iterate_that_is_accurate_enough():
    problem, accuracy = mild_case("definite"), 0.2
    for size in range(1, 9):
        basis = krylov_basis(problem, size)
        best = basis @ np.linalg.solve(basis.T @ problem.hessian @ basis, -problem.gradient @ basis)
        residual = problem.hessian @ best + problem.gradient
        if np.linalg.norm(residual) <= accuracy * np.linalg.norm(problem.gradient):
            break
    np.testing.assert_allclose(problem.prepared(SteihaugToint(), accuracy).step(1e3).vector, best)


def test_lctr_solves_a_shifted_system_and_may_end_inside():
    problem = mild_case("definite")
    step = problem.prepared(LanczosCG()).step(0.3)
    shifted = problem.hessian + step.multiplier * np.eye(20)
    np.testing.assert_allclose(shifted @ step.vector, -problem.gradient, atol=1e-8)
    assert 0.9 * 0.3 <= step.norm < 0.3
    assert step.on_boundary


def test_lctr_with_no_room_for_a_shift_is_cgtr():
    problem = mild_case("definite")
    capped = problem.prepared(LanczosCG(max_multiplier=1e-30)).step(1.0)
    np.testing.assert_allclose(capped.vector, problem.prepared(SteihaugToint()).step(1.0).vector)


def test_cltr_solves_a_shifted_system_on_five_lanczos_vectors():
    problem = mild_case("definite")
    step, basis = problem.prepared(CGLanczos()).step(0.3), krylov_basis(problem, 5)
    residual = problem.hessian @ step.vector + step.multiplier * step.vector + problem.gradient
    np.testing.assert_allclose(basis @ (step.vector @ basis), step.vector, atol=1e-10)
    np.testing.assert_allclose(residual @ basis, 0, atol=1e-10)
    assert 0.9 * 0.3 <= step.norm <= 0.3
