"""What is said of a fit: its goodness, notes on what is wrong with it, and a page that shows both.

A `Report` holds only finished text, so it outlives a model that cannot be pickled. It is laid out
in plain columns, or as HTML for a notebook.
"""

import textwrap
from collections.abc import Iterable, Iterator, Mapping
from decimal import Context, Decimal
from html import escape
from itertools import compress
from math import inf, isnan, ulp
from typing import NamedTuple

import numpy as np
from scipy.special import chdtr, chdtrc

from ..models.model import FromOrigin
from ..problem.summaries import Totals
from ..solver.result import LeastSquaresResult
from ..solver.termination import INEXACT
from .data import spread_of
from .problem import CurveProblem
from .uncertainty import ParameterErrors, totals_of

WIDTH = 88
DIGITS = Context(prec=40)  # so that the caller's own decimal context has no say
# A correlation above this is remarked on, for at most so many pairs.
CORRELATED, MOST_PAIRS = 0.995, 3
# With absolute errors, a χ² whose tail has less than this probability is remarked on.
IMPROBABLE = 1e-3
RESTARTED = "The start led to no regular minimum, so others were tried. This is the best fit."


class GoodnessOfFit(NamedTuple):
    """See `FitResult`. A measure that is undefined is NaN."""

    chi_square: float
    reduced_chi_square: float
    r_squared: float
    aic: float
    bic: float


def goodness_of_fit(
    problem: CurveProblem, totals: Totals, errors: ParameterErrors
) -> GoodnessOfFit:
    """Return the measures for m weighted residuals, and p parameters that count.

    The criteria add 2p or p ln m to −2 ln L. But for a constant, that is χ² if `sigma` is absolute
    and m ln(χ²/m) if not. A robust loss is no likelihood, and has neither.
    """
    m, p, chi_square = totals.count, errors.rank, np.float64(totals.squares)
    with np.errstate(all="ignore"):
        total = (
            spread_of(problem.data).squares if problem.chunks is None else problem.chunks.squares
        )
        deviance = chi_square if errors.absolute else m * np.log(chi_square / m)
        if problem.loss is not None:
            deviance = np.float64(np.nan)
        return GoodnessOfFit(
            float(chi_square),
            float(chi_square / errors.dof) if errors.dof else np.nan,
            float(1 - chi_square / total) if total else np.nan,
            float(deviance + 2 * p),
            float(deviance + p * np.log(m)),
        )


class Report(NamedTuple):
    """The content of a report. A parameter's row is its name, its value and a remark."""

    formula: str
    success: bool
    parameters: list[tuple[str, str, str]]
    statistics: list[tuple[str, str]]
    notes: list[str]

    @property
    def title(self) -> str:
        return f"Fit of {self.formula}: {'converged' if self.success else 'NOT CONVERGED'}"

    def as_text(self) -> str:
        """Return the report in aligned columns."""
        wrapper = textwrap.TextWrapper(
            WIDTH, initial_indent="  * ", subsequent_indent="    ", break_on_hyphens=False
        )
        notes = "\n".join(map(wrapper.fill, self.notes))
        blocks = self.title, _aligned(self.parameters), _aligned(self.statistics), notes
        return "\n\n".join(filter(None, blocks))

    def as_html(self) -> str:
        """Return the report as two tables and a list, with all its text escaped."""
        notes = "".join(f"<li>{escape(note)}</li>" for note in self.notes)
        return (
            f"<div><p><strong>{escape(self.title)}</strong></p>"
            f"{_table(self.parameters)}{_table(self.statistics)}"
            f"{f'<ul>{notes}</ul>' if notes else ''}</div>"
        )


def _aligned(rows: Iterable[tuple[str, ...]]) -> str:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  " + "   ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


def _table(rows: Iterable[tuple[str, ...]]) -> str:
    def line(label: str, *cells: str) -> str:
        rest = "".join(f'<td style="text-align: left">{escape(cell)}</td>' for cell in cells)
        return f'<tr><th style="text-align: left">{escape(label)}</th>{rest}</tr>'

    return f"<table>{''.join(line(*row) for row in rows)}</table>"


def parameter_rows(
    values: Mapping[str, float], errors: Mapping[str, float], fixed: Iterable[bool]
) -> list[tuple[str, str, str]]:
    """Return a row for each parameter."""
    rows = []
    for (name, value), error, held in zip(values.items(), errors.values(), fixed, strict=True):
        if held:
            rows.append((name, f"{value:.15g}", "fixed"))
        elif isnan(error):
            rows.append((name, f"{value:.6g}", ""))
        else:
            remark = "error exceeds value" if abs(value) < error < inf else ""
            rows.append((name, with_error(value, error), remark))
    return rows


def statistic_rows(
    points: int, omitted: int, dof: int, measures: GoodnessOfFit
) -> list[tuple[str, str]]:
    """Return a label and a figure for each statistic that is defined."""
    if isnan(measures.chi_square):  # nothing was fitted
        return []
    figures = [
        ("chi-square", measures.chi_square, ".6g"),
        ("reduced chi-square", measures.reduced_chi_square, ".6g"),
        ("R²", measures.r_squared, ".6f"),
        ("AIC", measures.aic, ".1f"),
        ("BIC", measures.bic, ".1f"),
    ]
    return [
        ("points", f"{points}" + (f" ({omitted} more left out)" if omitted else "")),
        ("degrees of freedom", f"{dof}"),
        *((label, format(figure, form)) for label, figure, form in figures if not isnan(figure)),
    ]


def with_error(value: float, error: float) -> str:
    """Round an error to two digits and its value to the same place, as in ``1.234 ± 0.056``."""
    if not 0 < error < inf:
        return f"{value:.6g} ± {error:g}"
    rounded = Decimal(f"{error:.1e}")
    if error < ulp(value):
        return f"{value!r} ± {error:.1e}"
    place = rounded.adjusted() - 1
    centre = DIGITS.plus(DIGITS.quantize(Decimal(value), Decimal(f"1e{place}")))
    power = max(centre.copy_abs(), rounded).adjusted()
    if place <= 0 and power >= -3:
        return f"{centre:f} ± {rounded:f}"
    return f"({DIGITS.scaleb(centre, -power):f} ± {DIGITS.scaleb(rounded, -power):f})e{power:+03d}"


def diagnostic_notes(
    problem: CurveProblem, solution: LeastSquaresResult, errors: ParameterErrors, message: str
) -> list[str]:
    """Say what is wrong with a fit or should be known of it, the gravest first."""
    names = problem.model.names
    if np.isnan(solution["cost"]):  # a curve among many that could not be fitted at all
        return [message]
    if not solution["success"]:
        failure = f"The fit has not converged, so the values are only the best found. {message}"
        return [failure, *_on_origins(problem), *_on_bounds(names, solution, errors)]
    return [
        *([INEXACT] if solution._uncertainty.inexact else []),
        *_on_determination(names, errors, solution._uncertainty.is_level),
        *([RESTARTED] if solution.restarts else []),
        *_on_bounds(names, solution, errors),
        *_on_correlations(names, errors),
        *_on_noise(problem, totals_of(solution, problem.loss), errors),
        *_on_origins(problem),
    ]


def _on_determination(
    names: tuple[str, ...], errors: ParameterErrors, is_level: bool
) -> Iterator[str]:
    lost = list(compress(names, errors.undetermined))
    if lost and is_level:
        yield (
            f"{_listed(lost)} undetermined: other values fit the data just as well. "
            "Fix a parameter, or simplify the model."
        )
    elif lost:
        yield (
            f"{_listed(lost)} undetermined to first order, though the data may still rule some "
            'values out. See `intervals(method="profile")`.'
        )
    if not (errors.dof or errors.absolute):
        yield "There are no more points than parameters, so the noise and the errors are unknown."
    elif errors.scale == np.inf:
        yield "The loss treats so many points as outliers that the errors are unknown."


def _on_bounds(
    names: tuple[str, ...], solution: LeastSquaresResult, errors: ParameterErrors
) -> Iterator[str]:
    for j in np.flatnonzero(solution["active_mask"] * ~errors.fixed):
        side = "upper" if solution["active_mask"][j] > 0 else "lower"
        yield (
            f"{names[j]} is at its {side} bound, {solution['x'][j]:g}. The standard errors ignore "
            "bounds; profile intervals respect them."
        )


def _on_correlations(names: tuple[str, ...], errors: ParameterErrors) -> Iterator[str]:
    matrix = errors.correlation
    pairs = [(i, j) for i, j in np.argwhere(np.abs(matrix) > CORRELATED) if i < j]
    pairs.sort(key=lambda pair: -abs(matrix[pair]))
    if pairs:
        shown = [f"{names[i]} and {names[j]} ({matrix[i, j]:+.4f})" for i, j in pairs[:MOST_PAIRS]]
        more = f", and {len(pairs) - MOST_PAIRS} more" if len(pairs) > MOST_PAIRS else ""
        yield (
            f"Almost perfectly correlated: {', '.join(shown)}{more}. The data fix a combination "
            "of such a pair far better than either one, so do not use their errors separately."
        )


def _on_noise(problem: CurveProblem, totals: Totals, errors: ParameterErrors) -> Iterator[str]:
    if (loss := problem.loss) is not None:
        beyond, m = totals.outliers, totals.count
        advice = "" if 0 < beyond <= m / 2 else " Set it to about the size of the noise."
        yield (
            f"The loss is robust, and {beyond} of the {m} residuals lie beyond `f_scale` "
            f"({loss.scale:g}).{advice} Chi-square and R² count them in full."
        )
    elif errors.absolute and errors.dof:
        if chdtrc(errors.dof, totals.squares) < IMPROBABLE:
            yield (
                "Chi-square is improbably large: the model does not describe the data, or `sigma` "
                "is too small, and the errors with it."
            )
        elif chdtr(errors.dof, totals.squares) < IMPROBABLE:
            yield "Chi-square is improbably small: `sigma` is too large, and the errors with it."


def _on_origins(problem: CurveProblem) -> Iterator[str]:
    for part in problem.model.parts():
        if isinstance(part, FromOrigin) and part.origin and part.at_origin:
            names = [part.prefix + name for name in part.at_origin]
            yield f"{_listed(names)} taken at x = {part.origin!r}, not at zero."


def _listed(names: list[str]) -> str:
    return f"{', '.join(names[:-1])} and {names[-1]} are" if names[1:] else f"{names[0]} is"
