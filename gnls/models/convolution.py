"""A model as an instrument sees it: Σ wₖ f(x − tₖ), for weights w that add up to one.

The offsets t are evenly spaced, so the model is evaluated once on a lattice that reaches beyond
the data, and there are no edge effects.
"""

from collections.abc import Callable, Sequence
from copy import copy
from math import ceil, isfinite
from numbers import Real
from typing import Any

import numpy as np

from ..intake.columns import as_numbers
from ..intake.units import unit_of
from ..linalg.arrays import EPSILON, Matrix, Vector, real_array, require_finite
from ..trace.graph import Obstacle
from ..trace.purity import Copier
from .guess import GuessData, geometric_grid, typical_spacing
from .lattice import EVEN, Lattice, Window, is_whole
from .model import Composite, Model, Part, as_model, require_distinct
from .peaks import Peak

# The lattice has so many points to each of the data, unless those lie on a measured kernel's own.
# Where the data cluster, it has at most the second number.
OVERSAMPLING, FINEST, MOST_CELLS = 4, 32, 2**16


class Kernel(Part):
    """A modelled resolution. A peak has only its widths, since it is centred and normalized."""

    def __init__(self, shape: Model) -> None:
        self.shape, self._pinned = shape, (1.0, 0.0) if isinstance(shape, Peak) else ()
        self.bare_names = shape.names[len(self._pinned) :]
        self.positive, self.fractions = (
            tuple(part.prefix + name for part in shape.parts() for name in getattr(part, kind))
            for kind in ("positive", "fractions")
        )
        super().__init__()

    def __repr__(self) -> str:
        return repr(self.shape)

    @property
    def is_ready_made(self) -> bool:
        return all(part.is_ready_made for part in self.shape.parts())

    @property
    def is_own(self) -> bool:
        return not self.is_ready_made

    @property
    def has_derivatives(self) -> bool:
        return self.shape.exact

    def evaluate(self, x: Any, /, *values: Any) -> Any:
        return self.shape.evaluate(x, *self._pinned, *values)

    def derivatives(self, x: Any, /, *values: Any) -> Sequence[Any]:
        return self.shape.derivatives(x, *self._pinned, *values)[len(self._pinned) :]

    def defaults(self) -> dict[str, float]:
        return {name: v for part in self.shape.parts() for name, v in part.defaults().items()}

    def guesses(self, data: GuessData) -> list[Matrix]:
        """The first is narrow, so that the other parts can be placed before it."""
        widths = geometric_grid(data.resolution, data.span / 8, ratio=2.0, most=8)
        if isinstance(self.shape, Peak):
            return [np.concatenate([self.shape.placed_at(np.zeros(1), w) for w in widths])[:, 2:]]
        return [np.outer([*widths, *1 / widths], np.ones(len(self.names)))]


class Convolved(Model):
    """A model convolved with the resolution of an instrument, which is normalized to unit area.

    Parameters
    ----------
    model : Model or callable
        It is also evaluated beyond the data, as far as the kernel reaches.
    kernel : array_like, pair of arrays, Model or callable
        Measured, as ``(offsets, values)``, or as values alone, which are spaced as x is and centred
        as by ``np.convolve(..., "same")``. Or modelled, as a function of the offset whose
        parameters are fitted too. A ready-made peak brings only its widths.
    onset : float, optional
        The x before which the model is zero, as a decay is before its pulse.
    """

    _kernel: Kernel | None = None
    _offsets: Any = None
    _values: Any = None
    _lattice: Lattice | None = None

    def __init__(
        self, model: Model | Callable[..., Any], kernel: Any, *, onset: float | None = None
    ) -> None:
        if not (onset is None or (isinstance(onset, Real) and isfinite(onset))):
            raise ValueError(f"`onset` must be a finite number or None, but is {onset!r}.")
        self.model, self.onset = as_model(model), None if onset is None else float(onset)
        if callable(kernel):
            self._kernel = Kernel(as_model(kernel))
            require_distinct(self.model, self._kernel)
        else:
            self._offsets, self._values = _measured(kernel)
        self.names = self.model.names + (self._kernel.names if self._kernel else ())

    def __repr__(self) -> str:
        kernel = self._kernel or f"<{np.size(self._values)} values>"
        onset = "" if self.onset is None else f", onset={self.onset!r}"
        return f"Convolved({self.model!r}, {kernel}{onset})"

    @property
    def prefix(self) -> str:
        """That of a single part within it."""
        return getattr(self.model, "prefix", "")

    @property
    def resolution(self) -> object:
        """What the terms of one convolution have in common."""
        return self._kernel or id(self._values)

    @property
    def shift(self) -> float:
        """How far a measured kernel moves a peak."""
        if self._offsets is None or self._values is None:
            return 0.0
        return float(self._offsets[np.abs(self._values).argmax()])

    @property
    def is_spaced_as_x(self) -> bool:
        """Whether the kernel is values alone."""
        return self._values is not None and self._offsets is None

    @property
    def step(self) -> float:
        """The distance between the offsets of the kernel, in a model that has been laid on x."""
        assert self._lattice is not None
        return self._lattice.kernel_step

    def around(self, model: Model) -> "Convolved":
        """Return another model with the same kernel."""
        twin = copy(self)
        twin.model, twin.names = model, model.names + self.names[len(self.model.names) :]
        return twin

    def parts(self) -> tuple[Part, ...]:
        return self.model.parts() + ((self._kernel,) if self._kernel else ())

    def terms(self) -> tuple[Model, ...]:
        return tuple(map(self.around, self.model.terms()))

    def rebuilt(self, change: Callable[[Part], Part | None]) -> Model | None:
        inner = self.model.rebuilt(change)
        return inner and self.around(inner)

    def laid_on(self, x: Vector | None) -> Model:
        if x is None:
            raise ValueError(f"{self!r} needs `x` to hold one real number for each entry of `y`.")
        twin = self.around(self.model.laid_on(x))
        lattice = twin._lattice = self._lattice or self._lattice_for(x)
        onset = -np.inf if self.onset is None else self.onset
        least = max(x.min() - lattice.last * lattice.step, onset)
        for part in self.model.parts():
            if least < 0 and not part.takes_negative_x:
                raise ValueError(
                    f"{part!r} needs `x` that is not negative, but the kernel reaches below zero. "
                    "If the model is zero there, pass `onset=0` to `Convolved`."
                )
        return twin

    def evaluate(self, x: Any, /, *values: Any) -> Any:
        inner, own = values[: len(self.model.names)], values[len(self.model.names) :]
        lattice = self._lattice or self._lattice_for(np.ravel(x))
        first, weights, _ = self._weights(lattice, own, False)
        window = Window(lattice, first, weights.shape[-1], np.asarray(x, float), self.onset)
        return window.summed(self.model.evaluate(window.points, *inner), weights)

    def derivatives(self, x: Any, /, *values: Any) -> Sequence[Any]:
        inner, own = values[: len(self.model.names)], values[len(self.model.names) :]
        lattice = self._lattice or self._lattice_for(np.ravel(x))
        first, weights, slopes = self._weights(lattice, own, True)
        window = Window(lattice, first, weights.shape[-1], np.asarray(x, float), self.onset)
        curve = self.model.evaluate(window.points, *inner) if slopes else None
        return [
            *(
                window.summed(each, weights)
                for each in self.model.derivatives(window.points, *inner)
            ),
            *(window.summed(curve, each) for each in slopes),
        ]

    def _copy_for_tracing(self, copier: Copier) -> Model:
        raise Obstacle("it is a convolution")

    def _weights(self, lattice: Lattice, own: Any, sloped: bool) -> tuple[float, Any, list[Any]]:
        """Return the first offset that matters, the weights from there on, and their slopes."""
        if self._kernel is None:
            return lattice.first, lattice.weights, []
        offsets = np.arange(lattice.first, 1 - lattice.first) * lattice.step
        shape = self._kernel.evaluate(offsets, *own)
        weights = shape / (total := shape.sum(-1, keepdims=True))
        matter = np.flatnonzero(
            (~(np.abs(weights) < EPSILON**1.25)).reshape(-1, len(offsets)).any(0)
        )
        span = slice(matter[0], matter[-1] + 1)
        slopes = self._kernel.derivatives(offsets, *own) if sloped else ()
        slopes = [
            ((each - weights * each.sum(-1, keepdims=True)) / total)[..., span] for each in slopes
        ]
        return lattice.first + span.start, weights[..., span], slopes

    def _lattice_for(self, x: Vector) -> Lattice:
        origin, span, spacing = float(x.min()), float(np.ptp(x)), typical_spacing(x)
        if self._offsets is None and not span > 0:
            raise ValueError(
                f"{self!r} takes its spacing from `x`, which needs two distinct values."
            )
        even = _even_step(x, EVEN)
        if self._values is None:
            step = max((even or spacing) / OVERSAMPLING, span / min(FINEST * len(x), MOST_CELLS))
            return Lattice(origin, step, -ceil(span / step), None)
        offsets, values = self._offsets, self._values
        if offsets is None:
            if even is None:
                raise ValueError(
                    "A `kernel` of values alone needs evenly spaced `x`. Pass `(offsets, values)`."
                )
            offsets = (np.arange(len(values)) - (len(values) - 1) // 2) * even
            offsets, values = (offsets, values) if x[0] < x[-1] else (-offsets[::-1], values[::-1])
        step = _even_step(offsets, EVEN) or max(
            typical_spacing(offsets), np.ptp(offsets) / MOST_CELLS
        )
        count = round(np.ptp(offsets) / step) + 1
        samples = np.interp(offsets[0] + step * np.arange(count), offsets, values)
        finer = 1 if is_whole((x - origin) / step) else min(ceil(OVERSAMPLING * step / spacing), 64)
        weights = np.zeros((count - 1) * finer + 1)
        weights[::finer] = samples / samples.sum()
        return Lattice(origin, step / finer, offsets[0] / step * finer, weights)


def _even_step(x: Vector, allowed: float) -> float | None:
    """Return the step of a grid that the points lie on, some gaps aside, if there is one."""
    gaps = np.diff(distinct := np.unique(x))
    if not len(gaps):
        return None
    step = float(np.ptp(x) / np.rint(gaps / np.median(gaps)).sum())
    places = (distinct - distinct[0]) / step
    return step if np.abs(places - np.rint(places)).max() <= allowed else None


def _measured(kernel: Any) -> tuple[Vector | None, Vector]:
    """Return any offsets, which rise, and the values."""
    if isinstance(units := unit_of(kernel), tuple) and units[0] is not None:
        raise ValueError("The offsets of `kernel` must be plain numbers, in the unit of x.")
    array = real_array(as_numbers(kernel, "kernel"), "kernel")
    if not ((array.ndim == 1 and array.size) or (array.ndim == 2 == len(array) and array.size > 2)):
        raise ValueError(
            "`kernel` must be a model, a vector of values, or a pair `(offsets, values)` of two or "
            f"more each, but has shape {array.shape}."
        )
    require_finite(array, "kernel")
    if not np.atleast_2d(array)[-1].sum() > 0:
        raise ValueError("The values of `kernel` must have a positive sum.")
    if array.ndim == 1:
        return None, array
    offsets, values = array[:, np.argsort(array[0])]
    if (repeats := np.diff(offsets) == 0).any():
        raise ValueError(f"`kernel` has the offset {offsets[repeats.argmax()]} twice.")
    return offsets, values


def beneath(term: Model) -> tuple[Model, object]:
    """Return a term of a sum without its convolution, and what tells convolutions apart."""
    return (term.model, term.resolution) if isinstance(term, Convolved) else (term, None)


def convolutions(model: Model) -> list[Convolved]:
    """Return those that are anywhere in a model."""
    if isinstance(model, Convolved):
        return [model, *convolutions(model.model)]
    sides = (model.left, model.right) if isinstance(model, Composite) else ()
    return [each for side in sides for each in convolutions(side)]
