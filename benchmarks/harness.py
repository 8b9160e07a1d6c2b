"""What the benchmarks share: the argument `--data FOLDER`, timing, and Markdown tables."""

import argparse
import multiprocessing
import os
import sys
import time
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ProcessPoolExecutor
from typing import Any

from problems.data import lack_of

# The folder goes into the environment, from which the processes that a script starts have it too.
_parser = argparse.ArgumentParser(add_help=False)
_parser.add_argument("--data", type=os.path.abspath)
_parser.add_argument("-h", "--help", action="store_true")
_known, sys.argv[1:] = _parser.parse_known_args()
if _known.help:
    print(f"{sys.modules['__main__'].__doc__}\n\n--data FOLDER: see docs/performance.md.")
    sys.exit()
if _known.data:
    os.environ["GNLS_DATA"] = _known.data


def has_data(name: str) -> bool:
    """Return whether a public data set is there, and say where to get it if not."""
    if lack := lack_of(name):
        print(f"\nSkipped: {lack}.", file=sys.stderr)
    return not lack


def timed(function: Callable[..., Any], *args: Any, **kwargs: Any) -> tuple[float, Any]:
    """Return the seconds that a call takes, and its result."""
    start = time.perf_counter()
    result = function(*args, **kwargs)
    return time.perf_counter() - start, result


def in_own_process(function: Callable[..., Any], *args: Any) -> Any:
    """Return the result of a call in a new process, whose peak memory is then that of the call."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *args).result()


def print_table(title: str, headings: Sequence[Any], rows: Iterable[Sequence[Any]]) -> None:
    """Print a Markdown table under a heading, a row as soon as it is known."""
    print(f"\n### {title}\n")
    print("| " + " | ".join(map(str, headings)) + " |")
    print("|---" * len(headings) + "|")
    for row in rows:
        cells = (f"{cell:,}" if isinstance(cell, int) else str(cell) for cell in row)
        print("| " + " | ".join(cells) + " |", flush=True)
