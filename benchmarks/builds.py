"""Compare two builds of gnls on small fits, where the C API counts for most.

    python benchmarks/builds.py FIRST SECOND

Each is a folder from `pip install --no-deps --target`. This Python must have no gnls of its own.
The builds take turns on one core, so that both meet the same machine. It needs Linux.
"""

import multiprocessing
import os
import sys
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from harness import print_table, timed
from problems import chained, many, mgh, workloads

ROUNDS = 100


def prepare(folder: str) -> None:
    os.sched_setaffinity(0, {0})
    sys.path.insert(0, folder)
    import gnls

    x, y, start, _ = workloads.one_peak(100)
    p0, stack = list(start.values()), many.peaks(1000)
    small, sparse = mgh.problems()[:9], chained.problem(5, 1000)
    CALLS.update(
        {
            "one peak, traced": lambda: gnls.curve_fit(many.peak, x, y, p0),
            "the same by differences": lambda: gnls.curve_fit(many.peak, x, y, p0, jac="2-point"),
            "nine small problems": lambda: [gnls.least_squares(p.fun, p.x0) for p in small],
            "1,000 peaks": lambda: gnls.fit_many(many.peak, *stack, workers=1),
            "a sparse problem": lambda: gnls.least_squares(sparse.fun, sparse.x0, sparse.jac),
        }
    )


def measure(name: str) -> float:
    return min(timed(CALLS[name])[0] for _ in range(3))


def names() -> list[str]:
    return list(CALLS)


CALLS: dict = {}

if __name__ == "__main__":
    context = multiprocessing.get_context("spawn")
    pools = [ProcessPoolExecutor(1, context, prepare, (folder,)) for folder in sys.argv[1:3]]
    rows = []
    for name in pools[0].submit(names).result():
        times = [[pool.submit(measure, name).result() for pool in pools] for _ in range(ROUNDS)]
        rows.append([name, f"{np.median([second / first for first, second in times]):.3f}"])
    print_table("The second build's time over the first's", ["fit", "median ratio"], rows)
