"""Tables 1 to 5 of Lukšan's "Combined trust region methods for nonlinear least squares"
(Kybernetika 32, 1996), beside what gnls does under the paper's rules.

A cell reads "ours (the paper's)", each as iterations-evaluations. A star marks a failure.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from harness import print_table
from problems import chained, mgh

import gnls
from gnls.subproblems import MultipleDogleg

TABLE_1 = {
    False: "1274-1598* 1073-1311* 596-773 622-810 649-840",
    True: "1302-1526* 1075-1327* 576-757 619-815 650-850",
}
TABLE_2 = {
    "ostr": "12-15 30-46 33-34 13-16 6-7 11-21 11-14 5-6 1-2 125-141 39-46 12-14 10-11 69-75 17-20 "
    "29-66 21-23 32-40 13-15 7-8 12-15 10-11 20-25 28-36 10-11 9-13 6-7 7-8 2-3 5-6 605-755",
    "cgtr": "15-20 36-51 77-88 4-5 7-8 19-52 9-11 6-7 2-3 131-138 36-46 16-19 10-11 56-64 15-18 "
    "37-73 24-27 19-20 17-20 8-9 17-21 12-14 26-30 25-29 10-11 16-26 6-7 8-9 4-5 7-8 675-852",
    "mdtr": "15-20 36-51 28-29 5-7 7-8 19-54 10-12 4-5 2-3 130-153 31-36 16-19 10-11 38-45 15-18 "
    "37-73 18-19 25-31 12-14 10-11 15-20 10-11 21-26 25-35 10-11 8-12 4-5 7-8 3-4 5-6 576-757",
}
TABLE_3 = {
    "ostr": "12-15 10-11 16-22 153-162 13-14 12-18 4-5 10-11 2-3 4-5 236-266",
    "cgtr": "24-27 15-17 28-32 138-148 13-14 17-27 6-7 34-35 4-5 9-10 288-322",
    "mdtr": "15-20 10-11 18-27 132-141 13-14 23-34 4-5 11-12 3-4 5-6 234-274",
}
TABLE_4 = {
    "cgtr": "122-125 145-175 19-20 151-172 11-12 11-12 42-80 17-18 56-82 29-69 603-765",
    "lctr": "125-131 70-78 19-20 71-100 10-11 11-12 44-81 19-20 56-82 30-61 455-596",
    "cltr": "124-130 142-170 19-20 79-101 11-12 11-12 40-73 17-18 56-82 29-64 528-682",
}
TABLE_5 = {
    "cgtr": "122-309 148-427 19-60 204-561 11-47 11-94 42-169 18-57 57-310 26-125 658-2159",
    "lctr": "125-320 71-199 19-60 66-204 10-43 11-94 39-155 19-60 53-290 29-133 442-1558",
    "cltr": "155-418 141-408 19-60 61-195 11-47 11-94 38-149 18-57 53-290 27-129 534-1846",
}
# The answer to problem 4 is a million away, so Table 2 cannot have had the paper's cap of 1,000.
FAR = gnls.Options.luksan(max_radius=1e6)


def counts(
    problems: list[Any], method: Any, options: gnls.Options, exact: bool = True
) -> list[str]:
    """Return a cell for each problem, and one for the total."""
    cells = []
    for problem in problems:
        source = {"jac": problem.jac} if exact else {"jac_sparsity": problem.jac(problem.x0)}
        result = gnls.least_squares(
            problem.fun, problem.x0, method=method, options=options, **source
        )
        cells.append((result.nit, result.ncalls, not result.success))
    cells.append(tuple(map(sum, zip(*cells, strict=True))))
    return [f"{steps}-{calls}{'*' * bool(failed)}" for steps, calls, failed in cells]


def beside(ours: list[str], paper: str) -> list[str]:
    return [f"{mine} ({theirs})" for mine, theirs in zip(ours, paper.split(), strict=True)]


def compare(
    title: str,
    problems: list[Any],
    paper: dict[str, str],
    options: gnls.Options,
    exact: bool = True,
    **methods: Any,
) -> None:
    columns = [
        beside(counts(problems, methods.get(name, name), options, exact), paper[name])
        for name in paper
    ]
    names = [problem.name for problem in problems] + ["total"]
    print_table(title, ["problem", *paper], zip(names, *columns, strict=True))


def strategies(problems: list[Any]) -> Iterator[tuple[Any, ...]]:
    columns = [
        beside([counts(problems, MultipleDogleg(m, kind), FAR)[-1] for m in range(1, 6)], paper)
        for kind, paper in TABLE_1.items()
    ]
    return zip(range(1, 6), *columns, strict=True)


def main() -> None:
    small, wide = mgh.problems(), mgh.problems(40)[20:]
    chains, rules = chained.problems(100), gnls.Options.luksan()
    headings = ["CG steps", "basic", "modified"]
    print_table("Table 1: MDTR on all 30 problems", headings, strategies(small))
    compare("Table 2: 30 problems", small, TABLE_2, FAR)
    compare("Table 3: 40 variables", wide, TABLE_3, FAR, mdtr=MultipleDogleg(4))
    tight, coarse = replace(FAR, forcing=1e-16), replace(FAR, gradient_floor=1e-6)
    compare("Table 2 with a forcing term of 1e-16", small, {"cgtr": TABLE_2["cgtr"]}, tight)
    compare("Table 3 with a gradient floor of 1e-6", wide, TABLE_3, coarse, mdtr=MultipleDogleg(4))
    both = replace(coarse, forcing=1e-16)
    compare("Table 3 with both", wide, {"cgtr": TABLE_3["cgtr"]}, both)
    compare("Table 4: chained problems", chains, TABLE_4, rules)
    compare("Table 5: the same by differences", chains, TABLE_5, rules, exact=False)


if __name__ == "__main__":
    main()
