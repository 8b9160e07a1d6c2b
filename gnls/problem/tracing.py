"""A tape in the place of the caller's function, for as long as the two agree."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

import numpy as np

from ..linalg.arrays import EPSILON, Matrix, Vector
from ..trace._tape import Tape
from ..trace.graph import Obstacle
from ..trace.recording import Recording
from .bounds import Box
from .derivatives import Derivatives, Differences
from .gauss_newton import GaussNewton
from .layouts import layout_for
from .residuals import Residuals

Tracing: TypeAlias = Literal["auto", "trace"] | None
# A tape may differ from its function by this share of the terms, as by adding in another order.
AGREEMENT = 1e-12
DIFFERS = "what was traced differs from a real call"


@dataclass
class Traced:
    """Residuals from a recording. `whiten` is what the tape leaves to do to them, and to J."""

    recording: Recording
    tape: Tape
    whiten: Callable[[Any], Any] | None = None

    def __call__(self, x: Vector) -> Any:
        return self.tape(x) if self.whiten is None else self.whiten(self.tape(x))


# Traces a function at a start. The flag says that the caller insists on it.
Tracer: TypeAlias = Callable[[Vector, bool], Traced]


class TracedDerivatives(Derivatives):
    """The slopes of a tape, which from now on gives the residuals too.

    Attributes
    ----------
    tape : Tape or None
        The tape, if its numbers need no conversion.
    """

    def __init__(self, traced: Traced, residuals: Residuals, box: Box, insists: bool) -> None:
        self._traced, self._residuals, self._box, self._insists = traced, residuals, box, insists
        self.tape = traced.tape if traced.whiten is None and residuals.unit == 1 else None
        self._reaches, self.has_kinks = np.zeros(len(box.lower)), traced.tape.has_kinks

    def at(self, x: Vector, f: Vector, thorough: bool) -> tuple[Any, None]:
        tape, whiten, unit = self._traced.tape, self._traced.whiten, self._residuals.unit
        values = f if self.tape is not None else tape(x)
        matrix = tape.linearization(x, values, self._reaches, thorough).T
        matrix = matrix if whiten is None else whiten(matrix)
        return matrix if unit == 1 else matrix * unit, None

    def supply(self, model: GaussNewton, x: Vector, f: Vector, thorough: bool) -> None:
        super().supply(model, x, f, thorough)
        model.take_findings(self._reaches, 0.0, 0, 0.0)

    def agrees(self, x: Vector, traced: Vector, real: Vector) -> bool:
        """Whether residuals from the tape are those of a real call."""
        return agree(traced, real, lambda: self.at(x, real, False)[0], x, self._residuals.baseline)

    def replacement(self, x: Vector, f: Vector) -> tuple[Derivatives, Vector] | None:
        residuals = self._residuals
        real = residuals.real(x)
        if self.agrees(x, f, real):
            return None
        if self._insists:
            raise refusal(Obstacle("its values ceased to be those that were traced"))
        residuals.substitute(None)
        layout = layout_for(None, residuals, x, self._box)
        return Differences.of(residuals, layout, self._box), real


def traced_derivatives(
    tracer: Tracer, residuals: Residuals, x0: Vector, box: Box, insists: bool
) -> TracedDerivatives:
    """Put a tape in the place of the function, or raise an `Obstacle`."""
    if not residuals.is_double:
        raise Obstacle("its values are complex, masked, or not in double precision")
    traced = tracer(x0, insists)
    if not insists:
        require_slopes(traced.recording, box.movable)
    derivatives, values = TracedDerivatives(traced, residuals, box, insists), traced(x0)
    if residuals.unit != 1:
        values *= residuals.unit
    if not derivatives.agrees(x0, values, residuals.first):
        raise Obstacle(DIFFERS)
    residuals.substitute(traced)
    return derivatives


def require_slopes(recording: Recording, free: Any) -> None:
    """Leave to differences a parameter that acts only through steps, which they may span."""
    if any(free[j] for j in recording.stepping):
        raise Obstacle("a parameter acts only through steps")


def agree(
    traced: Vector, real: Vector, jacobian: Callable[[], Matrix], x: Vector, baseline: Any
) -> bool:
    """Whether two vectors are the same, but for the rounding of the terms that make them up."""
    if traced.shape != real.shape or traced.tobytes() == real.tobytes():
        return traced.shape == real.shape
    terms = np.abs(real) + np.nan_to_num(np.abs(jacobian()) @ np.abs(x), posinf=0.0) + baseline
    allowed = AGREEMENT * (terms + EPSILON**0.25 * np.nanmax(terms, initial=0.0))
    same = (np.abs(traced - real) <= allowed) & np.isfinite(real)
    return bool((same | (traced == real) | (np.isnan(traced) & np.isnan(real))).all())


def refusal(obstacle: Obstacle) -> ValueError:
    """Return the error for a caller who has insisted on tracing."""
    return ValueError(
        f'`jac="trace"` cannot trace the function: {obstacle}. With `jac="auto"` it goes by '
        "differences."
    )
