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
from ..linalg.arrays import Matrix, expendable
from ..sparse.conversion import full_array
from ..trace.purity import Copier
from .guess import GuessData
from .model import Model, Part, as_model

# The rows in each table of guesses.
TRIALS = 100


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
        random, shape = np.random.default_rng(0), (TRIALS, len(self.names))

        def mixed(*kinds: Matrix) -> Matrix:
            return np.choose(random.integers(len(kinds), size=shape), kinds)

        numbers = 10 ** random.uniform(-0.5, 0.5, shape)
        rates = 10 ** random.uniform(-0.5, 1.7, shape) / data.span
        lengths = 10 ** random.uniform(-1.7, 0, shape) * data.span
        places, heights = random.choice(data.x, shape), random.choice(data.residual, shape)
        return [
            np.concatenate([np.ones((1, shape[1])), mixed(numbers, rates)]),
            mixed(places, lengths),
            mixed(numbers, rates, places, lengths, np.abs(heights)),
            mixed(numbers, -numbers, rates, -rates, places, lengths, -lengths, heights),
        ]

    def _traceable(self, copier: Copier) -> Part:
        super()._traceable(copier)
        twin = copy(self)
        twin.function = copier.copy(self.function, "model")
        return twin

    def _apply(self, callback: Callable[..., Any], x: Any, values: Sequence[Any]) -> Any:
        if self._by_position:
            return callback(expendable(x), *values)
        return callback(expendable(x), **dict(zip(self.bare_names, values, strict=True)))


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
