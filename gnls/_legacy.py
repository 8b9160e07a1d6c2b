"""Keeps the pickles of earlier releases loadable after their classes have moved.

A pickle names a class by its module and its name, and `MOVED` says where each such class is now.
Its old module gets a `__getattr__` that looks there. If that module is gone, an import finder
makes up an empty one, along with any package above it. Nothing is imported until a pickle asks.

An old name cannot be given to another class in the same module. A named tuple is pickled by
position, so its fields may be renamed but not reordered.
"""

import sys
from collections.abc import Sequence
from functools import partial
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

# From the old path of each class to its present one, both without the leading "gnls.".
MOVED: dict[str, str] = {
    "batch.driver.Plan": "_legacy.Dropped",
    "fitting.errors.Errors": "fitting.uncertainty.ParameterErrors",
    "fitting.goodness.Goodness": "fitting.report.GoodnessOfFit",
    "fitting.many.catalogue.Catalogue": "_legacy.Dropped",
    "fitting.many.columns.Columns": "_legacy.Dropped",
    "fitting.many.curves.Curves": "fitting.many.data.Curves",
    "fitting.many.job.Job": "_legacy.OldJob",
    "fitting.many.labels.Labels": "fitting.many.data.Labels",
    "fitting.many.lazy.ChunkFitter": "_legacy.OldChunkFitter",
    "fitting.many.member.SharedErrors": "fitting.many.shared.SharedErrors",
    "fitting.many.member.SharedResult": "fitting.many.shared.SharedResult",
    "fitting.many.shared.Joint": "fitting.many.shared.GlobalFit",
    "fitting.problem.Problem": "fitting.problem.CurveProblem",
    "linalg.gill_murray.GillMurray": "sparse.indefinite.GillMurray",
    "linalg.gill_murray.gill_murray": "sparse.indefinite.gill_murray",
    "linalg.sparse.panels.PanelFactor": "sparse.cholesky.PanelFactor",
    "linalg.sparse.panels.Panels": "sparse.cholesky.Panels",
    "models.names.ByName": "fitting.parameters.ParameterDict",
    "models.sine.Sine": "models.waves.Sine",
    "solver.endings.Status": "solver.termination.Status",
    "solver.stopping.Default": "solver.settings.Default",
    "subproblems.absolute_value.AbsoluteValueNorm": "subproblems.AbsoluteValueNorm",
    "subproblems.cg_lanczos.CGLanczos": "subproblems.CGLanczos",
    "subproblems.lanczos_cg.LanczosCG": "subproblems.LanczosCG",
    "subproblems.multiple_dogleg.Dogleg": "subproblems.Dogleg",
    "subproblems.multiple_dogleg.MultipleDogleg": "subproblems.MultipleDogleg",
    "subproblems.sequential_subspace.SequentialSubspace": "subproblems.SequentialSubspace",
    "subproblems.shifted_steihaug_toint.ShiftedSteihaugToint": "subproblems.ShiftedSteihaugToint",
    "subproblems.spectral.SpectralNorm": "subproblems.SpectralNorm",
    "subproblems.steihaug_toint.SteihaugToint": "subproblems.SteihaugToint",
}
# From the old name of an attribute to its present one, for classes that call `renamed_attributes`.
ATTRIBUTES = {"_job": "_template", "_joint": "_global_fit"}


def renamed_attributes(state: dict[str, Any]) -> dict[str, Any]:
    """Return the state of a pickled object under the present names."""
    return {ATTRIBUTES.get(name, name): value for name, value in state.items()}


class Dropped:
    """Stands in for an object that is no longer needed."""

    def __new__(cls, *fields: Any) -> "Dropped":
        return super().__new__(cls)


class OldJob:
    """Becomes a `FitTemplate`, which lacks the last three fields: those of the batch."""

    def __new__(cls, *fields: Any) -> Any:
        return import_module("gnls.fitting.many.data").FitTemplate(*fields[:6])


class OldChunkFitter:
    """A task of a lazy `fit_many`. Its batch was dropped, so it plans one for each chunk."""

    _job: Any
    _workers: int

    def __call__(self, y: Any, sigma: Any, starts: Any, *indices: Any) -> Any:
        data, dask, independent = (
            import_module(f"gnls.fitting.many.{name}") for name in ("data", "dask", "independent")
        )
        curves = data.Curves(y, sigma, starts, ())
        batch = independent.plan_batch(self._job, curves) if curves.total else None
        return dask.fit_chunk(
            self._job, batch, self._workers, y, sigma, starts, None, None, *indices
        )


def install() -> None:
    """Make the old paths resolve."""
    finder = OldModuleFinder()
    for name in finder.names & sys.modules.keys():
        _forward(sys.modules[name])
    sys.meta_path.insert(0, finder)


class OldModuleFinder:
    """Finds the modules on the old paths, and loads those that no longer exist."""

    def __init__(self) -> None:
        paths = [["gnls", *old.split(".")] for old in MOVED]
        self.names = {".".join(path[:end]) for path in paths for end in range(2, len(path))}

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        if name not in self.names:
            return None
        others = (finder for finder in sys.meta_path if not isinstance(finder, OldModuleFinder))
        spec = next(filter(None, (finder.find_spec(name, path, target) for finder in others)), None)
        if spec is None or spec.loader is None:  # the latter is a folder that an upgrade left
            return ModuleSpec(name, self, is_package=True)  # type: ignore[arg-type]
        execute = spec.loader.exec_module

        def execute_and_forward(module: ModuleType) -> None:
            execute(module)
            _forward(module)

        spec.loader.exec_module = execute_and_forward  # type: ignore[method-assign]
        return spec

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        _forward(module)


def _forward(module: ModuleType) -> None:
    vars(module).setdefault("__getattr__", partial(_moved, module.__name__))


def _moved(module: str, name: str) -> Any:
    path = MOVED.get(f"{module}.{name}".removeprefix("gnls."))
    if path is None:
        raise AttributeError(f"module {module!r} has no attribute {name!r}")
    module, _, name = f"gnls.{path}".rpartition(".")
    return getattr(import_module(module), name)
