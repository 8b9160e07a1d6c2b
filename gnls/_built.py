"""Explains an import of the bare sources, which would otherwise fail on some missing extension."""

from importlib.util import find_spec
from pathlib import Path

if find_spec("gnls._cyutility") is None:
    raise ImportError(
        f"{Path(__file__).parent} holds the sources of gnls without its compiled modules. "
        "After `pip install .`, start Python outside the clone. To work inside it, "
        "use the editable install that the README gives."
    )
