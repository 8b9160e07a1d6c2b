"""Checking a pattern, and colouring its columns."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_array_equal
from sparse_cases import grid, line, scattered, with_dense_row

from gnls.problem.sparsity import checked_pattern, colour_columns

ENTRIES = np.array([[1, 0, -2], [0, 0, 3]])


@pytest.mark.parametrize(
    "convert", [np.ndarray.tolist, np.bool_, sp.lil_matrix, sp.coo_array, sp.csr_matrix]
)
def test_any_form_gives_one_pattern(convert):
    pattern = checked_pattern(convert(ENTRIES), (2, 3))
    assert isinstance(pattern, sp.csc_array)
    assert pattern.has_canonical_format
    assert_array_equal(pattern.toarray(), ENTRIES != 0)


def test_stored_zero_counts():
    assert checked_pattern(0 * sp.csr_array(ENTRIES), (2, 3)).sum() == 3


@pytest.mark.parametrize(
    ("value", "message"),
    [
        (ENTRIES.T, r"\(2, 3\).*\(3, 2\)"),
        (sp.eye_array(2), r"\(2, 3\).*\(2, 2\)"),
        ("guess", "'guess'"),
        ([[1], [1, 2]], "matrix"),
    ],
)
def test_bad_pattern_is_named(value, message):
    with pytest.raises(ValueError, match=f"`jac_sparsity`.*{message}"):
        checked_pattern(value, (2, 3))


@pytest.mark.parametrize(
    ("matrix", "most"),
    [
        (sp.csr_array((3, 4)), 1),
        (line(1000), 3),
        (line(1000)[:, np.random.default_rng(0).permutation(1000)], 3),
        (grid(40), 6),
        (scattered(500, 400, 5), 10),
        (with_dense_row(line(200_000)), 200_000),
        (with_dense_row(line(200_000)).T, 4),
    ],
    ids=["empty", "band", "shuffled band", "grid", "scattered", "dense row", "dense column"],
)
def test_colouring_is_valid_and_small(matrix, most):
    pattern = checked_pattern(matrix, matrix.shape)
    colours = colour_columns(pattern)
    rows, columns = pattern.nonzero()
    assert len(set(rows + matrix.shape[0] * colours[columns])) == len(rows)
    assert np.bincount(colours).all()
    assert colours.max() < most
