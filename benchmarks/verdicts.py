"""Verdicts on everyday curves, real spectra and an integrator, beside SciPy's."""

import warnings
from collections import Counter
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import scipy.optimize
from harness import has_data, print_table
from problems import everyday, measured, workloads

import gnls


def everyday_rows() -> Iterator[list[Any]]:
    for name, library in (("gnls", gnls), ("SciPy", scipy.optimize)):
        counts = Counter(everyday.verdict(library, fit, opaque=True) for fit in everyday.fits(0))
        yield [name, *(counts[word] for word in ("solved", "local", "failed", "false"))]


def weak_peak() -> list[Any]:
    problem, peer = measured.vesuvio(), partial(scipy.optimize.least_squares, x_scale="jac")
    counts = [
        sum(
            solve(problem.residuals, x0).cost < 1.0001 * problem.best
            for x0 in measured.scattered_starts()
        )
        for solve in (gnls.least_squares, peer)
    ]
    return [
        '`vesuvio`: of 60 starts, those that reach the best cost (`trf`, `x_scale="jac"`)',
        *map(int, counts),
    ]


def many_peaks(name: str) -> list[Any]:
    problem = measured.diamond(name)
    fixed, sigma = getattr(problem.model, "keywords", {}), problem.sigma

    def jac(p: Any) -> Any:
        return measured.lorentzian_slopes(problem.x, *p, **fixed) / (
            1 if sigma is None else sigma[:, None]
        )

    def cost(solve: Any, **keywords: Any) -> float:
        return solve(problem.residuals, problem.start, jac, max_nfev=150, **keywords).cost

    peer = min(cost(scipy.optimize.least_squares, method=method) for method in ("lm", "trf"))
    label = f"`{name}`: cost after 150 evaluations (the better of `lm` and `trf`)"
    return [label, f"{cost(gnls.least_squares):.1f}", f"{peer:.1f}"]


def integrator() -> Iterator[list[Any]]:
    calls, faults = np.zeros((20, 2)), 0
    for seed, row in enumerate(calls):
        problem, _ = workloads.predators(seed)

        def counted(x: Any, problem: Any = problem, row: Any = row) -> Any:
            row[1] += 1
            return problem.fun(x)

        result = gnls.least_squares(problem.fun, problem.x0)
        scipy.optimize.least_squares(counted, problem.x0, method="lm")
        row[0] = result.ncalls
        faults += not (result.success and np.isfinite(result.standard_errors()).all())
    yield ["`predators`, 20 seeds: failures or lost columns", faults, "–"]
    yield [
        "the same: median of the calls over those of `lm`",
        f"{np.median(calls[:, 0] / calls[:, 1]):.2f}",
        1,
    ]


def main() -> None:
    with warnings.catch_warnings(action="ignore"):
        headings = ["solver", "solved", "a worse minimum", "failed, and said so", "false success"]
        print_table("680 everyday fits by `curve_fit`, not traced", headings, everyday_rows())
        names = "dmn15332", "dmn37142", "dmn15333"
        spectra = [weak_peak(), *map(many_peaks, names)] if has_data("measured") else []
        print_table(
            "Spectra and an integrator", ["measure", "gnls", "SciPy"], [*spectra, *integrator()]
        )


if __name__ == "__main__":
    main()
