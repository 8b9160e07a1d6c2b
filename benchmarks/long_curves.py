"""One long curve: in memory against MINPACK, and from a Dask array on a cluster."""

import resource
import tracemalloc
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import scipy.optimize
from harness import print_table, timed
from problems import workloads
from problems.many import peak

import gnls

START, TRUTH = [2.0, 0.1, 1.2, 0.2], [3, 0.4, 0.9, 0.5]


def on_a_cluster() -> Iterator[list[Any]]:
    import dask.array as da
    from distributed import Client, LocalCluster

    settings = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    settings |= {"scheduler_kwargs": {"dashboard_address": "127.0.0.1:0", "dashboard": False}}
    with LocalCluster(n_workers=2, **settings) as cluster, Client(cluster):
        for points in (10**7, 10**8):
            x = da.linspace(-5, 5, points, chunks=10**6)
            y = peak(x, *TRUTH) + da.random.default_rng(0).normal(0, 0.1, points, chunks=10**6)
            fit = partial(gnls.fit, peak, x, y, START, chunked=True, progress=False)
            seconds, result = min((timed(fit) for _ in range(2)), key=lambda run: run[0])
            misses = (result.solution.x - TRUTH) / list(result.stderr.values())
            megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
            figures = f"{seconds:.1f}", result.solution.nfev, f"{megabytes:.0f}"
            yield [points, *figures, f"{np.abs(misses).max():.1f}"]


def in_memory() -> Iterator[list[Any]]:
    x, y, _, _ = workloads.one_peak(10**7)
    fit = partial(gnls.fit, peak, x, y, START, progress=False)
    calls: dict[str, Callable[[], Any]] = {
        "`scipy.optimize.curve_fit`": lambda: scipy.optimize.curve_fit(peak, x, y, START)[0],
        "`curve_fit`": lambda: gnls.curve_fit(peak, x, y, START)[0],
        "`fit`": lambda: fit().solution.x,
        "`chunked=True`": lambda: fit(chunked=True).solution.x,
        "the same, by differences": lambda: fit(chunked=True, jac="3-point").solution.x,
    }
    times = np.min([[timed(call)[0] for call in calls.values()] for _ in range(3)], axis=0)
    answers = []
    for (label, call), seconds in zip(calls.items(), times, strict=True):
        tracemalloc.start()
        answers.append(call())
        megabytes = tracemalloc.get_traced_memory()[1] / 2**20
        tracemalloc.stop()
        figures = f"{seconds:.2f}", f"{times[0] / seconds:.1f}×", f"{megabytes:.0f}"
        yield [label, *figures, f"{np.abs(answers[-1] - answers[0]).max():.0e}"]


if __name__ == "__main__":
    # This goes first, since the peak memory of a process never falls.
    headings = ["points", "seconds", "evaluations", "client's peak memory, MB"]
    headings += ["standard errors from the truth"]
    print_table("A Dask array on two processes", headings, on_a_cluster())
    headings = ["run", "seconds", "against SciPy", "MB beyond the data", "largest gap to SciPy"]
    print_table("One peak of 10⁷ points", headings, in_memory())
