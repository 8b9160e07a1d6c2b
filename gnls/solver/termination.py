"""The ways in which a run can end. Each message gives the evidence, or says what to try."""

from enum import IntEnum
from typing import NamedTuple

from ..linalg.arrays import Matrix
from ._minimizer import Minimizer, Reason
from .settings import Settings, Tolerances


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


class Termination(NamedTuple):
    """How a run ends.

    Attributes
    ----------
    inexact : bool
        Whether the residuals have belied the caller's Jacobian.
    is_level : bool
        Whether F proved level along every direction in which J vanishes.
    jacobian : ndarray or None
        A better one for the errors than the model's own, if the function is rough.
    is_suspect : bool
        Whether another start may well do better, since some variable has gone astray.
    """

    status: Status
    message: str
    inexact: bool = False
    is_level: bool = False
    restarts: int = 0
    jacobian: Matrix | None = None
    is_suspect: bool = False


INEXACT = (
    "The Jacobian does not match the function, so the errors are not to be trusted. Test it with "
    "`check_jacobian`."
)
ZERO = Termination(Status.GRADIENT, "Converged: the residuals are zero, to rounding.")
SMALL_GRADIENT = Termination(Status.GRADIENT, "Converged: the gradient is within `tol`.")
CALLBACK = Termination(Status.CALLBACK, "Stopped because `callback` raised `StopIteration`.")
NOISY = Termination(
    Status.STALLED,
    "Stalled: the function is too noisy here to tell which way is down. Make it deterministic, "
    "or tighten the tolerances of any solver inside it.",
)
UNBOUNDED = Termination(
    Status.UNBOUNDED,
    "Diverged: the function keeps falling as x or the function itself runs off to infinity. "
    "Check its sign, or give `bounds`.",
)
UNCONFIRMED = Termination(
    Status.STALLED,
    "Stalled: the problem is too ill-conditioned for products alone to confirm a minimum here. "
    "Give the Jacobian as a matrix, or change to variables that are better determined.",
)
NOT_SMOOTH = Termination(
    Status.STALLED,
    "Stalled: the cost has corners or jumps here, and the point cannot be shown to be a minimum. "
    "Try another start, or a smooth form of the model.",
)
DROWNED = Termination(
    Status.STALLED,
    "Stalled: terms cancel each other so far that rounding hides the way down. Change to variables "
    "that are better determined, as by centring the x of a polynomial.",
)
CRAWLING = Termination(
    Status.STALLED,
    "Stalled at a point that is not a minimum: lower points lie nearby, but the steps keep "
    "failing. If you gave the derivatives, test them with `check_jacobian`. Otherwise try "
    "another start, or parameters in which the model is smoother.",
)
# What is said of a curve of a batch, which keeps only its status.
SUMMARIES = {
    Status.GRADIENT: "Converged: the residuals are zero, or the gradient is within its tolerance.",
    Status.COST: "Converged: the decrease that a full step predicts is negligible.",
    Status.STEP: "Converged: the change that a full step makes to each parameter is negligible.",
    Status.COST_AND_STEP: "Converged: the last step met both `ftol` and `xtol`.",
    Status.BUDGET: "The maximum number of evaluations or iterations is exceeded. Raise the limit.",
    Status.STALLED: "Stalled at a point that is not a minimum. `fit` gives this curve's reasons.",
    Status.UNDEFINED: "Stalled at the edge of the model's domain. Keep inside it with `bounds`.",
    Status.FLAT: "Stalled on a plateau or in a level valley. Fix a parameter, or change the start.",
    Status.UNBOUNDED: "Diverged: the cost keeps falling as parameters grow. Try another start.",
}
STATUSES = {
    Reason.ZERO: Status.GRADIENT,
    Reason.NEGLIGIBLE_STEP: Status.STEP,
    Reason.FTOL: Status.COST,
    Reason.XTOL: Status.STEP,
    Reason.FTOL_AND_XTOL: Status.COST_AND_STEP,
    Reason.GTOL: Status.GRADIENT,
    Reason.COST_FLOOR: Status.COST,
    Reason.GRADIENT_FLOOR: Status.GRADIENT,
    Reason.RUNNING_AWAY: Status.UNBOUNDED,
    Reason.CREEPS: Status.FLAT,
    Reason.DIVERGED: Status.UNBOUNDED,
    Reason.UNDEFINED: Status.UNDEFINED,
    Reason.BAD_START: Status.UNDEFINED,
    Reason.OUT_OF_EVALUATIONS: Status.BUDGET,
    Reason.OUT_OF_ITERATIONS: Status.BUDGET,
}
# What each test measures, and the name of its limit.
MEASURES = {
    Reason.NEGLIGIBLE_STEP: ("the largest relative change in a full step", "the default `xtol`"),
    Reason.BELOW_NOISE: ("the decrease that a full step predicts", "the noise in the cost"),
    Reason.ROUGH: ("the relative decrease that a full step predicts", "the function's roughness"),
    Reason.FTOL: ("the relative decrease", "`ftol`"),
    Reason.GTOL: ("the gradient", "`gtol`"),
    Reason.COST_FLOOR: ("the cost", "`cost_floor`"),
    Reason.GRADIENT_FLOOR: ("the gradient", "`gradient_floor`"),
}


def described(minimizer: Minimizer, settings: Settings) -> Termination | None:
    """Return the termination that the minimizer's own tests give, or None if it has stalled."""
    criteria = minimizer.criteria
    reason = Reason(criteria.reason)
    status = status_of(reason, settings.tolerances)
    if reason in MEASURES:
        return Termination(status, _below(*MEASURES[reason], criteria.found, criteria.limit))
    if reason in (Reason.XTOL, Reason.FTOL_AND_XTOL):
        message = _below("the relative step", "`xtol`", criteria.relative_step, criteria.xtol)
        if reason is Reason.FTOL_AND_XTOL:
            message = f"{_below(*MEASURES[Reason.FTOL], criteria.found, criteria.limit)} {message}"
        return Termination(status, message)
    if reason is Reason.OUT_OF_EVALUATIONS:
        return out_of_evaluations(settings.max_nfev)
    if reason is Reason.OUT_OF_ITERATIONS:
        return _out_of_budget("iterations", minimizer.iterations, "max_iterations")
    if reason in (Reason.STALLED, Reason.RUNNING_AWAY):
        return None
    return {Reason.ZERO: ZERO, Reason.DIVERGED: UNBOUNDED}.get(reason) or undefined("the step")


def status_of(reason: Reason, tolerances: Tolerances) -> Status:
    """Return the status. An end at the rounding of F goes under a test that has been left on."""
    if reason in STATUSES:
        return STATUSES[reason]
    if tolerances.cost is not None:
        return Status.COST
    return Status.GRADIENT if tolerances.step is None else Status.STEP


def _below(what: str, name: str, value: float, limit: float) -> str:
    return f"Converged: {what} is {value:.1e}, within {name} ({limit:.1e})."


def probed(status: Status, kink: str | None) -> Termination:
    """The model could not vouch for the point, but the values around it did."""
    detail = "" if kink is None else f" The cost has a corner or a jump there in {kink}."
    return Termination(status, f"Converged: no nearby point has a lower cost.{detail}")


def within_roughness(status: Status, promise: float, limit: float) -> Termination:
    """The full step promises less than the roughness of the function could hide."""
    return Termination(status, _below(*MEASURES[Reason.ROUGH], promise, limit))


def restarted(termination: Termination, restarts: int) -> Termination:
    """Add how many restarts there were, if any."""
    if not restarts:
        return termination
    count = "1 restart" if restarts == 1 else f"{restarts} restarts"
    note = f"This is the best of the first run, which found no regular minimum, and {count}."
    return termination._replace(message=f"{termination.message} {note}", restarts=restarts)


def undetermined(termination: Termination, variables: list[int]) -> Termination:
    """Add to a success that the cost is level along some variables, if any."""
    if not variables:
        return termination
    names = ", ".join(f"x[{j}]" for j in variables)
    return termination._replace(
        message=f"{termination.message} The cost does not respond to {names} here."
    )


def belied(termination: Termination) -> Termination:
    """Add to a success that the residuals do not follow the Jacobian."""
    return termination._replace(message=f"{termination.message} {INEXACT}", inexact=True)


def _out_of_budget(what: str, limit: int, name: str) -> Termination:
    """The run used all that it was allowed."""
    return Termination(
        Status.BUDGET,
        f"The maximum number of {what} is exceeded ({limit}). Raise `{name}`, or start again from "
        "this point or a better one. A parameter that grows without end needs a bound.",
    )


def out_of_evaluations(limit: int) -> Termination:
    """The run reached `max_nfev`."""
    return _out_of_budget("function evaluations", limit, "max_nfev")


def contradicted(where: str) -> Termination:
    """The cost does not change as the derivatives say it should."""
    return Termination(
        Status.STALLED,
        f"Stalled at a point that is not stationary: along {where}, the cost does not follow its "
        "gradient. If you gave the derivatives, test them with `check_jacobian`. Otherwise the "
        "function is not smooth here.",
    )


def undefined(where: str) -> Termination:
    """The way down leaves the domain of the function."""
    return Termination(
        Status.UNDEFINED,
        f"Stalled at the edge of the function's domain: downhill along {where}, it or its "
        "derivatives are not finite. Keep the variables inside the domain with `bounds`.",
    )


def runaway(where: str) -> Termination:
    """Variables grow while their terms cancel."""
    return Termination(
        Status.UNBOUNDED,
        f"Diverged: the cost keeps falling as {where} grows and other variables cancel it. There "
        "may be no minimum in that direction. Try another start or a simpler model, or give "
        "`bounds`.",
    )


def flat(where: str) -> Termination:
    """The point lies on a plateau."""
    return Termination(
        Status.FLAT,
        f"Stalled on a plateau: the function no longer responds to {where}. Try a start at which "
        "the model overlaps the data.",
    )
