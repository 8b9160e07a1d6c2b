"""The caller's own function as a model, with its parameters read from its signature.

Nothing is known of such a function, so its starts are guessed at random from the sizes of x and y.
"""

import inspect
from collections.abc import Callable, Mapping, Sequence
from copy import copy
from functools import partial
from numbers import Real
from typing import Any

import numpy as np

from ..api.arguments import require_callable
from ..linalg.arrays import Matrix, Vector, expendable
from ..problem.residuals import add_hint
from ..sparse.conversion import full_array
from ..trace.purity import Copier
from .guess import GuessData
from .model import Model, Part, as_model
from .vectors import entry_names, grouped, places_of
from .waves import strongest_frequencies

# The rows in each table of guesses.
TRIALS, FURTHER_TRIALS = 100, 300


class Mixer:
    """Draws tables of guesses, which are the same for the same data."""

    def __init__(self, data: GuessData, rows: int, n: int) -> None:
        self._random, self._shape, self._span = np.random.default_rng(0), (rows, n), data.span

    def __call__(self, *kinds: Matrix) -> Matrix:
        """Return a table with each entry from one of these."""
        return np.choose(self._random.integers(len(kinds), size=self._shape), kinds)

    def sizes(self) -> tuple[Matrix, Matrix, Matrix]:
        """Return plain numbers, rates along x, and lengths along it."""
        numbers, rates, lengths = (
            10 ** self._random.uniform(low, high, self._shape)
            for low, high in ((-0.5, 0.5), (-0.5, 1.7), (-1.7, 0))
        )
        return numbers, rates / self._span, lengths * self._span

    def choice(self, values: Vector, chances: Vector | None = None) -> Matrix:
        """Return a table of some values."""
        return self._random.choice(values, self._shape, p=chances)


class Function(Part):
    """Your own ``f(x, a, b, ...)``, so that it can take a prefix and join other models.

    Parameters
    ----------
    function : callable
        Its arguments after the first are the parameters, and their defaults serve as starts. One
        that `functools.partial` has bound, or whose default is not a number, is left alone. A
        parameter is an array if its start is one, and `*args` is such an array too.
    prefix : str
        Put before the name of each parameter.
    jac : callable, optional
        Takes the same arguments, and returns a column of derivatives for each parameter.
        Without it the function is traced, or else they come from differences.
    """

    is_ready_made, is_own = False, True

    _copier: Copier | None = None  # of a copy for tracing, which knows whether it writes to x
    _star: tuple[str, int] | None = None  # the name of its `*args`, and how many come before
    _has_arrays = False

    def __init__(
        self,
        function: Callable[..., Any],
        prefix: str = "",
        *,
        jac: Callable[..., Any] | None = None,
    ) -> None:
        require_callable(function, "model")
        if jac is not None:
            require_callable(jac, "jac")
        self.function, self._jac = function, jac
        arguments = _arguments_after_x(function)
        bound = function.keywords if isinstance(function, partial) else {}
        chosen = [a for a in arguments if a.name not in bound and _is_parameter(a)]
        stars = [k for k, a in enumerate(arguments) if a.kind is a.VAR_POSITIONAL]
        if stars and chosen[: stars[0]] == arguments[: stars[0]]:
            self._star = arguments[stars[0]].name, stars[0]
        if not (chosen or self._star):
            raise ValueError(
                "`model` must name its parameters after x, as in `f(x, a, b)` or `f(x, *values)`, "
                f"but the signature of {label_of(function)} shows none."
            )
        self.bare_names = tuple(a.name for a in chosen)
        self._defaults = {
            prefix + a.name: float(a.default) for a in chosen if a.default is not a.empty
        }
        self._by_position = chosen == arguments[: len(chosen)] and all(
            a.kind is not a.KEYWORD_ONLY for a in chosen
        )
        super().__init__(prefix)

    def __repr__(self) -> str:
        return f"{label_of(self.function)}({', '.join(self._arguments())})"

    def evaluate(self, x: Any, /, *values: Any) -> Any:
        return self._apply(self.function, x, values)

    def derivatives(self, x: Any, /, *values: Any) -> Sequence[Any]:
        if self._jac is None:
            raise TypeError(f"{self!r} has no exact derivatives, since it was given no `jac`.")
        matrix = np.asarray(full_array(self._apply(self._jac, x, values)))
        if matrix.shape[-1:] != (len(values),):
            raise ValueError(
                f"`jac` must return a column for each of {', '.join(self.names)}, but returned "
                f"shape {matrix.shape}."
            )
        return list(np.moveaxis(matrix, -1, 0))

    @property
    def has_derivatives(self) -> bool:
        return self._jac is not None

    @property
    def arguments(self) -> list[str]:
        """The names of its parameters, with one for a whole array, and any `*args` among them."""
        names = [*places_of(self.bare_names)]
        if self._star and self._star[0] not in names:
            names.insert(self._star[1], self._star[0])
        return [self.prefix + name for name in names]

    @property
    def star(self) -> str | None:
        """The name of its `*args`, if it has any."""
        return self._star and self.prefix + self._star[0]

    def sized(self, shapes: Mapping[str, tuple[int, ...]]) -> "Function":
        """Return the function with arrays of these shapes among its parameters."""
        if self._has_arrays or not any(shapes.get(name) for name in self.arguments):
            return self
        twin, arguments = copy(self), [a for a in self.arguments if a != self.star or a in shapes]
        twin.names = tuple(e for name in arguments for e in entry_names(name, shapes.get(name, ())))
        twin.bare_names = tuple(name.removeprefix(self.prefix) for name in twin.names)
        twin._has_arrays = True
        return twin

    def calling(self, function: Callable[..., Any]) -> "Function":
        """Return the part with another function that takes the same arguments."""
        twin = copy(self)
        twin.function = function
        return twin

    def in_order(self, values: Sequence[Any]) -> list[Any]:
        """Return the values as arguments by position."""
        named = grouped(self.names, values)
        return [e for name in named for e in (named[name] if name == self.star else [named[name]])]

    def defaults(self) -> dict[str, float]:
        return dict(self._defaults)

    def guesses(self, data: GuessData) -> list[Matrix]:
        """Nothing says what a parameter is, so mix the sizes that it might have.

        The tamest come first, since a negative width or an aliased frequency fits just as well.
        """
        mixer = Mixer(data, TRIALS, len(self.names))
        numbers, rates, lengths = mixer.sizes()
        places, heights = mixer.choice(data.x), mixer.choice(data.residual)
        return [
            np.concatenate([np.ones((1, len(self.names))), mixer(numbers, rates)]),
            mixer(places, lengths),
            mixer(numbers, rates, places, lengths, np.abs(heights)),
            mixer(numbers, -numbers, rates, -rates, places, lengths, -lengths, heights),
        ]

    def further_guesses(self, data: GuessData) -> list[Matrix]:
        """Return tables that a tape can afford: for peaks, for a pole beyond x, and for waves."""
        mixer = Mixer(data, FURTHER_TRIALS, len(self.names))
        numbers, rates, lengths = mixer.sizes()
        away = (data.residual - np.median(data.residual)) ** 2 * data.weights
        peaks = mixer.choice(data.x, away / away.sum() if 0 < away.sum() < np.inf else None)
        poles = mixer(data.x.max() + lengths, data.x.min() - lengths, lengths - data.x.min())
        tables = [mixer(peaks, lengths / 3), mixer(poles, poles, numbers, -numbers, lengths)]
        # An x that is spaced geometrically would ask for a transform of millions of points.
        spacing = max(data.spacing, data.span / len(data.x) / 64)
        level = data._replace(residual=data.residual - data.residual.mean(), spacing=spacing)
        if len(lines := strongest_frequencies(level, 0.0, np.inf)[:2]) and lines.all():
            waves = mixer.choice(np.concatenate([lines, 2 * np.pi * lines, 1 / lines]))
            tables.append(mixer(waves, waves, numbers, rates, lengths))
        return tables

    def _traceable(self, copier: Copier) -> Part:
        if type(self) not in (Function, PositionalFunction):
            return super()._traceable(copier)
        twin = self.calling(copier.model(self.function))
        twin._copier = copier
        return twin

    def _apply(self, callback: Callable[..., Any], x: Any, values: Sequence[Any]) -> Any:
        if self._copier is None or self._copier.writes:
            x = expendable(x)
        try:
            return self._called(callback, x, values)
        except (TypeError, ValueError) as error:
            add_hint(error)
            raise

    def _called(self, callback: Callable[..., Any], x: Any, values: Sequence[Any]) -> Any:
        if self._by_position:
            return callback(x, *(self.in_order(values) if self._has_arrays else values))
        named = grouped(self.bare_names, values)
        if self._star is None or self._star[0] not in named:
            return callback(x, **named)
        *first, rest = map(named.pop, [*named][: self._star[1] + 1])
        return callback(x, *first, *rest, **named)


class PositionalFunction(Function):
    """A function that takes these parameters in order, whatever its signature says."""

    def __init__(
        self, function: Callable[..., Any], names: tuple[str, ...], prefix: str = ""
    ) -> None:
        self.function, self._jac, self._by_position = function, None, True
        self.bare_names, self._defaults = names, {}
        Part.__init__(self, prefix)


@as_model.register(Callable)  # type: ignore[call-overload, untyped-decorator]
def _wrapped(function: Any) -> Model:
    if isinstance(function, type) and issubclass(function, Model):
        name = function.__name__
        raise TypeError(f"`model` must be an instance: write `{name}()`, with brackets.")
    return function if isinstance(function, Model) else Function(function)


def has_function(model: Model) -> bool:
    """Whether a part is the caller's own, which may not broadcast or take any x but the data's."""
    return any(part.is_own for part in model.parts())


def _arguments_after_x(function: Callable[..., Any]) -> list[inspect.Parameter]:
    if isinstance(function, np.vectorize):  # whose own signature is (*args, **kwargs)
        function = function.pyfunc
    try:
        return list(inspect.signature(function).parameters.values())[1:]
    except (TypeError, ValueError):
        return []


def _is_parameter(argument: inspect.Parameter) -> bool:
    if argument.kind in (argument.VAR_POSITIONAL, argument.VAR_KEYWORD):
        return False
    default = argument.default
    return default is argument.empty or (
        not isinstance(default, bool) and isinstance(default, Real)
    )


def label_of(function: Callable[..., Any]) -> str:
    """Return what a function is called."""
    function = function.func if isinstance(function, partial) else function
    return getattr(function, "__name__", type(function).__name__)
