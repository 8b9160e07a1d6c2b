"""The path of CG's iterates, which a step follows until it leaves the ball."""

from collections.abc import Iterator
from functools import partial
from itertools import islice

import numpy as np

from ..linalg._operator import Symmetric
from ..linalg.arrays import Vector
from ..linalg.preconditioners import Precondition
from .conjugate_gradient import Leg, legs
from .interface import Step, Subproblem, measured
from .lanczos import normalized

# How many numbers a Krylov method may hold in vectors that it could compute again: 32 MB.
MEMORY = 2**22
# In exact arithmetic CG ends in n steps. Lukšan allows these few more for rounding.
SPARE_STEPS = 3
# An ill-conditioned B needs many times more, which it gets when a tight solve is asked for.
TIGHT, PERSISTENCE = 1e-6, 20


class KrylovPath(Subproblem):
    """Steihaug–Toint steps for B + shift·I. The legs are kept for a later radius, if they fit."""

    def __init__(
        self,
        hessian: Symmetric,
        gradient: Vector,
        accuracy: float,
        shift: float = 0.0,
        precondition: Precondition | None = None,
        m_norm: bool = False,
    ) -> None:
        self._hessian, self._gradient, self.shift = hessian, gradient, shift
        normalize = partial(normalized, precondition=precondition)
        self._start = partial(legs, hessian, gradient, accuracy, shift, normalize, m_norm)
        self._capacity = MEMORY // (hessian.size * (3 if precondition is None else 5))
        self._most_legs = (hessian.size + SPARE_STEPS) * (1 if accuracy > TIGHT else PERSISTENCE)
        self._known: list[Leg] = []
        self._further: Iterator[Leg] | None = self._start()

    def step(self, radius: float) -> Step:
        return self.follow(self.legs(), radius)

    def follow(self, path: Iterator[Leg], radius: float) -> Step:
        """Return the step to the end of these legs, or to where they first leave the ball."""
        point, reach = np.zeros_like(self._gradient), 0.0
        for leg in path:
            if leg.end is None or leg.leaves(radius):
                return measured(self._hessian, self._gradient, leg.crossing(radius), True, radius)
            point, reach = leg.end, leg.reach
        # The shift stands in for the radius, so a shifted step is held back even when inside.
        return measured(self._hessian, self._gradient, point.copy(), self.shift > 0, reach)

    def legs(self) -> Iterator[Leg]:
        """Yield the legs from the origin on."""
        return islice(self._replayed(), self._most_legs)

    def _replayed(self) -> Iterator[Leg]:
        yield from self._known
        further = self._further or islice(self._start(), len(self._known), None)
        for leg in further:
            if len(self._known) < self._capacity:
                self._known.append(leg)
            else:
                self._further = None
            yield leg
