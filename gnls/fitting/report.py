"""The goodness of a fit, and the page that shows it with the parameters and the notes.

A `Report` holds only finished text, so it outlives a model that cannot be pickled. It is laid out
in plain columns, or as HTML for a notebook.
"""

import textwrap
from collections.abc import Iterable, Mapping, Sequence
from decimal import Context, Decimal
from html import escape
from math import inf, isnan, ulp
from typing import NamedTuple

import numpy as np

from ..linalg.arrays import Vector
from ..problem.summaries import Totals
from .counts import null_deviance
from .problem import CurveProblem
from .spread import spread_of
from .uncertainty import ParameterErrors

WIDTH = 88
DIGITS = Context(prec=40)  # so that the caller's own decimal context has no say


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
        total = _null_squares(problem)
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


def _null_squares(problem: CurveProblem) -> float:
    """Return χ² for the best constant."""
    if problem.data.floor is not None:
        return null_deviance(problem.data.y)
    return spread_of(problem.data).squares if problem.chunks is None else problem.chunks.squares


class Report(NamedTuple):
    """The content of a report. A parameter's row is its name, its value and a remark."""

    formula: str
    success: bool
    parameters: list[tuple[str, str, str]]
    statistics: list[tuple[str, str]]
    notes: list[str]
    derived: Sequence[tuple[str, str]] = ()

    @property
    def title(self) -> str:
        return f"Fit of {self.formula}: {'converged' if self.success else 'NOT CONVERGED'}"

    def as_text(self) -> str:
        """Return the report in aligned columns."""
        wrapper = textwrap.TextWrapper(
            WIDTH, initial_indent="  * ", subsequent_indent="    ", break_on_hyphens=False
        )
        notes = "\n".join(map(wrapper.fill, self.notes))
        blocks = self.title, *map(_aligned, (self.parameters, self.derived, self.statistics)), notes
        return "\n\n".join(filter(None, blocks))

    def as_html(self) -> str:
        """Return the report as tables and a list, with all its text escaped."""
        notes = "".join(f"<li>{escape(note)}</li>" for note in self.notes)
        return (
            f"<div><p><strong>{escape(self.title)}</strong></p>"
            f"{_table(self.parameters)}{_table(self.derived) if self.derived else ''}"
            f"{_table(self.statistics)}"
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
    names: Sequence[str], values: Vector, errors: ParameterErrors, ties: Mapping[str, str]
) -> list[tuple[str, str, str]]:
    """Return a row for each parameter. `ties` says of some what they follow from."""
    rows = []
    for name, value, error, held in zip(
        names, values.tolist(), errors.stderr.tolist(), errors.fixed, strict=True
    ):
        tie = f"tied to {ties[name]}" if ties.get(name) else "tied" if name in ties else ""
        if held:
            rows.append((name, f"{value:.15g}", tie or "fixed"))
        else:
            remark = "error exceeds value" if abs(value) < error < inf else ""
            rows.append((name, with_error(value, error), tie or remark))
    return rows


def statistic_rows(
    points: int, omitted: int, dof: int, measures: GoodnessOfFit, counts: bool
) -> list[tuple[str, str]]:
    """Return a label and a figure for each statistic that is defined."""
    if isnan(measures.chi_square):  # nothing was fitted
        return []
    misfit = "deviance" if counts else "chi-square"
    figures = [
        (misfit, measures.chi_square, ".6g"),
        (f"reduced {misfit}", measures.reduced_chi_square, ".6g"),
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
    if isnan(error):
        return f"{value:.6g}"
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
    if value and not centre:  # which would read as a value of zero
        return f"{value:.3g} ± {error:.1e}"
    return f"({DIGITS.scaleb(centre, -power):f} ± {DIGITS.scaleb(rounded, -power):f})e{power:+03d}"
