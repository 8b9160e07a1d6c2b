"""Telling the caller how a run is going, through `verbose` and `callback`."""

import inspect
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.optimize import OptimizeResult

from ..linalg._vectors import norm
from .result import filled

if TYPE_CHECKING:
    from .loop import Run

HEADINGS = ("Iteration", "Evaluations", "Cost", "Decrease", "Step norm", "Optimality")


class Progress:
    """Prints as `verbose` asks, and calls `callback` after each accepted step.

    Parameters
    ----------
    fields : callable
        Returns the fields of an intermediate result for a run.
    unit : float
        What the run's costs must be divided by, twice, to be the caller's.
    """

    def __init__(
        self,
        verbose: int,
        callback: Callable[..., Any] | None,
        fields: Callable[["Run"], dict[str, Any]],
        unit: float = 1.0,
    ) -> None:
        self._verbose, self._callback, self._fields, self._unit = verbose, callback, fields, unit
        self._wants_result = callback is not None and _takes_a_result(callback)

    def begin(self, run: "Run") -> None:
        """Take note of the start."""
        self._last = self._first = run.model.point
        if self._verbose == 2:
            print("".join(f"{heading:>14}" for heading in HEADINGS))
            self._print_row(run)

    def step(self, run: "Run") -> bool:
        """Report a step, and return whether to go on."""
        if self._verbose == 2:
            self._print_row(run)
        try:
            if self._callback is not None and self._wants_result:
                self._callback(intermediate_result=filled(OptimizeResult, self._fields(run)))
            elif self._callback is not None:
                self._callback(run.model.point.x.copy())
        except StopIteration:
            return False
        return True

    def end(self, run: "Run", message: str) -> None:
        """Report the end."""
        if self._verbose:
            first, last = self._own(self._first.cost), self._own(run.model.point.cost)
            print(message)
            print(
                f"The cost went from {first:.4e} to {last:.4e} in {run.iterations} steps and "
                f"{run.objective.evaluations} evaluations. Optimality {self._optimality(run):.2e}."
            )

    def _print_row(self, run: "Run") -> None:
        point, last = run.model.point, self._last
        change = f"{self._own(last.cost - point.cost):14.2e}{norm(point.x - last.x):14.2e}"
        print(
            f"{run.iterations:14}{run.objective.evaluations:14}{self._own(point.cost):14.6e}"
            f"{change if run.iterations else '':28}{self._optimality(run):14.2e}"
        )
        self._last = point

    def _optimality(self, run: "Run") -> float:
        return self._own(float(np.abs(run.model.gradient).max()))

    def _own(self, value: float) -> float:
        return value / self._unit / self._unit


def _takes_a_result(callback: Callable[..., Any]) -> bool:
    try:
        return list(inspect.signature(callback).parameters) == ["intermediate_result"]
    except (TypeError, ValueError):  # some built-in functions have no signature
        return False
