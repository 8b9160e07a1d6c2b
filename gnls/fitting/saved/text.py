"""Numbers and arrays as strict JSON, bit for bit, and a file written whole or not at all."""

import json
import os
import struct
from math import isfinite, isnan, prod
from pathlib import Path
from typing import Any
from uuid import uuid4

import numpy as np

from ...intake.columns import is_missing

WORDS = {"inf": np.inf, "-inf": -np.inf, "nan": np.nan}
TYPES = {"float": float, "complex": complex, "int": np.int64, "bool": bool, "text": object}
KINDS = {"f": "float", "c": "complex", "i": "int", "u": "int", "b": "bool"}


def number(value: float) -> float | str:
    """Return a float, or a word for one that JSON lacks. An unusual NaN keeps its bits."""
    if isfinite(value):
        return float(value)
    bits = struct.pack(">d", value)
    return f"nan:{bits.hex()}" if isnan(value) and bits != struct.pack(">d", np.nan) else str(value)


def as_number(stored: Any) -> float:
    """Undo `number`."""
    if isinstance(stored, str):
        word, _, bits = stored.partition(":")
        return (
            struct.unpack(">d", bytes.fromhex(bits))[0] if word == "nan" and bits else WORDS[stored]
        )
    if type(stored) not in (int, float):
        raise TypeError(f"{stored!r} is no number")
    return float(stored)


def array(values: Any) -> dict[str, Any] | None:
    """Return the type, the shape and the entries in C order, with two for a complex number."""
    if values is None:
        return None
    values = np.asarray(values)
    kind, flat = KINDS.get(values.dtype.kind, "text"), values.ravel()
    if values.dtype.kind in "mM":
        kind, flat = values.dtype.name, flat.astype(np.int64)
    elif kind in ("float", "complex"):
        flat = np.array(flat, TYPES[kind]).view(float)
    entries = flat.tolist()
    if kind == "text":
        entries = [None if is_missing(each) else str(each) for each in entries]
    for k in np.flatnonzero(~np.isfinite(flat)) if flat.dtype.kind == "f" else ():
        entries[k] = number(entries[k])
    return {"type": kind, "shape": list(values.shape), "entries": entries}


def as_array(stored: Any, kinds: str = "f", shape: tuple[int, ...] | None = None) -> Any:
    """Undo `array`, and check that it is of one of NumPy's `kinds`, and of any given shape."""
    kind, entries = stored["type"], stored["entries"]
    if kind in ("float", "complex"):
        floats = [each if type(each) is float else as_number(each) for each in entries]
        flat: Any = np.array(floats, float).view(TYPES[kind])
    else:
        flat = np.array(entries, TYPES.get(kind, np.int64))
        flat = flat if kind in TYPES else flat.view(kind)
    if flat.dtype.kind not in kinds or flat.shape != (prod(stored["shape"]),):
        raise ValueError("an array has the wrong type or length")
    if shape is not None and tuple(stored["shape"]) != shape:
        raise ValueError(f"an array has shape {tuple(stored['shape'])} in place of {shape}")
    return flat.reshape(stored["shape"])


def write(document: dict[str, Any], path: str | os.PathLike[str]) -> None:
    """Write a file beside the target, with a line for each section, and then rename it."""
    lines = (f"{json.dumps(key)}: {json.dumps(v, allow_nan=False)}" for key, v in document.items())
    text, target = "{\n" + ",\n".join(lines) + "\n}\n", _checked(path).resolve()
    draft = target.with_name(f".{uuid4().hex}.tmp")
    try:
        with open(draft, "x", encoding="ascii") as file:
            file.write(text)
            file.flush()
            os.fsync(file.fileno())
        if target.is_file():
            draft.chmod(target.stat().st_mode)
        os.replace(draft, target)
    except OSError as error:
        raise type(error)(*error.args[:2], *[os.fspath(path)] * bool(error.filename)) from None
    finally:
        draft.unlink(missing_ok=True)


def read(path: str | os.PathLike[str]) -> Any:
    """Return what a JSON file holds."""
    content = _checked(path).read_bytes()
    try:
        return json.loads(content)
    except (ValueError, RecursionError) as error:
        raise ValueError(
            f"{os.fspath(path)!r} is not a saved result, or has been cut short: it is not whole "
            f"JSON ({error})."
        ) from None


def _checked(path: Any) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"`path` must be the name of a file, but is {path!r}.")
    return Path(path)
