"""What a function's code mentions."""

import dis
import itertools
from collections.abc import Iterator
from functools import lru_cache
from types import CodeType
from typing import NamedTuple

_GLOBAL, _ATTRIBUTE = ("LOAD_GLOBAL", "LOAD_NAME"), ("LOAD_ATTR", "LOAD_METHOD")


class Import(NamedTuple):
    module: str  # With a leading dot for each level of a relative import.
    names: tuple[str, ...]


class Mentions(NamedTuple):
    globals: list[str]
    attributes: list[str]
    stored: set[str]  # The attributes that it assigns to.
    words: set[str]  # Its constant strings, any of which may name an attribute.
    imports: list[Import]
    paths: set[tuple[str, str]]  # A global, with an attribute that is taken straight from it.


@lru_cache(maxsize=4096)
def mentions_of(code: CodeType) -> Mentions:
    steps = [step for step in _instructions(code) if step.opname != "EXTENDED_ARG"]
    return Mentions(
        globals=sorted({step.argval for step in steps if step.opname in _GLOBAL}),
        attributes=sorted({step.argval for step in steps if step.opname in _ATTRIBUTE}),
        stored={step.argval for step in steps if step.opname == "STORE_ATTR"},
        words={step.argval for step in steps if step.opname == "LOAD_CONST" and isinstance(step.argval, str)},
        imports=[
            Import("." * level.argval + step.argval, names.argval or ())
            for level, names, step in zip(steps, steps[1:], steps[2:], strict=False)
            if step.opname == "IMPORT_NAME"
        ],
        paths={
            (first.argval, second.argval)
            for first, second in itertools.pairwise(steps)
            if first.opname in _GLOBAL and second.opname in _ATTRIBUTE
        },
    )


def _instructions(code: CodeType) -> Iterator[dis.Instruction]:
    yield from dis.get_instructions(code)
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _instructions(constant)
