"""What the default method picks, and what its steps cost on large problems."""

import numpy as np
import pytest
from sparse_cases import line
from subproblem_cases import (
    KINDS,
    RADII,
    Case,
    mild_case,
    operator,
    products_only,
    random_case,
)

from gnls.linalg._dense import DenseSymmetric
from gnls.linalg._operator import Work
from gnls.linalg.operator import ImplicitSymmetric
from gnls.subproblems.automatic import Automatic

LARGE = Case(line(250, 1e-4).toarray(), np.sin(np.arange(250) ** 2))


def damped(problem, multiplier):
    shifted = problem.hessian + multiplier * np.eye(len(problem.gradient))
    return np.linalg.solve(shifted, -problem.gradient)


def checked_step(problem, prepared, radius, share=0.0):
    """Take a step, which must be honest and have this share of the optimal decrease."""
    step, problem = prepared.step(radius), problem.at(radius)
    problem.check_honest(step)
    best = problem.optimum()
    assert step.value <= share * problem.value(best) + problem.noise(np.linalg.norm(best))
    return step


def prepared_from(guess, problem=LARGE):
    hessian = DenseSymmetric(problem.hessian, True, Work())
    return Automatic().prepare(hessian, problem.gradient, 0.1, guess), hessian.work


def test_it_names_the_method_that_it_picks():
    matrix, gradient, *_ = mild_case("definite")
    for method, hessian, name in [
        (Automatic(), operator(matrix), "ostr"),
        (Automatic(), products_only(matrix), "gltr"),
        (Automatic(), ImplicitSymmetric(20, matrix.__matmul__, True, Work()), "sst"),
        (Automatic().with_preconditioner("band"), operator(matrix), "sst"),
    ]:
        prepared = method.prepare(hessian, gradient, 1e-10)
        assert prepared.chosen == name
        np.testing.assert_allclose(matrix @ prepared.step(1e3).vector, -gradient, atol=1e-8)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("size", "share"), [(20, 0.95), (210, 0.5)])
def test_its_factored_steps_are_nearly_optimal(kind, size, share):
    problem = random_case(kind, size, 0)
    prepared = problem.prepared(Automatic())
    for radius in RADII:
        checked_step(problem, prepared, radius, share)


def test_one_factorization_serves_a_range_of_radii():
    prepared, work = prepared_from(0.01)
    for multiplier in (0.004, 0.01, 0.03, 0.08):
        radius = np.linalg.norm(damped(LARGE, multiplier))
        assert checked_step(LARGE, prepared, radius, share=0.9).on_boundary
    solution = prepared.solve(LARGE.gradient)
    np.testing.assert_allclose(solution, -damped(LARGE, 0.01), atol=1e-9)
    assert work.factorizations == 1


def test_the_multiplier_falls_only_threefold_while_damping_matters():
    step = checked_step(LARGE, prepared_from(0.03)[0], 1e9)
    assert step.multiplier == pytest.approx(0.01)
    assert step.on_boundary


def test_the_step_is_newtons_once_damping_stops_mattering():
    step = prepared_from(1e-5)[0].step(1e9)
    np.testing.assert_allclose(step.vector, damped(LARGE, 0), atol=1e-6)
    assert not step.on_boundary


@pytest.mark.parametrize("kind", ["definite", "singular", "singular-consistent"])
@pytest.mark.parametrize("guess", [1e-300, 1e-17, 1e-6])
def test_a_guess_that_is_far_too_low_is_put_right(kind, guess):
    problem = random_case(kind, 210, 0)
    checked_step(problem, prepared_from(guess, problem)[0], 0.5, share=0.5)


def test_no_gradient_gives_no_step():
    step = prepared_from(1.0, Case(LARGE.hessian, np.zeros(250)))[0].step(1.0)
    assert not step.vector.any()


@pytest.mark.parametrize(("multiplier", "most"), [(0.0, 1), (1e-4, 1), (0.01, 2), (10.0, 1)])
def test_with_no_guess_few_factorizations_find_a_good_step(multiplier, most):
    prepared, work = prepared_from(0.0)
    checked_step(LARGE, prepared, np.linalg.norm(damped(LARGE, multiplier)), share=0.75)
    assert work.factorizations <= most
