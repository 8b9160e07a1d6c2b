"""Telling the caller how a run is going, through `verbose` and `callback`."""

import inspect
from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import numpy as np
from scipy.optimize import OptimizeResult

from ..linalg._operator import norm
from ..linalg.arrays import Vector
from ..problem.objective import Point
from .result import filled

HEADINGS = ("Iteration", "Evaluations", "Cost", "Decrease", "Step norm", "Optimality")


class State(NamedTuple):
    """The best point of a run, the gradient in its free variables, and what it took to reach."""

    point: Point
    gradient: Vector
    iterations: int
    evaluations: int
    expansions: int


class Watched(Protocol):
    """A run, whose state is asked for only if it is to be shown."""

    def state(self) -> State: ...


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
        self,
        verbose: int,
        callback: Callable[..., Any] | None,
        fields: Callable[[State], dict[str, Any]],
        unit: float = 1.0,
    ) -> None:
        self._verbose, self._callback, self._fields, self._unit = verbose, callback, fields, unit
        self._wants_result = callback is not None and _takes_a_result(callback)
        self._points: list[Point] = []  # the first and the last that were shown

    def begin(self, run: Watched) -> None:
        """Take note of the start, unless the run goes on from another."""
        if self._verbose and not self._points:
            state = run.state()
            self._points = [state.point, state.point]
            if self._verbose == 2:
                print("".join(f"{heading:>14}" for heading in HEADINGS))
                self._print_row(state)

    def step(self, run: Watched) -> bool:
        """Report a step, and return whether to go on."""
        if self._verbose == 2:
            self._print_row(run.state())
        try:
            if self._callback is not None and self._wants_result:
                fields = self._fields(run.state())
                self._callback(intermediate_result=filled(OptimizeResult, fields))
            elif self._callback is not None:
                self._callback(run.state().point.x.copy())
        except StopIteration:
            return False
        return True

    def end(self, run: Watched, message: str) -> None:
        """Report the end."""
        if self._verbose:
            state = run.state()
            first, last = self._own(self._points[0].cost), self._own(state.point.cost)
            print(message)
            print(
                f"The cost went from {first:.4e} to {last:.4e} in {state.iterations} steps and "
                f"{state.evaluations} evaluations. Optimality {self._optimality(state):.2e}."
            )

    def _print_row(self, state: State) -> None:
        point, last = state.point, self._points[1]
        change = f"{self._own(last.cost - point.cost):14.2e}{norm(point.x - last.x):14.2e}"
        print(
            f"{state.iterations:14}{state.evaluations:14}{self._own(point.cost):14.6e}"
            f"{change if state.iterations else '':28}{self._optimality(state):14.2e}"
        )
        self._points[1] = point

    def _optimality(self, state: State) -> float:
        return self._own(float(np.abs(state.gradient).max()))

    def _own(self, value: float) -> float:
        return value / self._unit / self._unit


def _takes_a_result(callback: Callable[..., Any]) -> bool:
    try:
        return list(inspect.signature(callback).parameters) == ["intermediate_result"]
    except (TypeError, ValueError):  # some built-in functions have no signature
        return False
