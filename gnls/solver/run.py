"""One run, from its start to its verdict."""

from typing import Any

from ..linalg.arrays import Vector
from ..problem._differences import Quotients
from ..problem.derivatives import Derivatives
from ..problem.residuals import REFUSALS, Residuals, UndefinedStartError
from ..sparse.conversion import first_non_finite
from ..trace._tape import Tape
from ._minimizer import Minimizer, Reason, Request, Server, Source
from .progress import Progress
from .settings import Settings
from .supervision import Supervisor
from .termination import CALLBACK, Termination, described


def run_to_end(
    minimizer: Minimizer,
    residuals: Residuals,
    derivatives: Any,
    compiled: tuple[Quotients | None, Tape | None],
    x0: Vector,
    settings: Settings,
    progress: Progress,
) -> Termination:
    """Answer the minimizer's requests until it is done. The first arguments are a `Server`'s."""
    server = Server(minimizer, residuals, derivatives, *compiled, x0)
    source = derivatives if isinstance(derivatives, Derivatives) else None
    supervisor, termination = None, None
    while termination is None:
        try:
            request = server.serve()
        except REFUSALS:
            if supervisor is None or not supervisor.is_exploring:
                raise
            minimizer.give_up()
            continue
        if request == Request.PROGRESS:
            termination = None if progress.report(minimizer) else CALLBACK
        elif request == Request.VERIFICATION:
            supervisor = supervisor or Supervisor(minimizer, residuals, source, settings)
            termination = supervisor.verdict()
        elif minimizer.criteria.reason == Reason.BAD_START:
            entry = first_non_finite(minimizer.model.jacobian()[0], "jac")
            raise UndefinedStartError(f"The Jacobian is not finite in the initial point: {entry}.")
        else:
            termination = described(minimizer, settings)
        # A tape must hold at the answer, and after a callback that could have changed the function.
        called_back = request == Request.PROGRESS and settings.callback is not None
        if (
            source is not None
            and (termination is not None) != called_back
            and (other := _go_on_untraced(minimizer, source, settings))
        ):
            server.replace(other)
            source, supervisor, termination = other, None, None
    progress.end(minimizer, termination.message)
    return termination


def _go_on_untraced(
    minimizer: Minimizer, derivatives: Derivatives, settings: Settings
) -> Derivatives | None:
    """If a tape has ceased to be the function, set out afresh and return the new derivatives."""
    if minimizer.source != Source.TRACED:
        return None
    x, _, values, _ = minimizer.model.position()
    if (replacement := derivatives.replacement(x, values)) is None:
        return None
    minimizer.rely_on(Source.FORWARD)
    minimizer.is_supervised, minimizer.most_evaluations = False, settings.max_nfev
    minimizer.restart(x, replacement[1], minimizer.measure(x, replacement[1])[0])
    return replacement[0]
