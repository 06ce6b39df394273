"""A hash of a function and all it refers to, which is the same in every process.

Pickles will not do: they hold file names, line numbers and the order of sets, and they store an
importable function as a mere name.
"""

import copyreg
import dis
import hashlib
import sys
import sysconfig
import types
from collections.abc import Iterator

import numpy as np

_INSTALLED = tuple(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib"))


def hash_of(value: object) -> str:
    digest = hashlib.sha256()
    for piece in _Walk().pieces(value):
        digest.update(b"%d:" % len(piece))
        digest.update(piece)
    return digest.hexdigest()[:32]


class _Walk:
    def __init__(self) -> None:
        # Holding each object keeps its id from being reused.
        self._open: dict[int, object] = {}

    def pieces(self, value: object) -> Iterator[bytes]:
        yield type(value).__name__.encode()
        if value is None or isinstance(value, str | bytes | int | float | complex):
            yield repr(value).encode()
        elif isinstance(value, np.ndarray) and not value.dtype.hasobject:
            yield f"{value.dtype}{value.shape}".encode()
            yield value.tobytes()
        elif id(value) not in self._open:
            self._open[id(value)] = value
            for part in _parts(value):
                yield from self.pieces(part)
            if not isinstance(value, types.FunctionType | type):
                del self._open[id(value)]
            yield b"end"


def _parts(value: object) -> list[object]:
    if isinstance(value, list | tuple):
        return list(value)
    if isinstance(value, dict):
        return list(value.items())
    if isinstance(value, set | frozenset):
        return [*sorted(map(hash_of, value))]
    if isinstance(value, types.CodeType):
        return [value.co_code, value.co_consts, value.co_names]
    if isinstance(value, types.ModuleType):
        return [value.__name__]
    if isinstance(value, types.MethodType):
        return [value.__func__, value.__self__]
    if isinstance(value, staticmethod | classmethod):
        return [value.__func__]
    if isinstance(value, property):
        return [value.fget]
    if isinstance(value, type):
        if is_installed(value):
            return [value.__module__, value.__qualname__]
        return [value.__bases__, {name: one for name, one in vars(value).items() if _is_written(name, one)}]
    if isinstance(value, types.FunctionType):
        return _function_parts(value)
    for wrapper in ("py_func", "__wrapped__", "func"):  # Numba, functools.cache, cached_property
        if isinstance(vars(value).get(wrapper) if hasattr(value, "__dict__") else None, types.FunctionType):
            return [getattr(value, wrapper)]
    reducer = copyreg.dispatch_table.get(type(value))
    reduced = reducer(value) if reducer else value.__reduce_ex__(4)
    if isinstance(reduced, str):
        return [reduced]
    return [list(part) if isinstance(part, Iterator) else part for part in reduced]


def _function_parts(function: types.FunctionType) -> list[object]:
    captured = [cell.cell_contents for cell in function.__closure__ or () if cell != types.CellType()]
    if is_installed(function):
        wrapped = getattr(function, "__wrapped__", None)
        return [function.__module__, function.__qualname__, wrapped if wrapped else captured]
    instructions = list(_instructions(function.__code__))
    names = sorted({one.argval for one in instructions if one.opname in ("LOAD_GLOBAL", "LOAD_NAME")})
    used = [function.__globals__.get(name) for name in names]
    # Of the user's own modules, follow the attributes that the code mentions.
    attributes = sorted({one.argval for one in instructions if one.opname in ("LOAD_ATTR", "LOAD_METHOD")})
    for module in (*used, *captured):
        if isinstance(module, types.ModuleType) and not is_installed(module):
            used += [vars(module).get(attribute) for attribute in attributes]
    return [function.__code__, function.__defaults__, function.__kwdefaults__, captured, used]


def _instructions(code: types.CodeType) -> Iterator[dis.Instruction]:
    yield from dis.get_instructions(code)
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _instructions(constant)


def _is_written(name: str, member: object) -> bool:
    """Whether a class's member is its author's, and not Python's own bookkeeping."""
    if name.startswith(("__", "_abc_")):
        return isinstance(member, types.FunctionType | staticmethod | classmethod)
    return (
        not isinstance(member, types.MemberDescriptorType | types.GetSetDescriptorType)
        and type(member).__name__ != "_tuplegetter"
    )


def is_installed(value: object) -> bool:
    """Whether `value` comes from Python or an installed package, and is known by its name."""
    name = value.__name__ if isinstance(value, types.ModuleType) else getattr(value, "__module__", None)
    if name in sys.builtin_module_names:
        # A class made by exec claims to be a built-in, but is not there to be found.
        made_in_python = isinstance(value, type) and "__dict__" in vars(value) and "__weakref__" in vars(value)
        return not made_in_python or hasattr(sys.modules[str(name)], getattr(value, "__name__", ""))
    file = getattr(sys.modules.get(name or ""), "__file__", None)
    return name != "__main__" and file is not None and file.startswith(_INSTALLED)
