"""Sparse and implicit Jacobians, against dense algebra."""

import gc
import pickle
import tracemalloc
import weakref

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal
from scipy.sparse.linalg import LinearOperator, aslinearoperator
from sparse_cases import floating, grid, line, scattered, with_dense_row

from gnls.linalg._operator import Work
from gnls.sparse.storage import JacobianStorage

FORMS = {
    "auto": ("auto", sp.csr_array),
    "explicit": ("explicit", sp.coo_matrix),
    "implicit": ("implicit", sp.csc_array),
    "implicit array": ("implicit", lambda matrix: matrix.toarray()),
    "operator": ("auto", aslinearoperator),
}
UNITS = 10.0 ** np.random.default_rng(3).uniform(-8, 8, 40)
FULL_RANK = sp.csr_array(scattered(120, 40, 4) * UNITS)
# The first twenty variables float together, and the last has no effect at all.
SINGULAR = sp.csr_array(
    sp.block_diag([floating(20), scattered(60, 19, 3), sp.csr_array((1, 1))]) * UNITS
)
DETERMINED = np.arange(20, 39)


def wrap(matrix, form="auto", errors=None, analysed=True):
    normal_matrix, convert = FORMS[form]
    jacobian = JacobianStorage(normal_matrix, Work()).wrap(convert(matrix), errors)
    if form in ("auto", "explicit") and analysed:
        jacobian.normal(np.ones(matrix.shape[1]), True).can_factor()
    return jacobian


def noise(size):
    return np.random.default_rng(size).standard_normal(size)


def pseudoinverse(matrix):
    return np.linalg.pinv(matrix.toarray() / UNITS, 1e-10) / UNITS[:, None]


@pytest.mark.parametrize("form", FORMS)
class TestEveryForm:
    def test_products_and_norms(self, form):
        jacobian, dense = wrap(SINGULAR, form), SINGULAR.toarray()
        v, u = noise(40) / UNITS, noise(121)
        rough = 0.7 if form == "operator" else 1e-13
        assert not jacobian.dense
        assert_allclose(jacobian.matvec(v), dense @ v)
        assert_allclose(jacobian.rmatvec(u), u @ dense)
        assert_allclose(jacobian.normal_product(v), dense @ v @ dense)
        assert_allclose(jacobian.normal_product(v, u), (dense @ v - u) @ dense)
        assert_allclose(jacobian.norms, np.linalg.norm(dense, axis=0), rtol=rough)
        assert_allclose(jacobian.absolute_matvec(v).sum(), (abs(dense) @ abs(v)).sum(), rtol=rough)

    @pytest.mark.parametrize("size", [1e-200, 1e200])
    def test_norms_survive_extreme_units(self, form, size):
        assert_allclose(wrap(size * line(3), form).norms / size, np.sqrt([5, 6, 5]))

    @pytest.mark.parametrize("entry", [np.nan, np.inf])
    def test_norms_show_a_bad_entry(self, form, entry):
        matrix = line(30)
        matrix.data[0] = entry
        assert not np.isfinite(wrap(matrix, form).norms[0])

    @pytest.mark.parametrize("truncate", [False, True])
    def test_normal_operator_after_reweighting(self, form, truncate):
        rows, free, v = np.abs(noise(120)), noise(40) > -1, noise(40)
        scaled = rows[:, None] * FULL_RANK.toarray() * free / UNITS
        expected = scaled.T @ scaled + np.diag(~free * truncate)
        normal = wrap(FULL_RANK, form).reweighted(rows, free).normal(UNITS, truncate)
        assert normal.semidefinite
        assert_allclose(normal.matvec(v), expected @ v)
        assert_allclose(normal.curvature(v), v @ expected @ v)
        assert_allclose(normal.diagonal(), expected.diagonal(), 1.5 if form == "operator" else 1e-9)
        assert normal.norm_bound() >= np.linalg.norm(expected, 2)
        assert normal.can_factor() == (form in ("auto", "explicit"))
        if normal.can_factor():
            assert_allclose(normal.to_matrix().toarray(), expected, atol=1e-12)
            assert_allclose(normal.solve(v, 0.5), np.linalg.solve(expected + 0.5 * np.eye(40), v))
            assert normal.factor(0.0) == truncate
        else:
            assert normal.to_matrix() is None
            with pytest.raises(ValueError, match="cgtr"):
                normal.factor(0.0)

    @pytest.mark.parametrize("matrix", [FULL_RANK, SINGULAR], ids=["full rank", "singular"])
    @pytest.mark.parametrize("share", [1.0, 1e-7])
    def test_newton_step_removes_what_can_be_removed(self, form, matrix, share, backend):
        residuals = noise(matrix.shape[0])
        removable = matrix @ (pseudoinverse(matrix) @ residuals)
        step = wrap(matrix, form).newton(matrix.T @ (residuals - (1 - share) * removable))
        assert_allclose(matrix @ step / share, -removable, atol=1e-5)
        assert np.abs(step * UNITS).max() < 100 * share

    def test_newton_step_ignores_the_errors_of_differences(self, form):
        residuals = noise(121)
        residuals -= SINGULAR @ (pseudoinverse(SINGULAR) @ residuals)
        rough = SINGULAR.copy()
        rough.data *= 1 + 1e-8 * noise(rough.nnz)
        gradient = rough.T @ residuals
        jacobian = wrap(rough, form, np.full(40, 2e-8))
        assert abs(gradient @ jacobian.newton(gradient)) < 1e-13
        directions = list(jacobian.null_directions())
        assert len(directions) == 2
        for direction in directions:
            assert np.linalg.norm(rough @ direction) <= 1e-6 * np.linalg.norm(direction * UNITS)

    def test_column_that_is_all_error_does_not_hide_the_others(self, form):
        errors, residuals = np.r_[np.inf, np.zeros(39)], noise(120)
        gradient = FULL_RANK.T @ residuals
        others = np.linalg.qr(FULL_RANK.toarray()[:, 1:])[0].T @ residuals
        assert -gradient @ wrap(FULL_RANK, form, errors).newton(gradient) > 0.9 * others @ others

    def test_held_variables_are_not_null_directions(self, form):
        held = wrap(FULL_RANK, form).reweighted(None, noise(40) > 0).reweighted(noise(120), None)
        assert not list(held.null_directions())

    def test_inverse(self, form, backend):
        jacobian, chosen = wrap(FULL_RANK, form), np.array([7, 2, 39, 7])
        expected = pseudoinverse(FULL_RANK) @ pseudoinverse(FULL_RANK).T
        assert_allclose(jacobian.inverse_diagonal(), expected.diagonal(), rtol=1e-8)
        assert_allclose(jacobian.inverse_block(chosen), expected[chosen][:, chosen], rtol=1e-6)
        assert jacobian.rank() == 40

    def test_inverse_is_infinite_just_where_undetermined(self, form, backend):
        jacobian, expected = wrap(SINGULAR, form), np.full((40, 40), np.inf)
        rows = pseudoinverse(SINGULAR)[DETERMINED]
        expected[np.ix_(DETERMINED, DETERMINED)] = rows @ rows.T
        chosen = np.array([0, 25, 39, 30])
        assert_allclose(jacobian.inverse_diagonal(), expected.diagonal(), rtol=1e-8)
        assert_allclose(jacobian.inverse_block(chosen), expected[chosen][:, chosen], rtol=1e-6)
        assert jacobian.rank() == 38

    def test_fewer_rows_than_columns(self, form):
        matrix = scattered(10, 30, 8)
        jacobian = wrap(matrix, form)
        assert jacobian.rank() == 10
        assert_allclose(matrix @ jacobian.newton(matrix.T @ noise(10)), -noise(10))

    def test_zero_jacobian(self, form, backend):
        jacobian = wrap(sp.csr_array((3, 2)), form)
        assert_array_equal(jacobian.newton(np.zeros(2)), 0)
        assert_array_equal(jacobian.inverse_diagonal(), np.inf)
        assert jacobian.rank() == 0


@pytest.mark.usefixtures("backend")
class TestFactored:
    def test_steps_are_accurate_where_the_normal_matrix_is_singular_to_rounding(self):
        matrix, residuals = line(30_000), np.exp(np.linspace(0, 1, 30_000))
        jacobian, gradient = wrap(matrix), matrix.T @ residuals
        normal = jacobian.normal(np.full(30_000, 2.0), True)
        for step in (
            -jacobian.newton(gradient),
            normal.solve(gradient / 2, 0.0) / 2,
            normal.gill_murray().solve(gradient / 2) / 2,
            normal.solve(gradient / 2, 1e-26) / 2,
        ):
            assert_allclose(matrix @ step, residuals, atol=1e-3)

    def test_newton_step_reuses_the_undamped_factor(self):
        jacobian = wrap(grid(8))
        normal = jacobian.normal(np.abs(noise(64)), True)
        assert normal.factor(0.0)
        assert_allclose(grid(8) @ grid(8) @ jacobian.newton(noise(64)), -noise(64))
        assert normal.work.factorizations == 1

    @pytest.mark.parametrize(("shift", "factorizations"), [(200, 0), (0, 1)])
    def test_newton_step_of_a_krylov_run_factors_only_if_that_is_cheaper(
        self, shift, factorizations
    ):
        matrix, work = line(1000) + shift * sp.eye_array(1000), Work()
        step = JacobianStorage("auto", work).wrap(matrix).newton(matrix.T @ noise(1000))
        assert_allclose(matrix @ step, -noise(1000), atol=1e-7)
        assert work.factorizations == factorizations

    def test_pattern_may_change_and_old_answers_stand(self):
        storage = JacobianStorage("explicit", Work())
        matrices = [line(50), line(50) + scattered(50, 50, 1) / 10, 3 * line(50), sp.eye_array(50)]
        jacobians = [storage.wrap(matrix) for matrix in matrices]
        for _ in range(2):
            for matrix, jacobian in zip(matrices, jacobians, strict=True):
                assert jacobian.normal(np.ones(50), True).factor(0.0)
                inverse = np.linalg.inv(matrix.toarray())
                assert_allclose(jacobian.newton(matrix.T @ noise(50)), -inverse @ noise(50))
                assert_allclose(jacobian.inverse_diagonal(), (inverse**2).sum(axis=1), rtol=1e-6)

    def test_one_analysis_serves_a_run(self):
        storage = JacobianStorage("auto", Work())
        first, second = storage.wrap(grid(5)), storage.wrap(2 * grid(5))
        held = second.reweighted(noise(25), noise(25) > 0)
        assert (
            first.equations.triangle.pattern
            is second.equations.triangle.pattern
            is held.equations.triangle.pattern
        )

    def test_changes_by_the_caller_do_not_reach_it(self):
        matrix = line(5)
        jacobian = wrap(matrix)
        matrix.data[:], jacobian.stored.indices[:] = 0, 99
        assert_allclose(line(5) @ jacobian.newton(line(5) @ np.ones(5)), -1)

    def test_pickles_after_factoring(self):
        jacobian = wrap(grid(4))
        step = jacobian.newton(noise(16))
        assert_allclose(pickle.loads(pickle.dumps(jacobian)).newton(noise(16)), step)

    def test_is_freed_without_waiting_for_the_collector(self):
        jacobian = wrap(grid(4))
        jacobian.normal(np.ones(16), True).gill_murray().solve(noise(16))
        jacobian.inverse_diagonal()
        references = weakref.ref(jacobian), weakref.ref(jacobian.equations)
        gc.disable()
        try:
            del jacobian
            assert not any(reference() for reference in references)
        finally:
            gc.enable()


class TestDenseRows:
    size = 5000

    def wrapped(self, count, form="auto"):
        rows = np.random.default_rng(0).uniform(0, 0.1, (count, self.size))
        matrix = sp.vstack([line(self.size) + sp.eye_array(self.size), sp.csr_array(rows)])
        return matrix, wrap(matrix, form, analysed=False)

    @pytest.mark.parametrize("count", [1, 10, 11])
    def test_do_not_fill_memory(self, count, backend):
        (matrix, jacobian), x = self.wrapped(count), noise(self.size)
        tracemalloc.start()
        try:
            assert jacobian.normal(jacobian.norms, True).to_matrix() is None
            step, block = jacobian.newton(matrix.T @ (matrix @ x)), jacobian.inverse_block([3])
            assert tracemalloc.get_traced_memory()[1] < self.size**2
        finally:
            tracemalloc.stop()
        assert_allclose(step, -x, atol=1e-6)
        assert_allclose(block[0, 0], -jacobian.newton(np.eye(1, self.size, 3)[0])[3])
        with pytest.raises(ValueError, match=r"covariance\(indices\)"):
            jacobian.inverse_diagonal()

    @pytest.mark.parametrize("shift", [0.0, 0.3])
    def test_a_few_are_made_up_for(self, shift):
        normal, x = self.wrapped(3)[1].normal(np.full(self.size, 2.0), True), noise(self.size)
        assert normal.can_factor()
        assert_allclose(normal.solve(normal.matvec(x) + shift * x, shift), x, atol=1e-7)

    @pytest.mark.parametrize("count", [0, 3])
    def test_columns_may_be_too_short_to_square(self, count):
        scale, x = np.where(np.arange(self.size) % 7, 2.0, 1e200), noise(self.size)
        normal = self.wrapped(count)[1].normal(scale, True)
        assert_allclose(normal.solve(normal.matvec(x) + 0.3 * x, 0.3), x, atol=1e-6)

    def test_one_may_pin_down_what_the_rest_leave_free(self):
        differences = sp.diags_array([1.0, -1.0], offsets=[0, 1], shape=(self.size - 1, self.size))
        matrix, x = with_dense_row(differences), noise(self.size)
        assert_allclose(wrap(matrix).newton(matrix.T @ (matrix @ x)), -x, atol=1e-6)

    @pytest.mark.parametrize(("count", "truncate"), [(31, True), (1, False)])
    def test_otherwise_factoring_is_refused(self, count, truncate):
        normal = self.wrapped(count)[1].normal(np.ones(self.size), truncate)
        assert not normal.can_factor()
        with pytest.raises(ValueError, match=r"dense rows.*cgtr"):
            normal.factor(1.0)

    def test_explicit_is_refused_when_too_large(self):
        jacobian = wrap(with_dense_row(line(50_000)), "explicit", analysed=False)
        normal = jacobian.normal(np.ones(50_000), True)
        with pytest.raises(MemoryError, match=r"explicit.*cgtr"):
            normal.matvec(noise(50_000))


class TestOperator:
    def test_cannot_be_explicit(self):
        with pytest.raises(ValueError, match="LinearOperator"):
            JacobianStorage("explicit", Work()).wrap(aslinearoperator(line(3)))

    def test_needs_its_transpose(self):
        with pytest.raises(ValueError, match=r"jac.T @ v"):
            wrap(LinearOperator((20, 20), lambda v: v, dtype=float), "operator")

    def test_later_nan_is_an_error(self):
        matrix = np.eye(20)
        jacobian = wrap(matrix, "operator")
        matrix[3, 3] = np.nan
        with pytest.raises(ValueError, match=r"\(jac @ v\)\[3\] is nan"):
            jacobian.matvec(np.ones(20))

    def test_no_column_is_mistaken_for_zero(self):
        differences = sp.diags_array([1.0, -1.0], offsets=[0, -1], shape=(300_001, 300_000))
        assert wrap(differences, "operator").norms.min() > 0.01
