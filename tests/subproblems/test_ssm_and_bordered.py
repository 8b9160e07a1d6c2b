"""The two methods that refine a step to the optimum by products alone."""

import numpy as np
import pytest
from scipy.sparse import diags_array
from subproblem_cases import Case, products_only, random_case

from gnls.linalg._operator import Work
from gnls.linalg.dense import DenseJacobian
from gnls.subproblems import bordered
from gnls.subproblems.bordered import BorderedEigenvalue
from gnls.subproblems.ssm import SequentialSubspace

EACH_METHOD = pytest.mark.parametrize(
    "method", [SequentialSubspace(), BorderedEigenvalue()], ids=lambda method: method.name
)


def large_problem(hard):
    """An operator too large to read in full, with g made so that the answer is known."""
    size, rng = 3000, np.random.default_rng(0)
    values, answer = np.append(-1.0, rng.uniform(-0.9, 5, size - 1)), rng.standard_normal(size)
    answer[0], multiplier = 30.0, 1.0 if hard else 1.5
    gradient = -(values + multiplier) * answer
    hessian = products_only(diags_array(values))
    return hessian, gradient, answer, multiplier


@EACH_METHOD
@pytest.mark.parametrize("hard", [False, True])
def test_a_large_operator(method, hard):
    hessian, gradient, answer, multiplier = large_problem(hard)
    step = method.prepare(hessian, gradient, 1e-10).step(np.linalg.norm(answer))
    assert np.abs(step.vector) == pytest.approx(np.abs(answer), abs=1e-6)
    assert step.multiplier == pytest.approx(multiplier)
    assert hessian.work.factorizations == 0


@EACH_METHOD
def test_a_loose_step_is_cheap(method):
    hessian, gradient, answer, _ = large_problem(hard=False)
    method.prepare(hessian, gradient, 0.4).step(np.linalg.norm(answer))
    assert hessian.work.products < 100


@EACH_METHOD
@pytest.mark.parametrize("kind", ["definite", "hard"])
def test_later_radii_are_optimal_too(method, kind):
    case = random_case(kind, 40, 0)
    steps = method.prepare(case.operator("operator"), case.gradient, 1e-10)
    for radius in (1e4, 10.0, 0.01, 100.0):
        later = case.at(radius)
        step = steps.step(radius)
        later.check_honest(step)
        later.check_optimal(step)


@EACH_METHOD
def test_repeatable_where_the_krylov_space_runs_out(method):
    case = Case(np.diag(np.resize([-1.0, 1.0, 3.0], 150)), np.resize([0.0, 1, 1], 150), 50.0)
    first, second = case.solve(method), case.solve(method)
    case.check_optimal(first)
    assert first.value == pytest.approx(second.value, rel=1e-12)
    if method.name == "ssm" or bordered.SEEDED:
        assert np.array_equal(first.vector, second.vector)


@EACH_METHOD
def test_a_rank_deficient_jacobian_gives_the_shortest_step(method):
    rng = np.random.default_rng(0)
    jacobian, residuals = rng.standard_normal((15, 25)), rng.standard_normal(15)
    hessian = DenseJacobian(jacobian, Work()).normal(np.ones(25), False)
    step = method.prepare(hessian, jacobian.T @ residuals, 1e-10).step(1e8)
    shortest = -np.linalg.lstsq(jacobian, residuals, rcond=None)[0]
    assert jacobian @ step.vector == pytest.approx(-residuals)
    assert step.norm < 2 * np.linalg.norm(shortest)


def test_bordered_is_still_optimal_when_arpack_fails(monkeypatch):
    monkeypatch.setattr(bordered, "MOST_RESTARTS", 1)
    hessian, gradient, answer, _ = large_problem(hard=True)
    step = BorderedEigenvalue().prepare(hessian, gradient, 1e-10).step(np.linalg.norm(answer))
    assert np.abs(step.vector) == pytest.approx(np.abs(answer), abs=1e-6)


def test_a_preconditioner_saves_products():
    case = Case(np.diag(np.logspace(0, 6, 200)), np.ones(200), 1.0)
    plain, helped = case.operator(), case.operator()
    SequentialSubspace().prepare(plain, case.gradient, 1e-10).step(1.0)
    SequentialSubspace(preconditioner="jacobi").prepare(helped, case.gradient, 1e-10).step(1.0)
    assert helped.work.products < plain.work.products / 4
