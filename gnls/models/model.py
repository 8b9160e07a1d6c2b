"""A model is a tree: sums and products whose leaves, the parts, own the parameters.

A ready-made part has only a formula, which is traced for its derivatives. It also says what the
search for a start needs to know: which parameters are linear, and what the others might be.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Container, Iterable, Sequence
from copy import copy
from difflib import get_close_matches
from functools import singledispatch
from math import inf, isfinite
from numbers import Real
from reprlib import repr as brief
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import NDArray

from ..linalg.arrays import Indices, Matrix, Vector
from ..trace.formulas import partial_derivatives
from ..trace.graph import Obstacle
from ..trace.purity import Copier
from .guess import GuessData
from .vectors import by_entry


class Model(ABC):
    """A function of x with named parameters. Models combine with ``+`` and ``*``.

    A call, `jacobian` and `names` are public. The other members serve `fit`, and may change. For a
    model of your own, use `Function` and not a subclass.

    Attributes
    ----------
    names : tuple of str
        The parameters, in the order in which a call takes them.
    """

    names: tuple[str, ...]
    __array_ufunc__ = None  # an array times a model is an error, not an array of models

    def __call__(self, x: Any, /, *values: Any, **named: Any) -> Any:
        """Return the model at x, for parameters in order or by name. They broadcast against x."""
        return self.evaluate(_as_array(x), *self._in_order(values, named))

    def jacobian(self, x: Any, /, *values: Any, **named: Any) -> NDArray[Any]:
        """Return the derivatives in the parameters, along a last axis after the model's own."""
        columns = self.derivatives(_as_array(x), *self._in_order(values, named))
        shape = np.broadcast_shapes(*map(np.shape, (*columns, *values, *named.values())))
        matrix = np.empty((*shape, len(columns)), np.result_type(float, *columns))
        for j, column in enumerate(columns):
            matrix[..., j] = column
        return matrix

    def __add__(self, other: Callable[..., Any]) -> "Model":
        return Sum(self, as_model(other)) if callable(other) else NotImplemented

    def __radd__(self, other: Callable[..., Any] | int) -> "Model":
        if callable(other):
            return Sum(as_model(other), self)
        return self if type(other) is int and other == 0 else NotImplemented  # `sum` starts at 0

    def __mul__(self, other: Callable[..., Any]) -> "Model":
        return Product(self, as_model(other)) if callable(other) else NotImplemented

    def __rmul__(self, other: Callable[..., Any]) -> "Model":
        return Product(as_model(other), self) if callable(other) else NotImplemented

    @abstractmethod
    def evaluate(self, x: Any, /, *values: Any) -> Any:
        """Return the model at x, without checking the arguments."""

    @abstractmethod
    def derivatives(self, x: Any, /, *values: Any) -> Sequence[Any]:
        """Return the derivative in each parameter, without checking the arguments."""

    @abstractmethod
    def parts(self) -> tuple["Part", ...]:
        """Return the leaves, from left to right."""

    @abstractmethod
    def rebuilt(self, change: Callable[["Part"], "Part | None"]) -> "Model | None":
        """Return the model with each part replaced, or left out where `change` returns None."""

    @property
    def exact(self) -> bool:
        """Whether `derivatives` can be called."""
        return all(part.has_derivatives for part in self.parts())

    def restricted(self, parts: Container["Part"]) -> "Model":
        """Return the model of some of its parts alone, of which there must be at least one."""
        model = self.rebuilt(lambda part: part if part in parts else None)
        assert model is not None
        return model

    def positions(self, inner: "Model") -> Indices:
        """Return the positions among `names` of the parameters of a model within this one."""
        return np.array([self.names.index(name) for name in inner.names])

    def laid_on(self, x: Vector | None) -> "Model":
        """Return the model with any convolution fixed to the spacing of these points."""
        return self

    def terms(self) -> tuple["Model", ...]:
        """Return the models that this one is the sum of."""
        return (self,)

    def _copy_for_tracing(self, copier: Copier) -> "Model | None":
        return self.rebuilt(lambda part: part._traceable(copier))

    def _in_order(self, values: tuple[Any, ...], named: dict[str, Any]) -> tuple[Any, ...]:
        named = by_entry(named, self.names, "parameters")
        require_known(named, self.names, "The call")
        rest = self.names[len(values) :]
        if len(values) > len(self.names) or named.keys() != set(rest):
            raise TypeError(
                f"{self!r} takes x and then one value for each of {', '.join(self.names)}. "
                "To fit it, pass the model itself to `fit`."
            )
        return (*values, *(named[name] for name in rest))


class Part(Model):
    """A model that is not made of others.

    Attributes
    ----------
    bare_names : tuple of str
        The names without the prefix.
    linear : tuple of str
        Those that the model is linear in, all at once.
    positive : tuple of str
        Those that are bounded below by zero.
    fractions : tuple of str
        Those that lie between zero and one.
    takes_negative_x : bool
        Whether it is defined there.
    """

    bare_names: tuple[str, ...]
    linear: tuple[str, ...] = ()
    positive: tuple[str, ...] = ()
    fractions: tuple[str, ...] = ()
    takes_negative_x = True

    def __init__(self, prefix: str = "") -> None:
        if not isinstance(prefix, str):
            raise TypeError(
                f"`prefix` must be a string, but is {prefix!r}. Starts go to `fit`, as `p0`."
            )
        self.prefix = prefix
        self.names = tuple(prefix + name for name in self.bare_names)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({', '.join(self._arguments())})"

    def parts(self) -> tuple["Part", ...]:
        return (self,)

    def rebuilt(self, change: Callable[["Part"], "Part | None"]) -> Model | None:
        return change(self)

    def derivatives(self, x: Any, /, *values: Any) -> Sequence[Any]:
        return partial_derivatives(self.evaluate, x, values)

    @property
    def is_ready_made(self) -> bool:
        """Whether its formula is one of ours."""
        return type(self).__module__.startswith(f"{__package__}.")

    @property
    def is_own(self) -> bool:
        """Whether it calls a function of the caller's."""
        return False

    @property
    def has_derivatives(self) -> bool:
        """Whether they are known without tracing the caller's code."""
        return True

    def measures(self, *values: float) -> dict[str, float]:
        """Return what a report should give besides the parameters, such as an area."""
        return {}

    def defaults(self) -> dict[str, float]:
        """Return the starts that the part comes with."""
        return {}

    def guesses(self, data: GuessData) -> list[Matrix]:
        """Return tables of starts, one in each row, in which linear parameters may be anything.

        The best rows of each table are tried. If they fit equally well, the earlier table wins.
        """
        return [np.ones((1, len(self.names)))]

    def grid(self, data: GuessData) -> Matrix:
        """Return starts that cover every curve with this x, whatever its values are."""
        return np.concatenate(self.guesses(data))

    def canonical(self, values: Vector) -> Vector:
        """Return the usual one of the sets of values that give the same curve as these."""
        return values

    def _traceable(self, copier: Copier) -> "Part":
        """Return a part that does nothing but compute, as the ready-made ones are known to."""
        if not self.is_ready_made:
            raise Obstacle(f"{self!r} is a subclass of a model")
        return self

    def _arguments(self) -> list[str]:
        return [repr(self.prefix)] if self.prefix else []


class FromOrigin(Part):
    """A part that is a function of ``x - origin``.

    Some parameters describe the curve at x = 0, which may be far from the data: the amplitude of a
    decay in Unix time, taken at 1970, overflows. So the origin is moved if zero is out of reach.

    Attributes
    ----------
    origin : float or None
        None stands for zero, and allows `fit` to move it.
    at_origin : tuple of str
        The parameters whose meaning depends on the origin.
    """

    origin: float | None
    at_origin: tuple[str, ...]
    # How many times their own range the data may lie from zero before the origin is moved: as a
    # rule, and if the caller has given a value that depends on it.
    _reach: float
    _pinned_reach = inf

    def __init__(self, prefix: str = "", *, origin: float | None = None) -> None:
        super().__init__(prefix)
        if not (origin is None or (isinstance(origin, Real) and isfinite(origin))):
            raise ValueError(f"`origin` must be a finite number or None, but is {origin!r}.")
        self.origin = None if origin is None else float(origin)

    def near(self, x: Vector, pinned: bool) -> Self:
        """Return the part itself, or a copy with its origin at the least x if that is needed."""
        low, high = float(x.min()), float(x.max())
        is_far = self._is_beyond_reach(max(low, -high), high - low, pinned)
        if self.origin is not None or not is_far:
            return self
        moved = copy(self)
        moved.origin = low
        return moved

    def _is_beyond_reach(self, distance: Any, span: Any, pinned: bool) -> Any:
        with np.errstate(all="ignore"):
            return (span > 0) & ((self._pinned_reach if pinned else self._reach) * span < distance)

    def _shifted(self, x: Any) -> Any:
        return x - (self.origin or 0.0)

    def _arguments(self) -> list[str]:
        return super()._arguments() + ([f"origin={self.origin!r}"] if self.origin else [])


class Composite(Model):
    """Two models joined by an operator."""

    _symbol: ClassVar[str]

    def __init__(self, left: Model, right: Model) -> None:
        require_distinct(left, right)
        self.left, self.right, self.names = left, right, left.names + right.names

    def __repr__(self) -> str:
        return f" {self._symbol} ".join(
            f"({side!r})" if isinstance(side, Sum) and not isinstance(self, Sum) else repr(side)
            for side in (self.left, self.right)
        )

    def parts(self) -> tuple[Part, ...]:
        return self.left.parts() + self.right.parts()

    def rebuilt(self, change: Callable[[Part], Part | None]) -> Model | None:
        left, right = self.left.rebuilt(change), self.right.rebuilt(change)
        return type(self)(left, right) if left and right else left or right

    def laid_on(self, x: Vector | None) -> Model:
        return type(self)(self.left.laid_on(x), self.right.laid_on(x))

    def _split(self, values: tuple[Any, ...]) -> tuple[tuple[Any, ...], tuple[Any, ...]]:
        return values[: len(self.left.names)], values[len(self.left.names) :]


class Sum(Composite):
    """``left + right``."""

    _symbol = "+"

    def evaluate(self, x: Any, /, *values: Any) -> Any:
        first, second = self._split(values)
        return self.left.evaluate(x, *first) + self.right.evaluate(x, *second)

    def derivatives(self, x: Any, /, *values: Any) -> Sequence[Any]:
        first, second = self._split(values)
        return [*self.left.derivatives(x, *first), *self.right.derivatives(x, *second)]

    def terms(self) -> tuple[Model, ...]:
        return self.left.terms() + self.right.terms()


class Product(Composite):
    """``left * right``."""

    _symbol = "*"

    def evaluate(self, x: Any, /, *values: Any) -> Any:
        first, second = self._split(values)
        return self.left.evaluate(x, *first) * self.right.evaluate(x, *second)

    def derivatives(self, x: Any, /, *values: Any) -> Sequence[Any]:
        first, second = self._split(values)
        left, right = self.left.evaluate(x, *first), self.right.evaluate(x, *second)
        return [
            *(column * right for column in self.left.derivatives(x, *first)),
            *(left * column for column in self.right.derivatives(x, *second)),
        ]


@singledispatch
def as_model(model: Any) -> Model:
    """Return the caller's model as a `Model`. `function.py` registers the case of a callable."""
    raise TypeError(
        f"`model` must be callable, but is {brief(model)}. Pass a function `f(x, a, b, ...)`, or "
        "one of `gnls.models`."
    )


def require_distinct(first: Model, second: Model) -> None:
    """Raise an error if two models that are to be joined have a parameter in common."""
    if shared := [name for name in first.names if name in second.names]:
        raise ValueError(
            f"{first!r} and {second!r} both have parameters named {', '.join(shared)}. "
            'Give one a prefix, as in `Gaussian(prefix="a_")`.'
        )


def require_known(given: Iterable[Any], names: Sequence[str], argument: str) -> None:
    """Raise an error that lists the right names, if one of those given is not among them."""
    for name in given:
        if name not in names:
            close = get_close_matches(str(name), names, n=1)
            hint = f" Did you mean {close[0]!r}?" if close else ""
            raise ValueError(
                f"{argument} names {name!r}, but the model's parameters are "
                f"{', '.join(names)}.{hint}"
            )


def _as_array(x: Any) -> Any:
    return np.asarray(x) if isinstance(x, list | range) else x
