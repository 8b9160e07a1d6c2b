"""The answers of `fit_many`, in one array with the fields along its first axis.

Dask can treat that as any other array.
"""

from typing import Any, NamedTuple

import numpy as np

from ...solver.termination import Status

ALONE, TOGETHER, BELIED, ONLY_NOISE = range(4)


class ResultTable(NamedTuple):
    """Views of the fields of the answers, in an array of NumPy's or of Dask's.

    Attributes
    ----------
    params, stderr : array
        A row for each parameter.
    together : array
        `ALONE` for a curve that went through `fit`. The others were fitted `TOGETHER`, unless their
        residuals have `BELIED` the caller's Jacobian, or they hold `ONLY_NOISE`.
    """

    params: Any
    stderr: Any
    cost: Any
    status: Any
    together: Any

    @classmethod
    def of(cls, array: Any) -> "ResultTable":
        """Return the views of an array."""
        n = (len(array) - 3) // 2
        return cls(array[:n], array[n : 2 * n], array[-3, ...], array[-2, ...], array[-1, ...])

    @staticmethod
    def unfitted(n: int, count: int) -> Any:
        """Return the array for so many curves of n parameters, none of which could be fitted."""
        array = np.full((2 * n + 3, count), np.nan)
        table = ResultTable.of(array)
        table.status[:], table.together[:] = Status.UNDEFINED, 0
        return array
