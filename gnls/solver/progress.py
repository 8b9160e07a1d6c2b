"""Telling the caller how a run is going, through `verbose` and `callback`."""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from ..linalg._operator import norm
from ..linalg.arrays import Vector
from ._minimizer import Minimizer
from .result import filled
from .settings import Settings

HEADINGS = ("Iteration", "Evaluations", "Cost", "Decrease", "Step norm", "Optimality")


class Progress:
    """Prints as `verbose` asks, and calls `callback` after each accepted step.

    Parameters
    ----------
    fields : callable
        Returns the fields of an intermediate result.
    unit : float
        What the run's costs must be divided by, twice, to be the caller's.
    """

    def __init__(
        self, settings: Settings, fields: Callable[[Minimizer], dict[str, Any]], unit: float = 1.0
    ) -> None:
        self._verbose, self._callback = settings.verbose, settings.callback
        self._fields, self._unit = fields, unit
        self.is_wanted = bool(self._verbose) or self._callback is not None
        self._wants_result = self._callback is not None and _takes_a_result(self._callback)

    def report(self, run: Minimizer) -> bool:
        """Report the start or a step, and return whether to go on."""
        x, cost, _, _ = run.model.position()
        if not run.iterations:
            self._first, self._last = cost, (x, cost)
        if self._verbose == 2:
            self._print_row(run, x, cost)
        try:
            if run.iterations and self._callback is not None and self._wants_result:
                self._callback(intermediate_result=filled(OptimizeResult, self._fields(run)))
            elif run.iterations and self._callback is not None:
                self._callback(x.copy())
        except StopIteration:
            return False
        return True

    def end(self, run: Minimizer, message: str) -> None:
        """Report the end."""
        if self._verbose:
            first, last = self._own(self._first), self._own(run.model.position()[1])
            print(message)
            print(
                f"The cost went from {first:.4e} to {last:.4e} in {run.iterations} steps and "
                f"{run.evaluations} evaluations. Optimality {self._optimality(run):.2e}."
            )

    def _print_row(self, run: Minimizer, x: Vector, cost: float) -> None:
        (last_x, last_cost), self._last = self._last, (x, cost)
        change = f"{self._own(last_cost - cost):14.2e}{norm(x - last_x):14.2e}"
        if not run.iterations:
            print("".join(f"{heading:>14}" for heading in HEADINGS))
        print(
            f"{run.iterations:14}{run.evaluations:14}{self._own(cost):14.6e}"
            f"{change if run.iterations else '':28}{self._optimality(run):14.2e}"
        )

    def _optimality(self, run: Minimizer) -> float:
        return self._own(float(np.abs(run.model.gradients()[0]).max()))

    def _own(self, value: float) -> float:
        return value / self._unit / self._unit


def _takes_a_result(callback: Callable[..., Any]) -> bool:
    try:
        return list(inspect.signature(callback).parameters) == ["intermediate_result"]
    except (TypeError, ValueError):  # some built-in functions have no signature
        return False
