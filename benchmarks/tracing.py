"""What tracing gains, and what it costs a model that cannot be traced."""

import warnings
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any

import numpy as np
import scipy.optimize
from harness import has_data, print_table, timed
from problems import everyday, many, nist, workloads

import gnls
from gnls.trace.program import compiled

WAYS: dict[str, Callable[..., Any]] = {
    "traced": gnls.curve_fit,
    "differences": lambda *args: gnls.curve_fit(*args, jac="2-point"),
    "SciPy": scipy.optimize.curve_fit,
}


def best_times(calls: list[Callable[[], Any]], repeats: int) -> Any:
    """Return the best time of each. They take turns, so that all meet the same machine."""
    return np.min([[timed(call)[0] for call in calls] for _ in range(repeats)], axis=0)


def speedups(times: Any) -> list[str]:
    return [f"{times[-1] / each:.2f}×" for each in times]


def attempt(fit: Callable[..., Any], *args: Any) -> Any:
    with suppress(RuntimeError):
        return fit(*args)[0]
    return np.nan


def nist_rows() -> Iterator[list[Any]]:
    digits, times = [], np.zeros(len(WAYS))
    for data in nist.datasets():
        for start in data.starts:
            args = data.model, data.x, data.y, start
            calls = [lambda fit=fit, args=args: attempt(fit, *args) for fit in WAYS.values()]
            digits.append([nist.digits(call(), data.certified) for call in calls])
            times += best_times(calls, 7)
    yield ["54 NIST fits: right to 9 digits", *(np.array(digits) >= 9).sum(axis=0)]
    yield ["the same: fewest digits", *(f"{each:.1f}" for each in np.min(digits, axis=0))]
    yield ["the same: speed", *speedups(times)]


def one_peak_rows() -> Iterator[list[Any]]:
    x, y, start, _ = workloads.one_peak(100)
    p0, logged = list(start.values()), everyday.logged(many.peak)

    def calls(model: Any) -> list[Callable[[], Any]]:
        return [lambda fit=fit: fit(model, x, y, p0) for fit in WAYS.values()]

    def first_fit() -> None:
        compiled.cache_clear()
        gnls.curve_fit(many.peak, x, y, p0)

    plain = calls(many.peak)
    yield ["one peak of 100 points: speed", *speedups(best_times(plain, 1000))]
    yield ["the same, as a formula's first fit", *speedups(best_times([first_fit, *plain[1:]], 99))]
    yield ["the same, with a model that keeps a log", *speedups(best_times(calls(logged), 1000))]


def everyday_rows() -> Iterator[list[Any]]:
    for seed in range(4):
        counts = [
            Counter(everyday.verdict(library, fit, opaque) for fit in everyday.fits(seed))
            for library, opaque in ((gnls, False), (gnls, True), (scipy.optimize, False))
        ]
        cells = (f"{each['solved']}, {each['false']}" for each in counts)
        yield [f"680 everyday fits, seed {seed}: solved, false successes", *cells]


def main() -> None:
    with warnings.catch_warnings(action="ignore"):
        rows = [*(nist_rows() if has_data("nist") else ()), *one_peak_rows(), *everyday_rows()]
    print_table("`curve_fit` at its defaults", ["measure", *WAYS], rows)


if __name__ == "__main__":
    main()
