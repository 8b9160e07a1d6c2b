"""The execution context that a run sets up, and takes down however it ends."""

import os
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from numbers import Integral
from typing import Any

import numpy as np

from ..problem.residuals import Workers
from ..trace.graph import Obstacle

QUIET = ("ignore", "warn")


class QuietArithmetic:
    """Silences NumPy's floating-point warnings, since overflow at a trial point is expected.

    A caller who has asked for more than a warning, such as an exception, still gets it from the
    callbacks.
    """

    def __init__(self) -> None:
        self._asked = {kind: how for kind, how in np.geterr().items() if how not in QUIET}
        self.context = np.errstate(all="ignore")

    @property
    def is_watched(self) -> bool:
        """Whether the caller has asked for more than warnings."""
        return bool(self._asked)

    def require_unwatched(self) -> None:
        """Raise an `Obstacle` if so, since a tape reports no floating-point errors."""
        if self.is_watched:
            raise Obstacle("`np.errstate` asks for the floating-point errors of its calls")

    def shielding(self, function: Callable[..., Any]) -> Callable[..., Any]:
        """Return a callback that runs under what the caller asked for."""
        return _Under(function, self._asked) if self._asked else function


class _Under:
    def __init__(self, function: Callable[..., Any], settings: dict[str, Any]) -> None:
        self.__wrapped__, self._settings = function, settings

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        with np.errstate(**self._settings):
            return self.__wrapped__(*args, **kwargs)


def worker_map(workers: Any) -> AbstractContextManager[Workers | None]:
    """Return a context that gives the caller's `map`, or that of a pool of so many processes."""
    if workers is None or callable(workers):
        return nullcontext(workers)
    if not isinstance(workers, Integral) or not (int(workers) >= 1 or workers == -1):
        raise ValueError(
            "`workers` must be a map-like callable, a number of processes, or −1 for one on each "
            f"core, but is {workers!r}."
        )
    count = os.cpu_count() or 1 if workers == -1 else int(workers)
    return nullcontext(None) if count == 1 else _pool(count)


@contextmanager
def _pool(count: int) -> Iterator[Workers]:
    from multiprocessing import Pool

    with Pool(count) as pool:
        yield pool.map
