"""The progress bar, from tqdm."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from threading import Lock
from typing import Any

from ..optional import extra

# A bar that was not asked for appears only after so many seconds.
DELAY = 2.0


@contextmanager
def progress_bar(
    wanted: bool | None, total: int | None, unit: str
) -> Iterator[Callable[[int], Any]]:
    """Give a function that any thread may tell of its progress. None means if anyone is looking."""
    if not (_is_watched() and find_spec("tqdm") if wanted is None else wanted):
        yield lambda _: None
        return
    # Without ipywidgets, a notebook gets the text bar.
    module = "tqdm.auto" if find_spec("ipywidgets") else "tqdm"
    tqdm, lock = extra(module, "`progress=True`", "gnls[progress]").tqdm, Lock()
    with tqdm(total=total, unit=unit, delay=0 if wanted else DELAY, leave=bool(wanted)) as bar:

        def advance(count: int) -> None:
            with lock:
                bar.update(count)

        yield advance


def _is_watched() -> bool:
    return "ipykernel" in sys.modules or bool(getattr(sys.stderr, "isatty", bool)())
