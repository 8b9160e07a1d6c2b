"""What `fit` returns."""

import pickle
import re
from collections.abc import Iterable
from typing import Any, Literal

import numpy as np

from ..api.arguments import require_choice
from ..api.curve_data import _independent
from ..models.model import Model
from ..models.names import require_known
from ..solver.result import LeastSquaresResult
from . import report
from .bands import curve_errors, noise_at
from .diagnosis import notes
from .errors import Errors
from .goodness import goodness
from .optional import extra
from .points import abscissa, at_points
from .problem import Problem
from .profile import profile_interval


class FitResult:
    """The result of `fit`. Print it for a report.

    Attributes
    ----------
    params, stderr : dict
        The values and their standard errors, by name. An error is zero for a fixed parameter,
        infinite for one that the data do not determine, and NaN if the fit failed.
    names : tuple of str
        The parameters, in the order of the two matrices.
    covariance, correlation : ndarray
        Over all the parameters, fixed ones included.
    success, status, message : bool, int, str
        How the solver ended.
    notes : list of str
        What is wrong with the fit or should be known of it, in words.
    cost : float
        What was minimized: half of `chi_square`, or of the sum of the robust losses.
    chi_square, reduced_chi_square : float
        The sum of the squared weighted residuals, and that over `dof`.
    n_points, dof : int
        The points used, and the degrees of freedom. A complex point gives two, and each parameter
        takes one unless it is fixed or redundant.
    r_squared, aic, bic : float
        The share of the weighted variance explained, and two information criteria.
    residuals : ndarray
        The data less the model at each point used, not weighted.
    solution : LeastSquaresResult
        The solver's own result, with its counts.
    """

    def __init__(
        self, problem: Problem, solution: LeastSquaresResult, absolute_sigma: bool, omitted: int = 0
    ) -> None:
        self._problem, self._omitted, self.solution = problem.unwatched(), omitted, solution
        self._errors = errors = Errors(solution, problem.loss, absolute_sigma)
        self._formula, self._detached = repr(problem.model), False
        self.names = names = problem.model.names
        self.params = dict(zip(names, solution["x"].tolist(), strict=True))
        self.stderr = dict(zip(names, errors.stderr.tolist(), strict=True))
        self.covariance, self.correlation = errors.covariance, errors.correlation
        self.success, self.status = bool(solution["success"]), int(solution["status"])
        self.message = re.sub(r"\bx\[(\d+)\]", lambda x: names[int(x[1])], solution["message"])
        self.cost, self.n_points, self.dof = (
            float(solution["cost"]),
            len(problem.data.y),
            errors.dof,
        )
        self.chi_square, self.reduced_chi_square, self.r_squared, self.aic, self.bic = goodness(
            problem, solution["fun"], errors
        )
        with np.errstate(all="ignore"):
            self.residuals = problem.data.y - at_points(problem.model, problem.data, solution["x"])
        self.notes = notes(problem, solution, errors, self.message)

    @property
    def model(self) -> Model:
        """The model that was fitted."""
        if self._detached:
            raise RuntimeError(
                f"This result was pickled without its model, {self._formula}, which pickle could "
                "not store. Define the function at the top level of a module to keep it."
            )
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
        quantile, x = self._errors.quantile(level), self._at(x)
        curve = np.asarray(self._curve(self.model, x))
        spread = curve_errors(self._problem, self.solution["x"], self._errors, x, curve)
        noise = 0.0
        if kind == "prediction":
            noise = self._errors.scatter * noise_at(self._problem.data, x, sigma, curve.shape)
        for part in (spread.real, spread.imag) if np.iscomplexobj(spread) else (spread,):
            part[...] = quantile * np.hypot(part, noise)
        return curve - spread, curve + spread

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
        found = {}
        for name in chosen:
            j = self.names.index(name)
            found[name] = float(low[j]), float(high[j])
            if method == "profile" and low[j] < high[j] and 0 < errors.scale < np.inf:
                problem = self._problem._replace(model=self.model)
                found[name] = profile_interval(problem, self.solution, errors, j, quantile)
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
        from .plot import draw  # which needs this class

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
        return report.as_text(self._report())

    def _repr_html_(self) -> str:
        return report.as_html(self._report())

    def __getstate__(self) -> dict[str, Any]:
        """Keep the numbers even if the model is one that pickle refuses, such as a lambda."""
        try:
            pickle.dumps((self._problem.model, self._problem.options))
        except (pickle.PicklingError, AttributeError, TypeError):
            bare: Any = None
            problem = self._problem._replace(model=bare, options={})
            return vars(self) | {"_problem": problem, "_detached": True}
        return vars(self)

    def _report(self) -> "report.Report":
        return report.Report(
            self._formula,
            self.success,
            report.parameter_rows(self.params, self.stderr, self._errors.fixed),
            report.statistic_rows(self, self._omitted),
            self.notes,
        )

    def _at(self, x: Any) -> Any:
        if x is None:
            return self._problem.data.x
        return _independent(np.array(x) if isinstance(x, range | int | float) else x)

    def _curve(self, model: Model, x: Any) -> Any:
        curve = model.evaluate(x, *(self.solution["x"][self.names.index(n)] for n in model.names))
        if np.ndim(curve) == 0 and abscissa(self._problem.data) is not None:
            return curve + np.zeros(np.shape(x))  # a model that does not depend on x
        return curve
