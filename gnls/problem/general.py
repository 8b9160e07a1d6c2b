"""The objective of `minimize`: any smooth function, with derivatives given or from differences."""

from collections.abc import Callable
from math import inf, isfinite
from typing import Any, TypeAlias

import numpy as np

from ..linalg._operator import Symmetric, Work, norm
from ..linalg.arrays import Vector, require_finite
from ..sparse.pattern import Patterns
from .bounds import Box
from .newton import NewtonModel
from .objective import Model, Objective, Point
from .residuals import Residuals

# Each is given a point and its value, or its gradient. A Hessian is None if it is not finite.
Gradient: TypeAlias = Callable[[Vector, Vector], tuple[Vector, Vector | None]]
Hessian: TypeAlias = Callable[[Vector, Vector, bool], Symmetric | None]
# Growth by this factor is stopped, before overflow can make a point look stationary.
ASTRONOMICAL = 1e100


class General(Objective):
    """Builds a Newton model at each point. `function` has a single value."""

    takes_derivatives_on_trust = True

    def __init__(
        self,
        x0: Vector,
        function: Residuals,
        gradient: Gradient,
        hessian: Hessian,
        box: Box,
        work: Work,
        max_evaluations: int,
    ) -> None:
        super().__init__(function, box, work, max_evaluations)
        self._x0, self._gradient, self._hessian = x0, gradient, hessian
        self._patterns = Patterns()

    def first_model(self) -> NewtonModel:
        model = self._model(_point(self._x0, self._function.first), first=True)
        assert model is not None
        return model

    def expand(self, point: Point, previous: Model) -> NewtonModel | None:
        return self._model(point, first=False)

    def has_diverged(self, point: Point) -> bool:
        far = norm(point.x) > ASTRONOMICAL * max(norm(self._x0), 1.0)
        return far or -point.cost > ASTRONOMICAL * max(self.first_norm(), 1.0)

    def _point(self, x: Vector) -> Point:
        return _point(x, self._function(x))

    def _model(self, point: Point, first: bool) -> NewtonModel | None:
        self.expansions += 1
        gradient, errors = self._gradient(point.x, point.values)
        if first:
            require_finite(gradient, "jac")
        operator = self._hessian(point.x, gradient, first) if np.isfinite(gradient).all() else None
        if operator is None:
            return None
        free, precision = self._free(point.x, gradient), self._function.precision
        return NewtonModel(point, gradient, errors, operator, free, precision, self._patterns)


def _point(x: Vector, values: Any) -> Point:
    return Point(x, float(values[0]) if isfinite(values[0]) else inf, values)
