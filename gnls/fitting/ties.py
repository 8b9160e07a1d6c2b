"""Parameters that are functions of others.

A tied parameter keeps its place among the values, where the solver sees it as fixed. The model
works it out anew at every call, and the result propagates errors to it.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from graphlib import CycleError, TopologicalSorter
from typing import Any

import numpy as np

from ..linalg.arrays import TINY, Mask, Matrix, Vector
from ..models.model import Model, Part, require_known
from ..models.vectors import entries_of, places_of
from ..problem.bounds import Box
from ..sparse.conversion import full_array
from ..trace.purity import Copier
from .formulas import Formula, slopes_of
from .parameters import Parameters, holding


class Tied(Model):
    """A model that ignores the values given for its tied parameters.

    Attributes
    ----------
    inner : Model
        The model without ties.
    ties : dict
        A `Formula` by name, in an order in which each follows those that it needs.
    box : Box
        The bounds before the tied parameters were held.
    """

    def __init__(self, inner: Model, ties: Mapping[str, Formula], box: Box) -> None:
        self.inner, self.names, self.ties, self.box = inner, inner.names, dict(ties), box
        self._targets = {name: _positions(name, self.names) for name in ties}

    def __repr__(self) -> str:
        return repr(self.inner)

    @property
    def marks(self) -> Mask:
        """Marks the tied parameters."""
        return np.isin(self.names, entries_of([*self.ties], self.names))

    @property
    def descriptions(self) -> dict[str, str]:
        """For each tied entry, the names of the parameters that it follows from."""
        pairs = ((entries_of([name], self.names), tie) for name, tie in self.ties.items())
        return {entry: ", ".join(tie.places) for entries, tie in pairs for entry in entries}

    def roots(self, index: int) -> set[int]:
        """Return the parameters that are not tied, and that one depends on."""
        needs = {j: self.ties[name].sources for name, own in self._targets.items() for j in own}
        found, waiting = {index}, [index]
        while waiting:
            waiting += (new := set(needs.get(waiting.pop(), ())) - found)
            found |= new
        return found - needs.keys()

    @property
    def exact(self) -> bool:
        return False

    def completed(self, values: Sequence[Any] | Vector) -> list[Any]:
        """Return the values with the tied ones worked out."""
        values = list(values)
        for j in (j for targets in self._targets.values() for j in targets):
            values[j] = np.nan
        for name, formula in self.ties.items():
            targets, value = self._targets[name], formula(values)
            shape = getattr(value, "shape", (len(value),) if type(value) in (list, tuple) else ())
            entries = list(value.ravel() if len(shape) > 1 else value) if shape else [value]
            if len(entries) not in (1, len(targets)) or value is None:
                raise ValueError(
                    f"`tied[{name!r}]` must return {len(targets)} value(s), but gave {value!r}."
                )
            for k, j in enumerate(targets):
                values[j] = entries[k % len(entries)]
        return values

    def slopes(self, values: Vector) -> Matrix:
        """Return the derivatives of the completed values, in those that are free."""
        marks, matrix = self.marks, np.eye(len(values))
        box = holding(self.box, marks, values)
        matrix[marks] = slopes_of(lambda p: np.array(self.completed(p))[marks], values, box)
        return matrix

    def reconciled(self, values: Vector) -> Iterator[Vector]:
        """Yield values that break the ties as they are, and then with the free ones giving way."""
        yield values
        with np.errstate(all="ignore"), suppress(ArithmeticError, ValueError):
            completed = np.array(self.completed(values), float)
            slopes, gaps = self.slopes(completed)[self.marks], (values - completed)[self.marks]
            sizes = np.abs(slopes).max(axis=1, keepdims=True, initial=TINY)
            yield values + np.linalg.lstsq(slopes / sizes, gaps / sizes[:, 0], rcond=None)[0]

    def chained(self, jac: Callable[..., Any], x: Any, *values: float) -> Any:
        """Return the Jacobian of this model, from the caller's one of the model without ties."""
        every = np.array(self.completed(values))
        return np.asarray(full_array(jac(x, *every))) @ self.slopes(every)

    def evaluate(self, x: Any, /, *values: Any) -> Any:
        return self.inner.evaluate(x, *self.completed(values))

    def derivatives(self, x: Any, /, *values: Any) -> Sequence[Any]:
        return list(np.moveaxis(self.chained(self.inner.jacobian, x, *values), -1, 0))

    def parts(self) -> tuple[Part, ...]:
        return self.inner.parts()

    def rebuilt(self, change: Callable[[Part], Part | None]) -> Model | None:
        return Tied(self.inner.rebuilt(change) or self.inner, self.ties, self.box)

    def laid_on(self, x: Vector | None) -> Model:
        return Tied(self.inner.laid_on(x), self.ties, self.box)

    def _copy_for_tracing(self, copier: Copier) -> Model:
        ties = {name: formula.traceable(copier) for name, formula in self.ties.items()}
        return Tied(self.inner._copy_for_tracing(copier) or self.inner, ties, self.box)


def tied_up(model: Model, parameters: Parameters, tied: Any) -> tuple[Tied, Parameters]:
    """Return the model with the caller's ties, and the parameters with the tied ones held."""
    names, box = model.names, parameters.box
    if not hasattr(tied, "keys"):
        raise TypeError(
            f"`tied` must be a mapping by name, such as {{{names[-1]!r}: {names[0]!r}}}, but is "
            f"{tied!r}."
        )
    require_known(entries_of([*tied], names), names, "`tied`")
    if both := set(entries_of([*tied], names)) & parameters.limited:
        raise ValueError(f"{min(both)!r} is `tied`, so it cannot also be `fixed` or have `bounds`.")
    ties = {name: Formula.of(tied[name], names, f"tied[{name!r}]") for name in tied}
    model = Tied(model, {name: ties[name] for name in _in_order(ties, names)}, box)
    held = holding(box, model.marks, box.project(np.ones(len(names))))
    mentioned = parameters.mentioned.union(
        entries_of([n for name, tie in ties.items() for n in (name, *tie.places)], names)
    )
    return model, parameters._replace(box=held, mentioned=mentioned)


def _positions(name: str, names: tuple[str, ...]) -> list[int]:
    return [names.index(entry) for entry in entries_of([name], names)]


def _in_order(ties: Mapping[str, Formula], names: tuple[str, ...]) -> list[str]:
    """Ties within one array go in the order that they were given."""
    owners = {j: name for name in ties for j in _positions(name, names)}
    sorter: TopologicalSorter[str] = TopologicalSorter(dict.fromkeys(ties, ()))
    for name, formula in ties.items():
        for source in formula.places:
            needed = [owners[j] for j in _positions(source, names) if j in owners]
            if name in needed and source != name and source in places_of(names):
                needed = [each for each in [*ties][: [*ties].index(name)] if each in needed]
            sorter.add(name, *needed)
    try:
        return list(sorter.static_order())
    except CycleError as error:
        cycle = " → ".join(reversed(error.args[1]))
        raise ValueError(f"`tied` has a cycle, in which each needs the next: {cycle}.") from None
