"""The forcing term ω: the relative residual at which an iterative step is accurate enough."""

from math import inf, sqrt

# Five more digits a step are ample, unless the steps themselves show otherwise.
TIGHTEST, AMPLE, LOOSEST = 1e-10, 1e-5, 0.4
# A model is faithful if ρ is this near one. Exact steps would then cut each decrease to this share.
FAITHFUL = 0.1
# A step that removes this share of F is progress enough, as on the way to a singular zero.
BRISK = 0.3


class Forcing:
    """Lukšan's ω = min(√‖g‖, 1/k, 0.4), which gives superlinear convergence.

    A small residual says little of the step when B is ill-conditioned. So the `adaptive` form,
    which measures ‖g‖ against its largest value, also tightens while steps that nothing held back
    do as predicted and still fail to converge.
    """

    def __init__(self, adaptive: bool) -> None:
        self._adaptive, self._largest, self._tightening, self._last = adaptive, 0.0, 1.0, inf

    def at(self, gradient: float, iteration: int) -> float:
        """Return ω for a point, given the norm of its gradient."""
        self._largest = max(self._largest, gradient)
        if self._adaptive and gradient > 0:
            gradient /= self._largest
        usual = max(min(sqrt(gradient), 1 / (iteration + 1), LOOSEST), AMPLE)
        return max(self._tightening * usual, TIGHTEST)

    def note(self, decrease: float, predicted: float, size: float, held_back: bool) -> None:
        """Learn from a trial, at a point where F has this size."""
        faithful = abs(decrease - predicted) < FAITHFUL * predicted
        if not (self._adaptive and faithful):
            self._tightening, self._last = 1.0, inf
        elif not held_back:
            if FAITHFUL * self._last < decrease < BRISK * size:
                self._tightening = max(self._tightening / 30, TIGHTEST)
            self._last = decrease
