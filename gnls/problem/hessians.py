"""The sources of the gradient and the Hessian of a general function."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator

from ..linalg._operator import Symmetric, Work, norm
from ..linalg.arrays import EPSILON, Vector, real_array
from ..sparse.conversion import is_finite
from ..sparse.storage import symmetric_operator
from .bounds import Box
from .derivatives import ComplexSteps, Derivatives, Differences
from .layouts import FullColumns
from .residuals import Residuals

# Beyond this many variables, a Hessian that was not asked for by name is never formed.
MOST_FORMED = 500


class Gradients:
    """The caller's `jac`, or differences of the function, or complex steps.

    Attributes
    ----------
    calls : int
        The number of gradients taken.
    precision : float
        Their relative accuracy.
    """

    def __init__(self, jac: Any, function: Residuals, box: Box) -> None:
        self._jac, self._function, self.calls = jac, function, 0
        self._estimate: Derivatives | None = None
        self.precision, layout = function.precision, FullColumns(1, len(box.lower))
        if jac == "cs":
            self._estimate = ComplexSteps(function, layout, None)
        elif not callable(jac):
            self._estimate = Differences.of(function, layout, box)
            self.precision **= 2 / 3

    def __call__(self, x: Vector, value: Vector | None = None) -> tuple[Vector, Vector | None]:
        """Return the gradient, and the relative error of each entry if that is known."""
        self.calls += 1
        if self._estimate is None:
            gradient = np.atleast_1d(real_array(self._jac(x.copy()), "jac"))
            if gradient.shape != x.shape:
                raise ValueError(
                    f"`jac` must return shape {x.shape}, but returned shape {gradient.shape}."
                )
            return gradient, None
        row, errors = self._estimate.at(x, self._function(x) if value is None else value, True)
        return row[0].copy(), errors


class Hessians:
    """The caller's `hess` or `hessp`, or differences of the gradient.

    Attributes
    ----------
    calls : int
        The number of calls of `hess` or `hessp`, or of Hessians from differences.
    """

    def __init__(self, hess: Any, hessp: Any, gradients: Gradients, box: Box, work: Work) -> None:
        self._hess, self._hessp, self._gradients, self._box = hess, hessp, gradients, box
        self._work, self.calls = work, 0
        self._differences: Differences | None = None

    def __call__(self, x: Vector, gradient: Vector, first: bool) -> Symmetric | None:
        """Return the Hessian. If it is not finite, raise an error at first and else return None."""
        name, value = "hess", None
        if callable(self._hess):
            self.calls += 1
            value = self._hess(x.copy())
            value = (
                np.reshape(value, (1, 1))
                if len(x) == 1 and np.shape(value) in ((), (1,))
                else value
            )
        elif self._hess is None and self._hessp is not None:
            name, value = "hessp", _operator(len(x), lambda v: self._given_product(x, v))
        elif self._hess is None and len(x) > MOST_FORMED and not self._box.bounded:
            value = _operator(len(x), lambda v: self._estimated_product(x, v))
        else:
            value = self._estimated(x, gradient)
        if not (first or is_finite(value)):
            return None
        operator = symmetric_operator(value, name, self._work)
        if operator.size != len(x):
            raise ValueError(
                f"`hess` must return shape {(len(x), len(x))}, but returned shape "
                f"{(operator.size, operator.size)}."
            )
        return operator

    def _given_product(self, x: Vector, vector: Vector) -> Vector:
        self.calls += 1
        image = real_array(self._hessp(x.copy(), vector), "hessp")
        if image.size != len(x):
            raise ValueError(f"`hessp` must return shape {x.shape}, but returned {image.shape}.")
        return image

    def _estimated_product(self, x: Vector, vector: Vector) -> Vector:
        length = norm(vector)
        if length == 0:
            return vector
        step = max(self._gradients.precision, EPSILON) ** (1 / 3) * (norm(x) / len(x) ** 0.5 or 1.0)
        ahead, behind = (self._gradients(x + h / length * vector)[0] for h in (step, -step))
        image: Vector = (ahead - behind) * (length / (2 * step))
        return image

    def _estimated(self, x: Vector, gradient: Vector) -> Any:
        self.calls += 1
        if self._differences is None:
            # Steps are judged by a norm over the entries, which must therefore share their units.
            self._sizes = np.where(x == 0, 1.0, np.abs(x))
            function = Residuals(lambda near: self._sizes * self._gradients(near)[0], x, name="jac")
            function.precision = self._gradients.precision
            self._differences = Differences.of(function, FullColumns(len(x), len(x)), self._box)
        scaled = self._differences.at(x, self._sizes * gradient, self._hess != "2-point")[0]
        matrix = scaled / self._sizes[:, None]
        return 0.5 * matrix + 0.5 * matrix.T


def _operator(size: int, product: Callable[[Vector], Vector]) -> Any:
    make: Any = LinearOperator
    return make((size, size), product, dtype=float)
