"""Robust losses, which make the cost ½C²Σρ(zᵢ) with zᵢ = (fᵢ/C)².

The gradient is then Jᵀ(ρ′f), and the Gauss–Newton Hessian is JᵀWJ with W = ρ′ + 2zρ″. So a loss
only weights the rows of J, and no step method knows of it.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..linalg.arrays import Matrix, Vector, first_entry, real_array


def soft_l1(z: Vector) -> tuple[Vector, Vector, Vector]:
    root = np.sqrt(1 + z)
    return 2 * z / (1 + root), 1 / root, -0.5 / root**3


def huber(z: Vector) -> tuple[Vector, Vector, Vector]:
    outlier, root = z > 1, np.sqrt(np.maximum(z, 1))
    return np.where(outlier, 2 * root - 1, z), 1 / root, np.where(outlier, -0.5 / root**3, 0.0)


def cauchy(z: Vector) -> tuple[Vector, Vector, Vector]:
    slope = 1 / (1 + z)
    return np.log1p(z), slope, -slope * slope


def arctan(z: Vector) -> tuple[Vector, Vector, Vector]:
    slope = 1 / (1 + z * z)
    return np.arctan(z), slope, -2 * z * slope * slope


LOSSES = {rho.__name__: rho for rho in (soft_l1, huber, cauchy, arctan)}


class LossDerivatives(NamedTuple):
    """For each residual: its part of the cost, ρ′, and W."""

    cost: Vector
    slope: Vector
    curvature: Vector


class Loss(NamedTuple):
    """A function that returns ρ, ρ′ and ρ″, and the scale C."""

    rho: Callable[[Vector], Any]
    scale: float

    def derivatives(self, f: Vector) -> LossDerivatives:
        """Evaluate the loss on finite residuals."""
        z = (f / self.scale) ** 2
        rho = np.asarray(real_array(self.rho(z.copy()), "loss"), order="C")
        if rho.shape != (3, len(f)):
            raise ValueError(
                f"`loss` must return shape {(3, len(f))}, for the values and the first and second "
                f"derivatives, but returned shape {rho.shape}."
            )
        return LossDerivatives(
            0.5 * self.scale * self.scale * rho[0], rho[1], rho[1] + 2 * z * rho[2]
        )

    def table(self, f: Vector) -> Matrix:
        """Return the derivatives as rows. A residual that is not finite gets those of zero."""
        return np.array(self.derivatives(np.where(np.isfinite(f), f, 0.0)))

    def require_finite(self, f: Vector) -> None:
        """Raise an error if the loss is undefined at the first residuals."""
        faulty = ~np.isfinite(np.abs(self.derivatives(f)).sum(axis=0))
        if faulty.any():
            entry = first_entry(f, faulty, "residual")
            raise ValueError(f"`loss` is not finite in the initial point, where {entry}.")


def checked_loss(loss: Any, f_scale: Any) -> Loss | None:
    """Return the caller's loss, or None for plain least squares."""
    if not (callable(loss) or (isinstance(loss, str) and (loss == "linear" or loss in LOSSES))):
        names = ", ".join(map(repr, ["linear", *LOSSES]))
        raise ValueError(f"`loss` must be one of {names} or a callable, but is {loss!r}.")
    if loss == "linear":
        return None
    scale = real_array(f_scale, "f_scale")
    if scale.size != 1 or not 0 < scale.item() < np.inf:
        raise ValueError(f"`f_scale` must be a positive number, but is {f_scale!r}.")
    return Loss(loss if callable(loss) else LOSSES[loss], scale.item())
