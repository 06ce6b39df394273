"""What a function's code mentions."""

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
    module: str  # With a leading dot for each level of a relative import.
    names: tuple[str, ...]


class Chain(NamedTuple):
    """A variable with the attributes that are taken from it in a row, as in np.random.rand."""

    names: tuple[str, ...]
    is_called_bare: bool  # Whether it is then called without arguments.


class Mentions(NamedTuple):
    globals: list[str]
    attributes: list[str]
    stored: set[str]  # The attributes that it assigns to.
    read: set[str]  # The attributes whose values it uses, for more than `+=` and its like.
    words: set[str]  # Its constant strings, any of which may name an attribute.
    imports: list[Import]
    chains: set[Chain]


@lru_cache(maxsize=4096)
def mentions_of(code: CodeType) -> Mentions:
    steps = [step for step in _instructions(code) if step.opname != "EXTENDED_ARG"]
    return Mentions(
        globals=sorted({step.argval for step in steps if step.opname in _GLOBAL}),
        attributes=sorted({step.argval for step in steps if step.opname in _ATTRIBUTE}),
        stored={step.argval for step in steps if step.opname == "STORE_ATTR"},
        read={
            step.argval
            for before, step in itertools.pairwise(steps)
            if step.opname in _ATTRIBUTE and (before.opname, before.arg) != ("COPY", 1)
        },
        words={step.argval for step in steps if step.opname == "LOAD_CONST" and isinstance(step.argval, str)},
        imports=[
            Import("." * level.argval + step.argval, names.argval or ())
            for level, names, step in zip(steps, steps[1:], steps[2:], strict=False)
            if step.opname == "IMPORT_NAME"
        ],
        chains=set(_chains_in(steps)),
    )


def _chains_in(steps: list[dis.Instruction]) -> Iterator[Chain]:
    names: list[str] = []
    for step in steps:
        if step.opname == "PUSH_NULL":  # It only prepares a call.
            continue
        if names and step.opname in _ATTRIBUTE:
            names.append(step.argval)
            continue
        if names:
            yield Chain(tuple(names), step.opname in ("PRECALL", "CALL") and step.arg == 0)
        is_variable = step.opname.startswith(_VARIABLE) and isinstance(step.argval, str)
        names = [step.argval] if is_variable else []


def _instructions(code: CodeType) -> Iterator[dis.Instruction]:
    yield from dis.get_instructions(code)
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _instructions(constant)
