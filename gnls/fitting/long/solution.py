"""The solver's result for a long curve, whose `fun` and `jac` are worked out only when read."""

from math import sqrt
from typing import Any

from ...api.assembly import solve_condensed
from ...linalg.arrays import Vector
from ...problem.bounds import Box
from ...problem.condensed import Passes
from ...problem.losses import Loss
from ...problem.summaries import Totals
from ...solver.result import LeastSquaresResult, filled
from ...solver.settings import Settings

LONG_FIELDS = ("fun", "jac")


class LongSolution(LeastSquaresResult):
    """A pickle of it is a plain result, with those two if it `keeps_all`."""

    _passes: Passes
    _loss: Loss | None
    _keeps_all: bool

    def __missing__(self, key: str) -> Any:
        if key not in LONG_FIELDS:
            raise KeyError(key)
        passes, x = self._passes, self["x"]
        self[key] = passes.residuals(x) if key == "fun" else passes.jacobian(x, self._loss)
        return self[key]

    def __contains__(self, key: object) -> bool:
        return key in LONG_FIELDS or super().__contains__(key)

    def get(self, key: str, default: Any = None) -> Any:
        """Return a field, or the default if there is none."""
        return self[key] if key in self else default  # noqa: SIM401

    def __reduce__(self) -> tuple[Any, ...]:
        fields = {key: value for key, value in self.items() if key not in LONG_FIELDS}
        fields |= {key: self[key] for key in LONG_FIELDS if self._keeps_all}
        state = {key: getattr(self, key) for key in ("_uncertainty", "derivatives", "restarts")}
        return LeastSquaresResult, (), state, None, iter(fields.items())


def solve_long(
    passes: Passes, start: Vector, box: Box, settings: Settings, in_memory: bool
) -> LongSolution:
    """Run the solver on a long curve, whose residuals may be few enough to be held `in_memory`."""
    result, loss = solve_condensed(passes, start, box, settings, in_memory), settings.loss
    uncertainty, m = result._uncertainty, passes.m
    if loss is None:
        length, plain = sqrt(2 * uncertainty.cost) / uncertainty.unit, result["jac"]
        totals = Totals(m, 0, 2 * result["cost"], length, m, None, plain, plain)
    else:
        totals = passes.reduced(Totals, result["x"], True, loss)
        uncertainty = uncertainty._replace(matrix=totals.weighted * uncertainty.unit)
    solution = filled(LongSolution, {key: result[key] for key in result if key not in LONG_FIELDS})
    vars(solution).update(
        vars(result),
        _uncertainty=uncertainty._replace(totals=totals),
        derivatives=passes.derivatives,
        _passes=passes,
        _loss=loss,
        _keeps_all=in_memory,
    )
    return solution
