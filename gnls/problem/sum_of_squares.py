"""The least-squares objective F = ½‖f‖², or its robust form."""

from math import inf, isfinite
from typing import Any, NamedTuple

import numpy as np

from ..linalg._operator import Work, dot, half_difference_of_squares, norm
from ..linalg.arrays import Vector
from ..linalg.conversion import first_non_finite
from ..linalg.jacobian import Jacobian
from ..linalg.storage import JacobianStorage
from ._robust import next_firmness, row_weights
from .bounds import Box
from .derivatives import Derivatives, Differences
from .gauss_newton import GaussNewton, pull
from .losses import Loss
from .objective import Model, Objective, Point
from .residuals import Residuals
from .secant import Secant


class Start(NamedTuple):
    """The first point and its residuals, and the work that has gone into them.

    `derivatives` are J and the errors of its columns, if those are known already.
    """

    x: Vector
    values: Vector
    derivatives: tuple[Any, Vector | None] | None = None
    evaluations: int = 1
    expansions: int = 0


class SumOfSquares(Objective):
    """Builds a Gauss–Newton model at each point.

    Parameters
    ----------
    secant : bool
        Whether to learn the part of the Hessian that Gauss–Newton leaves out.
    truncate : bool
        Whether steps keep out of the directions in which J is no larger than its error.
    """

    def __init__(
        self,
        start: Start,
        residuals: Residuals,
        derivatives: Derivatives,
        storage: JacobianStorage,
        loss: Loss | None,
        box: Box,
        work: Work,
        *,
        max_evaluations: int,
        secant: bool,
        truncate: bool,
    ) -> None:
        super().__init__(residuals, box, work, max_evaluations)
        self._start, self.evaluations, self.expansions = start, start.evaluations, start.expansions
        self._derivatives, self._storage, self._loss = derivatives, storage, loss
        self._wants_secant, self._truncate = secant, truncate
        self._secant: Secant | None = None
        self._firmness = 1.0
        self.takes_derivatives_on_trust = not isinstance(derivatives, Differences)

    def first_model(self) -> GaussNewton:
        point, known = self._point_with(self._start.x, self._start.values), self._start.derivatives
        jacobian = self._jacobian(point) if known is None else self._storage.wrap(*known)
        if not np.isfinite(jacobian.norms).all():
            raise ValueError(
                "The Jacobian is not finite in the initial point: "
                f"{first_non_finite(jacobian.stored, 'jac')}."
            )
        if self._wants_secant and jacobian.dense:
            self._secant = Secant(len(point.x))
        return self._model(point, jacobian, jacobian.rmatvec(pull(point)))

    def expand(self, point: Point, previous: Model) -> GaussNewton | None:
        assert type(previous) is GaussNewton
        if previous.plain.errors is not None and previous.jacobian.has_weak_direction():
            self._derivatives.wants_sharp = True  # forward differences would lose the way on
        jacobian, weighted = self._jacobian(point), pull(point)
        gradient = jacobian.rmatvec(weighted)
        if not isfinite(norm(jacobian.norms) + norm(gradient)):
            return None
        if point is not previous.point:
            if self._secant is not None:
                self._secant.update(previous, point, jacobian, gradient, weighted)
            if self._loss is not None:
                self._adapt_firmness(previous, point)
        return self._model(point, jacobian, gradient)

    def gradient_at(self, point: Point) -> Vector | None:
        gradient = self._jacobian(point).rmatvec(pull(point))
        return gradient if isfinite(norm(gradient)) else None

    def decrease(self, before: Point, after: Point) -> float:
        if after.cost == inf:
            return -inf
        if before.shares is None or after.shares is None:
            return half_difference_of_squares(before.values, after.values)
        return float((before.shares.cost - after.shares.cost).sum())

    def expect_end(self, near: bool) -> None:
        self._derivatives.wants_sharp = near

    def sharpen(self) -> bool:
        return self._derivatives.sharpen()

    def stretch(self) -> bool:
        return self._derivatives.stretch()

    def _point(self, x: Vector) -> Point:
        return self._point_with(x, self._function(x))

    def _point_with(self, x: Vector, f: Vector) -> Point:
        cost, shares = 0.5 * dot(f, f), None
        if self._loss is not None and isfinite(cost):
            shares = self._loss.shares(f)
            cost = float(shares.cost.sum())
        return Point(x, cost if isfinite(cost) else inf, f, shares)

    def _jacobian(self, point: Point) -> Jacobian:
        self.expansions += 1
        return self._storage.wrap(*self._derivatives.at(point.x, point.values))

    def _model(self, point: Point, jacobian: Jacobian, gradient: Vector) -> GaussNewton:
        free, weights = self._free(point.x, gradient), None
        if point.shares is not None:
            _, slope, curvature = point.shares
            weights = row_weights(slope, curvature, self._firmness)
        model = GaussNewton(
            point, jacobian, gradient, weights, free, self._function, self._secant, self._truncate
        )
        model.reaches = self._derivatives.reaches
        return model

    def _adapt_firmness(self, previous: GaussNewton, point: Point) -> None:
        """Move between reweighted least squares, which is safe, and the loss's own curvature.

        With all of ρ′ as its curvature the model of the loss lies above it, so that steps are
        sure but short. Steps that gain more than was predicted show that less will do.
        """
        step = point.x - previous.point.x
        image = previous.jacobian.matvec(step)
        predicted = -dot(previous.gradient, step) - 0.5 * dot(image, image)
        actual = self.decrease(previous.point, point)
        self._firmness = next_firmness(self._firmness, predicted, actual)
