"""One run, from its start to its verdict."""

from typing import Any

from ..linalg.arrays import Vector
from ..problem._differences import Quotients
from ..problem.derivatives import Derivatives
from ..problem.residuals import REFUSALS, Residuals
from ..sparse.conversion import first_non_finite
from ._minimizer import Minimizer, Reason, Request, Server
from .progress import Progress
from .settings import Settings
from .supervision import Supervisor
from .termination import CALLBACK, Termination, described


def run_to_end(
    minimizer: Minimizer,
    residuals: Residuals,
    derivatives: Any,
    quotients: Quotients | None,
    x0: Vector,
    settings: Settings,
    progress: Progress,
) -> Termination:
    """Answer the minimizer's requests until it is done. The first arguments are a `Server`'s."""
    server = Server(minimizer, residuals, derivatives, quotients, x0)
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
            source = derivatives if isinstance(derivatives, Derivatives) else None
            supervisor = supervisor or Supervisor(minimizer, residuals, source, settings)
            termination = supervisor.verdict()
        elif minimizer.criteria.reason == Reason.BAD_START:
            entry = first_non_finite(minimizer.model.jacobian()[0], "jac")
            raise ValueError(f"The Jacobian is not finite in the initial point: {entry}.")
        else:
            termination = described(minimizer, settings)
    progress.end(minimizer, termination.message)
    return termination
