"""A copy of a model that can do nothing but compute, or an `Obstacle` if there is none.

The copy has the model's code, but sees only copies of what that loads: arrays that are read-only,
the known functions of NumPy and SciPy, and Python functions that pass the same test. Most models
that do more are refused for their code. One that could change what it loads is rehearsed with plain
numbers, so that it fails before it has seen a stand-in.
"""

import builtins
import inspect
from collections import OrderedDict
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from types import CellType, FunctionType, MemberDescriptorType, MethodType, ModuleType
from typing import Any, NoReturn

import numpy as np

from .bytecode import Reading, read
from .functions import BLANKS, KNOWN
from .graph import Graph, Obstacle
from .tracer import lifted

IMMUTABLE = frozenset(
    (type(None), type(...), bool, int, float, complex, str, slice, range, *np.sctypeDict.values())
) - {np.void, np.object_}
LIBRARIES = ("numpy", "scipy", "math")
COLUMNS = (("pandas", "Series"), ("xarray", "DataArray"))
MISSING = object()


class Copier:
    """Copies a model, and takes note of what it could do.

    Attributes
    ----------
    writes : bool
        Whether any of its code changes an array in place.
    graph : Graph or None
        Where the copy is being recorded, once it is.
    """

    def __init__(self) -> None:
        self.writes = self._has_arrays = self._has_objects = False
        self.graph: Graph | None = None
        self._copies: dict[int, Any] = {}

    @property
    def needs_rehearsal(self) -> bool:
        """Whether the code alone leaves it open that the model changes what it loads."""
        return self._has_objects or (self.writes and self._has_arrays)

    def copy(self, value: Any, name: str, fills: bool = False) -> Any:
        """Return what the copy sees for a value. `fills` says that its code assigns by index."""
        kind = type(value)
        if kind in IMMUTABLE:
            return value
        if id(value) in KNOWN:
            known = KNOWN[id(value)]
            return partial(self._blank, known) if fills and id(value) in BLANKS else known
        if kind is ModuleType:
            if _package(value.__name__) in LIBRARIES and not fills:
                return _library(value)
            return Attributes(value, name, self, fills)
        if kind is FunctionType:
            return self._copies.get(id(value)) or self.function(value)
        if kind is np.ndarray and value.dtype.kind in "fiubcUS":
            self._has_arrays = True
            return read_only(value)
        if kind is tuple:
            return tuple([self.copy(each, name) for each in value])
        return self._composite(value, name)

    def model(self, model: Any) -> Any:
        """Return the copy of a function whose first argument is x, on which it may branch."""
        if type(model) is not FunctionType or id(model) in KNOWN:
            return self.copy(model, "model")
        return self.function(model, dict.fromkeys(model.__code__.co_varnames[:1]))

    def function(self, function: Any, bound: Mapping[str, Any] = {}) -> Any:
        """Return the copy of a Python function, some of whose arguments may be `bound` by name."""
        code, label = function.__code__, function.__name__
        if _package(function.__module__) in LIBRARIES:
            raise Obstacle(f"it calls `{function.__module__}.{label}`")
        reading, scope = read(code), {"__builtins__": builtins}
        if reading.obstacle is not None:
            raise Obstacle(f"`{label}` {reading.obstacle}")
        if reading.tested:
            _require_switches(function, reading, bound)
        cells = tuple([CellType() for _ in code.co_freevars])
        copy = self._copies[id(function)] = FunctionType(code, scope, label, None, cells)
        self.writes |= reading.writes
        for name in reading.globals:
            value = function.__globals__.get(name, MISSING)
            value = getattr(builtins, name, MISSING) if value is MISSING else value
            if value is not MISSING:
                scope[name] = self.copy(value, name, reading.fills)
        loaded = dict(scope) if cells else scope
        for name, cell, own in zip(
            code.co_freevars, function.__closure__ or (), cells, strict=True
        ):
            try:
                value = cell.cell_contents
            except ValueError:  # it has none, and serves a branch that is not taken
                continue
            loaded[name] = own.cell_contents = self.copy(value, name, reading.fills)
        if function.__defaults__:
            copy.__defaults__ = self.copy(function.__defaults__, f"a default of {label}")
        if function.__kwdefaults__:
            copy.__kwdefaults__ = self.keywords(function.__kwdefaults__)
        for first, *rest in reading.paths:
            _follow(loaded.get(first), first, rest)
        return copy

    def keywords(self, given: Mapping[str, Any]) -> dict[str, Any]:
        """Return copies of some arguments."""
        return {key: self.copy(value, key) for key, value in given.items()}

    def _composite(self, value: Any, name: str) -> Any:
        kind = type(value)
        if hasattr(kind, "_copy_for_tracing"):
            return value._copy_for_tracing(self)
        if kind is partial:
            inner = value.func
            plain = type(inner) is FunctionType and id(inner) not in KNOWN
            inner = self.function(inner, value.keywords) if plain else self.copy(inner, name)
            return partial(inner, *self.copy(value.args, name), **self.keywords(value.keywords))
        if kind is MethodType and hasattr(type(value.__self__), "_copy_for_tracing"):
            return getattr(value.__self__._copy_for_tracing(self), value.__name__)
        if kind is MethodType:
            return MethodType(self.copy(value.__func__, name), self.copy(value.__self__, "self"))
        if isinstance(value, np.dtype):
            return value
        origin = _package(kind.__module__), kind.__name__
        if origin in COLUMNS and value.ndim == 1:
            return self.copy(value.to_numpy(), name).view(Column)
        self._has_objects = True
        if kind is list:
            return Items(value, name, self)
        if kind in (dict, OrderedDict) or origin == ("pandas", "DataFrame"):
            return Entries(value, name, self)
        if not _is_plain(value):
            what = "" if callable(value) else f", which is a {kind.__name__}"
            raise Obstacle(f"it uses `{name}`{what}")
        return Attributes(value, name, self)

    def _blank(self, function: Callable[..., Any], *args: Any, **kwargs: Any) -> Any:
        """Return a new array as a stand-in, so that stand-ins can be put into it."""
        array = function(*args, **kwargs)
        return array if self.graph is None or array.dtype != float else lifted(self.graph, array)


class Attributes:
    """A module or an object, whose attributes are copied as they are asked for."""

    def __init__(self, source: Any, name: str, copier: Copier, fills: bool = False) -> None:
        self.__source, self.__name, self.__copier, self.__fills = source, name, copier, fills

    def __getattr__(self, attribute: str) -> Any:
        source, name, copier = self.__source, f"{self.__name}.{attribute}", self.__copier
        if type(source) is ModuleType:
            copy = copier.copy(getattr(source, attribute), name, self.__fills)
        elif type(found := inspect.getattr_static(source, attribute)) is staticmethod:
            copy = copier.copy(found.__func__, name)
        elif type(found) is classmethod:
            owner = source if type(source) is type else type(source)
            copy = MethodType(copier.copy(found.__func__, name), copier.copy(owner, owner.__name__))
        elif found is getattr(source, "__dict__", {}).get(attribute):
            copy = copier.copy(found, name)
        elif type(found) is FunctionType:
            copy = MethodType(copier.copy(found, name), self)
        elif type(found) is property:
            return copier.copy(found.fget, name)(self)
        else:
            is_field = type(found) is MemberDescriptorType or attribute in _fields(source)
            if hasattr(type(found), "__get__") and not is_field:
                raise Obstacle(f"it uses `{name}`")
            copy = copier.copy(getattr(source, attribute), name)
        setattr(self, attribute, copy)
        return copy

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        if type(self.__source) is type:
            raise Obstacle(f"it makes a `{self.__name}`")
        return self.__getattr__("__call__")(*args, **kwargs)

    def __iter__(self) -> Iterator[Any]:
        if not isinstance(self.__source, tuple):
            raise Obstacle(f"it goes through `{self.__name}`")
        yield from self.__copier.copy(tuple(self.__source), self.__name)

    def __bool__(self, *_: Any) -> NoReturn:
        raise Obstacle(f"it tests `{self.__name}`")

    __eq__ = __bool__
    __hash__ = None  # type: ignore[assignment]


class Entries(Mapping[Any, Any]):
    """A dict or a table, whose entries are copied as they are asked for."""

    def __init__(self, source: Any, name: str, copier: Copier) -> None:
        self._source, self._name, self._copier = source, name, copier

    def __getitem__(self, key: Any) -> Any:
        return self._copier.copy(self._source[key], f"{self._name}[{key!r}]")

    def __getattr__(self, column: str) -> Any:
        if column not in getattr(self._source, "columns", ()):
            raise AttributeError(f"{self._name}.{column}")
        return self[column]

    def __iter__(self) -> Iterator[Any]:
        yield from self._source

    def __len__(self) -> int:
        return len(self._source)


class Items(Sequence[Any]):
    """A list, whose items are copied as they are asked for."""

    def __init__(self, source: list[Any], name: str, copier: Copier) -> None:
        self._source, self._name, self._copier = source, name, copier

    def __getitem__(self, index: Any) -> Any:
        return self._copier.copy(self._source[index], self._name)

    def __len__(self) -> int:
        return len(self._source)

    def __array__(self, dtype: Any = None, copy: Any = None) -> Any:
        return self._copier.copy(np.array(self._source, dtype), self._name).copy()

    def __add__(self, other: Any) -> Any:
        return list(self) + other

    def __radd__(self, other: Any) -> Any:
        return other + list(self)

    def _refuse(self, *_: Any) -> NoReturn:
        raise Obstacle(f"it changes or compares the list `{self._name}`")

    append = extend = insert = __setitem__ = __iadd__ = __eq__ = _refuse
    __hash__ = None  # type: ignore[assignment]


class Column(np.ndarray):
    """The numbers of a labelled column. Where labels would matter, a real call gives others."""

    @property
    def values(self) -> Any:
        return np.asarray(self)

    def to_numpy(self) -> Any:
        return np.asarray(self)


def read_only(array: Any) -> Any:
    """Return a view that cannot be written through."""
    view = array.view()
    view.setflags(False)
    return view


_LIBRARY_COPIES: dict[str, Attributes] = {}


def _library(module: ModuleType) -> Attributes:
    """Return the copy of a module of NumPy or SciPy, which serves every model."""
    name = module.__name__
    if name not in _LIBRARY_COPIES:
        _LIBRARY_COPIES[name] = Attributes(module, name, Copier())
    return _LIBRARY_COPIES[name]


def _fields(source: Any) -> Any:
    return getattr(type(source), "_fields", ()) if isinstance(source, tuple) else ()


def _package(module: str | None) -> str:
    return (module or "").partition(".")[0]


def _is_plain(value: Any) -> bool:
    """Whether an object's attributes can be read without running code, and any call copied."""
    kind = type(value)
    if kind is type:  # for its constants and static methods
        return _package(value.__module__) not in ("builtins", *LIBRARIES)
    if hasattr(kind, "__getattr__") or type(kind.__getattribute__) is FunctionType:
        return False
    if callable(value):
        return type(kind.__call__) is FunctionType
    return not isinstance(value, np.ndarray)


def _follow(value: Any, name: str, attributes: list[str]) -> None:
    """Take the attributes that the code will, so that an obstacle among them is met now."""
    for attribute in attributes:
        if type(value) is FunctionType or (type(value) is Items and attribute in vars(Items)):
            raise Obstacle(f"it uses `{name}.{attribute}`")
        if type(value) is not Attributes:
            return
        value = getattr(value, attribute, None)


def _require_switches(function: Any, reading: Reading, bound: Mapping[str, Any]) -> None:
    """Refuse a branch, unless it is on an argument that is bound, or a switch by its default."""
    code, given = function.__code__, function.__defaults__ or ()
    names = code.co_varnames[code.co_argcount - len(given) : code.co_argcount]
    defaults = dict(zip(names, given, strict=False)) | (function.__kwdefaults__ or {})
    for name in sorted(reading.tested - bound.keys()):
        default = defaults.get(name, MISSING)
        if not isinstance(default, int | str | None):
            raise Obstacle(f"`{function.__name__}` branches on `{name}`")
