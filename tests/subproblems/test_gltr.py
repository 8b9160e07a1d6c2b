"""The generalized Lanczos step, against an eigendecomposition and its paper's theorems."""

import numpy as np
import pytest
from sparse_cases import line
from subproblem_cases import (
    HARD_KINDS,
    KINDS,
    RADII,
    Case,
    mild_case,
    operator,
    products_only,
    random_case,
    random_cases,
)

from gnls.subproblems.gltr import GLTR
from gnls.subproblems.steihaug import SteihaugToint


def assert_optimal(method, problem, metric=None):
    prepared = problem.prepared(method)
    for radius in RADII:
        step = prepared.step(radius)
        problem.at(radius).check_honest(step, metric)
        problem.at(radius).check_optimal(step, metric)


def products(method, radius=300.0):
    hessian = operator(line(600, -0.001))
    step = method.prepare(hessian, np.sin(np.arange(600) ** 2), 1e-6).step(radius)
    return step, hessian.work.products


@pytest.mark.parametrize("kind", [kind for kind in KINDS if kind not in HARD_KINDS])
def test_it_is_optimal_outside_the_hard_case(kind):
    for problem in random_cases(kind, seeds=[0]):
        assert_optimal(GLTR(restart=False), problem)


@pytest.mark.parametrize("kind", ["definite", "singular", "indefinite", "hard", "saddle"])
@pytest.mark.parametrize("stored", [None, 0])
def test_it_is_optimal_in_the_norm_of_its_preconditioner(kind, stored):
    metric = mild_case("definite", seed=5).hessian
    lower, (matrix, gradient, *_) = np.linalg.cholesky(metric), random_case(kind, 20, 0)
    method = GLTR(stored_vectors=stored, restart=True, preconditioner=np.linalg.inv(metric))
    assert_optimal(method, Case(lower @ matrix @ lower.T, lower @ gradient), metric)


def test_only_the_restart_finds_the_hard_case():
    problem = Case(np.diag([-1.0, 1, 3]), np.array([0.0, 2, 4]))
    assert problem.prepared(GLTR(restart=False)).step(10.0).vector[0] == 0
    step = problem.prepared(GLTR(restart=True)).step(10.0)
    np.testing.assert_allclose(abs(step.vector), [np.sqrt(98), 1, 1])
    assert step.multiplier == pytest.approx(1)


def test_it_leaves_a_saddle_point_at_any_size_and_accuracy():
    step = GLTR().prepare(products_only(line(2000, -1.0)), np.zeros(2000), 0.4).step(2.0)
    assert step.value == pytest.approx(-2, rel=0.01)


@pytest.mark.parametrize("first", [0.0, 1e-13, -1e-13, 1e-7])
@pytest.mark.parametrize("stored", [None, 0])
def test_lanczos_takes_over_where_cg_meets_tiny_curvature(first, stored):
    matrix = line(12).toarray()
    matrix[0, 0] = first
    assert_optimal(GLTR(stored_vectors=stored, restart=False), Case(matrix, np.eye(12)[0]))


def test_lanczos_takes_over_where_the_curvature_fades_by_degrees():
    values = np.r_[np.zeros(5), np.linspace(1, 3, 25)]
    assert_optimal(GLTR(restart=False), Case(np.diag(values), np.ones(30)))


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("accuracy", [0.1, 1e-10])
@pytest.mark.parametrize("setting", [{}, {"share": 0.9}, {"extra_steps": 0}, {"share": 0.01}])
def test_it_is_never_worse_than_steihaug_toint(kind, accuracy, setting):
    problem, method = random_case(kind, 8, 0), GLTR(stored_vectors=0, **setting)
    for radius in RADII:
        truncated = problem.prepared(SteihaugToint(), accuracy).step(radius)
        step = problem.prepared(method, accuracy).step(radius)
        problem.at(radius).check_honest(step)
        assert step.value <= truncated.value * (1 - 1e-9) + problem.noise(step.norm)


@pytest.mark.parametrize("kind", ["definite", "indefinite"])
def test_the_multipliers_rise_with_the_space_toward_the_true_one(kind):
    problem = mild_case(kind)
    found = [problem.prepared(GLTR(extra_steps=k)).step(1.0).multiplier for k in range(20)]
    assert (np.diff(found) >= -1e-10).all()
    assert found[0] < 0.999 * found[-1]
    assert found[-1] == pytest.approx(problem.multiplier(), rel=1e-8)


def test_a_second_pass_gives_the_stored_step_for_twice_the_products():
    (stored, once), (again, twice) = (products(GLTR(stored_vectors=k)) for k in (1000, 0))
    np.testing.assert_array_equal(again.vector, stored.vector)
    assert twice == 2 * once - 1


def test_the_ninety_percent_rule_shortens_the_second_pass():
    (best, all_of), (step, fewer) = (products(GLTR(0, share)) for share in (1.0, 0.9))
    assert best.value < step.value <= 0.9 * best.value
    assert fewer < all_of


@pytest.mark.parametrize("extra", [0, 1, 5])
def test_it_can_stop_a_fixed_count_after_the_steihaug_toint_point(extra):
    assert products(GLTR(extra_steps=extra))[1] == products(SteihaugToint())[1] + extra


def test_a_smaller_radius_reuses_the_space():
    hessian = operator(line(200, -0.01))
    prepared = GLTR().prepare(hessian, np.ones(200), 1e-6)
    prepared.step(100.0)
    before = hessian.work.products
    prepared.step(10.0)
    assert hessian.work.products == before + 1
