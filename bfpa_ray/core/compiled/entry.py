"""Calling one compiled function from another by its address, so that neither is compiled for the other.

The arguments that stay the same from call to call are *pinned*: written once into a row of words, whose
address is then all that a caller needs. The row has numbers as they are, and arrays as an address and a shape.
"""

import ctypes
import hashlib
import itertools
import struct
from array import array
from collections.abc import Callable, Hashable
from functools import cached_property
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from bfpa_ray.core.compiled.kernels import Kernel, without_collection

_WORD = ir.IntType(64)
# A Python function that compiled code can call as an entry of one number. It returns 0.
PYTHON_ENTRY = ctypes.CFUNCTYPE(ctypes.c_int32, *[ctypes.c_int64] * 4)


class Pinned:
    """A tuple of numbers, contiguous arrays and further tuples. A part that is pinned already is not walked again."""

    def __init__(self, value: tuple[Any, ...], keeping: object = None) -> None:
        # Whatever the row has an address of must stay alive.
        self.value = value
        self._kept = keeping
        self.words: list[int] = []
        self.classes = _write(value, self.words)

    @cached_property
    def address(self) -> int:
        self._row = array("q", self.words)
        return self._row.buffer_info()[0]


def _unwrapped(part: Any) -> Any:
    return part.value if isinstance(part, Pinned) else part


def _write(value: tuple[Any, ...], words: list[int]) -> Hashable:
    """Append a tuple's words, and return its class with those of the tuples within it."""
    classes: list[Hashable] = [type(value)]
    for part in value:
        if isinstance(part, int):
            words.append(part)
        elif isinstance(part, float):
            words += struct.unpack("q", struct.pack("d", part))
        elif isinstance(part, np.ndarray):
            assert part.flags.c_contiguous
            words += part.ctypes.data, *part.shape
        elif isinstance(part, Pinned):
            words += part.words
            classes.append(part.classes)
        elif isinstance(part, tuple):
            classes.append(_write(part, words))
        elif not isinstance(part, str):  # Text is a constant of the compiled code.
            words.append(int(part))
    return tuple(classes)


class Entry:
    """`function(*pinned.value, *numbers)`, compiled for such arguments. It returns a float, or nothing.

    Users' code is not cached.
    """

    def __init__(
        self, function: Any, pinned: Pinned, numbers: tuple[Any, ...], users_code: bool, allocates: bool
    ) -> None:
        kind = types.Tuple([numba.typeof(_unwrapped(part)) for part in pinned.value])
        enter = _entering(function, _unpinner(kind), len(kind), len(numbers))
        # Numba tells cached functions apart by their names and signatures, and all entries share a signature.
        digest = hashlib.sha256(f"{function.__module__}.{function.__name__}{kind}".encode()).hexdigest()[:16]
        enter.__qualname__ = f"{function.__name__}_{digest}"
        if users_code:
            with without_collection():
                self.call: Any = numba.njit((types.int64, numba.typeof(numbers)), nogil=True)(enter)
        else:
            self.call = Kernel(enter, _nrt=allocates).ready_for(0, numbers)
        (compiled,) = self.call.overloads.values()
        self.call.disable_compile()
        self.address: int = compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name)


_ENTRIES: dict[tuple[Any, ...], Entry] = {}
_BY_ADDRESS: dict[int, Entry] = {}


def entry_of(
    function: Any,
    pinned: Pinned,
    numbers: tuple[Any, ...],
    variant: Hashable = None,
    users_code: bool = False,
    allocates: bool = False,
) -> Entry:
    """Return a function's entry, compiled on first use. The tuples' classes and `variant` must settle their types."""
    key = (function, variant, pinned.classes)
    if key not in _ENTRIES:
        entry = _ENTRIES[key] = Entry(function, pinned, numbers, users_code, allocates)
        _BY_ADDRESS[entry.address] = entry
    return _ENTRIES[key]


def entry_at(address: int) -> Entry:
    return _BY_ADDRESS[address]


def _entering(function: Any, unpin: Any, n_pinned: int, n_numbers: int) -> Any:
    """Write the function that unpins the arguments and calls `function`.

    The arguments are spelt out, which lets Numba merge `function` into the entry and compile the two just once.
    """
    arguments = [f"pinned[{at}]" for at in range(n_pinned)] + [f"numbers[{at}]" for at in range(n_numbers)]
    source = f"def enter(address, numbers):\n pinned = unpin(address)\n return function({', '.join(arguments)})"
    scope = {"__name__": __name__, "function": numba.njit(inline="always")(function), "unpin": unpin}
    exec(compile(source, __file__, "exec"), scope)
    return scope["enter"]


def _unpinner(whole: Any) -> Callable[[int], Any]:
    def build(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        row = builder.inttoptr(arguments[0], _WORD.as_pointer())
        places = itertools.count()

        def next_word() -> Any:
            word = builder.load(builder.gep(row, [_WORD(next(places))]))
            word.set_metadata("invariant.load", builder.module.add_metadata([]))
            return word

        def read(kind: Any) -> Any:
            if isinstance(kind, types.BaseTuple):
                return context.make_tuple(builder, kind, [read(part) for part in kind])
            if isinstance(kind, types.Array):
                own = context.make_array(kind)(context, builder)
                data = builder.inttoptr(next_word(), own.data.type)
                shape = [next_word() for _ in range(kind.ndim)]
                strides = [_WORD(context.get_abi_sizeof(context.get_data_type(kind.dtype)))]
                for length in reversed(shape[1:]):
                    strides.insert(0, builder.mul(strides[0], length))
                context.populate_array(own, data=data, shape=shape, strides=strides, itemsize=strides[-1], meminfo=None)
                return own._getvalue()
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


@intrinsic
def call_entry_unless(_context: Any, entry: Any, pinned: Any, numbers: Any, expected: Any) -> Any:
    """Call an entry by its address, and drop what it raises if by then `expected[0]` is set."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        status, _ = _call(context, builder, signature, arguments)
        flag = builder.load(context.make_array(expected)(context, builder, arguments[3]).data)
        with cgutils.if_unlikely(builder, builder.and_(status.is_error, cgutils.is_scalar_zero(builder, flag))):
            context.call_conv.return_status_propagate(builder, status)
        return context.get_dummy_value()

    return types.none(types.int64, types.int64, numbers, expected), build
