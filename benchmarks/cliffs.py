"""Large problems that one solver or another finds easy: many active bounds, and cheap products."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
from harness import print_table, timed
from problems import workloads
from scipy import optimize

import gnls


def nnls(problem: Any) -> Callable[[], float]:
    matrix, y = problem.jac(problem.x0).toarray(), -problem.fun(0 * problem.x0)
    return lambda: optimize.nnls(matrix, y, maxiter=100 * len(y))[1] ** 2 / 2


def lbfgsb(problem: Any) -> Callable[[], float]:
    def both(x: Any) -> tuple[float, Any]:
        f = problem.fun(x)
        return f @ f / 2, problem.jac(x).T @ f

    bounds = optimize.Bounds(0, np.inf)
    return lambda: (
        optimize.minimize(both, problem.x0, jac=True, method="L-BFGS-B", bounds=bounds).fun
    )


def trf(problem: Any) -> Callable[[], float]:
    return lambda: optimize.least_squares(problem.fun, problem.x0, problem.jac).cost


def rows() -> Iterator[list[Any]]:
    for make, size, peer in [
        (workloads.spikes, 600, nnls),
        (workloads.spikes, 2000, nnls),
        (workloads.deblur, 3000, lbfgsb),
        (workloads.volume, 28, trf),
        (workloads.known_total, 1200, trf),
        (workloads.known_total, 1500, trf),
    ]:
        problem = make(size)[0]
        bounds = (-np.inf, np.inf) if peer is trf else workloads.NONNEGATIVE
        ours = partial(gnls.least_squares, problem.fun, problem.x0, problem.jac, bounds)
        theirs = peer(problem)
        runs = [(timed(theirs), timed(ours)) for _ in range(3)]
        slow, fast = np.min([[each[0] for each in pair] for pair in runs], axis=0)
        (_, cost), (_, result) = runs[0]
        figures = f"{fast * 1e3:.0f}", f"{slow / fast:.2g}×", f"{result.cost / cost - 1:+.0e}"
        yield [
            problem.name,
            f"`{peer.__name__}`",
            *figures,
            result.njev,
            result.nfactor,
            result.nmatvec,
        ]


if __name__ == "__main__":
    headings = ["problem", "peer", "ms", "against the peer", "relative excess of cost", "Jacobians"]
    print_table("Bounds and products", [*headings, "factorizations", "products"], rows())
