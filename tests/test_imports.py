"""The modules import one another in one direction, and the bare sources say what they lack."""

import ast
import shutil
import subprocess
import sys
from graphlib import TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

PACKAGE = Path(__file__).parents[1] / "gnls"


def imports_of(path):
    package = ".".join(path.relative_to(PACKAGE.parent).parts[:-1])
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom) and node.level:
            module = resolve_name("." * node.level + (node.module or ""), package)
            yield from (module, *(f"{module}.{alias.name}" for alias in node.names))


def test_no_cycles():
    graph = {
        ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts): set(imports_of(path))
        for path in PACKAGE.rglob("*.py")
    }
    order = list(TopologicalSorter(graph).static_order())  # raises at a cycle, and shows it
    assert order.index("gnls.solver.options") < order.index("gnls.api.least_squares")


def test_bare_sources(tmp_path):
    shutil.copytree(PACKAGE, tmp_path / "gnls", ignore=shutil.ignore_patterns("*.so", "*.pyd"))
    command = [sys.executable, "-S", "-c", "import gnls"]  # -S hides the installed package
    run = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=False)
    assert "without its compiled modules" in run.stderr
