"""What the benchmarks share: the yardstick problems, timing, and Markdown tables."""

import importlib
import sys
import time
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from types import ModuleType
from typing import Any

SHARED = Path(__file__).resolve().parents[2] / "shared"


def yardstick(name: str) -> ModuleType:
    """Import a module of the test problems, which lie beside the checkout."""
    if not (SHARED / "yardstick").is_dir():
        sys.exit(f"The benchmarks need the yardstick problems in {SHARED}.")
    if str(SHARED) not in sys.path:
        sys.path.append(str(SHARED))
    return importlib.import_module(f"yardstick.{name}")


def timed(function: Callable[..., Any], *args: Any, **kwargs: Any) -> tuple[float, Any]:
    """Return the seconds that a call takes, and its result."""
    start = time.perf_counter()
    result = function(*args, **kwargs)
    return time.perf_counter() - start, result


def print_table(title: str, headings: Sequence[Any], rows: Iterable[Sequence[Any]]) -> None:
    """Print a Markdown table under a heading, a row as soon as it is known."""
    print(f"\n### {title}\n")
    print("| " + " | ".join(map(str, headings)) + " |")
    print("|---" * len(headings) + "|")
    for row in rows:
        cells = (f"{cell:,}" if isinstance(cell, int) else str(cell) for cell in row)
        print("| " + " | ".join(cells) + " |", flush=True)
