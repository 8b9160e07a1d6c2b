"""The conjugate gradient recurrence on Bd = −g, which every CG solve and step in gnls follows.

The residual r and the direction p are divided by ‖r‖, in the norm of M⁻¹ if there is a
preconditioner. That keeps them in range however large or small g is, and makes the residuals the
Lanczos vectors. With c = pᵀBp and ρ = ‖r₊‖/‖r‖, the next direction is ρp − M⁻¹r₊/‖r₊‖, and
Lanczos's T has c₊ + ρ²c on its diagonal and −ρc below it.

The recurrence yields its iterates, and leaves it to the caller to say where to stop.
"""

from collections.abc import Callable, Iterator
from math import hypot, inf, sqrt
from typing import NamedTuple

import numpy as np

from ._operator import Symmetric, dot, norm
from .arrays import Vector
from .lanczos import LanczosStep, Normalize, normalized

# A CG step longer than this could overflow, and is taken to have no end.
FARTHEST = 1e280


class CGIterate(NamedTuple):
    """One CG step, from `start` along `direction`.

    Attributes
    ----------
    end : ndarray or None
        None where the curvature is not positive, so that the step runs on for ever.
    residual : float
        The size of Bd + g at `end`, in the dual of the norm that lengths are measured in.
    curvature : float
        The curvature along `direction`.
    start_norm, end_norm : float
        The lengths of `start` and `end`.
    dual : ndarray or None
        M times `direction`, where lengths are in the norm of M.
    lanczos : LanczosStep
        The Lanczos step that this one amounts to.
    """

    start: Vector
    direction: Vector
    end: Vector | None
    residual: float
    curvature: float
    start_norm: float
    end_norm: float
    dual: Vector | None
    lanczos: LanczosStep


def conjugate_gradient(
    product: Callable[[Vector], tuple[Vector, float]],
    gradient: Vector,
    accuracy: float = 0.0,
    normalize: Normalize = normalized,
    m_norm: bool = False,
) -> Iterator[CGIterate]:
    """Yield CG's steps from zero, until the residual falls by `accuracy` or the curvature fails.

    `product` gives Bp and pᵀBp, since for JᵀJ the latter is better had as ‖Jp‖². `normalize`
    applies the preconditioner M. With `m_norm`, lengths are measured in its norm.
    """
    size, unit = normalize(gradient)
    residual = size if m_norm else norm(gradient)
    target = min(accuracy, 0.5) * residual
    point, length, carried = np.zeros_like(gradient), 0.0, 0.0
    direction, dual = -unit.vector, -unit.dual if m_norm and unit.dual is not unit.vector else None
    while residual > target:
        image, curvature = product(direction)
        coupling, following = normalize(image + curvature * unit.dual)
        lanczos = LanczosStep(unit, curvature + carried, -coupling, following)
        if not curvature > size / FARTHEST:
            yield CGIterate(point, direction, None, residual, curvature, length, inf, dual, lanczos)
            return
        distance, ratio = size / curvature, coupling / curvature
        end = point + distance * direction
        size, unit, carried = ratio * size, following, ratio * coupling
        if dual is None:
            end_norm = norm(end)
            residual = size if unit.dual is unit.vector else size * norm(unit.dual)
        else:
            end_norm, residual = _m_norm_of_end(point, length, direction, dual, distance), size
        yield CGIterate(point, direction, end, residual, curvature, length, end_norm, dual, lanczos)
        point, length, direction = end, end_norm, ratio * direction - unit.vector
        dual = None if dual is None else ratio * dual - unit.dual


def cg_iterates(
    hessian: Symmetric,
    gradient: Vector,
    accuracy: float = 0.0,
    shift: float = 0.0,
    normalize: Normalize = normalized,
    m_norm: bool = False,
) -> Iterator[CGIterate]:
    """Run `conjugate_gradient` on B + shift·I."""

    def product(direction: Vector) -> tuple[Vector, float]:
        image = hessian.matvec(direction)
        if shift:
            image = image + shift * direction
        return image, dot(direction, image)

    return conjugate_gradient(product, gradient, accuracy, normalize, m_norm)


def _m_norm_of_end(
    start: Vector, start_norm: float, direction: Vector, dual: Vector, distance: float
) -> float:
    """Return ‖s + αp‖ from ‖s‖² + 2αsᵀMp + α²pᵀMp, the (5.11) of Gould, Lucidi, Roma and Toint.

    Their (5.12) and (5.13) recur the two products as numbers. Recurring Mp itself needs no more of
    M, and stays true when rounding has spoilt the orthogonality that those rest on.
    """
    length = sqrt(dot(direction, dual))
    along = dot(start, dual) / length
    across = sqrt(max(start_norm - along, 0.0)) * sqrt(max(start_norm + along, 0.0))
    return hypot(along + distance * length, across)
