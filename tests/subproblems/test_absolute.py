"""The absolute-value and spectral steps, each in its own norm."""

import numpy as np
import pytest
from scipy.sparse import diags_array
from subproblem_cases import Case, operator, random_case

from gnls.linalg._operator import Work
from gnls.linalg.dense import DenseJacobian
from gnls.sparse.indefinite import by_pivots
from gnls.subproblems.absolute import AbsoluteValueNorm, SpectralNorm

METHODS = [AbsoluteValueNorm(), SpectralNorm()]
EACH_FORM = pytest.mark.parametrize(
    ("method", "storage"),
    [(AbsoluteValueNorm(), "dense"), (AbsoluteValueNorm(), "sparse"), (SpectralNorm(), "dense")],
)


@EACH_FORM
def test_one_factorization_serves_every_radius(method, storage):
    case = random_case("indefinite", 12, 0)
    hessian = case.operator(storage)
    steps = method.prepare(hessian, case.gradient, 0.1)
    for radius in (10.0, 1.0, 1e-3):
        assert steps.step(radius).norm == pytest.approx(radius)
    assert hessian.work.factorizations == 1


@EACH_FORM
def test_a_definite_matrix_backtracks_along_the_newton_step(method, storage):
    case = random_case("definite", 9, 0)
    newton = -np.linalg.solve(case.hessian, case.gradient)
    half = case.at(np.sqrt(-newton @ case.gradient) / 2)
    assert half.solve(method, storage=storage).vector == pytest.approx(newton / 2)


@EACH_FORM
def test_the_hard_case(method, storage):
    case = Case(np.diag([4.0, -9.0]), np.array([12.0, 0.0]), 5.0)
    step = case.solve(method, storage=storage)
    assert np.abs(step.vector) == pytest.approx([3 / 2, 4 / 3])
    assert step.multiplier == pytest.approx(1)


@EACH_FORM
def test_first_radius_and_further_solve(method, storage):
    case = random_case("indefinite", 12, 2)
    metric = case.metric(method.name, storage)
    steps = method.prepare(case.operator(storage), case.gradient, 0.1)
    share = steps.first_radius() / np.linalg.norm(metric, np.inf)
    assert (0.3 if storage == "sparse" else 1 - 1e-9) < share < 1 + 1e-9
    shifted, right = case.hessian + steps.step(1.0).multiplier * metric, np.arange(1.0, 13)
    assert shifted @ steps.solve(right) == pytest.approx(right)


@pytest.mark.parametrize("method", METHODS)
def test_a_jacobian_too_ill_conditioned_to_square(method):
    jacobian, answer = np.array([[1, 1], [1e-9, 0], [0, 1e-9]]), np.array([1.0, -1.0])
    hessian = DenseJacobian(jacobian, Work()).normal(np.ones(2), False)
    step = method.prepare(hessian, -jacobian.T @ (jacobian @ answer), 0.1).step(1.0)
    assert step.vector == pytest.approx(answer, rel=1e-5)


@pytest.mark.parametrize("diagonal", [0.0, 1.0])
def test_a_large_band_keeps_a_narrow_factor(diagonal):
    size, rng = 20_000, np.random.default_rng(0)
    upper = diags_array(
        rng.standard_normal((3, size)) * [[diagonal], [1], [1]],
        offsets=[0, 1, 2],
        shape=(size, size),
    )
    matrix, gradient = upper + upper.T, rng.standard_normal(size)
    hessian = operator(matrix)
    assert by_pivots(hessian).factor.L.nnz < 4 * size
    step = AbsoluteValueNorm().prepare(hessian, gradient, 0.1).step(1.0)
    # (B + λM)d = −g and dᵀMd = 1 leave no need to form M.
    assert step.vector @ (matrix @ step.vector + gradient) == pytest.approx(-step.multiplier)


def test_a_hollow_chain_that_is_singular_to_rounding():
    upper = diags_array([np.resize([1.0, 2.0], 4999)], offsets=[1])
    hessian = operator(upper + upper.T)
    assert -np.inf < AbsoluteValueNorm().prepare(hessian, np.ones(5000), 0.1).step(1.0).value < 0
