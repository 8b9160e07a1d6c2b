"""Which variables can be moved in one call of `fun`, and where the entries of J then go.

Entries are kept in one flat array, a column after another.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from typing import Any, TypeAlias

import numpy as np

from ..linalg.arrays import Indices, Vector

Evaluate: TypeAlias = Callable[[Iterable[Any]], Iterable[Vector]]


class Layout(ABC):
    """The entries that may be nonzero.

    Attributes
    ----------
    starts : ndarray
        Where each column's entries begin, and at the end their number.
    rows : ndarray or None
        The row of each entry, or None if every column is full.
    """

    starts: Indices
    rows: Indices | None

    @abstractmethod
    def sample(
        self, evaluate: Evaluate, x: Any, targets: Any, columns: list[int], out: Vector
    ) -> None:
        """Fill each of the columns of `out` with f at x, with that variable at its target."""

    @abstractmethod
    def matrix(self, entries: Vector) -> Any:
        """Return the matrix with these entries."""


class FullColumns(Layout):
    """A dense Jacobian, at one call a column."""

    def __init__(self, m: int, n: int) -> None:
        self._shape = n, m
        self.starts, self.rows = np.arange(0, m * n + 1, m), None

    def sample(
        self, evaluate: Evaluate, x: Any, targets: Any, columns: list[int], out: Vector
    ) -> None:
        table = out.reshape(self._shape)
        for j, values in zip(columns, evaluate(_moved(x, targets, columns)), strict=True):
            table[j] = values

    def matrix(self, entries: Vector) -> Any:
        return entries.reshape(self._shape).T


def _moved(x: Any, targets: Any, groups: Iterable[Any]) -> Iterator[Any]:
    for group in groups:
        point = x.copy()
        point[group] = targets[group]
        yield point
