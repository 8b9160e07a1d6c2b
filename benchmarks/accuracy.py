"""Answers at the defaults, beside SciPy's: the NIST sets, and Moré, Garbow and Hillstrom's."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.optimize
from harness import has_data, print_table
from problems import mgh, nist

import gnls


def nist_row(name: str, curve_fit: Callable[..., Any], **kwargs: Any) -> tuple[Any, ...]:
    values = errors = calls = 0
    for data in nist.datasets():

        def counted(x: Any, *parameters: float, model: Any = data.model) -> Any:
            nonlocal calls
            calls += 1
            return model(x, *parameters)

        for start in data.starts:
            try:
                found, covariance = curve_fit(counted, data.x, data.y, start, **kwargs)
            except RuntimeError:
                continue
            values += nist.digits(found, data.certified) >= 6
            errors += nist.digits(np.sqrt(covariance.diagonal()), data.deviations) >= 4
    return name, values, errors, f"{calls:,}"


def mgh_row(name: str, least_squares: Callable[..., Any], **kwargs: Any) -> tuple[Any, ...]:
    cells: list[Any] = [name]
    for factor in (1, 10, 100):
        solved = jacobians = 0
        for problem in mgh.problems():
            try:
                result = least_squares(problem.fun, factor * problem.x0, problem.jac, **kwargs)
            except ValueError:  # the squares overflow at the start
                continue
            solved += problem.solved(result.cost) and result.success
            jacobians += result.njev
        cells += [solved, f"{jacobians:,}"] if factor == 1 else [solved]
    return tuple(cells)


def main() -> None:
    peer = scipy.optimize
    with warnings.catch_warnings(action="ignore"):
        if has_data("nist"):
            print_table(
                "54 NIST fits by `curve_fit`, with no Jacobian",
                ["solver", "values right to 6 digits", "errors right to 4", "model calls"],
                [
                    nist_row("gnls", gnls.curve_fit),
                    nist_row("SciPy `lm`", peer.curve_fit),
                    nist_row("SciPy `trf`", peer.curve_fit, method="trf"),
                ],
            )
        print_table(
            "30 problems of Moré, Garbow and Hillstrom by `least_squares`, with the Jacobian",
            ["solver", "solved", "Jacobians", "from 10 × the start", "from 100 ×"],
            [
                mgh_row("gnls", gnls.least_squares),
                mgh_row("SciPy `lm`", peer.least_squares, method="lm"),
                mgh_row("SciPy `trf`", peer.least_squares),
            ],
        )


if __name__ == "__main__":
    main()
