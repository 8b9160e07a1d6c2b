"""A result as plain values. All that was worked out is stored, so that it comes back unchanged."""

from dataclasses import asdict
from importlib.metadata import version
from typing import Any

import numpy as np

from ...api.curve_data import CurveData
from ...intake.tables import columns_of, is_table
from ...intake.times import numpy_times
from ...linalg.arrays import Vector
from ...models.function import label_of
from ...solver.options import Options
from ...solver.result import COUNTS, LeastSquaresResult
from ...sparse.conversion import full_array
from ..ties import Tied
from ..uncertainty import ParameterErrors
from .models import tree_of
from .text import array, number

FORMAT, VERSION = "gnls.FitResult", 1
# The arrays of the data, with the kinds of NumPy's types that each may have.
DATA = {"y": "fc", "kept": "b", "used": "b", "weights": "f", "cholesky": "f", "sigma_x": "f"}
# Those that leave the answer as it is, and that a file does without.
LEFT_OUT = ("jac_sparsity", "preconditioner", "tr_options")


def document_of(result: Any) -> dict[str, Any]:
    """Return all that a file holds of a `FitResult`."""
    model, problem, errors = result.model, result._problem, result._errors
    sample, multistart = getattr(result, "_at_random", None), result._multistart
    ties = problem.model.ties if isinstance(problem.model, Tied) else {}
    return {
        "format": FORMAT,
        "version": VERSION,
        "written_by": f"gnls {version('gnls')}",
        "formula": repr(model),
        "names": [*result.names],
        "values": array(result.solution["x"]),
        "stderr": array(errors.stderr),
        "covariance": array(errors.covariance),
        "correlation": array(errors.correlation),
        "success": result.success,
        "notes": [*result.notes],
        "statistics": {
            "points": int(result.n_points),
            "omitted": int(result._omitted),
            **{key: number(value) for key, value in result._goodness._asdict().items()},
        },
        "derived": {name: [*map(number, pair)] for name, pair in result.derived.items()},
        "model": tree_of(model),
        "bounds": array([result._box.lower, result._box.upper]),
        "ties": {
            name: {"of": [*tie.places], "function": tie.function and label_of(tie.function)}
            for name, tie in ties.items()
        },
        "options": _options(problem.options),
        "errors": _errors(errors),
        "starts": multistart
        and {
            "count": multistart.starts,
            "minima": [
                {"cost": number(m.cost), "starts": m.starts, "values": array(m.params)}
                for m in multistart.minima
            ],
        },
        "solver": _solver(result.solution, is_whole=sample is None),
        "data": _data(problem.data) | {"sample": array(sample)},
        "residuals": array((result if sample is None else result._on_sample()).residuals),
    }


def _options(options: Any) -> dict[str, Any]:
    """A function is stored by name, and an object that only affects speed not at all."""
    stored: dict[str, Any] = {}
    for key, value in options.items():
        if value is None or isinstance(value, str):
            stored[key] = value
        elif isinstance(value, Options):
            stored[key] = {
                k: number(v) if type(v) is float else v for k, v in asdict(value).items()
            }
        elif key == "loss":
            stored[key] = {"function": label_of(value)}
        elif key not in ("jac", "method", *LEFT_OUT):
            stored[key] = array(value)
    return stored


def _errors(errors: ParameterErrors) -> dict[str, Any]:
    return {
        "absolute": bool(errors.absolute),
        "rank": int(errors.rank),
        "dof": int(errors.dof),
        **{key: number(getattr(errors, key)) for key in ("scale", "scatter", "curvature")},
        "unit": number(errors._unit),
        "fixed": array(errors.fixed),
        "norms": array(errors._norms),
        "factor": array(errors.factor),
        "ties": array(errors._ties),
    }


def _solver(solution: LeastSquaresResult, is_whole: bool) -> dict[str, Any]:
    uncertainty = solution._uncertainty
    triangle: Any = np.linalg.qr(np.nan_to_num(full_array(uncertainty.matrix)), mode="r")
    return {
        "status": int(solution["status"]),
        "message": solution["message"],
        "method": solution.get("method"),
        "derivatives": solution.derivatives,
        "restarts": int(solution.restarts),
        **{key: int(solution.get(key, 0)) for key in COUNTS},
        **{key: number(solution.get(key, np.nan)) for key in ("cost", "optimality")},
        "grad": array(solution.get("grad")),
        "active_mask": array(solution["active_mask"]),
        "fun": array(solution["fun"] if is_whole else None),
        "adjusted_x": array(getattr(solution, "_adjusted_x", None)),
        "triangle": array(triangle / uncertainty.unit),
    }


def _data(data: CurveData) -> dict[str, Any]:
    try:
        x = _variable(data.x)
    except TypeError as error:
        raise TypeError(
            f"A file holds an `x` of numbers, text or times, in arrays or tables, but not {error}."
        ) from None
    return {
        "x": x,
        "shape": [*data.shape],
        **{key: array(getattr(data, key)) for key in DATA},
        "noise": "gaussian" if data.floor is None else "poisson",
        "x_unit": data.x_unit,
        "y_unit": data.y_unit,
        "epoch": array(data.epoch),
    }


def _variable(x: Any) -> dict[str, Any]:
    if is_table(x):
        columns = [[key, _variable(each)] for key, each in columns_of(x).items()]
        if all(isinstance(key, str | int) for key, _ in columns):
            return {"form": "frame" if hasattr(x, "iloc") else "table", "of": columns}
    elif isinstance(x, list | tuple):
        return {"form": "tuple", "of": [*map(_variable, x)]}
    elif x is None or isinstance(x, str):
        return {"form": "plain", "of": x}
    elif hasattr(x, "__array__") or isinstance(x, int | float | complex):
        values: Vector = np.ma.filled(x, np.nan) if np.ma.is_masked(x) else numpy_times(x)
        return {"form": "array", "of": array(values)}
    raise TypeError(f"a {type(x).__name__}")
