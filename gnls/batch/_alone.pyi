from collections.abc import Callable
from typing import Any

from ..linalg._operator import Work
from ..linalg.arrays import Matrix, Vector
from ..problem.residuals import Residuals
from ..problem.sum_of_squares import Start
from ..solver.endings import Ending
from ..solver.loop import Headway
from ..solver.progress import State
from .driver import Plan

class Alone:
    def __init__(
        self,
        plan: Plan,
        residuals: Residuals,
        jacobian: Callable[[Vector], Any] | None,
        start: Start,
    ) -> None: ...
    def advance(self) -> bool: ...
    def ending(self) -> Ending | None: ...
    def state(self) -> State: ...
    def derivatives(self) -> tuple[Matrix, Vector | None] | None: ...
    def full_gradient(self) -> Vector: ...
    def headway(self) -> Headway: ...
    @property
    def sharp(self) -> bool: ...
    @property
    def counts(self) -> Work: ...
