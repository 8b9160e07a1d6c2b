"""The ways in which a run can end. Each message gives the evidence, or says what to try."""

from enum import IntEnum
from typing import NamedTuple


class Status(IntEnum):
    """SciPy's numbers, and below −2 the failures that it has none for."""

    UNBOUNDED = -6
    FLAT = -5
    UNDEFINED = -4
    STALLED = -3
    CALLBACK = -2
    BUDGET = 0
    GRADIENT = 1
    COST = 2
    STEP = 3
    COST_AND_STEP = 4


class Ending(NamedTuple):
    """A status and its message, and whether the caller's Jacobian has proved inexact."""

    status: Status
    message: str
    inexact: bool = False


INEXACT = (
    "The Jacobian does not match the function, so the errors are not to be trusted. Test it with "
    "`check_jacobian`."
)
ZERO = Ending(Status.GRADIENT, "Converged: the residuals are zero, to rounding.")
CALLBACK = Ending(Status.CALLBACK, "Stopped because `callback` raised `StopIteration`.")
NOISY = Ending(
    Status.STALLED,
    "Stalled: the function is too noisy here to tell which way is down. Make it deterministic, "
    "or tighten the tolerances of any solver inside it.",
)
UNBOUNDED = Ending(
    Status.UNBOUNDED,
    "Diverged: the function keeps falling as x or the function itself runs off to infinity. "
    "Check its sign, or give `bounds`.",
)
UNCONFIRMED = Ending(
    Status.STALLED,
    "Stalled: the problem is too ill-conditioned for products alone to confirm a minimum here. "
    "Give the Jacobian as a matrix, or change to variables that are better determined.",
)
CRAWLING = Ending(
    Status.STALLED,
    "Stalled at a point that is not a minimum: lower points lie nearby, but the steps keep "
    "failing. If you gave the derivatives, test them with `check_jacobian`. Otherwise try "
    "another start, or parameters in which the model is smoother.",
)


def below(status: Status, what: str, value: float, name: str, limit: float) -> Ending:
    """A measured value met its tolerance."""
    return Ending(status, f"Converged: {what} is {value:.1e}, within {name} ({limit:.1e}).")


def negligible_step(size: float, limit: float) -> Ending:
    """The undamped step would hardly change any variable."""
    what = "the largest relative change in a full step"
    return below(Status.STEP, what, size, "the default `xtol`", limit)


def lost_in_rounding(status: Status, decrease: float, noise: float) -> Ending:
    """F could not show what the undamped step would gain."""
    what = "the decrease that a full step predicts"
    return below(status, what, decrease, "the noise in the cost", noise)


def surveyed(status: Status, kink: str | None) -> Ending:
    """The model could not vouch for the point, but the values around it did."""
    detail = "" if kink is None else f" The cost has a corner or a jump there in {kink}."
    return Ending(status, f"Converged: no nearby point has a lower cost.{detail}")


def undetermined(ending: Ending, variables: list[int]) -> Ending:
    """Add to a success that the cost is level along some variables."""
    names = ", ".join(f"x[{j}]" for j in variables)
    return ending._replace(message=f"{ending.message} The cost does not respond to {names} here.")


def belied(ending: Ending) -> Ending:
    """Add to a success that the residuals do not follow the Jacobian."""
    return ending._replace(message=f"{ending.message} {INEXACT}", inexact=True)


def out_of_budget(what: str, limit: int, name: str) -> Ending:
    """The run used all that it was allowed."""
    return Ending(
        Status.BUDGET,
        f"The maximum number of {what} is exceeded ({limit}). Raise `{name}`, or start again from "
        "this point or a better one. A parameter that grows without end needs a bound.",
    )


def out_of_evaluations(limit: int) -> Ending:
    """The run reached `max_nfev`."""
    return out_of_budget("function evaluations", limit, "max_nfev")


def contradicted(where: str) -> Ending:
    """The cost does not change as the derivatives say it should."""
    return Ending(
        Status.STALLED,
        f"Stalled at a point that is not stationary: along {where}, the cost does not follow its "
        "gradient. If you gave the derivatives, test them with `check_jacobian`. Otherwise the "
        "function is not smooth here.",
    )


def undefined(where: str) -> Ending:
    """The way down leaves the domain of the function."""
    return Ending(
        Status.UNDEFINED,
        f"Stalled at the edge of the function's domain: downhill along {where}, it or its "
        "derivatives are not finite. Keep the variables inside the domain with `bounds`.",
    )


def runaway(where: str) -> Ending:
    """The descent went on until cancellation hid it."""
    return Ending(
        Status.UNBOUNDED,
        f"Diverged: the cost kept falling as {where} grew, until rounding hid the way on. There "
        "may be no minimum in that direction. Try another start, or give `bounds`.",
    )


def flat(where: str) -> Ending:
    """The point lies on a plateau."""
    return Ending(
        Status.FLAT,
        f"Stalled on a plateau: the function no longer responds to {where}. Try a start at which "
        "the model overlaps the data.",
    )
