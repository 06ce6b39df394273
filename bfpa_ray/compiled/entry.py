"""Calling one compiled function from another by its address, so that neither is compiled for the other.

The arguments that stay the same from call to call are *pinned*: written once into a row of words, whose
address is then all that a caller needs. The row has numbers as they are, and arrays as an address and a shape.
"""

import hashlib
import itertools
import struct
from collections.abc import Callable
from types import FunctionType
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from bfpa_ray.compiled.kernels import Kernel

_WORD = ir.IntType(64)


class Pinned:
    """A tuple of numbers, contiguous arrays and further tuples. A part that is pinned already is not walked again."""

    def __init__(self, value: tuple[Any, ...]) -> None:
        self.value = value  # Keeps the arrays alive.
        self.words = _words(value)
        self._row = np.array(self.words, np.int64)
        self.address: int = self._row.ctypes.data


def _words(value: Any) -> list[int]:
    if isinstance(value, np.ndarray):
        assert value.flags.c_contiguous
        return [value.ctypes.data, *value.shape]
    if isinstance(value, Pinned):
        return value.words
    if isinstance(value, tuple):
        return [word for part in value for word in _words(part)]
    if isinstance(value, float):
        return [*struct.unpack("q", struct.pack("d", value))]
    return [] if isinstance(value, str) else [int(value)]  # Text is a constant of the compiled code.


class Entry:
    """`function(*pinned.value, *numbers)`, compiled for such arguments. It returns a float, or nothing.

    Users' code needs reference counts, since it may allocate, and is not cached.
    """

    def __init__(self, function: Any, pinned: Pinned, numbers: tuple[Any, ...], *, users_code: bool = False) -> None:
        kind = types.Tuple([numba.typeof(getattr(part, "value", part)) for part in pinned.value])
        enter: Any = FunctionType(_enter.__code__, globals() | {"_function": function, "_unpin": _unpinner(kind)})
        # Numba tells cached functions apart by their names and signatures, and all entries share a signature.
        digest = hashlib.sha256(f"{function.__module__}.{function.__name__}{kind}".encode()).hexdigest()[:16]
        enter.__qualname__ = f"{function.__name__}_{digest}"
        self.call: Any = numba.njit(nogil=True)(enter) if users_code else Kernel(enter).ready_for(0, numbers)
        if users_code:
            self.call.compile((types.int64, numba.typeof(numbers)))
        (compiled,) = self.call.overloads.values()
        self.call.disable_compile()
        self.address: int = compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name)


_ENTRIES: dict[tuple[Any, ...], Entry] = {}


def entry_of(function: Any, pinned: Pinned, numbers: tuple[Any, ...]) -> Entry:
    """The entry of one of this package's functions. The classes of its arguments must settle their types."""
    key = (function, *(type(getattr(part, "value", part)) for part in pinned.value))
    if key not in _ENTRIES:
        _ENTRIES[key] = Entry(function, pinned, numbers)
    return _ENTRIES[key]


_function: Any = None  # Each entry has a copy of `_enter` with its own two.
_unpin: Any = None


def _enter(address: int, numbers: tuple[Any, ...]) -> Any:
    return _function(*(_unpin(address) + numbers))


def _unpinner(whole: Any) -> Callable[[int], Any]:
    def build(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        row, places = builder.inttoptr(arguments[0], _WORD.as_pointer()), itertools.count()

        def next_word() -> Any:
            word = builder.load(builder.gep(row, [_WORD(next(places))]))
            word.set_metadata("invariant.load", builder.module.add_metadata([]))
            return word

        def read(kind: Any) -> Any:
            if isinstance(kind, types.BaseTuple):
                return context.make_tuple(builder, kind, [read(part) for part in kind])
            if isinstance(kind, types.Array):
                array = context.make_array(kind)(context, builder)
                data, shape = builder.inttoptr(next_word(), array.data.type), [next_word() for _ in range(kind.ndim)]
                strides = [_WORD(context.get_abi_sizeof(context.get_data_type(kind.dtype)))]
                for length in reversed(shape[1:]):
                    strides.insert(0, builder.mul(strides[0], length))
                context.populate_array(
                    array, data=data, shape=shape, strides=strides, itemsize=strides[-1], meminfo=None
                )
                return array._getvalue()
            if isinstance(kind, types.StringLiteral):
                return context.get_dummy_value()
            if kind == types.float64:
                return builder.bitcast(next_word(), ir.DoubleType())
            return context.cast(builder, next_word(), types.int64, kind)

        return read(whole)

    return intrinsic(lambda _context, address: (whole(types.int64), build))


def _call(context: Any, builder: Any, signature: Any, arguments: Any) -> tuple[Any, Any]:
    kinds = signature.args[1:3]
    callee = builder.inttoptr(arguments[0], context.call_conv.get_function_type(types.float64, kinds).as_pointer())
    return context.call_conv.call_function(builder, callee, types.float64, kinds, arguments[1:3])


@intrinsic
def call_entry(_context: Any, entry: Any, pinned: Any, numbers: Any) -> Any:
    """Call an entry by its address, with that of its pinned arguments. What it raises is passed on."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        status, result = _call(context, builder, signature, arguments)
        with cgutils.if_unlikely(builder, status.is_error):
            context.call_conv.return_status_propagate(builder, status)
        return result

    return types.float64(types.int64, types.int64, numbers), build
