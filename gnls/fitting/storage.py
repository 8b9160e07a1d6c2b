"""Results that can be stored or sent to another process, even if pickle refuses their model.

The caller's functions are pickled on trial. If that fails, the result leaves them out, keeps the
numbers that it computed from them, and raises an error from whatever would need to call them.
"""

import pickle
from abc import ABC, abstractmethod
from copy import deepcopy
from typing import Any, Self

from .._legacy import renamed_attributes


class Picklable(ABC):
    """A result whose pickle keeps the numbers and drops a model such as a lambda."""

    _detached = False

    def __getstate__(self) -> dict[str, Any]:
        try:
            pickle.dumps(self._callables())
        except (pickle.PicklingError, AttributeError, TypeError):
            return vars(self) | self._without_model() | {"_detached": True}
        return vars(self)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(renamed_attributes(state))

    # A copy can keep any model, so it must not go through `__getstate__`.
    def __copy__(self) -> Self:
        return self._twin(vars(self))

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        return self._twin(deepcopy(vars(self), memo))

    @abstractmethod
    def _callables(self) -> Any:
        """Return what holds the caller's functions."""

    @abstractmethod
    def _without_model(self) -> dict[str, Any]:
        """Return the attributes to store in place of those that hold the functions or need them."""

    def _require_model(self) -> None:
        if self._detached:
            raise RuntimeError(
                "This result was pickled without its model, which pickle could not store. To keep "
                "a function, define it at the top level of a module."
            )

    def _twin(self, attributes: dict[str, Any]) -> Self:
        twin = object.__new__(type(self))
        vars(twin).update(attributes)
        return twin
