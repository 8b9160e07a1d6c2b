"""Of the sets of values that give the same curve, the one that a search returns."""

from collections.abc import Callable

import numpy as np

from ...linalg.arrays import Indices, Matrix, Vector
from ...models.convolution import beneath
from ...models.model import Model, Part
from ...models.waves import within_pi
from ...problem.bounds import Box
from ..data import model_at_points
from ..problem import DOMAIN_ERRORS, CurveProblem

# Two curves are the same if they differ by less than this share of their range.
UNCHANGED = 1e-6


def canonical(
    problem: CurveProblem, given: Matrix, values: Matrix, box: Box, errors: Matrix
) -> tuple[Matrix, Matrix]:
    """Return the usual one of the sets of values that give the same curve, for one or for each row.

    Each part gets its usual signs and phase. Terms that could be swapped are sorted by their second
    parameter: center, rate or frequency. Their `errors` go with them.
    """
    model, errors = problem.model, errors.copy()
    for part in model.parts():
        where, usual = model.positions(part), values.copy()
        usual[..., where] = part.canonical(values[..., where].T).T
        allowed = (np.isnan(given) | (usual == values)) & (box.project(usual) == usual)
        values = np.where(allowed.all(axis=-1, keepdims=True), usual, values)

    def freedom(part: Part) -> object:
        where = model.positions(part)
        limits = box.lower[..., where].tobytes(), box.upper[..., where].tobytes()
        return limits if np.isnan(given[..., where]).all() else part

    for places in like_terms(model, freedom).values():
        table = np.array(places)
        order = np.argsort(values[..., table[:, 1]], axis=-1, kind="stable")[..., None]
        for each in values, errors:
            each[..., table] = np.take_along_axis(each[..., table], order, -2)
    return values, errors


def like_terms(model: Model, mark: Callable[[Part], object]) -> dict[object, list[Indices]]:
    """Return the positions of ready-made terms, in groups of one kind that have the same mark."""
    alike: dict[object, list[Indices]] = {}
    for part, blur in map(beneath, model.terms()):
        if isinstance(part, Part) and len(part.names) > len(part.linear) == 1:
            kind = type(part), part.bare_names, getattr(part, "origin", 0), blur, mark(part)
            alike.setdefault(kind, []).append(model.positions(part))
    return alike


def unwound(problem: CurveProblem, given: Vector, values: Vector) -> Vector:
    """Bring within ±π each found parameter of the caller's functions that proves to be an angle."""
    own = [name for part in problem.model.parts() if part.is_own for name in part.names]
    suspects = np.isin(problem.model.names, own) & np.isnan(given) & (np.abs(values) > 2 * np.pi)
    for j in np.flatnonzero(suspects):
        usual = values.copy()
        usual[j] = within_pi(values[j])
        if problem.box.lower[j] <= usual[j] <= problem.box.upper[j]:
            values = usual if _gives_same_curve(problem, values, usual) else values
    return values


def _gives_same_curve(problem: CurveProblem, values: Vector, others: Vector) -> bool:
    try:
        curve, other = (model_at_points(problem.model, problem.data, v) for v in (values, others))
    except DOMAIN_ERRORS:
        return False
    with np.errstate(all="ignore"):
        return bool(np.abs(other - curve).max() < UNCHANGED * np.abs(curve - curve[0]).max())
