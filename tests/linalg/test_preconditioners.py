"""The named preconditioners, and the checks on a caller's own."""

import numpy as np
import pytest
from scipy.sparse import csr_array, kronsum
from scipy.sparse.linalg import aslinearoperator
from sparse_cases import line
from subproblem_cases import (
    KINDS,
    mild_case,
    operator,
    products_only,
    random_cases,
)

from gnls.linalg.preconditioners import PRECONDITIONERS
from gnls.sparse.storage import checked_inverse

GRID = kronsum(line(7), line(7), format="csr")


def inverse_of(name, hessian, shift=0.0):
    precondition = PRECONDITIONERS[name](hessian, shift)
    return np.array([precondition(row) for row in np.eye(hessian.size)])


@pytest.mark.parametrize("name", PRECONDITIONERS)
@pytest.mark.parametrize("kind", KINDS)
def test_m_is_positive_definite_whatever_b_is(name, kind):
    hollow = np.array([[0.0, 2, 0], [2, 0, 0], [0, 0, 0]])
    for matrix in (hollow, *(problem.hessian for problem in random_cases(kind, seeds=[0]))):
        inverse = inverse_of(name, operator(matrix))
        values = np.linalg.eigvalsh(inverse)
        np.testing.assert_allclose(inverse, inverse.T, atol=1e-9 * values[-1])
        assert values[0] > (-1e-14 * values[-1] if name == "modified-cholesky" else 0)
        assert (inverse.diagonal() > 0).all()


@pytest.mark.parametrize("store", [csr_array, csr_array.toarray])
@pytest.mark.parametrize("shift", [0.0, 0.7])
@pytest.mark.parametrize("name", ["jacobi", "band", "ichol"])
def test_m_equals_the_shifted_matrix_on_its_own_pattern(name, shift, store):
    dense = GRID.toarray() + shift * np.eye(49)
    distance = abs(np.subtract.outer(range(49), range(49)))
    kept = {"jacobi": distance == 0, "band": distance <= 5, "ichol": dense != 0}[name]
    metric = np.linalg.inv(inverse_of(name, operator(store(GRID)), shift))
    np.testing.assert_allclose(metric[kept], dense[kept], atol=1e-12)
    np.testing.assert_allclose(np.linalg.cholesky(metric)[~kept], 0, atol=1e-12)


def test_the_band_has_half_width_five():
    matrix = mild_case("definite").hessian + 10 * np.eye(20)
    metric = np.linalg.inv(inverse_of("band", operator(matrix)))
    np.testing.assert_allclose(metric, np.triu(np.tril(matrix, 5), -5), atol=1e-12)


@pytest.mark.parametrize("shift", [0.0, 0.7])
def test_modified_cholesky_leaves_a_definite_matrix_alone(shift):
    inverse = inverse_of("modified-cholesky", operator(GRID.toarray()), shift)
    np.testing.assert_allclose(inverse @ GRID + shift * inverse, np.eye(49), atol=1e-12)


def test_ichol_is_shifted_where_it_would_break_down_on_a_definite_matrix():
    kershaw = np.array([[3.0, -2, 0, 2], [-2, 3, -2, 0], [0, -2, 3, -2], [2, 0, -2, 3]])
    added = (np.linalg.inv(inverse_of("ichol", operator(kershaw))) - kershaw) * (kershaw != 0)
    np.testing.assert_allclose(added, added[0, 0] * np.eye(4), atol=1e-12)
    assert 0 < added[0, 0] < 1


@pytest.mark.parametrize("name", ["jacobi", "band", "ichol"])
@pytest.mark.parametrize("kind", ["definite", "indefinite"])
def test_m_follows_a_change_of_units(name, kind):
    matrix, units = (
        mild_case(kind).hessian,
        np.outer(np.logspace(40, 70, 20), np.logspace(40, 70, 20)),
    )
    expected = inverse_of(name, operator(matrix))
    np.testing.assert_allclose(
        inverse_of(name, operator(matrix * units)) * units, expected, atol=1e-10
    )


def test_only_jacobi_works_from_products():
    hessian = products_only(line(30))
    np.testing.assert_allclose(inverse_of("jacobi", hessian), np.eye(30) / 2)
    for name in ("band", "ichol", "modified-cholesky"):
        with pytest.raises(ValueError, match=f'"{name}" needs the entries.*"jacobi"'):
            inverse_of(name, hessian)


@pytest.mark.parametrize("form", [np.array, csr_array, aslinearoperator, lambda m: m.__matmul__])
def test_a_callers_inverse_may_take_any_form(form):
    matrix, vector, *_ = mild_case("definite")
    np.testing.assert_allclose(checked_inverse(form(matrix), 20)(vector), matrix @ vector)


def test_a_callers_function_may_overwrite_its_argument():
    vector = np.ones(3)
    image = checked_inverse(lambda v: np.multiply(v, 2, out=v), 3)(vector)
    np.testing.assert_array_equal([vector, image], [[1, 1, 1], [2, 2, 2]])


@pytest.mark.parametrize(
    ("inverse", "fault"),
    [
        (-np.eye(3), "positive definite"),
        (np.zeros_like, "positive definite"),
        (np.eye(2), r"shape \(3, 3\)"),
        (aslinearoperator(np.ones((3, 2))), r"shape \(3, 3\)"),
        (lambda v: v[:2], r"shape \(3,\)"),
        (lambda v: v * np.nan, "NaN"),
        (np.triu(np.ones((3, 3))), "symmetric"),
    ],
)
def test_a_faulty_inverse_is_refused(inverse, fault):
    with pytest.raises(ValueError, match=f"preconditioner.*{fault}"):
        checked_inverse(inverse, 3)(np.ones(3))
