"""What preconditioning does for the Krylov steps, and what they cost at scale."""

import tracemalloc

import numpy as np
import pytest
from scipy.sparse import diags_array
from sparse_cases import line
from subproblem_cases import KINDS, RADII, mild_case, operator, products_only, random_case

from gnls.linalg.preconditioners import PRECONDITIONERS
from gnls.subproblems import gltr, krylov
from gnls.subproblems.gltr import GLTR
from gnls.subproblems.luksan import LanczosCG, ShiftedSteihaugToint
from gnls.subproblems.steihaug import SteihaugToint

every_method = pytest.mark.parametrize(
    "method",
    [SteihaugToint(), SteihaugToint("preconditioner"), ShiftedSteihaugToint(), GLTR(restart=False)],
    ids=["cgtr", "cgtr in M", "sst", "gltr"],
)
METRIC = mild_case("definite", seed=5).hessian


@every_method
@pytest.mark.parametrize("name", PRECONDITIONERS)
def test_a_preconditioner_gives_the_newton_step_in_few_products(method, name):
    units = diags_array(np.logspace(0, 4, 100))
    matrix = (units @ line(100, 2.0) @ units).toarray()
    hessian, gradient = operator(matrix), units @ np.ones(100)
    step = method.with_preconditioner(name).prepare(hessian, gradient, 1e-10).step(1e6)
    np.testing.assert_allclose(step.vector, np.linalg.solve(matrix, -gradient), rtol=1e-5)
    assert hessian.work.products <= (30 if name == "jacobi" else 8)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("metric", [None, METRIC], ids=["euclidean", "preconditioner"])
def test_cgtr_is_feasible_in_either_norm(kind, metric):
    norm = "euclidean" if metric is None else "preconditioner"
    problem = random_case(kind, 20, 0)
    prepared = problem.prepared(SteihaugToint(norm, preconditioner=np.linalg.inv(METRIC)))
    for radius in RADII:
        step = prepared.step(radius)
        problem.at(radius).check_honest(step, metric)
        problem.at(radius).check_cauchy(step, metric, share=0.25)


@pytest.mark.parametrize("kind", ["definite", "indefinite"])
@pytest.mark.parametrize("radius", [0.1, 2.0, 100.0])
def test_cgtr_in_the_m_norm_is_plain_cgtr_in_other_variables(kind, radius):
    problem, method = mild_case(kind), SteihaugToint("preconditioner")
    found = problem.prepared(method.with_preconditioner(np.linalg.inv(METRIC))).step(radius)
    plain = problem.in_norm_of(METRIC).prepared(method).step(radius)
    np.testing.assert_allclose(found.vector @ np.linalg.cholesky(METRIC), plain.vector, atol=1e-7)


def test_a_wrong_choice_is_met_with_the_right_ones():
    with pytest.raises(ValueError, match=r"'jacobi', 'band'.* but is 'ilu'"):
        GLTR().with_preconditioner("ilu")
    with pytest.raises(ValueError, match=r'"lctr" takes no `preconditioner`.*"gltr"'):
        LanczosCG().with_preconditioner("jacobi")
    with pytest.raises(ValueError, match='`norm` must be "euclidean"'):
        SteihaugToint("M")


@every_method
def test_memory_does_not_grow_with_the_iterations(method, monkeypatch):
    size, peaks, counts = 20_000, [], []
    for module in (krylov, gltr):
        monkeypatch.setattr(module, "MEMORY", 4 * size)  # as little as a million unknowns get
    hessian, gradient = products_only(line(size, 0.01)), np.sin(np.arange(size) ** 2)
    for accuracy in (0.1, 1e-9):
        tracemalloc.start()
        before = hessian.work.products
        method.prepare(hessian, gradient, accuracy).step(2500.0)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
        counts.append(hessian.work.products - before)
    assert counts[1] > counts[0] + 20
    assert peaks[1] < peaks[0] + 2 * gradient.nbytes < 30 * gradient.nbytes
