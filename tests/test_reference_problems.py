"""The accuracy targets, on the problems of the benchmarks."""

from dataclasses import replace

import numpy as np
import pytest
from problems import chained, everyday, large, measured, mgh, nist
from scipy.sparse.linalg import aslinearoperator

import gnls
from gnls import Options, models


def solve(problem, **kwargs):
    return gnls.least_squares(problem.fun, problem.x0, problem.jac, **kwargs)


@pytest.mark.data("nist")
@pytest.mark.usefixtures("either_size")
@pytest.mark.parametrize(("span", "seed"), [(0, 0), (9, 0), (9, 1)])
def test_nist_in_its_own_units_and_in_random_ones(span, seed):
    rng = np.random.default_rng(seed)
    errors = calls = 0
    for data in nist.datasets():
        for start in data.starts:
            size, units = 10 ** rng.uniform(-span, span), 10 ** rng.uniform(-span, span, len(start))
            popt, pcov, info, *_ = gnls.curve_fit(
                lambda x, *p, d=data, s=size, u=units: s * d.model(x, *np.divide(p, u)),
                data.x,
                size * data.y,
                start * units,
                full_output=True,
            )
            assert nist.digits(popt / units, data.certified) >= 6, data.name
            errors += nist.digits(np.sqrt(pcov.diagonal()) / units, data.deviations) >= 4
            calls += info["result"].ncalls
    assert errors >= 52
    assert calls <= 8000


@pytest.mark.usefixtures("either_size")
def test_mgh_at_the_defaults():
    problems = mgh.problems()
    results = [solve(problem) for problem in problems]
    assert all(p.solved(r.cost) and r.success for p, r in zip(problems, results, strict=True))
    assert sum(result.njev for result in results) <= 600


@pytest.mark.usefixtures("either_size")
@pytest.mark.parametrize(("factor", "least"), [(10, 25), (100, 22)])
def test_mgh_from_far_away(factor, least):
    solved = 0
    for problem in mgh.problems():
        result = solve(replace(problem, x0=factor * problem.x0))
        solved += problem.solved(result.cost)
        if result.success and result.cost > 1e-20:
            limit = 1e-4 * np.linalg.norm(result.jac) * np.linalg.norm(result.fun)
            assert result.optimality <= limit, problem.name
    assert solved >= least


def test_mgh_under_luksans_rules():
    problems, options = mgh.problems(), Options.luksan(max_radius=1e6)
    steps = {}
    for method in ("dogleg", "mdtr"):
        results = [solve(problem, method=method, options=options) for problem in problems]
        steps[method] = sum(r.nit for k, r in enumerate(results, 1) if k not in (10, 18))
    assert all(p.solved(r.cost) and r.success for p, r in zip(problems, results, strict=True))
    assert steps["mdtr"] <= 560 < steps["dogleg"]


@pytest.mark.parametrize(("method", "most"), [("cgtr", 603), ("lctr", 455), ("cltr", 528)])
def test_chained_under_luksans_rules(method, most):
    problems = chained.problems(100)
    results = [solve(problem, method=method, options=Options.luksan()) for problem in problems]
    assert all(p.solved(r.cost) and r.success for p, r in zip(problems, results, strict=True))
    assert sum(result.nit for result in results) <= most


@pytest.mark.parametrize("number", [5, 6])
def test_chained_through_an_operator(number):
    problem = chained.problem(number, 10_000)
    wanted = solve(problem, normal_matrix="explicit")
    implicit = replace(problem, jac=lambda x: aslinearoperator(problem.jac(x)))
    for method in ("auto", "cgtr", "lctr", "cltr"):
        result = solve(implicit, method=method)
        assert result.cost < 1e-16
        np.testing.assert_allclose(result.x, wanted.x, atol=1e-10)


@pytest.mark.parametrize("method", ["auto", "mdtr"])
def test_bratu(backend, method):
    result = solve(large.bratu(200), method=method)
    assert result.success
    assert result.cost < 1e-20


@pytest.mark.data("bal")
def test_bundle_adjustment(backend):
    result = solve(large.bundle("49-7776"), ftol=1e-6)
    assert result.success
    assert result.cost <= 13_345.6
    assert result.nfev <= 60


@pytest.mark.data("measured")
def test_muon_counts():
    t, y = measured.tables()["hifi_counts"]
    result = gnls.fit(models.Exponential() + models.Constant(), t, y, noise="poisson")
    assert (result.params["rate"], result.stderr["rate"]) == pytest.approx((0.438, 0.030), abs=5e-4)


@pytest.mark.data("measured")
@pytest.mark.parametrize("name", ["enginx6", "enginx19", "enginx20", "enginx23"])
def test_diffraction_peaks_with_no_start(name):
    problem, model = measured.enginx(name), models.TailedGaussian() + models.Linear()
    result = gnls.fit(model, problem.x, problem.y, sigma=problem.sigma)
    assert result.success
    assert result.cost == pytest.approx(problem.best, rel=1e-7)


@pytest.mark.data("measured")
def test_many_starts_reach_what_one_does_not():
    problem = measured.enginx("enginx6")
    one, many = (
        gnls.fit(*problem[:3], problem.start, sigma=problem.sigma, starts=n) for n in (1, 12)
    )
    assert many.cost == pytest.approx(problem.best, rel=1e-7) != one.cost


def test_everyday_fits():
    verdicts = [everyday.verdict(gnls, fit, opaque=True) for fit in everyday.fits(0)]
    assert verdicts.count("solved") >= 615
    assert verdicts.count("false") <= 3


@pytest.mark.data("measured")
def test_a_weak_peak_does_not_fly_off():
    problem = measured.vesuvio()
    costs = [gnls.least_squares(problem.residuals, x0).cost for x0 in measured.scattered_starts()]
    assert sum(cost < 1.0001 * problem.best for cost in costs) >= 44


@pytest.mark.data("nist")
@pytest.mark.parametrize("method", ["cgtr", "lctr", "cltr", "sst", "gltr", "absolute"])
def test_hard_nist_fits_by_name(method):
    for data in (each for each in nist.datasets() if each.name in ("MGH10", "MGH17")):
        best = ((data.model(data.x, *data.certified) - data.y) ** 2).sum() / 2
        result = gnls.least_squares(
            lambda p, d=data: d.model(d.x, *p) - d.y, data.starts[0], method=method
        )
        assert result.success == (result.cost < 1.000001 * best)
        assert result.success or (method, data.name) == ("absolute", "MGH10")
