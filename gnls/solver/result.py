"""What `least_squares` returns, and the uncertainty of its answer."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import OptimizeResult, OptimizeWarning

from ..linalg._operator import Work
from ..linalg.arrays import TINY, Indices, Mask, Matrix, Vector, first_entry, is_finite
from ..linalg.jacobian import Jacobian
from ..problem.summaries import Totals
from ..sparse.storage import JacobianStorage, NormalMatrix
from .termination import INEXACT

Result = TypeVar("Result", bound=OptimizeResult)
COUNTS = ("nit", "nfev", "njev", "ncalls", "nfactor", "nmatvec")
# Beyond this, or its inverse, a number may have no square.
EXTREME = 1e140


class Uncertainty(NamedTuple):
    """What the covariance is worked out from when it is asked for. It holds only plain data.

    `matrix` and `cost` are for the residuals times `unit`. An `inexact` matrix is known not to be
    their Jacobian. `is_level` says that the cost was found level wherever the matrix lacks rank.
    For a long curve the matrix is only a factor of JᵀJ, and `totals` stand for the residuals.
    """

    matrix: Any
    errors: Vector | None
    normal_matrix: NormalMatrix
    fixed: Mask | None
    cost: float
    unit: float
    inexact: bool = False
    is_level: bool = True
    totals: Totals | None = None

    def covariance(
        self, indices: Indices, absolute: bool, name: Callable[[int], str] = "x[{}]".format
    ) -> Matrix:
        """Return a block of the covariance, with a warning if it is infinite or unsound."""
        jacobian = self.jacobian()
        block = self._scaled(jacobian.inverse_block(indices), jacobian, absolute)
        if self.fixed is not None:
            block[self.fixed[indices]] = block[:, self.fixed[indices]] = 0
        self._warn(indices, block.diagonal(), jacobian, absolute, name)
        return block

    def standard_errors(self, absolute: bool) -> Vector:
        """Return the roots of the diagonal of the covariance, with the same warning."""
        jacobian, sizes = self.moderated(self.jacobian())
        diagonal = self._scaled(jacobian.inverse_diagonal(), jacobian, absolute)
        if self.fixed is not None:
            diagonal[self.fixed] = 0
        self._warn(np.arange(len(diagonal)), diagonal, jacobian, absolute, "x[{}]".format)
        return np.sqrt(diagonal) * sizes

    def moderated(self, jacobian: Jacobian) -> tuple[Jacobian, Vector]:
        """Return J for variables whose variances are within the range of floats, and their sizes.

        The amplitude of a growth that is taken at year zero may be 1e-200, and its error too.
        """
        norms = jacobian.norms
        extreme = (norms > 0) & np.isfinite(norms) & ((norms > EXTREME) | (norms < 1 / EXTREME))
        if not (extreme.any() and isinstance(self.matrix, np.ndarray)):
            return jacobian, np.ones(len(norms))
        sizes = 1 / np.where(extreme, np.maximum(norms, TINY), 1.0)
        return self._replace(matrix=self.matrix * sizes).jacobian(), sizes

    def jacobian(self) -> Jacobian:
        """Return J, with zeros in the columns of the fixed variables."""
        jacobian = JacobianStorage(self.normal_matrix, Work()).wrap(self.matrix, self.errors)
        return jacobian if self.fixed is None else jacobian.reweighted(None, ~self.fixed)

    def _freedom(self, jacobian: Jacobian) -> int:
        m = self.matrix.shape[0] if self.totals is None else self.totals.count
        return int(m) - jacobian.rank()

    def _scaled(self, inverse: Matrix, jacobian: Jacobian, absolute: bool) -> Matrix:
        if absolute:
            return inverse * self.unit * self.unit
        freedom = self._freedom(jacobian)
        if freedom <= 0:
            return np.full(inverse.shape, np.inf)
        variance = 2 * self.cost / freedom
        return inverse * variance if variance > 0 else np.where(np.isinf(inverse), np.inf, 0.0)

    def _warn(
        self,
        indices: Indices,
        variances: Vector,
        jacobian: Jacobian,
        absolute: bool,
        name: Callable[[int], str],
    ) -> None:
        if self.inexact:
            warnings.warn(INEXACT, OptimizeWarning, stacklevel=4)
        if is_finite(variances.copy()):
            return
        if not absolute and self._freedom(jacobian) <= 0:
            reason = "there are no more residuals than parameters, so the noise is unknown"
        else:
            lost = indices[~np.isfinite(variances)]
            more = f" and {len(lost) - 10} more" if len(lost) > 10 else ""
            reason = f"the data do not determine {', '.join(map(name, lost[:10]))}{more}"
        message = f"Covariance of the parameters could not be estimated: {reason}."
        warnings.warn(message, OptimizeWarning, stacklevel=4)


class LeastSquaresResult(OptimizeResult):
    """The result of `least_squares`.

    Attributes
    ----------
    x : ndarray
        The best point found, whether or not the run succeeded.
    cost : float
        Half the sum of the squared residuals there, or of their losses.
    fun, jac, grad : ndarray
        The residuals, the Jacobian (with its rows weighted for a robust loss) and the gradient.
    optimality : float
        The largest entry of the gradient among the variables that no bound holds.
    active_mask : ndarray
        −1 for a variable on its lower bound, 1 for one on its upper, and else 0.
    success, status, message : bool, int, str
        How the run ended. A positive status is a success.
    method : str
        The step method that ran.
    nit : int
        Accepted steps.
    nfev, njev : int
        Evaluations of the residuals, not counting differences, and of the Jacobian.
    ncalls : int
        Every call of `fun`.
    nfactor, nmatvec : int
        Factorizations, and products with JᵀJ.
    restarts : int
        How often the run tried again from another start. It is an attribute, and not a key.
    derivatives : {"given", "traced", "differences"}
        Where the Jacobian came from. It too is only an attribute.
    """

    restarts = 0
    _is_suspect = False
    _uncertainty: Uncertainty

    @cached_property
    def derivatives(self) -> str:
        """That of a result which was stored without it. Only differences have errors."""
        return "given" if self._uncertainty.errors is None else "differences"

    def covariance(
        self, indices: Sequence[int] | ArrayLike | None = None, *, absolute_sigma: bool = False
    ) -> Matrix:
        """Return the covariance of the variables, or of those with the given indices.

        It is s²(JᵀJ)⁻¹, where s² is twice the cost over the degrees of freedom, or one with
        `absolute_sigma`. A variable that the data do not determine gets infinite entries, with an
        `OptimizeWarning`. One that equal bounds fix gets zeros.
        """
        return self._uncertainty.covariance(_chosen(indices, len(self["x"])), absolute_sigma)

    def standard_errors(self, *, absolute_sigma: bool = False) -> Vector:
        """Return the roots of the diagonal of the covariance, without forming the rest."""
        return self._uncertainty.standard_errors(absolute_sigma)


def filled(kind: type[Result], fields: dict[str, Any]) -> Result:
    """Return a result of this kind with these fields."""
    result: Any = kind()
    result.update(fields)
    return result  # type: ignore[no-any-return]


def with_uncertainty(uncertainty: Uncertainty, **fields: Any) -> LeastSquaresResult:
    """Return a result, with what its covariance needs kept out of its fields."""
    result = filled(LeastSquaresResult, fields)
    object.__setattr__(result, "_uncertainty", uncertainty)
    return result


def continuing(before: LeastSquaresResult, result: LeastSquaresResult) -> LeastSquaresResult:
    """Return the result of a run that went on from another, with the counts of both."""
    result.update({key: result[key] + before[key] for key in COUNTS})
    return result


def mark_inexact(result: LeastSquaresResult) -> None:
    """Record in a result that its Jacobian has proved not to be that of its residuals."""
    result["message"] += f" {INEXACT}"
    object.__setattr__(result, "_uncertainty", result._uncertainty._replace(inexact=True))


def _chosen(indices: Any, n: int) -> Indices:
    if indices is None:
        return np.arange(n)
    chosen = np.atleast_1d(indices)
    if chosen.dtype == bool and chosen.shape == (n,):
        return np.flatnonzero(chosen)
    if chosen.ndim != 1 or not chosen.size or chosen.dtype.kind not in "iu":
        raise ValueError(f"`indices` must be one or more integers, but is {indices!r}.")
    outside = (chosen < -n) | (chosen >= n)
    if outside.any():
        entry = first_entry(chosen, outside, "indices")
        raise ValueError(f"`indices` must be among the {n} variables, but {entry}.")
    return chosen.astype(np.intp) % n
