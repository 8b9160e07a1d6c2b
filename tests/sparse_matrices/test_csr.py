"""Checking and copying a caller's sparse matrix."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_array_equal

from gnls.sparse.csr import real_sparse, symmetric_sparse

ENTRIES = np.array([[1, 0, 2, 0], [0, 0, 0, 0], [3, 4, 0, 5]])


@pytest.mark.parametrize("dtype", [bool, np.int8, np.uint64, np.float32, np.longdouble])
@pytest.mark.parametrize("kind", [sp.csr_array, sp.csr_matrix])
@pytest.mark.parametrize("form", ["csr", "csc", "coo", "bsr", "dia", "lil", "dok"])
def test_every_format_becomes_canonical(form, kind, dtype):
    matrix = real_sparse(kind(ENTRIES.astype(dtype)).asformat(form), "jac")
    assert isinstance(matrix, sp.csr_array)
    assert (matrix.dtype, matrix.indices.dtype, matrix.indptr.dtype) == (float, np.int32, np.int32)
    assert_array_equal(matrix.toarray(), ENTRIES.astype(dtype))


@pytest.mark.parametrize("width", [np.int32, np.int64])
def test_unsorted_duplicates_are_summed_in_a_copy(width):
    data, indices = np.array([100, 1, 100], np.int8), np.array([1, 0, 1], width)
    given = sp.csr_array((data, indices, np.array([0, 3], width)), shape=(1, 2))
    given.has_canonical_format = True  # a stale flag must not be believed
    matrix = real_sparse(given, "jac")
    assert_array_equal(matrix.data, [1, 200])
    assert_array_equal(matrix.indices, [0, 1])
    assert_array_equal(given.indices, [1, 0, 1])


def test_nothing_is_shared_with_the_caller():
    given = sp.csr_array(ENTRIES.astype(float))
    matrix = real_sparse(given, "jac")
    for part in ("data", "indices", "indptr"):
        assert not np.shares_memory(getattr(matrix, part), getattr(given, part))


@pytest.mark.parametrize(
    ("form", "part", "place", "value"),
    [
        ("csr", "indices", 0, 4),
        ("csr", "indices", 0, -1),
        ("csr", "indptr", 1, 5),
        ("csr", "indptr", 0, 1),
        ("csr", "indptr", -1, 99),
        ("csr", "indptr", -1, 0),
        ("csc", "indices", 0, 3),
        ("bsr", "indices", 0, 7),
        ("coo", "row", 0, 3),
        ("coo", "col", 0, -2),
        ("lil", "rows", 0, [0, 9]),
        ("lil", "data", 0, [1, 2, 3]),
    ],
)
def test_malformed_structure_is_refused(form, part, place, value):
    given = sp.csr_array(ENTRIES).asformat(form)
    getattr(given, part)[place] = value
    with pytest.raises(ValueError, match=f"`jac` is a malformed {form} matrix"):
        real_sparse(given, "jac")


@pytest.mark.parametrize(
    ("entries", "message"),
    [
        (np.ones((2, 3)), r"square.*\(2, 3\)"),
        ([[1, 2], [0, 1]], r"a\[0, 1\] is 2.0 and a\[1, 0\] is 0.0"),
        ([[0, 0], [0, np.inf]], r"a\[1, 1\] is inf"),
        ([[1j]], "real"),
    ],
)
def test_bad_symmetric_matrix_is_named(entries, message):
    with pytest.raises(ValueError, match=message):
        symmetric_sparse(sp.csr_array(np.array(entries)), "a")


def test_rounding_is_made_symmetric():
    matrix = symmetric_sparse(sp.csr_array(np.array([[1, 1e-12], [0, 1]])), "a").toarray()
    assert_array_equal(matrix, [[1, 5e-13], [5e-13, 1]])
