"""The diagonal subproblem, against its optimality conditions."""

import numpy as np
import pytest

from gnls.subproblems.diagonal import diagonal_step


@pytest.mark.parametrize("seed", range(5))
def test_optimality_conditions_over_many_magnitudes(seed):
    rng = np.random.default_rng(seed)
    for _ in range(100):
        size, radius = rng.integers(1, 6), 10 ** rng.uniform(-30, 30)
        values, gradient = rng.integers(-1, 3, (2, size)) * 10 ** rng.uniform(-30, 30, (2, size))
        step = diagonal_step(values, gradient, radius)
        residual = (values + step.multiplier) * step.vector + gradient
        terms = (np.abs(values) + step.multiplier) * np.abs(step.vector)
        assert (np.abs(residual) <= 1e-13 * terms).all()
        assert step.multiplier >= max(0, -values.min())
        assert step.norm <= radius * (1 + 1e-14)
        assert step.multiplier == 0 or step.norm >= radius * (1 - 1e-14)


def test_the_hard_case_adds_the_leftmost_eigenvector():
    step = diagonal_step(np.array([1.0, -1.0]), np.array([6.0, 0.0]), 5.0)
    assert step.vector == pytest.approx([-3, 4])
    assert (step.multiplier, step.on_boundary) == (1, True)


def test_a_flat_direction_is_left_alone():
    step = diagonal_step(np.array([2.0, 0.0]), np.array([2.0, 0.0]), 5.0)
    assert step.vector == pytest.approx([-1, 0])
    assert not step.on_boundary
