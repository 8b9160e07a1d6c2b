"""Packages that only some methods need, imported when they are called."""

from importlib import import_module
from typing import Any


def extra(module: str, user: str, requirement: str) -> Any:
    """Import a module, or raise an error that says what to install."""
    try:
        return import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        raise ImportError(f'{user} needs {package}. Run `pip install "{requirement}"`.') from error


def is_lazy(array: Any) -> bool:
    """Whether an array is Dask's."""
    return hasattr(array, "__dask_graph__") and hasattr(array, "map_blocks")


def computed(array: Any) -> Any:
    """Return an array in memory."""
    return array.compute() if is_lazy(array) else array
