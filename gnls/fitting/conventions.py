"""Which of several sets of values that give the same curve is reported, if the starts were found.

`given` holds the caller's starts, and NaN for the rest. No convention overrides a start or a bound.
"""

import numpy as np

from ..linalg.arrays import Matrix, Vector
from ..models.model import Part
from .problem import CurveProblem


def canonical(problem: CurveProblem, given: Vector, values: Matrix) -> Matrix:
    """Give each part its usual signs and phase, in one set of values or in each row of a table."""
    for part in problem.model.parts():
        where, usual = _where(problem, part), values.copy()
        usual[..., where] = part.canonical(values[..., where].T).T
        allowed = (np.isnan(given) | (usual == values)) & (problem.box.project(usual) == usual)
        values = np.where(allowed.all(axis=-1, keepdims=True), usual, values)
    return values


def in_order(problem: CurveProblem, given: Vector, values: Vector) -> Vector:
    """Sort terms that could be swapped by their second parameter: center, rate or frequency."""
    box, values = problem.box, values.copy()
    alike: dict[object, list[slice]] = {}
    for term in problem.model.terms():
        if isinstance(term, Part) and len(term.names) > len(term.linear) == 1:
            where = _where(problem, term)
            if np.isnan(given[where]).all():
                kind = type(term), getattr(term, "origin", 0), *box.lower[where], *box.upper[where]
                alike.setdefault(kind, []).append(where)
    for places in alike.values():
        ranked = sorted((values[where].copy() for where in places), key=lambda own: own[1])
        for where, own in zip(places, ranked, strict=True):
            values[where] = own
    return values


def _where(problem: CurveProblem, part: Part) -> slice:
    first = problem.model.names.index(part.names[0])
    return slice(first, first + len(part.names))
