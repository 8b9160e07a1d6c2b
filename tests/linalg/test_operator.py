"""A symmetric matrix given as a `LinearOperator`."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.sparse.linalg import LinearOperator, aslinearoperator
from sparse_cases import grid, line

from gnls.linalg._operator import Work
from gnls.sparse.storage import symmetric_operator


def wrapped(operator):
    return symmetric_operator(aslinearoperator(operator), "hess", Work())


@pytest.mark.parametrize("matrix", [line(1), -line(200), grid(7), 0 * line(30)])
def test_estimates_of_a_banded_operator(matrix):
    operator, norm = wrapped(matrix), np.linalg.norm(matrix.toarray(), 2)
    assert_allclose(operator.diagonal(), matrix.diagonal())
    assert norm <= operator.norm_bound() <= 2.001 * norm
    assert operator.to_matrix() is None
    assert not operator.can_factor()


def test_factoring_names_the_methods_that_would_work():
    operator = wrapped(line(3))
    for attempt in (lambda: operator.factor(0.0), operator.gill_murray):
        with pytest.raises(ValueError, match=r'"cgtr".*"bordered" or "auto"'):
            attempt()


def test_product_that_overwrites_its_argument_does_no_harm():
    def double(vector):
        vector *= 2
        return vector

    vector = np.ones(3)
    assert wrapped(LinearOperator((3, 3), double, dtype=float)).curvature(vector) == 6
    assert_array_equal(vector, 1)


@pytest.mark.parametrize(
    ("matrix", "message"),
    [
        (np.ones((2, 3)), "square"),
        (np.triu(np.ones((5, 5))), "symmetric"),
        (np.diag([1, np.nan]), "infs or NaNs"),
        (1j * np.eye(2), "real"),
    ],
)
def test_bad_operator_is_named(matrix, message):
    with pytest.raises(ValueError, match=f"hess.*{message}"):
        wrapped(matrix)
