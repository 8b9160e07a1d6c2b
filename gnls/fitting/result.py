"""What `fit` returns: the problem and the solver's answer, from which all else follows on demand.

Errors, statistics and the report are worked out when first read, so a fit pays only for those used.
"""

import re
from collections.abc import Iterable
from functools import cached_property
from typing import Any, Literal

import numpy as np

from ..api.arguments import require_choice
from ..api.curve_data import independent_variable
from ..linalg.arrays import Matrix, expendable
from ..models.model import Model, require_known
from ..solver.result import LeastSquaresResult
from .data import in_seconds, model_at_points, numpy_times
from .optional import extra
from .parameters import ParameterDict
from .plot import draw
from .problem import CurveProblem
from .profile import has_profile, profile_interval
from .report import (
    GoodnessOfFit,
    Report,
    diagnostic_notes,
    goodness_of_fit,
    parameter_rows,
    statistic_rows,
)
from .storage import Picklable
from .uncertainty import ParameterErrors, band_edges, noise_at, totals_of


class FitResult(Picklable):
    """The result of `fit`. Print it for a report.

    Attributes
    ----------
    params : dict
        The best values, by name.
    names : tuple of str
        The parameters, in the order of `covariance` and `correlation`.
    success, status, message : bool, int, str
        How the solver ended.
    cost : float
        What was minimized: half of `chi_square`, or of the sum of the robust losses.
    n_points : int
        The points that were used.
    solution : LeastSquaresResult
        The solver's own result, with its counts.
    """

    def __init__(
        self,
        problem: CurveProblem,
        solution: LeastSquaresResult,
        absolute_sigma: bool,
        omitted: int = 0,
    ) -> None:
        self._problem, self._absolute, self._omitted = (
            problem.unmonitored(),
            absolute_sigma,
            omitted,
        )
        self.solution = solution
        self.names = names = problem.model.names
        self.params: dict[str, float] = ParameterDict(
            zip(names, solution["x"].tolist(), strict=True)
        )
        self.success, self.status = bool(solution["success"]), int(solution["status"])
        self.message = re.sub(r"\bx\[(\d+)\]", lambda x: names[int(x[1])], solution["message"])
        self.cost, self.n_points = float(solution["cost"]), len(problem.data.y)

    @property
    def derivatives(self) -> str:
        """Where the Jacobian came from: "given", "traced" or "differences"."""
        return self.solution.derivatives

    @cached_property
    def stderr(self) -> dict[str, float]:
        """The standard errors: zero if fixed, infinite if undetermined, NaN if the fit failed."""
        return ParameterDict(zip(self.names, self._errors.stderr.tolist(), strict=True))

    @property
    def covariance(self) -> Matrix:
        """The covariance of all the parameters, with zeros for the fixed ones."""
        return self._errors.covariance.copy()

    @property
    def correlation(self) -> Matrix:
        """The correlations of all the parameters."""
        return self._errors.correlation.copy()

    @property
    def dof(self) -> int:
        """The points, twice if complex, less the parameters that are not fixed or redundant."""
        return self._errors.dof

    @property
    def chi_square(self) -> float:
        """The sum of the squared weighted residuals."""
        return self._goodness.chi_square

    @property
    def reduced_chi_square(self) -> float:
        """`chi_square` over `dof`."""
        return self._goodness.reduced_chi_square

    @property
    def r_squared(self) -> float:
        """The share of the weighted variance about the mean that the model explains."""
        return self._goodness.r_squared

    @property
    def aic(self) -> float:
        """Akaike's information criterion. Of models of the same data, the lowest is the best."""
        return self._goodness.aic

    @property
    def bic(self) -> float:
        """The Bayesian information criterion, which charges more for a parameter than `aic`."""
        return self._goodness.bic

    @cached_property
    def residuals(self) -> Any:
        """The data less the model at each point that was used, not weighted."""
        data = self._problem.data
        return data.y - model_at_points(self.model, data, self.solution["x"])

    @cached_property
    def notes(self) -> list[str]:
        """What is wrong with the fit or should be known of it, in words."""
        return diagnostic_notes(self._problem, self.solution, self._errors, self.message)

    @property
    def model(self) -> Model:
        """The model that was fitted."""
        self._require_model()
        return self._problem.model

    def predict(self, x: Any = None) -> Any:
        """Return the fitted model at x, which is by default that of the data."""
        return self._curve(self.model, self._at(x))

    def components(self, x: Any = None) -> dict[str, Any]:
        """Return each term of a sum at x, under its prefix or else its formula."""
        terms = self.model.terms()
        labels = [getattr(term, "prefix", "").rstrip("_") or repr(term) for term in terms]
        if len(set(labels)) < len(labels):
            labels = [f"{term!r}: {', '.join(term.names)}" for term in terms]
        x = self._at(x)
        return {label: self._curve(term, x) for label, term in zip(labels, terms, strict=True)}

    def band(
        self,
        x: Any = None,
        level: float = 0.95,
        kind: Literal["confidence", "prediction"] = "confidence",
        *,
        sigma: Any = None,
    ) -> tuple[Any, Any]:
        """Return the lower and upper edges of a band around the curve, valid point by point.

        Parameters
        ----------
        x : array_like, optional
            Where to take it. The default is the x of the data.
        level : float
            The probability that it covers.
        kind : {"confidence", "prediction"}
            Whether it is to cover the true curve, or a new measurement.
        sigma : array_like, optional
            That of the new measurements, on the scale of the `sigma` given to `fit`. By default it
            is interpolated from the data's.
        """
        require_choice(kind, "kind", ("confidence", "prediction"))
        curve = np.asarray(self._curve(self.model, x := self._at(x)))
        noise = (
            noise_at(self._problem.data, x, sigma, curve.shape) if kind == "prediction" else None
        )
        return band_edges(self._problem, self.solution["x"], self._errors, x, curve, level, noise)

    def intervals(
        self,
        level: float = 0.95,
        method: Literal["linear", "profile"] = "linear",
        *,
        names: Iterable[str] | None = None,
    ) -> dict[str, tuple[float, float]]:
        """Return ``{name: (low, high)}``, within the bounds. An open side has an infinite end.

        Parameters
        ----------
        level : float
            The probability that an interval covers the true value.
        method : {"linear", "profile"}
            A multiple of the standard error to each side, or the profile likelihood, which follows
            the model's curvature and takes some twenty fits for each parameter.
        names : iterable of str, optional
            The parameters wanted, by default all.
        """
        require_choice(method, "method", ("linear", "profile"))
        chosen = self.names if names is None else [names] if isinstance(names, str) else [*names]
        require_known(chosen, self.names, "`names`")
        errors, box, values = self._errors, self._problem.box, self.solution["x"]
        quantile = errors.quantile(level)
        low, high = (box.project(values + side * errors.stderr) for side in (-quantile, quantile))
        profiled = method == "profile" and has_profile(self._problem, errors)
        found = {}
        for name in chosen:
            j = self.names.index(name)
            found[name] = float(low[j]), float(high[j])
            if profiled and low[j] < high[j]:
                found[name] = profile_interval(self._profiled(), self.solution, errors, j, quantile)
        return found

    def plot(
        self, ax: Any = None, *, level: float = 0.95, xlabel: str = "x", ylabel: str = "y"
    ) -> Any:
        """Draw the data, the fit with its confidence band and components, and the residuals.

        Parameters
        ----------
        ax : matplotlib Axes or a pair of them, optional
            Where to draw the fit, and the residuals if there are two. The default is a new figure.
        level : float
            That of the band.
        xlabel, ylabel : str
            The labels of the axes.

        Returns
        -------
        The axes that were given, or the new pair.
        """
        return draw(self, self._problem.data, ax, level, xlabel, ylabel)

    def to_frame(self, level: float = 0.95) -> Any:
        """Return a pandas table with a row for each parameter. This is the way to keep a result.

        The columns are ``value``, ``stderr``, the linear interval ``low`` and ``high``, and
        ``fixed``.
        """
        pandas = extra("pandas", "`to_frame`", "pandas")
        low, high = zip(*self.intervals(level).values(), strict=True)
        columns = {"value": self.solution["x"], "stderr": self._errors.stderr}
        return pandas.DataFrame(
            columns | {"low": low, "high": high, "fixed": self._errors.fixed},
            index=pandas.Index(self.names, name="parameter"),
        )

    def __repr__(self) -> str:
        return self._report.as_text()

    def _repr_html_(self) -> str:
        return self._report.as_html()

    def _callables(self) -> Any:
        return self._problem.model, self._problem.options

    def _without_model(self) -> dict[str, Any]:
        bare = self._problem._replace(model=None, options={})  # type: ignore[arg-type]
        return {"_problem": bare, "_report": self._report, "residuals": self.residuals}

    @cached_property
    def _errors(self) -> ParameterErrors:
        return ParameterErrors(self.solution, self._problem.loss, self._absolute)

    @cached_property
    def _goodness(self) -> GoodnessOfFit:
        totals = totals_of(self.solution, self._problem.loss)
        return goodness_of_fit(self._problem, totals, self._errors)

    @cached_property
    def _report(self) -> Report:
        return Report(
            repr(self.model),
            self.success,
            parameter_rows(self.params, self.stderr, self._errors.fixed),
            statistic_rows(self.n_points, self._omitted, self.dof, self._goodness),
            self.notes,
        )

    def _profiled(self) -> CurveProblem:
        return self._problem._replace(model=self.model)

    def _at(self, x: Any) -> Any:
        if x is None:
            return self._problem.data.x
        if isinstance(self._problem.data.x, np.ndarray):
            x = numpy_times(x)
        return independent_variable(
            np.array(x) if isinstance(x, int | float) else in_seconds(x), "x"
        )

    def _curve(self, model: Model, x: Any) -> Any:
        curve = model.evaluate(x, *(self.solution["x"][self.names.index(n)] for n in model.names))
        if np.ndim(curve) == 0 and self._problem.data.abscissa is not None:
            return curve + np.zeros(np.shape(x))  # a model that does not depend on x
        return expendable(curve)  # the model may fill one buffer every time
