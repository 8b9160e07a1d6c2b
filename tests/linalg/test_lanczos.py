"""The Lanczos process, run alone or read off CG, and the tridiagonal matrix that it gives."""

from functools import partial
from itertools import islice

import numpy as np
import pytest
from subproblem_cases import mild_case, operator

from gnls.linalg.conjugate_gradient import cg_iterates
from gnls.linalg.lanczos import Tridiagonal, lanczos_matrix, lanczos_steps, normalized

PROBLEM, METRIC = mild_case("definite"), mild_case("definite", seed=1).hessian
NORMALIZE = partial(normalized, precondition=partial(np.linalg.solve, METRIC))


@pytest.mark.parametrize("cg_steps", [0, 3, 6])
def test_cg_and_lanczos_build_one_tridiagonal_on_an_m_orthonormal_basis(cg_steps):
    hessian = operator(PROBLEM.hessian)
    path = cg_iterates(hessian, PROBLEM.gradient, normalize=NORMALIZE)
    steps = [iterate.lanczos for iterate in islice(path, cg_steps)]
    start = steps[-1] if steps else NORMALIZE(PROBLEM.gradient)[1]
    steps += islice(lanczos_steps(hessian, start, NORMALIZE), 6 - cg_steps)
    basis = np.array([step.unit.vector for step in steps])
    below = np.diag([step.coupling for step in steps[:-1]], -1)
    expected = np.diag([step.diagonal for step in steps]) + below + below.T
    np.testing.assert_allclose(basis @ METRIC @ basis.T, np.eye(6), atol=1e-9)
    np.testing.assert_allclose(basis @ PROBLEM.hessian @ basis.T, expected, atol=1e-9)


def test_cg_knows_its_m_norms_from_the_inverse_alone_and_they_rise():
    hessian = operator(PROBLEM.hessian)
    path = list(cg_iterates(hessian, PROBLEM.gradient, 1e-4, normalize=NORMALIZE, m_norm=True))
    lengths = [np.sqrt(iterate.end @ METRIC @ iterate.end) for iterate in path]
    np.testing.assert_allclose([iterate.end_norm for iterate in path], lengths, rtol=1e-12)
    assert (np.diff(lengths[:10]) > 0).all()


def test_the_process_ends_on_an_invariant_space():
    matrix = lanczos_matrix(operator(np.diag([1.0, 1, 3, 3, 3, 3])), np.arange(1.0, 7), 5)
    assert matrix.size == 2
    assert matrix.leftmost()[0] == pytest.approx(1)


@pytest.mark.parametrize("size", [1, 2, 9])
@pytest.mark.parametrize("unit", [1e-200, 1.0, 1e200])
def test_it_agrees_with_the_dense_matrix(size, unit):
    diagonal, couplings, right = np.random.default_rng(size).standard_normal((3, size))
    dense = np.diag(diagonal) + np.diag(couplings[:-1], 1) + np.diag(couplings[:-1], -1)
    values, matrix = np.linalg.eigvalsh(dense), Tridiagonal(unit * diagonal, unit * couplings)
    least, vector = matrix.leftmost()
    assert least / unit == pytest.approx(values[0])
    np.testing.assert_allclose(dense @ vector, values[0] * vector, atol=1e-12)
    assert matrix.norm_bound() / unit >= abs(values).max() * (1 - 1e-15)
    assert matrix.definite_shift(-least) / unit == pytest.approx(-values[0], abs=1e-13)
    solution = matrix.solve(unit * right, unit * (1 - values[0]))
    np.testing.assert_allclose(dense @ solution + (1 - values[0]) * solution, right)
    with pytest.raises(np.linalg.LinAlgError, match="not positive definite"):
        matrix.solve(right, unit * (-0.1 - values[0]))
