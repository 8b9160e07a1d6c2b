"""Nonlinear least squares by Gauss–Newton trust-region methods."""

from importlib.metadata import version as _version

from . import _built, _legacy, models, subproblems  # noqa: F401
from .api.check_jacobian import JacobianCheck, check_jacobian
from .api.least_squares import least_squares
from .api.minimize import minimize
from .api.solve_subproblem import solve_subproblem
from .fitting.curve_fit import curve_fit
from .fitting.fit import fit
from .fitting.many.fit_many import fit_many
from .fitting.many.result import FitResults
from .fitting.result import FitResult
from .fitting.saved.load import load
from .solver.options import Options
from .solver.result import LeastSquaresResult
from .sparse.indefinite import gill_murray

__version__ = _version("gnls")
__all__ = [
    "FitResult",
    "FitResults",
    "JacobianCheck",
    "LeastSquaresResult",
    "Options",
    "check_jacobian",
    "curve_fit",
    "fit",
    "fit_many",
    "gill_murray",
    "least_squares",
    "load",
    "minimize",
    "models",
    "solve_subproblem",
    "subproblems",
]

_legacy.install()
