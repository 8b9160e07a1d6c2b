"""The few lines that describe many fits at once."""

from typing import Literal, TypeAlias

import numpy as np

from ...linalg.arrays import Vector
from ...solver.result import LeastSquaresResult
from ..problem import CurveProblem
from ..report import with_error
from .table import Table

Role: TypeAlias = Literal["fixed", "shared", "local"]


def roles(problem: CurveProblem, shared: tuple[str, ...]) -> dict[str, Role]:
    """Say of each parameter how it was fitted."""
    fixed = problem.box.lower == problem.box.upper
    return {
        name: "fixed" if held else "shared" if name in shared else "local"
        for name, held in zip(problem.model.names, fixed, strict=True)
    }


def summary(table: Table, roles: dict[str, Role], solution: LeastSquaresResult | None) -> str:
    """Count the fits that converged, and describe their parameters. A global fit has a solution."""
    good, width = table.status > 0, max(map(len, roles))
    lines = [f"{np.count_nonzero(good):,} converged."]
    if unfitted := np.count_nonzero(np.isnan(table.cost)):
        lines.append(f"{unfitted:,} could not be fitted at all. Their own results say why.")
    if good.any():
        for name, values, errors in zip(roles, table.params, table.stderr, strict=True):
            lines.append(f"  {name:{width}}  {_described(roles[name], values[good], errors[good])}")
    elif solution is not None:
        lines.append(solution["message"])
    return "\n".join(lines)


def _described(role: Role, values: Vector, errors: Vector) -> str:
    if role == "fixed":
        return f"{values[0]:.15g}, fixed"
    if role == "shared":
        return f"{with_error(float(values[0]), float(errors[0]))}, shared"
    low, middle, high = np.quantile(values, [0.05, 0.5, 0.95])
    return f"median {middle:.4g}, 90% in [{low:.4g}, {high:.4g}]"
