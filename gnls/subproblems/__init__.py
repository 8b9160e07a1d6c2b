"""Methods for the trust-region subproblem. Pass one as `method` to give it your own settings."""

from .interface import Step, StepMethod, Subproblem
from .more_sorensen import MoreSorensen
from .multiple_dogleg import Dogleg, MultipleDogleg

__all__ = ["Dogleg", "MoreSorensen", "MultipleDogleg", "Step", "StepMethod", "Subproblem"]
