"""The caller's own function as a model, with its parameters read from its signature.

Nothing is known of such a function, so its starts are guessed at random from the sizes of x and y.
"""

import inspect
from collections.abc import Callable, Sequence
from copy import copy
from functools import partial
from numbers import Real
from typing import Any

import numpy as np

from ..api.arguments import require_callable
from ..linalg.arrays import Matrix, Vector, expendable
from ..sparse.conversion import full_array
from ..trace.purity import Copier
from .guess import GuessData
from .model import Model, Part, as_model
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
        that `functools.partial` has bound, or whose default is not a number, is left alone.
    prefix : str
        Put before the name of each parameter.
    jac : callable, optional
        Takes the same arguments, and returns a column of derivatives for each parameter.
        Without it the function is traced, or else they come from differences.
    """

    is_ready_made = False

    _copier: Copier | None = None  # of a copy for tracing, which knows whether it writes to x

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
        self.function, self._jac, self.exact = function, jac, jac is not None
        arguments = _arguments_after_x(function)
        bound = function.keywords if isinstance(function, partial) else {}
        chosen = [a for a in arguments if a.name not in bound and _is_parameter(a)]
        if not chosen:
            raise ValueError(
                "`model` must name its parameters after x, as in `f(x, a, b)`, but the signature "
                f"of {_label(function)} shows none. For `f(x, *values)`, use `curve_fit`."
            )
        self.bare_names = tuple(a.name for a in chosen)
        self._defaults = {
            prefix + a.name: float(a.default) for a in chosen if a.default is not a.empty
        }
        self._by_position = chosen == arguments[: len(chosen)] and (
            chosen[-1].kind is not inspect.Parameter.KEYWORD_ONLY
        )
        super().__init__(prefix)

    def __repr__(self) -> str:
        return f"{_label(self.function)}({', '.join(self._arguments())})"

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
        level = data._replace(residual=data.residual - data.residual.mean())
        if len(lines := strongest_frequencies(level, 0.0, np.inf)[:2]) and lines.all():
            waves = mixer.choice(np.concatenate([lines, 2 * np.pi * lines, 1 / lines]))
            tables.append(mixer(waves, waves, numbers, rates, lengths))
        return tables

    def _traceable(self, copier: Copier) -> Part:
        if type(self) not in (Function, PositionalFunction):
            return super()._traceable(copier)
        twin = copy(self)
        twin.function, twin._copier = copier.model(self.function), copier
        return twin

    def _apply(self, callback: Callable[..., Any], x: Any, values: Sequence[Any]) -> Any:
        if self._copier is None or self._copier.writes:
            x = expendable(x)
        if self._by_position:
            return callback(x, *values)
        return callback(x, **dict(zip(self.bare_names, values, strict=True)))


class PositionalFunction(Function):
    """A function that takes so many parameters in order, whatever its signature says."""

    def __init__(self, function: Callable[..., Any], n: int) -> None:
        self.function, self._jac, self.exact, self._by_position = function, None, False, True
        self.bare_names, self._defaults = tuple(map(str, range(n))), {}
        Part.__init__(self)


@as_model.register(Callable)  # type: ignore[call-overload, untyped-decorator]
def _wrapped(function: Any) -> Model:
    if isinstance(function, type) and issubclass(function, Model):
        name = function.__name__
        raise TypeError(f"`model` must be an instance: write `{name}()`, with brackets.")
    return function if isinstance(function, Model) else Function(function)


def has_function(model: Model) -> bool:
    """Whether a part is the caller's own, which may not broadcast or take any x but the data's."""
    return any(isinstance(part, Function) for part in model.parts())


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


def _label(function: Callable[..., Any]) -> str:
    function = function.func if isinstance(function, partial) else function
    return getattr(function, "__name__", type(function).__name__)
