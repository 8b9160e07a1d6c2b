"""What `fit` returns: the problem and the solver's answer, from which all else follows on demand.

Errors, statistics and the report are worked out when first read, so a fit pays only for those used.
"""

from __future__ import annotations

import os
import re
import warnings
from collections.abc import Callable, Iterable
from functools import cached_property, partial
from typing import Any, Literal

import numpy as np

from ..api.arguments import require_choice
from ..api.curve_data import independent_variable
from ..intake.arguments import as_variables, suited, trial_at
from ..intake.columns import without_wrapping
from ..intake.times import holds_times, in_seconds, numpy_times
from ..intake.units import in_unit, require_seconds
from ..linalg.arrays import Indices, Matrix, Vector, expendable
from ..models.convolution import beneath
from ..models.model import Model, Part, require_known
from ..models.vectors import entries_of
from ..problem.bounds import Box
from ..solver.result import LeastSquaresResult
from .data import model_at_points, takes_tables
from .formulas import Estimate, Formula
from .multistart import Minimum, Multistart
from .notes import diagnostic_notes
from .optional import extra
from .parameters import ParameterDict, by_name
from .plot import draw
from .problem import CurveProblem
from .profile import Profiles, has_profile
from .report import (
    GoodnessOfFit,
    Report,
    goodness_of_fit,
    parameter_rows,
    statistic_rows,
    with_error,
)
from .saved.document import document_of
from .saved.text import write
from .storage import Picklable
from .ties import Tied
from .uncertainty import ParameterErrors, band_edges, estimate, noise_at, totals_of


class FitResult(Picklable):
    """The result of `fit`. Print it for a report.

    Attributes
    ----------
    params : dict
        The best values, by name. That of a parameter which is an array is one too.
    names : tuple of str
        The parameters, in the order of `covariance` and `correlation`. An array has a name for
        each entry, such as ``c[0]``.
    success, status, message : bool, int, str
        How the solver ended.
    cost : float
        What was minimized: half of `chi_square`, or of the sum of the robust losses.
    n_points : int
        The points that were used.
    solution : LeastSquaresResult
        The solver's own result, with its counts.
    """

    _multistart: Multistart | None = None
    # Why there can be no profile, as a clause, for a result that was loaded without a function.
    _lacks: str | None = None

    def __init__(
        self,
        problem: CurveProblem,
        solution: LeastSquaresResult,
        absolute_sigma: bool,
        omitted: int = 0,
        multistart: Multistart | None = None,
    ) -> None:
        self._problem, self._absolute = problem.unmonitored(), absolute_sigma
        self._omitted, self.solution = omitted, solution
        self.names = names = problem.model.names
        solution["x"] = self._completed(solution["x"])
        if multistart is not None:
            minima = [m._replace(params=self._completed(m.params)) for m in multistart.minima]
            self._multistart = multistart._replace(minima=minima)
        self.params: dict[str, Any] = by_name(names, solution["x"])
        self.success, self.status = bool(solution["success"]), int(solution["status"])
        self.message = re.sub(r"\bx\[(\d+)\]", lambda x: names[int(x[1])], solution["message"])
        self.cost, self.n_points = float(solution["cost"]), len(problem.data.y)

    @property
    def derivatives(self) -> str:
        """Where the Jacobian came from: "given", "traced" or "differences"."""
        return self.solution.derivatives

    @cached_property
    def stderr(self) -> dict[str, Any]:
        """The standard errors: zero if fixed, infinite if undetermined, NaN if the fit failed."""
        return by_name(self.names, self._errors.stderr)

    @cached_property
    def derived(self) -> dict[str, Estimate]:
        """The FWHM and the area of each peak that is a term of the model, with their errors."""
        found: dict[str, Estimate] = ParameterDict()
        for part, _ in map(beneath, self.model.terms()):
            if isinstance(part, Part) and (keys := [*part.measures(*np.ones(len(part.names)))]):
                measure = partial(_measures, part, self.model.positions(part))
                pairs = zip(*(each.tolist() for each in self._estimate(measure)), strict=True)
                found |= {
                    part.prefix + key: Estimate(*pair)
                    for key, pair in zip(keys, pairs, strict=True)
                }
        return found

    def derive(self, function: Callable[..., Any]) -> Estimate:
        """Return the value and the standard error of a function of the parameters.

        It names those that it needs as its arguments, and may return an array. Errors are
        propagated to first order, with all the correlations.

        Examples
        --------
        >>> from gnls import fit, models
        >>> result = fit(models.Linear(), [0, 1, 2, 3], [1.1, 2.9, 4.9, 7.1])
        >>> value, stderr = result.derive(lambda slope, intercept: -intercept / slope)
        >>> round(value, 2), round(stderr, 2)
        (-0.5, 0.07)
        """
        return self._estimate(Formula.of(function, self.names, "function"))

    @property
    def minima(self) -> list[Minimum]:
        """The distinct minima that the `starts` led to, from this one on, by rising cost."""
        if self._multistart is None:
            return [Minimum(self.cost, 1, self.params)]
        return [m._replace(params=by_name(self.names, m.params)) for m in self._multistart.minima]

    @property
    def adjusted_x(self) -> Any:
        """The most likely true x of each point, which without `sigma_x` is the given one."""
        return expendable(getattr(self.solution, "_adjusted_x", self._problem.data.x))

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
        """The sum of the squared weighted residuals, which for counts is the deviance."""
        return self._goodness.chi_square

    deviance = chi_square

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
        return diagnostic_notes(
            self._problem, self.solution, self._errors, self.message, self._multistart
        )

    @property
    def model(self) -> Model:
        """The model that was fitted, without any ties."""
        self._require_model()
        return self._problem.untied().model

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
        if sigma is not None and kind == "confidence":
            warnings.warn(
                '`sigma` is the noise of new measurements, which only `kind="prediction"` uses. '
                "For a band of one standard error, pass `level=0.6827`.",
                UserWarning,
                stacklevel=2,
            )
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
            The parameters wanted, by default all. One that is tied to several has no profile.
        """
        require_choice(method, "method", ("linear", "profile"))
        chosen = self.params if names is None else [names] if isinstance(names, str) else [*names]
        require_known(entries := entries_of([*chosen], self.names), self.names, "`names`")
        errors, values = self._errors, self.solution["x"]
        quantile = errors.quantile(level)
        ends = self._box.project(values + np.outer([-quantile, quantile], errors.stderr))
        if method == "profile" and has_profile(self._problem, errors):
            profiles = Profiles(self._profiled(), self.solution, errors, quantile)
            wanted = [j for j in map(self.names.index, entries) if ends[0, j] < ends[1, j]]
            refused = {self.names[j] for j in wanted if not profiles.covers(j)}
            if names is None:
                chosen = [n for n in chosen if refused.isdisjoint(entries_of([n], self.names))]
            for j in (j for j in wanted if names is not None or self.names[j] not in refused):
                ends[:, j] = profiles.interval(j)
        low, high = (by_name(self.names, end) for end in ends)
        return {name: (low[name], high[name]) for name in chosen}

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the result and its data to a JSON file, whole or not at all. See `gnls.load`."""
        write(document_of(self), path)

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
        return draw(self, self._weighted.data, ax, level, xlabel, ylabel)

    def to_frame(self, level: float = 0.95) -> Any:
        """Return a pandas table with a row for each parameter.

        The columns are ``value``, ``stderr``, the linear interval ``low`` and ``high``, and
        ``fixed``.
        """
        pandas = extra("pandas", "`to_frame`", "pandas")
        low, high = zip(*self.intervals(level, names=self.names).values(), strict=True)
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
        bare = self._problem._replace(model=None, box=self._box, options={})  # type: ignore[arg-type]
        return {"_problem": bare, "_report": self._report, "residuals": self.residuals}

    @property
    def _box(self) -> Box:
        """The bounds, which do not hold a tied parameter."""
        return self._problem.untied().box

    @property
    def _weighted(self) -> CurveProblem:
        """The problem, or for counts the one with the same information at the answer."""
        problem = self._problem
        return problem if problem.data.floor is None else problem.weighted_at(self.solution["x"])

    @cached_property
    def _errors(self) -> ParameterErrors:
        problem, solution, values = self._problem, self.solution, self.solution["x"]
        if problem.data.floor is not None and self.success:
            solution = self._weighted.described(values)
            solution["success"] = True
        errors = ParameterErrors(solution, problem.loss, self._absolute)
        if isinstance(problem.model, Tied):
            errors.tie(problem.model.marks, problem.model.slopes(values))
        return errors

    @cached_property
    def _goodness(self) -> GoodnessOfFit:
        totals = totals_of(self.solution, self._problem.loss)
        return goodness_of_fit(self._problem, totals, self._errors)

    @cached_property
    def _report(self) -> Report:
        model, counts = self._problem.model, self._problem.data.floor is not None
        ties = model.descriptions if isinstance(model, Tied) else {}
        derived = self.derived if self.success else {}
        return Report(
            repr(self.model),
            self.success,
            parameter_rows(self.names, self.solution["x"], self._errors, ties),
            statistic_rows(self.n_points, self._omitted, self.dof, self._goodness, counts),
            self.notes,
            [(name, with_error(*each)) for name, each in derived.items() if name not in self.names],
        )

    def _completed(self, values: Vector) -> Vector:
        model = self._problem.model
        return np.array(model.completed(values), float) if isinstance(model, Tied) else values

    def _estimate(self, function: Callable[[Vector], Any]) -> Estimate:
        return estimate(function, self.solution["x"], self._box, self._errors)

    def _profiled(self) -> CurveProblem:
        self._require_model()
        if self._lacks:
            raise RuntimeError(
                f"A profile fits again, but this result was loaded without {self._lacks}."
            )
        return self._problem

    def _at(self, x: Any) -> Any:
        if x is None:
            return self._problem.data.x
        data, values = self._problem.data, self.solution["x"]
        if holds_times(x):
            require_seconds(data.x_unit, "x")
        x = without_wrapping(in_unit(x, data.x_unit, "`x`"))
        if isinstance(data.x, np.ndarray):
            x = numpy_times(x if takes_tables(self.model) else as_variables(x, "x"))
        x = np.array(x) if isinstance(x, int | float) else in_seconds(x, data.epoch)
        return suited(self.model.evaluate, independent_variable(x, "x"), None, trial_at(values))

    def _curve(self, model: Model, x: Any) -> Any:
        curve = model.evaluate(x, *(self.solution["x"][self.names.index(n)] for n in model.names))
        if np.ndim(curve) == 0 and self._problem.data.abscissa is not None:
            return curve + np.zeros(np.shape(x))  # a model that does not depend on x
        return expendable(curve)  # the model may fill one buffer every time


def _measures(part: Part, where: Indices, values: Vector) -> list[float]:
    with np.errstate(all="ignore"):
        return [*part.measures(*values[where]).values()]
