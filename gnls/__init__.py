"""Nonlinear least squares by Gauss–Newton trust-region methods."""

from . import subproblems
from .api.check_jacobian import JacobianCheck, check_jacobian
from .api.curve_fit import curve_fit
from .api.least_squares import least_squares
from .api.minimize import minimize
from .api.solve_subproblem import solve_subproblem
from .linalg.gill_murray import gill_murray
from .solver.options import Options
from .solver.result import LeastSquaresResult

__all__ = [
    "JacobianCheck",
    "LeastSquaresResult",
    "Options",
    "check_jacobian",
    "curve_fit",
    "gill_murray",
    "least_squares",
    "minimize",
    "solve_subproblem",
    "subproblems",
]
