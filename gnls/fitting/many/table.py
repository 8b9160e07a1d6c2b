"""The answers for many curves, as one array with the fields along its first axis."""

from typing import Any, NamedTuple

import numpy as np

from ...solver.endings import Status


class Table(NamedTuple):
    """Views of the fields, in an array of NumPy's or of Dask's.

    Attributes
    ----------
    params, stderr : array
        A row for each parameter.
    together : array
        One for a curve that was fitted with others, and zero for one that went through `fit`.
    """

    params: Any
    stderr: Any
    cost: Any
    status: Any
    together: Any

    @classmethod
    def of(cls, array: Any) -> "Table":
        """Return the views of an array."""
        n = (len(array) - 3) // 2
        return cls(array[:n], array[n : 2 * n], array[-3, ...], array[-2, ...], array[-1, ...])


def field_count(n: int) -> int:
    """Return the number of fields for n parameters."""
    return 2 * n + 3


def unfitted(n: int, count: int) -> Any:
    """Return the array for so many curves, none of which could be fitted."""
    array = np.full((field_count(n), count), np.nan)
    table = Table.of(array)
    table.status[:], table.together[:] = Status.UNDEFINED, 0
    return array
