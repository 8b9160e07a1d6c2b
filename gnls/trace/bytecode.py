"""What the code of a Python function does, read without running it.

Instructions differ between versions of Python, so they are known by families. One of no known
family is an obstacle.
"""

import dis
import re
from collections.abc import Iterator
from functools import lru_cache
from types import CodeType
from typing import Any, NamedTuple

import numpy as np

# Instructions that begin so touch only the stack, the locals, or what is on the stack.
HARMLESS = (
    *("BINARY_", "UNARY_", "COMPARE_OP", "CONTAINS_OP", "IS_OP", "TO_BOOL", "BUILD_", "UNPACK_"),
    *("LIST_", "DICT_", "MAP_ADD", "FORMAT_", "CALL", "PRECALL", "KW_NAMES", "PUSH_NULL"),
    *("LOAD_FAST", "LOAD_CONST", "LOAD_SMALL_INT", "LOAD_GLOBAL", "LOAD_DEREF", "LOAD_CLOSURE"),
    *("LOAD_ATTR", "LOAD_METHOD", "LOAD_SPECIAL", "LOAD_ASSERTION_ERROR", "LOAD_COMMON_CONSTANT"),
    *("STORE_FAST", "STORE_DEREF", "STORE_SUBSCR", "STORE_SLICE", "DELETE_FAST", "MAKE_"),
    *("SET_FUNCTION_ATTRIBUTE", "GET_ITER", "FOR_ITER", "END_FOR", "JUMP_", "POP_", "NOT_TAKEN"),
    *("RETURN_", "YIELD_VALUE", "RAISE_VARARGS", "RERAISE", "BEFORE_WITH", "WITH_EXCEPT_START"),
    *("COPY", "SWAP", "RESUME", "NOP"),
)
DESCRIPTIONS = {
    "STORE_GLOBAL": "assigns to the global `{}`",
    "STORE_DEREF": "assigns to the nonlocal `{}`",
    "STORE_ATTR": "assigns to the attribute `{}`",
    "IMPORT_NAME": "imports `{}`",
    "PUSH_EXC_INFO": "has a `try` statement",
}
ATTRIBUTE_LOADS = ("LOAD_ATTR", "LOAD_METHOD")
# Through these, code could reach a file, or write to an array that is marked read-only.
ESCAPES = frozenset(("at", "base", "ctypes", "dump", "flags", "setflags", "tofile"))
# What a branch may ask of an array, since it does not depend on the values.
SHAPE_QUERIES = frozenset(("len", "shape", "ndim", "size", "iscomplexobj", "isscalar"))


class Step(NamedTuple):
    """An instruction, with the change that it makes to the height of the stack."""

    opname: str
    argval: Any
    argrepr: str
    is_jump_target: bool
    effect: int


class Reading(NamedTuple):
    """What a function's code does, with that of any function inside it.

    Attributes
    ----------
    obstacle : str or None
        Something that no traced model may do.
    globals, paths : tuple
        The globals that it loads, and each global or nonlocal with the attributes that follow it.
    tested : frozenset of str
        The locals whose values decide a branch.
    writes, fills : bool
        Whether it may change an array in place at all, and whether by an index.
    """

    obstacle: str | None
    globals: tuple[str, ...] = ()
    paths: tuple[tuple[str, ...], ...] = ()
    tested: frozenset[str] = frozenset()
    writes: bool = False
    fills: bool = False


@lru_cache(maxsize=1024)
def read(code: CodeType) -> Reading:
    """Return what some code does."""
    names: dict[str, None] = {}
    paths: dict[tuple[str, ...], None] = {}
    tested: set[str] = set()
    writes = fills = False
    for inner in _with_nested(code):
        steps = list(_steps(inner))
        writes |= any(isinstance(each, tuple) and "out" in each for each in inner.co_consts)
        for k, step in enumerate(steps):
            if obstacle := _obstacle(steps, k, code.co_freevars):
                return Reading(obstacle)
            if step.opname == "LOAD_GLOBAL":
                names[step.argval] = None
            if _is_outer_load(step, code.co_freevars) and len(path := _path(steps, k)) > 1:
                paths[path] = None
            if "JUMP" in step.opname and ("TRUE" in step.opname or "FALSE" in step.opname):
                tested.update(_tested(steps, k))
            fills |= step.opname in ("STORE_SUBSCR", "STORE_SLICE")
            writes |= step.opname == "BINARY_OP" and step.argrepr.endswith("=")
    tested -= set(code.co_freevars)
    return Reading(None, tuple(names), tuple(paths), frozenset(tested), writes or fills, fills)


def _with_nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _with_nested(constant)


def _steps(code: CodeType) -> Iterator[Step]:
    """Yield the instructions, with each that acts on two locals as two."""
    for each in dis.get_instructions(code):
        if each.opname.count("_FAST") == 2:
            for kind, name in zip(re.findall("LOAD|STORE", each.opname), each.argval, strict=True):
                yield Step(f"{kind}_FAST", name, name, False, 1 if kind == "LOAD" else -1)
        elif each.opname != "EXTENDED_ARG":
            effect = 0 if each.opname == "COPY" else dis.stack_effect(each.opcode, each.arg)
            yield Step(each.opname, each.argval, each.argrepr, each.is_jump_target, effect)


def _obstacle(steps: list[Step], k: int, nonlocals: tuple[str, ...]) -> str | None:
    name, argument = steps[k].opname, steps[k].argval
    if name in ATTRIBUTE_LOADS and (argument in ESCAPES or argument.startswith("__")):
        return f"takes the attribute `{argument}`"
    if name == "PUSH_EXC_INFO" and steps[k + 1].opname == "WITH_EXCEPT_START":
        return None
    if name.startswith(HARMLESS) and not (name == "STORE_DEREF" and argument in nonlocals):
        return None
    return DESCRIPTIONS.get(name, f"has the instruction {name}").format(argument)


def _is_outer_load(step: Step, nonlocals: tuple[str, ...]) -> bool:
    return step.opname == "LOAD_GLOBAL" or (
        step.opname == "LOAD_DEREF" and step.argval in nonlocals
    )


def _path(steps: list[Step], k: int) -> tuple[str, ...]:
    """Return the name that step k loads, and the attributes that are then taken in turn."""
    end = k + 1
    while steps[end].opname in ATTRIBUTE_LOADS and not steps[end].is_jump_target:
        end += 1
    return tuple(step.argval for step in steps[k:end])


def _tested(steps: list[Step], jump: int) -> Iterator[str]:
    """Yield the locals whose values go into the condition of a jump."""
    first, height = jump, 0
    while height < 1 and first > 0:
        first -= 1
        step = steps[first]
        if step.opname == "WITH_EXCEPT_START" or step.opname == "IS_OP":
            return
        height += step.effect
    condition = [step for step in steps[first : jump + 1] if step.opname != "PUSH_NULL"]
    if any(step.opname == "LOAD_CONST" and isinstance(step.argval, str) for step in condition):
        return  # it compares text, or looks up a setting by name
    for k, step in enumerate(condition[:-1]):
        if "LOAD_FAST" in step.opname or step.opname == "LOAD_DEREF":
            before, after = condition[k - 1], condition[k + 1]
            if after.opname in ATTRIBUTE_LOADS:
                harmless = after.argval in SHAPE_QUERIES or not hasattr(np.ndarray, after.argval)
            else:
                is_name = before.opname in ("LOAD_GLOBAL", *ATTRIBUTE_LOADS)
                harmless = is_name and before.argval in SHAPE_QUERIES
            if not harmless:
                yield step.argval
