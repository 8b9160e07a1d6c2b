"""The dense Gill–Murray factorization, against its definition."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from gnls.sparse.indefinite import gill_murray

SPECTRA = {
    "definite": np.linspace(0.5, 9, 12),
    "singular": np.r_[np.zeros(4), np.linspace(1, 3, 8)],
    "indefinite": np.linspace(-4, 5, 12),
    "negative": np.linspace(-4, -1, 12),
    "zero": np.zeros(12),
    "one entry": np.array([-3.0]),
}


def with_spectrum(kind):
    values = SPECTRA[kind]
    rotation = np.linalg.qr(np.random.default_rng(1).standard_normal((len(values),) * 2))[0]
    a = rotation * values @ rotation.T
    return (a + a.T) / 2


@pytest.mark.parametrize("kind", SPECTRA)
def test_factors_multiply_to_the_modified_matrix(kind):
    a = with_spectrum(kind)
    factor = gill_murray(a)
    modified = (a + np.diag(factor.E))[factor.perm][:, factor.perm]
    assert_allclose(factor.L * factor.D @ factor.L.T, modified, atol=1e-12)
    assert_array_equal(np.triu(factor.L), np.eye(len(a)))
    assert (factor.D > 0).all()
    assert (factor.E >= 0).all()
    assert factor.backend == "dense"


def test_definite_matrix_is_left_alone_in_any_units():
    units = np.logspace(-30, 30, 12)
    assert not gill_murray(with_spectrum("definite") * units * units[:, None]).E.any()


@pytest.mark.parametrize("kind", ["indefinite", "negative"])
def test_growth_is_bounded(kind):
    a = with_spectrum(kind)
    np.fill_diagonal(a, 1e-12)
    factor = gill_murray(a)
    bound = np.abs(a).max() / np.sqrt(len(a) ** 2 - 1)
    assert (np.tril(factor.L, -1) ** 2 * factor.D).max() <= bound * (1 + 1e-12)


@pytest.mark.parametrize("size", [2.0**-400, 2.0**400])
def test_factors_follow_the_size_of_the_matrix(size):
    a = with_spectrum("indefinite")
    assert_allclose(gill_murray(size * a).E, size * gill_murray(a).E, rtol=1e-12)


@pytest.mark.parametrize("shape", [(12,), (12, 3)])
def test_solve_inverts_the_modified_matrix(shape):
    a, b = with_spectrum("indefinite"), np.random.default_rng(2).standard_normal(shape)
    factor = gill_murray(a)
    assert_allclose(factor.solve(b), np.linalg.solve(a + np.diag(factor.E), b), rtol=1e-8)


def test_arguments_are_not_changed():
    a, b = with_spectrum("indefinite"), np.ones(12)
    gill_murray(a).solve(b)
    assert_array_equal(a, with_spectrum("indefinite"))
    assert_array_equal(b, 1)


@pytest.mark.parametrize(
    ("a", "message"),
    [
        (np.ones((2, 3)), r"square.*\(2, 3\)"),
        (np.ones((0, 0)), "not empty"),
        ([[1, 2], [3, 1]], r"a\[0, 1\] is 2.0 and a\[1, 0\] is 3.0"),
        ([[1, 0], [0, np.nan]], r"a\[1, 1\] is nan"),
        ([[1j]], "real"),
    ],
)
def test_bad_matrix_is_named(a, message):
    with pytest.raises(ValueError, match=message):
        gill_murray(a)


@pytest.mark.parametrize(("b", "message"), [([1, 2, 3], "2 rows"), ([1, np.inf], r"b\[1\] is inf")])
def test_bad_right_side_is_named(b, message):
    with pytest.raises(ValueError, match=message):
        gill_murray(np.eye(2)).solve(b)
