"""How a long job runs: on how many threads, and with what progress bar."""

import os
import sys
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from importlib.util import find_spec
from numbers import Integral
from threading import Lock
from typing import Any, TypeVar

from .optional import extra

Outcome = TypeVar("Outcome")
# Each call of NumPy in an untraced model takes the GIL, so more threads than this only wait for it.
MOST_WORKERS = 4
# A progress bar that was not asked for appears only after so many seconds.
DELAY = 2.0


def thread_count(workers: Any) -> int:
    """Return the threads that `workers` asks for. The default suits work that takes the GIL."""
    affinity = getattr(os, "sched_getaffinity", None)
    cores = len(affinity(0)) if affinity else os.cpu_count() or 1
    if workers is None:
        return min(cores, MOST_WORKERS)
    if not isinstance(workers, Integral) or not (int(workers) >= 1 or workers == -1):
        raise ValueError(
            f"`workers` must be a number of threads, or −1 for all the cores, but is {workers!r}."
        )
    return cores if workers == -1 else int(workers)


def on_threads(work: Callable[[Any], Outcome], tasks: Sequence[Any], threads: int) -> list[Outcome]:
    """Return the outcomes in order. After an error or Ctrl-C, no further task is begun."""
    if threads == 1 or len(tasks) < 2:
        return [work(task) for task in tasks]
    with ThreadPoolExecutor(threads, "gnls") as pool:
        if len(tasks) > threads:
            return list(pool.map(work, tasks))
        others = pool.map(work, tasks[1:])  # since this thread is awake already
        return [work(tasks[0]), *others]


@contextmanager
def progress_bar(wanted: bool | None, **keywords: Any) -> Iterator[Callable[[Any], Any]]:
    """Give a function that any thread may tell of its progress. None means if anyone is looking."""
    watched = "ipykernel" in sys.modules or getattr(sys.stderr, "isatty", bool)()
    if not (watched and find_spec("tqdm") if wanted is None else wanted):
        yield lambda _: None
        return
    # Without ipywidgets, a notebook gets the text bar.
    module = "tqdm.auto" if find_spec("ipywidgets") else "tqdm"
    tqdm, lock = extra(module, "`progress=True`", "gnls[progress]").tqdm, Lock()
    with tqdm(delay=0 if wanted else DELAY, leave=bool(wanted), **keywords) as bar:

        def advance(count: Any) -> None:
            with lock:
                bar.update(count)

        yield advance
