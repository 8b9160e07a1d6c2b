"""Every step method on every kind of subproblem, in every storage that it takes."""

import numpy as np
import pytest
from scipy.optimize import OptimizeWarning
from scipy.sparse import csr_array, diags_array
from sparse_cases import line
from subproblem_cases import KINDS, STORAGES, Case, mild_case, random_case, random_cases

from gnls import solve_subproblem, subproblems
from gnls.linalg.preconditioners import PRECONDITIONERS
from gnls.subproblems import METHODS

BY_MATRIX = ("mdtr", "dogleg", "subspace", "ostr", "absolute", "spectral")
BY_PRODUCTS = ("cgtr", "lctr", "cltr", "sst", "gltr", "ssm", "bordered")
OPTIMAL = ("ostr", "absolute", "spectral", "gltr", "ssm", "bordered")
CAUCHY_SHARES = {"lctr": 0.25, "cltr": 0.25, "sst": 0.25}
FORMS = [
    *((name, "dense") for name in BY_MATRIX),
    *((name, "sparse") for name in BY_MATRIX if name != "spectral"),
    *((name, storage) for name in BY_PRODUCTS for storage in STORAGES),
]
every_form = pytest.mark.parametrize(("name", "storage"), FORMS)
every_method = pytest.mark.parametrize("name", BY_MATRIX + BY_PRODUCTS)


def test_no_method_is_left_out():
    assert {"auto", *BY_MATRIX, *BY_PRODUCTS} == set(METHODS)


@every_form
@pytest.mark.parametrize("kind", KINDS)
def test_each_method_keeps_its_promise(name, storage, kind):
    first = list(STORAGES).index(storage)  # other problems for each storage
    for seed, size in enumerate((1, 2, 24, 7), first):
        case = random_case(kind, size, seed)
        metric = case.metric(name, storage)
        tight, loose = (case.solve(name, tol, storage) for tol in (1e-10, 0.4))
        for step in (tight, loose):
            case.check_honest(step, metric)
            case.check_cauchy(step, metric, CAUCHY_SHARES.get(name, 1 - 1e-6))
        if name in OPTIMAL:
            case.check_optimal(tight, metric)


@pytest.mark.parametrize("name", OPTIMAL)
@pytest.mark.parametrize("radius", [1e-8, 1e8])
def test_the_optimal_methods_at_the_extreme_radii(name, radius):
    for kind in KINDS:
        case = random_case(kind, 6, 0).at(radius)
        case.check_optimal(case.solve(name), case.metric(name))


@pytest.mark.parametrize("name", ["cgtr", "sst", "ssm"])
@pytest.mark.parametrize("preconditioner", PRECONDITIONERS)
@pytest.mark.parametrize("storage", ["dense", "sparse"])
def test_a_preconditioner_leaves_the_ball_euclidean(name, preconditioner, storage):
    for kind in ("definite", "singular", "indefinite", "hard"):
        for case in random_cases(kind, sizes=[12], seeds=range(2)):
            step = case.solve(name, storage=storage, preconditioner=preconditioner)
            case.check_honest(step)
            case.check_cauchy(step, share=0.25)
            if name == "ssm":
                case.check_optimal(step)


@every_method
@pytest.mark.parametrize("gradient", [0.0, 2.0])
def test_a_zero_matrix(name, gradient):
    step = Case(np.zeros((4, 4)), np.full(4, gradient), 3.0).solve(name)
    assert step.value <= -6 * gradient * CAUCHY_SHARES.get(name, 1 - 1e-9)
    assert step.norm <= 3 * (1 + 1e-12)


@pytest.mark.parametrize("name", [*OPTIMAL, "auto"])
def test_a_saddle_point_is_left(name):
    step = solve_subproblem([[0.0, 1], [1, 0]], [0.0, 0], 2.0, name)
    assert step.value == pytest.approx(-2, rel=0.02)


@every_method
@pytest.mark.parametrize("kind", ["definite", "indefinite"])
@pytest.mark.parametrize(("of_b", "of_d"), [(1e200, 1), (1e-200, 1), (1e-60, 1e160), (1e9, 1e-150)])
def test_steps_do_not_depend_on_units(name, kind, of_b, of_d):
    case = mild_case(kind)
    of_norm = of_d * (of_b**0.5 if name in ("absolute", "spectral") else 1)
    for radius in (0.3, 100):
        rescaled = Case(case.hessian * of_b, case.gradient * of_b * of_d, radius * of_norm)
        expected = case.at(radius).solve(name).vector
        np.testing.assert_allclose(rescaled.solve(name).vector / of_d, expected, atol=1e-7 * radius)


@every_method
def test_the_callers_arrays_may_be_strided_and_are_left_alone(name):
    case = mild_case("indefinite", 6)
    hessian, gradient = np.asfortranarray(case.hessian), case.gradient.repeat(2)[::2]
    hessian.flags.writeable = gradient.flags.writeable = False
    step = solve_subproblem(hessian, gradient, 1, name)
    np.testing.assert_array_equal(step.vector, case.solve(name).vector)


@pytest.mark.parametrize("name", ["gltr", "ssm", "bordered"])
def test_running_out_of_iterations_is_not_silent(name):
    hessian = diags_array(np.logspace(-12, 0, 1001))
    with pytest.warns(OptimizeWarning, match=f'"{name}" ran out.*`tol` = 0.001'):
        step = solve_subproblem(hessian, np.ones(1001), 1e15, name, tol=1e-3)
    assert step.value < 0


def test_a_restart_that_rules_out_the_hard_case_need_not_converge():
    values = np.logspace(-4, 0, 1200)
    step = solve_subproblem(diags_array(values), np.ones(1200), 1.0, subproblems.GLTR(restart=True))
    assert (values + step.multiplier) * step.vector == pytest.approx(-np.ones(1200))


@pytest.mark.parametrize("name", BY_MATRIX)
@pytest.mark.parametrize("gradient", [0.0, 1.0])
def test_an_operator_is_refused_even_where_no_factor_is_needed(name, gradient):
    with pytest.raises(ValueError, match="only products") as error:
        Case(np.eye(3), np.full(3, gradient), 1e-3).solve(name, storage="operator")
    assert all(f'"{other}"' in str(error.value) for other in BY_PRODUCTS)


def test_spectral_refuses_a_sparse_matrix():
    with pytest.raises(ValueError, match=r"dense matrix.*absolute"):
        solve_subproblem(line(3), np.ones(3), 1.0, "spectral")


@pytest.mark.parametrize("storage", STORAGES)
@pytest.mark.parametrize(
    ("hessian", "fault"),
    [
        (np.ones((2, 3)), "square"),
        (np.array([[1.0, 2], [0, 1]]), "symmetric"),
        (np.diag([1.0, np.nan]), "NaN"),
        (np.diag([1.0, np.inf]), "inf"),
    ],
)
def test_a_faulty_hessian_is_refused(storage, hessian, fault):
    with pytest.raises(ValueError, match=f"hessian.*{fault}"):
        Case(hessian, np.ones(2)).solve("cgtr", storage=storage)


@pytest.mark.parametrize(
    "faulty",
    [
        *({"radius": radius} for radius in (0, -1.0, np.nan, np.inf, "1")),
        *({"tol": tol} for tol in (0, 1.0, None)),
        *({"gradient": gradient} for gradient in ([1.0], [[1.0, 2]], [1, np.nan], [1j, 1])),
        {"method": "newton"},
        {"preconditioner": "jacobi"},
    ],
    ids=str,
)
def test_a_faulty_argument_is_named(faulty):
    with pytest.raises((ValueError, TypeError), match=next(iter(faulty))):
        solve_subproblem(**{"hessian": np.eye(2), "gradient": [1, 2], "radius": 1, **faulty})


@pytest.mark.parametrize("name", ["cgtr", "sst", "gltr", "ssm"])
@pytest.mark.parametrize("form", [np.asarray, csr_array, STORAGES["operator"]])
def test_an_indefinite_preconditioner_is_found_out(name, form):
    inverse = form(np.diag(np.r_[np.ones(17), -np.ones(3)]))
    with pytest.raises(ValueError, match="`preconditioner` must be positive definite"):
        mild_case("definite").at(1e6).solve(name, preconditioner=inverse)


@pytest.mark.parametrize(
    ("kind", "setting"),
    [
        ("AbsoluteValueNorm", {"floor": 0.0}),
        ("SpectralNorm", {"floor": np.nan}),
        ("CGLanczos", {"lanczos_steps": 2.5}),
        ("GLTR", {"share": 2}),
        ("GLTR", {"stored_vectors": -1}),
        ("GLTR", {"extra_steps": 1.5}),
        ("LanczosCG", {"lanczos_steps": 0}),
        ("LanczosCG", {"max_multiplier": np.nan}),
        ("MoreSorensen", {"tolerance": 1.0}),
        ("MultipleDogleg", {"cg_steps": 0}),
        ("SequentialSubspace", {"lanczos_steps": 0}),
        ("ShiftedSteihaugToint", {"lanczos_steps": None}),
    ],
)
def test_a_bad_setting_is_named(kind, setting):
    with pytest.raises(ValueError, match=next(iter(setting))):
        getattr(subproblems, kind)(**setting)


def test_the_automatic_choice_meets_the_tolerance():
    step = solve_subproblem(np.diag([1.0, 30.0, 900.0]), [1.0, 5.0, 70.0], 0.1, "auto", tol=1e-12)
    assert step.norm == pytest.approx(0.1, rel=1e-11)
