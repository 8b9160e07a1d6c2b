"""The Lanczos process, run alone or read off CG."""

from functools import partial
from itertools import islice

import numpy as np
import pytest
from subproblem_cases import mild_case, operator

from gnls.subproblems.conjugate_gradient import legs
from gnls.subproblems.lanczos import columns, normalized, reduced

PROBLEM, METRIC = mild_case("definite"), mild_case("definite", seed=1).hessian
NORMALIZE = partial(normalized, precondition=partial(np.linalg.solve, METRIC))


@pytest.mark.parametrize("cg_steps", [0, 3, 6])
def test_cg_and_lanczos_build_one_tridiagonal_on_an_m_orthonormal_basis(cg_steps):
    hessian = operator(PROBLEM.hessian)
    path = legs(hessian, PROBLEM.gradient, normalize=NORMALIZE)
    steps = [leg.column for leg in islice(path, cg_steps)]
    start = steps[-1] if steps else NORMALIZE(PROBLEM.gradient)[1]
    steps += islice(columns(hessian, start, NORMALIZE), 6 - cg_steps)
    basis = np.array([step.unit.vector for step in steps])
    below = np.diag([step.coupling for step in steps[:-1]], -1)
    expected = np.diag([step.diagonal for step in steps]) + below + below.T
    np.testing.assert_allclose(basis @ METRIC @ basis.T, np.eye(6), atol=1e-9)
    np.testing.assert_allclose(basis @ PROBLEM.hessian @ basis.T, expected, atol=1e-9)


def test_cg_knows_its_m_norms_from_the_inverse_alone_and_they_rise():
    hessian = operator(PROBLEM.hessian)
    path = list(legs(hessian, PROBLEM.gradient, 1e-4, normalize=NORMALIZE, m_norm=True))
    lengths = [np.sqrt(leg.end @ METRIC @ leg.end) for leg in path]
    np.testing.assert_allclose([leg.reach for leg in path], lengths, rtol=1e-12)
    assert (np.diff(lengths[:10]) > 0).all()


def test_the_process_ends_on_an_invariant_space():
    matrix = reduced(operator(np.diag([1.0, 1, 3, 3, 3, 3])), np.arange(1.0, 7), 5)
    assert matrix.size == 2
    assert matrix.leftmost()[0] == pytest.approx(1)
