"""The report of a fit, as text and as HTML for a notebook."""

import textwrap
from collections.abc import Iterable, Mapping
from decimal import Context, Decimal
from html import escape
from math import inf, isnan, ulp
from typing import NamedTuple

from .goodness import Goodness

WIDTH = 88
DIGITS = Context(prec=40)  # so that the caller's own decimal context has no say


class Report(NamedTuple):
    """What both forms show. A parameter's row is its name, its value and a remark."""

    formula: str
    success: bool
    parameters: list[tuple[str, str, str]]
    statistics: list[tuple[str, str]]
    notes: list[str]

    @property
    def title(self) -> str:
        return f"Fit of {self.formula}: {'converged' if self.success else 'NOT CONVERGED'}"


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
    points: int, omitted: int, dof: int, measures: Goodness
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


def as_text(report: Report) -> str:
    """Return the report in aligned columns."""
    notes = [
        textwrap.fill(
            note, WIDTH, initial_indent="  * ", subsequent_indent="    ", break_on_hyphens=False
        )
        for note in report.notes
    ]
    blocks = [report.title, _aligned(report.parameters), _aligned(report.statistics)]
    return "\n\n".join(filter(None, [*blocks, "\n".join(notes)]))


def as_html(report: Report) -> str:
    """Return the report as two tables and a list, with all its text escaped."""
    notes = "".join(f"<li>{escape(note)}</li>" for note in report.notes)
    return (
        f"<div><p><strong>{escape(report.title)}</strong></p>"
        f"{_table(report.parameters)}{_table(report.statistics)}"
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
