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
