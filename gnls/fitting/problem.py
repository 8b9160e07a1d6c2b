"""One curve with its model and bounds, ready to be handed to the solver from any start.

Every run of the solver on a single curve goes through `CurveProblem.solve`: the fit itself, the
refinements of the search for a start, and the constrained fits of a profile.
"""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..api.assembly import solve
from ..api.curve_data import CurveData
from ..api.curve_residuals import CurveResiduals, on_data
from ..api.settings import checked_settings, tracing_for
from ..linalg.arrays import Vector
from ..models.function import has_function
from ..models.model import Model
from ..problem.bounds import Box
from ..problem.losses import Loss, checked_loss
from ..problem.tracing import Tracing
from ..solver.options import Options
from ..solver.result import LeastSquaresResult, continuing
from ..solver.termination import Status
from ..trace.recording import Recording
from .counts import fisher_weights, most_likely
from .data import model_at_points, undefined_start
from .long.pointwise import solve_chunked
from .long.survey import SurveyedChunks
from .long.traced import solve_if_long
from .orthogonal import solve_orthogonally
from .ties import Tied

# What a model may raise at parameters that it was not written for.
DOMAIN_ERRORS = (ArithmeticError, ValueError, RuntimeError)
# The options that apply to the caller's own run, and not to the fits that support it.
MONITORS = ("callback", "verbose", "workers")
# Those that decide how the solver describes a point.
DESCRIBING = {"jac", "loss", "f_scale"}


class CurveProblem(NamedTuple):
    """Checked arguments of `fit`. `options` holds the keywords for the solver.

    If there are `chunks`, they are what is fitted, and `data` is a sample of them.
    """

    model: Model
    data: CurveData
    box: Box
    options: Mapping[str, Any]
    chunks: SurveyedChunks | None = None

    def solve(self, start: Vector, recording: Recording | None = None) -> LeastSquaresResult:
        """Run the solver. With a `recording` of the model, the model itself is never called."""
        if self.data.sigma_x is not None:
            return self._run_orthogonally(start)
        if self.data.floor is None:
            return self._run(start, recording)

        def run(floor: float, start: Vector, options: Mapping[str, Any]) -> LeastSquaresResult:
            data = self.data._replace(floor=floor)
            return self._replace(data=data, options=options)._run(start, recording)

        means = partial(model_at_points, self.model, self.data)
        return most_likely(
            run, means if recording is None else recording.tape(), start, self.options
        )

    def described(self, values: Vector) -> LeastSquaresResult:
        """Return the solver's result at a point, which a budget of one evaluation keeps it at."""
        options = {key: self.options[key] for key in self.options.keys() & DESCRIBING}
        return self._replace(options=options | {"max_nfev": 1})._run(self.box.project(values), None)

    def weighted_at(self, values: Vector) -> "CurveProblem":
        """Return the problem in which counts have the Gaussian noise that they have at a point."""
        weights = fisher_weights(model_at_points(self.untied().model, self.data, values))
        return self._replace(data=self.data._replace(weights=weights, floor=None))

    def _run_orthogonally(self, start: Vector) -> LeastSquaresResult:
        """Restart only from the ordinary fit. Far away, a wild curve passes near every point."""
        result = self.local()._run(start, None)
        if result["status"] >= Status.CALLBACK or not self.rules.restarts:
            return result
        ordinary = self.unmonitored()._replace(data=self.data._replace(sigma_x=None)).solve(start)
        again = continuing(result, self.local()._run(ordinary["x"], None))
        object.__setattr__(again, "restarts", 1)
        return again if again["cost"] < result["cost"] else result

    def _run(self, start: Vector, recording: Recording | None) -> LeastSquaresResult:
        residuals = CurveResiduals(self.model.evaluate, self.data)
        options = {"method": "auto", **self.options, "jac": self.jac}
        if callable(self.jac):
            options["jac"] = partial(residuals.jacobian, self.jac, False)
        if options.get("jac_sparsity") is not None:
            options["jac_sparsity"] = residuals.pattern(options["jac_sparsity"], len(start))
        settings = checked_settings(len(start), **options)._replace(tracing=self.tracing)
        if self.jac == "auto" and self.exact:
            settings = settings._replace(
                jac=partial(residuals.jacobian, self._own_jacobian(), False)
            )
        model, data, box = self.model, self.data, self.box
        if recording is not None:
            traced = on_data(recording, data)
            long = solve_if_long(model.evaluate, data, start, box, settings, recording)
            return long or solve(traced, start, box, settings, residuals.inform, lambda *_: traced)
        try:
            if data.sigma_x is not None:
                jac = self._own_jacobian()
                result = solve_orthogonally(model.evaluate, jac, data, start, box, settings)
            elif self.chunks is not None:
                jac = self._own_jacobian()
                result = solve_chunked(model, jac, self.chunks, start, box, settings)
            else:
                result = solve_if_long(model.evaluate, data, start, box, settings) or solve(
                    residuals, start, box, settings, residuals.inform, residuals.traced
                )
        except ValueError:
            self._require_defined(start)
            raise
        if result.derivatives == "given":
            object.__setattr__(result, "derivatives", self.untraced_derivatives)
        return result

    def untied(self) -> "CurveProblem":
        """Return the problem in which any tied parameters are free."""
        if not isinstance(self.model, Tied):
            return self
        jac = self.jac.args[0] if callable(self.jac) else self.jac
        return self._replace(
            model=self.model.inner, box=self.model.box, options={**self.options, "jac": jac}
        )

    def unmonitored(self) -> "CurveProblem":
        """Return the problem without the options that belong to the caller's own run."""
        kept = {key: value for key, value in self.options.items() if key not in MONITORS}
        return self._replace(options=kept)

    def local(self) -> "CurveProblem":
        """Return the problem without restarts, for a fit that must stay in its own valley."""
        rules = replace(self.rules, restarts=False)
        return self._replace(options={**self.options, "options": rules})

    @property
    def rules(self) -> Options:
        """The caller's `options`."""
        return self.options.get("options") or Options()

    @property
    def jac(self) -> Any:
        """The caller's `jac`."""
        jac = self.options.get("jac")
        return "auto" if jac is None else jac

    @property
    def tracing(self) -> Tracing:
        """Whether to trace the model. The derivatives that its functions came with go first."""
        if self.jac == "auto" and self.exact and has_function(self.model):
            return None
        return tracing_for(
            self.jac, *map(self.options.get, ("jac_sparsity", "diff_step", "workers"))
        )

    @property
    def untraced_derivatives(self) -> str:
        """What is used without a tape. Even then, those of ready-made parts come from tracing."""
        if self.jac == "auto" and self.exact:
            return "given" if has_function(self.model) else "traced"
        return "given" if callable(self.jac) else "differences"

    def without_tracing(self) -> "CurveProblem":
        """Return the problem with differences, for a model whose tape is of no use."""
        return self._replace(options={**self.options, "jac": "2-point"})

    @property
    def exact(self) -> bool:
        """Whether the model has its own derivatives."""
        return self.model.exact

    @property
    def loss(self) -> Loss | None:
        """The robust loss, or None for plain least squares."""
        return checked_loss(self.options.get("loss", "linear"), self.options.get("f_scale", 1.0))

    def _own_jacobian(self) -> Any:
        """Return the Jacobian that the caller gave or the model has, if either is to be used."""
        if callable(self.jac):
            return self.jac
        shape = self.data.shape if self.chunks is None else None
        return partial(_repeated, self.model, shape) if self.jac == "auto" and self.exact else None

    def _require_defined(self, start: Vector) -> None:
        """If the model is not finite at the start, say so in the caller's own terms."""
        finite = np.isfinite(model_at_points(self.model, self.data, start))
        if not finite.all():
            x, point = self.data.abscissa, finite.argmin()
            place = f"point {point}" if x is None else f"x = {x[point]:g}"
            raise undefined_start(place, self.model.names, start) from None


def _repeated(model: Model, shape: tuple[int, ...] | None, x: Any, *values: float) -> Any:
    """Return a model's Jacobian, repeated wherever its values are repeated to match y."""
    matrix = model.jacobian(x, *values)
    try:
        return matrix if shape is None else np.broadcast_to(matrix, (*shape, len(values)))
    except ValueError:
        return matrix  # whose wrong shape the solver describes
