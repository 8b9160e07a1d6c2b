"""The constants of the outer loop."""

from dataclasses import dataclass, replace
from math import inf
from numbers import Integral, Real
from typing import Any, Literal


@dataclass(frozen=True, kw_only=True)
class Options:
    """The rules of the outer loop. Below, ρ is the actual decrease over the predicted one.

    Parameters
    ----------
    scaling : bool
        Whether to scale the variables, and choose the first radius, so that units do not matter.
        Without it the first radius is Lukšan's, min(‖g‖³/gᵀBg, 4F/‖g‖).
    correction : bool or None
        Whether to correct a poor step to second order. None means for ``"auto"``, and for another
        method once its run has proved slow.
    secant : bool or None
        Whether to learn the large-residual term of the Hessian, which needs a dense Jacobian.
        None means for ``"auto"`` alone.
    truncate_rank : bool
        Whether steps keep out of the directions in which a dense J is no larger than its error.
    restarts : bool
        Whether a least-squares run that ends at no regular minimum tries again from other starts.
    initial_radius : float or None
        The first radius, in the scaled variables. None leaves it to `fallback_radius` or, without
        `scaling`, to a step method whose norm calls for a radius of its own.
    fallback_radius : float or None
        None leaves the first radius to the rule under `scaling`.
    max_radius : float
        The largest radius, in the scaled variables.
    accept_ratio : float
        A step is accepted if ρ is above this.
    shrink_ratio, grow_ratio : float
        The radius shrinks if ρ is below the first, and grows if it is above the second.
    shrink_factors : (float, float)
        The limits of the factor by which it shrinks, which is found by interpolation.
    grow_factors : (float, float)
        The limits of the factor by which it grows. It takes the lower one, except while every step
        so far has grown it: then the factor is the larger, the nearer ρ is to one.
    follow_step : bool
        Whether those factors apply to the length of the step, or to the radius itself.
    forcing : float, {"luksan", "gould"} or None
        The relative residual ω at which a Krylov step is accurate enough. Lukšan's is
        min(√‖g‖, 1/k, 0.4) at iteration k, and Gould's is min(0.1, ‖g‖^0.1). None is Lukšan's,
        which `scaling` frees of units and tightens where products are cheap or progress is slow.
    cost_floor, gradient_floor : float
        Stop with success once F or ‖g‖ is this small. Both depend on units.
    max_iterations : int or None
        The most accepted steps.
    max_rejections : int or None
        The most rejected steps in a row, after which the point is judged as it stands.
    """

    scaling: bool = True
    correction: bool | None = None
    secant: bool | None = None
    truncate_rank: bool = True
    restarts: bool = True
    initial_radius: float | None = None
    fallback_radius: float | None = None
    max_radius: float = inf
    accept_ratio: float = 0.0
    shrink_ratio: float = 0.25
    grow_ratio: float = 0.75
    shrink_factors: tuple[float, float] = (0.1, 0.5)
    grow_factors: tuple[float, float] = (2.0, 100.0)
    follow_step: bool = True
    forcing: float | Literal["luksan", "gould"] | None = None
    cost_floor: float = 0.0
    gradient_floor: float = 0.0
    max_iterations: int | None = None
    max_rejections: int | None = None

    def __post_init__(self) -> None:
        for name in ("scaling", "truncate_rank", "restarts", "follow_step"):
            self._require(name, getattr(self, name) in (True, False), "be True or False")
        for name in ("correction", "secant"):
            self._require(
                name, getattr(self, name) in (True, False, None), "be True, False or None"
            )
        for name in ("max_iterations", "max_rejections"):
            count = getattr(self, name)
            fits = count is None or (isinstance(count, Integral) and int(count) > 0)
            self._require(name, fits, "be a positive integer or None")
        for name in ("initial_radius", "fallback_radius"):
            if getattr(self, name) is not None:
                self._require_between(name, 0, inf)
        if self.forcing not in (None, "luksan", "gould"):
            self._require(
                "forcing",
                not isinstance(self.forcing, str),
                'be "luksan" or "gould" if it is a name',
            )
            self._require_between("forcing", 0, 1)
        self._require_between("max_radius", 0, inf, closed="above")
        self._require_between("accept_ratio", 0, 1, closed="below")
        self._require_between("shrink_ratio", self.accept_ratio, 1, closed="below")
        self._require_between("grow_ratio", self.shrink_ratio, 1, closed="below")
        self._require_between("cost_floor", 0, inf, closed="below")
        self._require_between("gradient_floor", 0, inf, closed="below")
        self._require_pair("shrink_factors", 0, 1)
        self._require_pair("grow_factors", 1, inf)

    @classmethod
    def luksan(cls, **changes: Any) -> "Options":
        """Return the rules of Lukšan's *Combined trust region methods* (1996), with any changes."""
        rules = cls(
            scaling=False,
            correction=False,
            secant=False,
            truncate_rank=False,
            restarts=False,
            max_radius=1e3,
            shrink_ratio=0.1,
            grow_ratio=0.9,
            shrink_factors=(0.05, 0.75),
            grow_factors=(2.0, 2.0),
            cost_floor=1e-16,
            gradient_floor=1e-8,
            max_iterations=500,
            max_rejections=20,
        )
        return replace(rules, **changes)

    @classmethod
    def gould(cls, **changes: Any) -> "Options":
        """Return the rules of Gould, Lucidi, Roma and Toint (1999), with any changes."""
        rules = cls(
            scaling=False,
            correction=False,
            secant=False,
            truncate_rank=False,
            restarts=False,
            fallback_radius=1.0,
            accept_ratio=0.01,
            shrink_ratio=0.01,
            grow_ratio=0.95,
            shrink_factors=(0.5, 0.5),
            grow_factors=(2.0, 2.0),
            follow_step=False,
            forcing="gould",
            gradient_floor=1e-5,
        )
        return replace(rules, **changes)

    def _require(self, name: str, holds: bool, what: str) -> None:
        if not holds:
            raise ValueError(f"`{name}` must {what}, but is {getattr(self, name)!r}.")

    def _require_pair(self, name: str, low: float, high: float) -> None:
        try:
            least, most = getattr(self, name)
            ordered = low < least <= most < high
        except (TypeError, ValueError):
            ordered = False
        self._require(name, ordered, f"be a rising pair of numbers between {low} and {high}")

    def _require_between(
        self, name: str, low: float, high: float, closed: Literal["below", "above", ""] = ""
    ) -> None:
        value = getattr(self, name)
        end = {"below": low, "above": high}.get(closed)
        holds = isinstance(value, Real) and (low < float(value) < high or value == end)
        left, right = "[" if closed == "below" else "(", "]" if closed == "above" else ")"
        self._require(name, holds, f"be a number in {left}{low}, {high}{right}")
