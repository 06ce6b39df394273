"""What a function's bytecode mentions: its globals, attributes and imports."""

import dis
import itertools
from collections.abc import Iterator
from functools import lru_cache
from types import CodeType
from typing import NamedTuple

_GLOBAL = ("LOAD_GLOBAL", "LOAD_NAME")
_ATTRIBUTE = ("LOAD_ATTR", "LOAD_METHOD")
_VARIABLE = (*_GLOBAL, "LOAD_DEREF", "LOAD_FAST")


class Import(NamedTuple):
    """An import statement inside a function."""

    module: str  # With a leading dot for each level of a relative import.
    names: tuple[str, ...]  # What follows "import", if the statement begins with "from".


class Chain(NamedTuple):
    """A variable with the attributes that are taken from it in a row, as in np.random.rand."""

    names: tuple[str, ...]
    is_called_bare: bool  # Whether it is then called without arguments.


class Mentions(NamedTuple):
    """The names in some code, and in the functions that are nested in it.

    Attributes:
        globals: The global and built-in names that it loads, sorted.
        attributes: The attributes that it loads, sorted.
        stored: The attributes that it assigns to.
        read: The attributes whose values it uses, for more than `+=` and its like.
        strings: Its constant strings, any of which may name an attribute.
        imports: Its import statements.
        chains: Its variables, each with the attributes that are taken from it.
    """

    globals: list[str]
    attributes: list[str]
    stored: set[str]
    read: set[str]
    strings: set[str]
    imports: list[Import]
    chains: set[Chain]


@lru_cache(maxsize=4096)
def mentions_of(code: CodeType) -> Mentions:
    """Collect what some code mentions."""
    steps = [step for step in _instructions(code) if step.opname != "EXTENDED_ARG"]
    return Mentions(
        globals=sorted({step.argval for step in steps if step.opname in _GLOBAL}),
        attributes=sorted({step.argval for step in steps if step.opname in _ATTRIBUTE}),
        stored={step.argval for step in steps if step.opname == "STORE_ATTR"},
        read=set(_attributes_read_in(steps)),
        strings={step.argval for step in steps if step.opname == "LOAD_CONST" and isinstance(step.argval, str)},
        imports=list(_imports_in(steps)),
        chains=set(_chains_in(steps)),
    )


def _attributes_read_in(steps: list[dis.Instruction]) -> Iterator[str]:
    for before, step in itertools.pairwise(steps):
        is_updated_in_place = before.opname == "COPY" and before.arg == 1  # `a.b += 1` first copies `a`.
        if step.opname in _ATTRIBUTE and not is_updated_in_place:
            yield step.argval


def _imports_in(steps: list[dis.Instruction]) -> Iterator[Import]:
    # The two instructions before an import load its level and its names.
    for level, names, step in zip(steps, steps[1:], steps[2:], strict=False):
        if step.opname == "IMPORT_NAME":
            yield Import("." * level.argval + step.argval, names.argval or ())


def _chains_in(steps: list[dis.Instruction]) -> Iterator[Chain]:
    names: list[str] = []
    for step in steps:
        if step.opname == "PUSH_NULL":  # It only prepares a call.
            continue
        if names and step.opname in _ATTRIBUTE:
            names.append(step.argval)
            continue
        if names:
            yield Chain(tuple(names), is_called_bare=step.opname in ("PRECALL", "CALL") and step.arg == 0)
        is_variable = step.opname.startswith(_VARIABLE) and isinstance(step.argval, str)
        names = [step.argval] if is_variable else []


def _instructions(code: CodeType) -> Iterator[dis.Instruction]:
    yield from dis.get_instructions(code)
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _instructions(constant)
