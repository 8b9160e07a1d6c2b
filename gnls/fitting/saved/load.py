"""`load`: a saved result, made again from plain values. Nothing in a file is run or imported."""

from __future__ import annotations

import os
import struct
from collections.abc import Callable, Mapping
from importlib import import_module
from importlib.util import find_spec
from math import prod
from typing import Any

import numpy as np

from ...api.curve_data import CurveData
from ...api.settings import KEYWORDS
from ...linalg.arrays import Vector
from ...models.function import Function
from ...models.model import Model, Part, as_model
from ...models.vectors import places_of
from ...problem.summaries import Totals
from ...solver.options import Options
from ...solver.result import COUNTS, LeastSquaresResult, Uncertainty, with_uncertainty
from ..counts import FLOORS
from ..data import model_at_points
from ..formulas import Estimate, Formula
from ..long.result import ChunkedResult
from ..multistart import Minimum, Multistart
from ..parameters import ParameterDict, bounded_by, holding
from ..problem import CurveProblem
from ..report import GoodnessOfFit
from ..result import FitResult
from ..ties import Tied
from ..uncertainty import ParameterErrors
from .document import DATA, FORMAT, VERSION
from .models import Absent, model_of, own_parts
from .text import as_array, as_number, read

# What making sense of a file that has been tampered with may raise.
DAMAGE = (
    ArithmeticError,
    AttributeError,
    LookupError,
    RecursionError,
    TypeError,
    ValueError,
    struct.error,
)
# A function that is put back must give the saved curve, to these shares of the range and the size
# of the data.
AGREEMENT, ROUNDING = 1e-6, 1e-11


class Table(dict[Any, Any]):
    """Columns by key, and as attributes too, as a record array has them."""

    def __getattr__(self, name: str) -> Any:
        if name not in self:
            raise AttributeError(name)
        return self[name]


def load(
    path: str | os.PathLike[str], model: Model | Callable[..., Any] | None = None
) -> FitResult:
    """Return the result that `FitResult.save` wrote to a file. Loading never runs code.

    Parameters
    ----------
    path : str or path
        The file.
    model : callable or `gnls.models.Model`, optional
        A file holds only the name of a function of your own. Pass that function, or the whole model
        if it had several, to make curves, bands and plots. It must give the curve that was saved.

    Raises
    ------
    ValueError
        If the file is not a saved result, is damaged, or is from a later version of gnls.
    """
    document, name = read(path), repr(os.fspath(path))
    if not (isinstance(document, dict) and document.get("format") == FORMAT):
        raise ValueError(f"{name} is JSON, but not a result that gnls has saved.")
    if type(version := document.get("version")) is int and version > VERSION:
        raise ValueError(
            f"{name} has format version {version}, but this gnls reads only up to {VERSION}. "
            "Upgrade gnls to a newer release."
        )
    try:
        if type(version) is not int or version < 1:
            raise ValueError(f"its format version is {version!r}")
        result = _result(document, {})
    except DAMAGE as error:
        what = f"{error} is missing or unknown" if isinstance(error, KeyError) else error
        raise ValueError(f"{name} is a damaged file: {what}.") from None
    if model is None:
        return result
    result = _result(document, _put_back(as_model(model), result.model))
    _require_same_curve(result, name)
    return result


def _put_back(given: Model, saved: Model) -> dict[tuple[str, ...], Part]:
    """Return the caller's parts for those that the file lacks, by their names."""
    shapes = {name: np.shape(place) for name, place in places_of(saved.names).items()}
    absent = own_parts(saved)
    if type(given) is Function and len(absent) == 1 and not given.prefix:
        given = Function(given.function, absent[0].prefix, jac=given._jac)
    parts = [p.sized(shapes) if isinstance(p, Function) else p for p in own_parts(given)]
    own = {part.names: part for part in parts}
    if own.keys() != {part.names for part in absent} or not (absent or given.names == saved.names):
        raise ValueError(
            f"`model` must be the one that was saved, {saved!r} with the parameters "
            f"{', '.join(saved.names)}, but is {given!r} with {', '.join(given.names)}."
        )
    return own


def _require_same_curve(result: FitResult, name: str) -> None:
    data = result._problem.data
    if not np.isfinite(result.cost):
        return
    with np.errstate(all="ignore"):
        saved = data.y - vars(result)["residuals" if "residuals" in vars(result) else "_sampled"]
        try:
            curve = model_at_points(result.model, data, result.solution["x"])
        except (AttributeError, LookupError, TypeError) as error:
            raise ValueError(
                f"`model` fails on the x in {name}, where any table is a pandas one or a dict of "
                f"NumPy's arrays: {error}"
            ) from error
        allowed = (
            AGREEMENT * np.abs(data.y - data.y[0]).max() + ROUNDING * np.abs([saved, data.y]).max()
        )
        if not np.abs(curve - saved).max() <= allowed:
            raise ValueError(f"`model` does not give the curve that was saved in {name}.")


def _result(document: Mapping[str, Any], own: Mapping[tuple[str, ...], Part]) -> FitResult:
    names, sample = tuple(document["names"]), document["data"]["sample"]
    n, data, statistics = len(names), _data(document["data"]), document["statistics"]
    model, values = model_of(document["model"], n, own), as_array(document["values"], "f", (n,))
    if model.names != names:
        raise ValueError("its model does not have its parameters")
    box = bounded_by(*as_array(document["bounds"], "f", (2, n)))
    options, errors = _options(document["options"]), _errors(document, n)
    solution = _solution(document, values, errors)
    kind = FitResult if sample is None else ChunkedResult
    result, problem = object.__new__(kind), CurveProblem(model, data, box, options)
    starts = _multistart(document["starts"], n)
    FitResult.__init__(
        result, problem, solution, errors.absolute, int(statistics["omitted"]), starts
    )
    if document["ties"]:
        tied = Tied(model, {name: _tie(tie, names) for name, tie in document["ties"].items()}, box)
        result._problem = problem._replace(model=tied, box=holding(box, tied.marks, values))
        errors.tied = tied.marks
    functions = [options.get("loss"), *(getattr(p, "function", None) for p in own_parts(model))]
    functions += [tie.function for tie in getattr(result._problem.model, "ties", {}).values()]
    absent = ", ".join(each.__name__ for each in functions if isinstance(each, Absent))
    residuals = as_array(document["residuals"], "fc", data.y.shape)
    vars(result).update(
        {"residuals" if sample is None else "_sampled": residuals},
        n_points=int(statistics["points"]),
        notes=[*map(str, document["notes"])],
        derived=ParameterDict(
            {k: Estimate(*map(as_number, v)) for k, v in document["derived"].items()}
        ),
        _errors=errors,
        _goodness=GoodnessOfFit(*(as_number(statistics[key]) for key in GoodnessOfFit._fields)),
        _lacks=absent and f"your function {absent}",
    )
    if sample is not None:
        vars(result)["_at_random"] = as_array(sample, "b", data.y.shape)
    return result


def _tie(stored: Mapping[str, Any], names: tuple[str, ...]) -> Formula:
    function = stored["function"] and Absent(str(stored["function"]))
    return Formula(function, stored["of"] if function else stored["of"][:1], names, "ties")


def _multistart(stored: Any, n: int) -> Multistart | None:
    if stored is None:
        return None
    best, *others = (
        Minimum(as_number(m["cost"]), int(m["starts"]), as_array(m["values"], "f", (n,)))
        for m in stored["minima"]
    )
    return Multistart(int(stored["count"]), [best, *others])


def _options(stored: Mapping[str, Any]) -> dict[str, Any]:
    options: dict[str, Any] = {}
    for key in stored.keys() & {*KEYWORDS, "jac", "method"}:
        if (value := stored[key]) is None or isinstance(value, str):
            options[key] = value
        elif key == "options":
            fields: dict[str, Any] = {
                k: tuple(v) if type(v) is list else as_number(v) if v == "inf" else v
                for k, v in value.items()
            }
            options[key] = Options(**fields)
        elif key == "loss":
            options[key] = Absent(str(value["function"]))
        else:
            options[key] = as_array(value, "fi").tolist()
    return options


def _errors(document: Mapping[str, Any], n: int) -> ParameterErrors:
    stored, errors = document["errors"], object.__new__(ParameterErrors)
    covariance = as_array(document["covariance"], "f", (n, n))
    norms = as_array(stored["norms"], "f", (n,))
    factor = as_array(stored["factor"])
    if factor.shape[1:] != (np.count_nonzero(norms > 0),) or not 0 <= stored["rank"] <= n:
        raise ValueError("its errors do not match its parameters")
    vars(errors).update(
        {key: as_number(stored[key]) for key in ("scale", "scatter", "curvature")},
        absolute=bool(stored["absolute"]),
        rank=int(stored["rank"]),
        dof=int(stored["dof"]),
        fixed=as_array(stored["fixed"], "b", (n,)),
        stderr=as_array(document["stderr"], "f", (n,)),
        covariance=covariance,
        correlation=as_array(document["correlation"], "f", (n, n)),
        factor=factor,
        _norms=norms,
        _unit=as_number(stored["unit"]),
        _ties=stored["ties"] and as_array(stored["ties"], "f", (n, n)),
    )
    return errors


def _solution(
    document: Mapping[str, Any], values: Vector, errors: ParameterErrors
) -> LeastSquaresResult:
    stored, cost = document["solver"], as_number(document["solver"]["cost"])
    triangle, m = as_array(stored["triangle"]), errors.dof + errors.rank
    if triangle.shape[1:] != values.shape:
        raise ValueError("its Jacobian does not match its parameters")
    totals = Totals(m, 0, 2 * cost, np.nan, m)
    solution = with_uncertainty(
        Uncertainty(
            triangle,
            None,
            "explicit",
            errors.fixed | ~triangle.any(0) & (errors.stderr < np.inf),
            cost,
            1.0,
            totals=totals,
        ),
        x=values,
        cost=cost,
        success=bool(document["success"]),
        status=int(stored["status"]),
        message=str(stored["message"]),
        method=stored["method"],
        optimality=as_number(stored["optimality"]),
        active_mask=as_array(stored["active_mask"], "i", values.shape),
        **{key: int(stored[key]) for key in COUNTS},
        **{key: as_array(stored[key]) for key in ("grad", "fun") if stored[key]},
    )
    vars(solution).update(derivatives=str(stored["derivatives"]), restarts=int(stored["restarts"]))
    if stored["adjusted_x"]:
        vars(solution)["_adjusted_x"] = as_array(stored["adjusted_x"])
    return solution


def _data(stored: Mapping[str, Any]) -> CurveData:
    arrays = {key: stored[key] and as_array(stored[key], kinds) for key, kinds in DATA.items()}
    data = CurveData(
        x=_variable(stored["x"]),
        shape=tuple(map(int, stored["shape"])),
        floor={"gaussian": None, "poisson": FLOORS[-1]}[stored["noise"]],
        x_unit=stored["x_unit"],
        y_unit=stored["y_unit"],
        epoch=stored["epoch"] and as_array(stored["epoch"], "M", ())[()],
        **arrays,
    )
    (m,), size = data.y.shape, prod(data.shape)
    wanted = {
        "kept": (size,),
        "weights": (m,),
        "cholesky": (m, m),
        "sigma_x": np.shape(data.x) if data.sigma_x is not None else (),
    }
    if m != (size if data.kept is None else data.kept.sum()) or any(
        arrays[key] is not None and arrays[key].shape != shape for key, shape in wanted.items()
    ):
        raise ValueError("the arrays of its data differ in length")
    return data


def _variable(stored: Mapping[str, Any]) -> Any:
    form, content = stored["form"], stored["of"]
    if form in ("table", "frame"):
        table = Table((key, _variable(each)) for key, each in content)
        is_frame = form == "frame" and find_spec("pandas")
        return import_module("pandas").DataFrame(table) if is_frame else table
    makers: dict[str, Callable[[Any], Any]] = {
        "tuple": lambda parts: tuple(map(_variable, parts)),
        "array": lambda array: as_array(array, "fcibOmM"),
        "plain": lambda value: value,
    }
    return makers[form](content)
