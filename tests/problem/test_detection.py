"""Finding a pattern by probing."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_array_equal
from sparse_cases import grid, line, scattered, with_dense_row

from gnls.problem.detection import detect_pattern


def detect(fun, x, step=0.01):
    """Return the pattern, and every point at which `fun` was called."""
    points = []

    def evaluate(point):
        points.append(point.copy())
        return fun(point)

    return detect_pattern(evaluate, x, fun(x), np.full(len(x), step)), np.array(points)


@pytest.mark.parametrize(
    ("matrix", "most"),
    [
        (line(1), 10),
        (line(7), 40),
        (line(5001), 100),
        (grid(50), 150),
        (with_dense_row(line(5000)), 120),
        (with_dense_row(line(5000)).T, 130),
        (scattered(2000, 3000, 3), 400),
        (sp.csr_array(np.ones((3, 500))), 25),
        (sp.csr_array((3, 500)), 25),
    ],
)
def test_pattern_is_exact_from_few_calls(matrix, most):
    # Every derivative is zero at x.
    pattern, points = detect(lambda x: 1 + matrix @ x**2, np.zeros(matrix.shape[1]))
    assert (pattern != (matrix != 0)).nnz == 0
    assert len(points) <= most


def test_products_that_vanish_at_x_are_found():
    pattern, _ = detect(lambda x: x[:-2] * x[1:-1] * x[2:] - 1, np.zeros(100))
    assert_array_equal(pattern.toarray(), line(100).toarray()[1:-1] != 0)


def test_branch_that_is_taken_only_further_out_is_found():
    pattern, _ = detect(lambda x: x + np.maximum(x[::-1] - 0.006, 0), np.zeros(200))
    assert pattern.diagonal().all()
    assert pattern[::-1].diagonal().mean() > 0.95


def test_stays_within_the_steps():
    _, points = detect(lambda x: line(50) @ x, np.ones(50), -0.25)
    assert points.min() >= 0.75
    assert points.max() <= 1


def test_steps_shrink_into_the_domain():
    def fun(x):
        return line(50) @ x + (np.nan if x.max() > 1e-4 else 0)

    assert_array_equal(detect(fun, np.zeros(50))[0].toarray(), line(50).toarray() != 0)


def test_function_may_reuse_its_output():
    out = np.empty(40)
    pattern = detect_pattern(lambda x: np.exp(x, out=out), np.zeros(40), np.ones(40), np.ones(40))
    assert_array_equal(pattern.toarray(), np.eye(40))
