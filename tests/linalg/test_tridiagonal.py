"""The tridiagonal operator, against dense algebra."""

import numpy as np
import pytest

from gnls.linalg.tridiagonal import Tridiagonal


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
