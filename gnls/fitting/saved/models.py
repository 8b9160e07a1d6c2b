"""A model as a tree of plain values. Only the classes in a fixed table are ever made from one."""

from collections.abc import Mapping
from functools import reduce
from typing import Any, NoReturn

from ... import models
from ...intake.units import WithUnits, restored
from ...models.convolution import Convolved, Kernel
from ...models.function import Function, PositionalFunction, label_of
from ...models.lattice import Lattice
from ...models.model import Composite, Model, Part, Product, Sum
from .text import array, as_array, as_number, number

READY_MADE: dict[str, type[Part]] = {
    name: kind
    for name in models.__all__
    if issubclass(kind := getattr(models, name), Part) and kind is not Function
}
# What a ready-made part can be made with.
SETTINGS = ("degree", "prefix", "origin", "side", "rotated")
GRID = ("origin", "step", "first")
JOINED: dict[str, type[Composite]] = {"Sum": Sum, "Product": Product}


class Absent:
    """Stands for a function of the caller's that a file holds only the name of."""

    def __init__(self, name: str, units: dict[str, Any] | None = None) -> None:
        self.__name__, self._units = name, units

    def description(self) -> dict[str, Any] | None:
        """Return what was stored of its units."""
        return self._units

    def __call__(self, *_: Any, **__: Any) -> NoReturn:
        raise RuntimeError(
            f"A file holds only the name of your own function, {self.__name__}. To use it, pass it "
            "as `gnls.load(path, model=...)`."
        )


def tree_of(model: Model) -> dict[str, Any]:
    """Return the description of a model."""
    if isinstance(model, Composite):
        return {"kind": type(model).__name__, "of": [tree_of(each) for each in _operands(model)]}
    if isinstance(model, Convolved):
        lattice, kernel = model._lattice, model._kernel
        assert lattice is not None
        return {
            "kind": "Convolved",
            "of": [tree_of(model.model), *([tree_of(kernel.shape)] if kernel else [])],
            "offsets": array(model._offsets),
            "values": array(model._values),
            "lattice": {
                **dict(zip(GRID, map(number, lattice[:3]), strict=True)),
                "weights": array(lattice.weights),
            },
            "onset": model.onset,
        }
    assert isinstance(model, Part)
    if READY_MADE.get(type(model).__name__) is type(model):
        settings = {key: getattr(model, key) for key in SETTINGS if hasattr(model, key)}
        return {"kind": type(model).__name__, **settings}
    function: Any = getattr(model, "function", model)
    units = function.description() if isinstance(function, WithUnits | Absent) else None
    names = {"name": label_of(function), "prefix": model.prefix, "names": [*model.bare_names]}
    return {"kind": "Function", **names, "units": units}


def _operands(model: Composite) -> list[Model]:
    """Those of a chain that is grouped from the left, as one that is written out is."""
    first = _operands(model.left) if type(model.left) is type(model) else [model.left]
    return [*first, model.right]


def model_of(tree: Mapping[str, Any], most: int, own: Mapping[tuple[str, ...], Part]) -> Model:
    """Return the model of a tree, of at `most` so many parameters, with any `own` parts by name."""
    kind, inner = tree["kind"], [model_of(each, most, own) for each in tree.get("of", ())]
    if kind in JOINED:
        return reduce(JOINED[kind], inner)
    if kind == "Convolved":
        values, offsets = (tree[key] and as_array(tree[key]) for key in ("values", "offsets"))
        measured = values if offsets is None else (offsets, values)
        model = Convolved(inner[0], inner[1] if inner[1:] else measured, onset=tree["onset"])
        origin, step, first = (as_number(tree["lattice"][key]) for key in GRID)
        model._lattice = Lattice(
            origin, step, first, None if inner[1:] else as_array(tree["lattice"]["weights"])
        )
        return model
    if kind == "Function":
        part = PositionalFunction(
            Absent(str(tree["name"]), tree["units"]), tuple(tree["names"]), tree["prefix"]
        )
        if (
            isinstance(given := own.get(part.names), Function)
            and tree["units"]
            and not isinstance(given.function, WithUnits)
        ):
            return given.calling(restored(given.function, **tree["units"]))
        return given or part
    if kind not in READY_MADE:
        raise ValueError(f"this gnls has no model {kind!r}, though a later release may")
    if tree.get("degree", 0) >= most:
        raise ValueError("a polynomial has more terms than there are parameters")
    return READY_MADE[kind](**{key: tree[key] for key in SETTINGS if key in tree})


def own_parts(model: Model) -> list[Part]:
    """Return the parts that are not ready-made, with those within kernels."""
    parts = (
        p
        for each in model.parts()
        for p in (each.shape if isinstance(each, Kernel) else each).parts()
    )
    return [part for part in parts if READY_MADE.get(type(part).__name__) is not type(part)]
