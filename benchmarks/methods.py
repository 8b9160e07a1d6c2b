"""Compare the step methods, and print Markdown tables for docs/comparison.md.

python benchmarks/methods.py [chained] [indefinite] [scale]
"""

import sys
import tracemalloc
from functools import partial

import indefinite
import numpy as np
from harness import print_table, timed
from problems import chained
from scipy.sparse import diags_array
from scipy.sparse.linalg import LinearOperator

import gnls
from gnls.subproblems import GLTR, SteihaugToint

NAMES = "auto ostr mdtr dogleg subspace absolute spectral cgtr lctr cltr sst gltr ssm bordered"
METHODS = {
    **{name: {"method": name} for name in NAMES.split()},
    **{
        f"{name} + ichol": {"method": name, "preconditioner": "ichol"}
        for name in ("cgtr", "sst", "gltr", "ssm")
    },
    "cgtr + ichol, M-norm": {"method": SteihaugToint("preconditioner"), "preconditioner": "ichol"},
}
MODIFIED = {
    f"{name} + {factor}": {"method": name, "preconditioner": factor}
    for name in ("cgtr", "gltr")
    for factor in ("modified-cholesky", "schnabel-eskow")
}
COUNTS = {
    "iterations": "nit",
    "evaluations": "nfev",
    "factorizations": "nfactor",
    "products": "nmatvec",
}


def compare(title, problems, solve, labels=METHODS):
    """Print each method's totals, and return its results. `solve` takes a problem and a label."""
    rows, found = [], {}
    for label in labels:
        seconds, results = timed(lambda label=label: [solve(each, label) for each in problems])
        converged = f"{sum(result.success for result in results)}/{len(results)}"
        totals = (sum(result[field] for result in results) for field in COUNTS.values())
        rows.append([label, converged, *totals, f"{seconds:.2f}"])
        found[label] = results
    print_table(title, ["method", "converged", *COUNTS, "seconds"], rows)
    return found


def chained_problems(n=1000, max_nfev=3000):

    def solve(problem, label):
        arguments = problem.fun, problem.x0, problem.jac
        return gnls.least_squares(*arguments, max_nfev=max_nfev, **METHODS[label])

    # One dense decomposition of this size costs as much as a thousand sparse steps.
    labels = [label for label in METHODS if label != "spectral"]
    found = compare(f"The ten chained problems, n = {n:,}", chained.problems(n), solve, labels)
    least = np.min([[result.cost for result in results] for results in found.values()], axis=0)

    def marked(result, best):
        higher = result.cost > best * (1 + 1e-4) + 1e-10
        return f"{result.nit:,}" + ("†" if not result.success else "\\*" if higher else "")

    rows = [[label, *map(marked, results, least)] for label, results in found.items()]
    title = "Iterations on each (\\* a higher minimum than another method's, † not converged)"
    print_table(title, ["method", *range(1, 11)], rows)


def indefinite_problems(n=200, max_nfev=1000):
    def solve(problem, label, options=None):
        hess = (lambda x: problem.hess(x).toarray()) if label == "spectral" else problem.hess
        settings = {"options": options, "max_nfev": max_nfev, **(METHODS | MODIFIED)[label]}
        return gnls.minimize(problem.fun, problem.x0, jac=problem.jac, hess=hess, **settings)

    unscaled, bad = partial(solve, options=gnls.Options.gould()), [indefinite.badly_scaled(n)]
    compare(
        f"Three indefinite problems, n = {n}", indefinite.well_scaled(n), solve, METHODS | MODIFIED
    )
    compare("A nearly definite grid, 60 × 60", [indefinite.Grid(60)], solve, ["auto", *MODIFIED])
    compare("A badly scaled one, with the default scaling", bad, solve)
    compare("The same with `Options.gould()`, which does not scale", bad, unscaled)


def cost_of(call):
    """Return the seconds and the peak megabytes of a call. Tracing slows it, so it runs twice."""
    seconds = timed(call)[0]
    tracemalloc.start()
    call()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return f"{seconds:.2f}", round(peak / 1e6)


def by_products_alone(n=1_000_000):
    matrix = diags_array([-1.0, 2.05, -1.0], offsets=[-1, 0, 1], shape=(n, n), format="csr")
    gradient, rows, calls = np.random.default_rng(0).standard_normal(n), [], []

    def product(vector):
        calls.append(None)
        return matrix @ vector

    hessian = LinearOperator((n, n), product, dtype=float)
    radius = 0.9 * gnls.solve_subproblem(hessian, gradient, 1e9, "cgtr", tol=1e-3).norm
    for method in ("cgtr", "sst", GLTR(stored_vectors=0)):
        for tol in (0.1, 1e-6):
            # A ball that holds the Newton step lets cgtr and sst run on to the tolerance.
            size = radius if isinstance(method, GLTR) else 2 * radius
            calls.clear()
            cost = cost_of(partial(gnls.solve_subproblem, hessian, gradient, size, method, tol=tol))
            rows.append([getattr(method, "name", method), f"{tol:g}", len(calls) // 2, *cost])
    header = ["method", "tol", "products", "seconds", "peak MB"]
    print_table(f"One step by products alone, n = {n:,}", header, rows)


def banded_absolute(sizes=(25_000, 50_000, 100_000)):
    rng, rows = np.random.default_rng(0), []
    for n in sizes:
        upper = diags_array(rng.standard_normal((4, n)), offsets=range(4), shape=(n, n))
        arguments = (upper + upper.T).tocsr(), rng.standard_normal(n), 1.0, "absolute"
        rows.append([n, *cost_of(partial(gnls.solve_subproblem, *arguments))])
    print_table(
        "One `absolute` step, indefinite with seven bands", ["n", "seconds", "peak MB"], rows
    )


def scale():
    by_products_alone()
    banded_absolute()


PARTS = {"chained": chained_problems, "indefinite": indefinite_problems, "scale": scale}


if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - PARTS.keys():
        sys.exit(f"The parts are {', '.join(PARTS)}. There is no {unknown.pop()}.")
    for part in sys.argv[1:] or PARTS:
        PARTS[part]()
