"""`check_jacobian`: a Jacobian compared with differences, entry by entry."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..linalg.arrays import Matrix, Vector
from ..problem.bounds import Box
from ..problem.derivatives import Differences
from ..problem.layouts import FullColumns
from ..problem.residuals import Residuals
from ..sparse.conversion import call_for_matrix, full_array
from .arguments import positive_each, require_callable, start_point, with_arguments
from .context import QuietArithmetic

# An entry is wrong only if it is off by this many times the estimated error of the differences.
MARGIN = 30
MOST_LISTED = 10


@dataclass(frozen=True, eq=False)
class JacobianCheck:
    """What `check_jacobian` found. It is true if no entry is wrong, and prints as a report.

    Attributes
    ----------
    wrong : list of (int, int)
        The row and column of each wrong entry, the worst first.
    given, estimated : ndarray
        The Jacobian from `jac`, and the one from differences.
    """

    wrong: list[tuple[int, int]]
    given: Matrix = field(repr=False)
    estimated: Matrix = field(repr=False)

    @property
    def ok(self) -> bool:
        """Whether no entry is wrong."""
        return not self.wrong

    def __bool__(self) -> bool:
        return self.ok

    def __str__(self) -> str:
        if self.ok:
            return f"All {self.given.size} entries of the Jacobian agree with differences."
        columns = sorted({j for _, j in self.wrong})
        lines = [
            f"{len(self.wrong)} of the {self.given.size} entries of the Jacobian disagree with "
            f"differences, in column{'s' * (len(columns) > 1)} {', '.join(map(str, columns))}:"
        ]
        lines += [
            f"  jac[{i}, {j}] is {self.given[i, j]:.8g}, but should be {self.estimated[i, j]:.8g}"
            for i, j in self.wrong[:MOST_LISTED]
        ]
        more = len(self.wrong) - MOST_LISTED
        return "\n".join(lines + [f"  and {more} more"] * (more > 0))


def check_jacobian(
    fun: Callable[..., Any],
    jac: Callable[..., Any],
    x: ArrayLike,
    *,
    args: Any = (),
    kwargs: Mapping[str, Any] | None = None,
    bounds: Any = (-np.inf, np.inf),
    rtol: float = 1e-6,
) -> JacobianCheck:
    """Compare `jac` at `x` with differences of `fun`, and name the entries that are wrong.

    Every entry is formed, so check a large sparse problem on a small instance of it. Choose a point
    with no special values: a wrong factor does not show where the derivative is zero.

    Parameters
    ----------
    fun, jac, args, kwargs, bounds
        As in `least_squares`.
    x : array_like
        Where to compare them.
    rtol : float
        The relative error that an entry may have, beyond that of the differences.

    Examples
    --------
    >>> print(check_jacobian(lambda x: x**2, lambda x: np.diag([2 * x[0], x[1]]), [1.0, 3.0]))
    1 of the 4 entries of the Jacobian disagree with differences, in column 1:
      jac[1, 1] is 3, but should be 6
    """
    require_callable(fun, "fun")
    require_callable(jac, "jac")
    point = start_point(x, "x")
    box = Box.checked(bounds, len(point))
    box.require_inside(point, "x")
    tolerance, arithmetic = positive_each(rtol, "rtol", len(point)), QuietArithmetic()
    with arithmetic.context:
        residuals = Residuals(arithmetic.shielding(with_arguments(fun, args, kwargs)), point)
        value = call_for_matrix(
            arithmetic.shielding(with_arguments(jac, args, kwargs)), point.copy()
        )
        given = full_array(residuals.matching(value, len(point)))
        estimated, uncertainty = _estimate(residuals, point, box)
        excess = np.abs(given - estimated) / (tolerance * np.abs(estimated) + MARGIN * uncertainty)
        excess[(given == estimated) | (box.lower == box.upper)] = 0
        excess[np.isnan(excess)] = np.inf
    rows, columns = np.nonzero(excess > 1)
    order = np.argsort(-excess[rows, columns], kind="stable")
    wrong = list(zip(rows[order].tolist(), columns[order].tolist(), strict=True))
    return JacobianCheck(wrong, given / residuals.unit, estimated / residuals.unit)


def _estimate(residuals: Residuals, x: Vector, box: Box) -> tuple[Matrix, Matrix]:
    """Return J from differences, and the uncertainty of each entry."""
    f = residuals.first
    differences = Differences.of(residuals, FullColumns(len(f), len(x)), box)
    # The first Jacobian finds the best steps, and its distance from the second shows their error.
    first, second = differences.at(x, f, True)[0], differences.at(x, f, True)[0]
    if not np.isfinite(second).all():
        column = np.isfinite(second).all(axis=0).argmin()
        raise ValueError(f"`fun` is not finite on either side of x[{column}], so it has no slope.")
    return second, differences.rounding(x) + np.abs(second - first)
