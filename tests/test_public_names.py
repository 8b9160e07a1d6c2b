"""What the public objects show a user is described in the docs, so none is frozen by accident."""

import re
from pathlib import Path

import pytest

import gnls
from gnls import models, subproblems

DOCS = Path(__file__).parents[1] / "docs"
LINE = models.Linear(), [0, 1, 2], [1, 3, 4]


def undocumented(names, page):
    text = (DOCS / page).read_text(encoding="utf-8")
    quoted = set(re.findall(r"\w+", " ".join(re.findall(r"```.*?```|`[^`]+`", text, re.S))))
    return [name for name in names if not name.startswith("_") and name not in quoted]


@pytest.mark.parametrize(
    ("module", "page"),
    [(gnls, "reference.md"), (models, "models.md"), (subproblems, "subproblems.md")],
)
def test_exports(module, page):
    assert undocumented(module.__all__, page) == []


@pytest.mark.parametrize(
    ("function", "page"), [(gnls.fit, "fitting.md"), (gnls.fit_many, "many-curves.md")]
)
def test_results(function, page):
    assert undocumented(dir(function(*LINE)), page) == []


@pytest.mark.parametrize("name", sorted(set(subproblems.__all__) - {"Step", "Symmetric"}))
def test_step_methods(name):
    assert undocumented(dir(getattr(subproblems, name)), "subproblems.md") == []
