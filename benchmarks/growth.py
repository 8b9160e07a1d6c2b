"""How time and memory grow with the size of a sparse problem."""

import resource
from collections.abc import Iterator

from harness import in_own_process, print_table, timed
from problems import chained

import gnls


def solve(method: str, n: int) -> tuple[float, float]:
    problem = chained.problem(5, n)
    seconds, result = timed(gnls.least_squares, problem.fun, problem.x0, problem.jac, method=method)
    assert result.success, result.message
    return seconds, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def best_of_three(method: str, n: int) -> tuple[float, float]:
    return min(in_own_process(solve, method, n) for _ in range(3))


def rows() -> Iterator[list[str]]:
    for method in ("auto", "lctr"):
        small, large = best_of_three(method, 100_000), best_of_three(method, 1_000_000)
        yield [
            method,
            f"{small[0]:.2f} → {large[0]:.2f} ({large[0] / small[0]:.1f}×)",
            f"{small[1]:.0f} → {large[1]:.0f} ({large[1] / small[1]:.1f}×)",
        ]


def main() -> None:
    title = "Broyden's tridiagonal problem, from 100,000 variables to 1,000,000"
    print_table(title, ["method", "seconds", "peak MB of the process"], rows())


if __name__ == "__main__":
    main()
