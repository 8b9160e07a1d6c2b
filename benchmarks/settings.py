"""What an unusual setting costs, and whether one that never takes effect changes anything."""

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
from harness import print_table, timed
from problems import many, mgh, workloads

import gnls


def peak_jacobian(x: Any, height: float, centre: float, width: float, floor: float) -> Any:
    u = (x - centre) / width
    shape = np.exp(-0.5 * u * u)
    slope = height / width * shape * u
    return np.array([shape, slope, slope * u, np.ones_like(x)]).T


def ratios(call: Any, settings: dict[str, dict[str, Any]], repeats: int) -> Iterator[list[str]]:
    """Yield each setting's best time over the plain call's. They take turns."""
    every = [{}, *settings.values()]
    best = np.min([[timed(call, **each)[0] for each in every] for _ in range(repeats)], axis=0)
    for label, seconds in zip(settings, best[1:], strict=True):
        yield [label, f"{seconds / best[0]:.2f}"]


def one_fit() -> Iterator[list[str]]:
    x, y, start, _ = workloads.one_peak(100)
    settings: dict[str, dict[str, Any]] = {
        "`ftol=1e-8`": {"ftol": 1e-8},
        "`xtol=1e-8`": {"xtol": 1e-8},
        "`jac`, which is not traced": {"jac": peak_jacobian},
        '`jac="2-point"`': {"jac": "2-point"},
        '`method="ostr"`': {"method": "ostr"},
    }
    p0 = list(start.values())
    return ratios(lambda **given: gnls.curve_fit(many.peak, x, y, p0, **given), settings, 1000)


def many_fits() -> Iterator[list[str]]:
    x, y, start = many.peaks(20_000)

    def call(**given: Any) -> Any:
        return gnls.fit_many(many.peak, x, y, start, progress=False, **given)

    return ratios(call, {"`xtol=1e-6`": {"xtol": 1e-6}, "`gtol=1e-6`": {"gtol": 1e-6}}, 7)


def unchanged_runs() -> str:
    same, idle = [], gnls.Options(max_iterations=10**6)
    for problem in mgh.problems():
        for factor in (1, 10):
            for jac in (problem.jac, "2-point"):
                plain, other = (
                    gnls.least_squares(problem.fun, factor * problem.x0, jac, options=options)
                    for options in (None, idle)
                )
                same.append(all(np.array_equal(plain[key], other[key]) for key in plain))
    return f"{sum(same)} of {len(same)}"


def main() -> None:
    headings = ["setting", "time, over that of the plain call"]
    print_table("One peak of 100 points by `curve_fit`", headings, one_fit())
    print_table("20,000 peaks by `fit_many`", headings, many_fits())
    with warnings.catch_warnings(action="ignore"):
        rows = [["`Options(max_iterations=10**6)`", unchanged_runs()]]
    print_table("Runs of `mgh`", ["setting", "the same in every bit"], rows)


if __name__ == "__main__":
    main()
