"""Of the sets of values that give the same curve, the one that a search returns."""

from collections.abc import Callable

import numpy as np

from ...linalg.arrays import Indices, Matrix
from ...models.convolution import beneath
from ...models.model import Model, Part
from ...problem.bounds import Box
from ..problem import CurveProblem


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
