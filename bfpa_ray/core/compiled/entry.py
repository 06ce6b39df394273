"""Calling one compiled function from another by its address, so that neither is compiled for the other.

The arguments that stay the same from call to call are *pinned*: written once into a row of words, whose
address is then all that a caller needs. The row has numbers as they are, and arrays as an address and a shape.

An *entry* is a function that is compiled to take such an address, and a tuple of the numbers that do change.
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
    """Arguments that are written into a row of words.

    Args:
        value: A tuple of numbers, text, contiguous arrays and further tuples. A part may be pinned already, and is
            then not walked again.
        keeping: Anything else that must stay alive because the row has its address.

    Attributes:
        words: The row.
        classes: The class of the tuple, nested with those of the tuples within it.
    """

    def __init__(self, value: tuple[Any, ...], keeping: object = None) -> None:
        # Whatever the row has an address of must stay alive.
        self.value = value
        self._kept = keeping
        self.words: list[int] = []
        self.classes = _write(value, self.words)

    @cached_property
    def address(self) -> int:
        """Where the row is in memory. It stays there for as long as this object lives."""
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
    """`function(*pinned.value, *numbers)`, compiled for arguments of those types. `entry_of` makes one.

    Attributes:
        call: Calls it from Python, as `call(pinned.address, numbers)`.
        address: Of its machine code, for `call_entry` in compiled code.
    """

    def __init__(
        self, function: Any, pinned: Pinned, numbers: tuple[Any, ...], users_code: bool, allocates: bool
    ) -> None:
        pinned_type = types.Tuple([numba.typeof(_unwrapped(part)) for part in pinned.value])
        enter = _entry_function(function, pinned_type, len(numbers))
        # Numba tells cached functions apart by their names and signatures, and all entries share a signature.
        description = f"{function.__module__}.{function.__name__}{pinned_type}"
        digest = hashlib.sha256(description.encode()).hexdigest()[:16]
        enter.__qualname__ = f"{function.__name__}_{digest}"
        if users_code:
            signature = (types.int64, numba.typeof(numbers))
            with without_collection():
                self.call: Any = numba.njit(signature, nogil=True)(enter)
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
    """Return a function's entry, which is compiled on first use.

    Args:
        function: Takes the pinned arguments and then the numbers. It returns a float, or nothing.
        pinned: The arguments that stay the same.
        numbers: An example of those that change. Only their types count.
        variant: Tells entries apart where the classes of the pinned tuples do not settle the types within them.
        users_code: Whether it calls a user's code, which is never cached on disk.
        allocates: Whether it makes arrays, and so needs Numba's reference counting.
    """
    key = (function, variant, pinned.classes)
    if key not in _ENTRIES:
        entry = Entry(function, pinned, numbers, users_code, allocates)
        _ENTRIES[key] = entry
        _BY_ADDRESS[entry.address] = entry
    return _ENTRIES[key]


def entry_at(address: int) -> Entry:
    """Return the entry whose machine code is at an address."""
    return _BY_ADDRESS[address]


def _entry_function(function: Any, pinned_type: Any, n_numbers: int) -> Any:
    """Write the function that unpins the arguments and calls `function`.

    The arguments are spelt out, which lets Numba merge `function` into the entry and compile the two just once.
    """
    arguments = [f"pinned[{index}]" for index in range(len(pinned_type))]
    arguments += [f"numbers[{index}]" for index in range(n_numbers)]
    source = f"def enter(address, numbers):\n pinned = unpin(address)\n return function({', '.join(arguments)})"
    scope = {"__name__": __name__, "function": numba.njit(inline="always")(function), "unpin": _unpinner(pinned_type)}
    exec(compile(source, __file__, "exec"), scope)
    return scope["enter"]


def _unpinner(pinned_type: Any) -> Callable[[int], Any]:
    """Make the intrinsic that turns the address of a row back into a tuple of this type."""

    def build(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return _RowReader(context, builder, arguments[0]).read(pinned_type)

    return intrinsic(lambda _context, address: (pinned_type(types.int64), build))


class _RowReader:
    """Emits the LLVM code that reads a row, in the order in which `_write` wrote it."""

    def __init__(self, context: Any, builder: Any, address: Any) -> None:
        self._context = context
        self._builder = builder
        self._row = builder.inttoptr(address, _WORD.as_pointer())
        self._positions = itertools.count()

    def read(self, value_type: Any) -> Any:
        if isinstance(value_type, types.BaseTuple):
            parts = [self.read(part_type) for part_type in value_type]
            return self._context.make_tuple(self._builder, value_type, parts)
        if isinstance(value_type, types.Array):
            return self._read_array(value_type)
        if isinstance(value_type, types.StringLiteral):
            return self._context.get_dummy_value()
        if value_type == types.float64:
            return self._builder.bitcast(self._next_word(), ir.DoubleType())
        return self._context.cast(self._builder, self._next_word(), types.int64, value_type)

    def _read_array(self, array_type: Any) -> Any:
        context = self._context
        view = context.make_array(array_type)(context, self._builder)
        data = self._builder.inttoptr(self._next_word(), view.data.type)
        shape = [self._next_word() for _ in range(array_type.ndim)]
        item_size = _WORD(context.get_abi_sizeof(context.get_data_type(array_type.dtype)))
        strides = [item_size]
        for length in reversed(shape[1:]):
            strides.insert(0, self._builder.mul(strides[0], length))
        context.populate_array(view, data=data, shape=shape, strides=strides, itemsize=item_size, meminfo=None)
        return view._getvalue()

    def _next_word(self) -> Any:
        pointer = self._builder.gep(self._row, [_WORD(next(self._positions))])
        word = self._builder.load(pointer)
        word.set_metadata("invariant.load", self._builder.module.add_metadata([]))  # A row never changes.
        return word


def _call(context: Any, builder: Any, signature: Any, arguments: Any) -> tuple[Any, Any]:
    """Emit a call of an entry, and return its status and result. The first argument is the entry's address."""
    parameter_types = signature.args[1:3]
    function_type = context.call_conv.get_function_type(types.float64, parameter_types)
    callee = builder.inttoptr(arguments[0], function_type.as_pointer())
    return context.call_conv.call_function(builder, callee, types.float64, parameter_types, arguments[1:3])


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
def call_entry_unless(_context: Any, entry: Any, pinned: Any, numbers: Any, error_is_expected: Any) -> Any:
    """Call an entry by its address, and drop what it raises if by then `error_is_expected[0]` is set."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        status, _ = _call(context, builder, signature, arguments)
        flag = builder.load(context.make_array(error_is_expected)(context, builder, arguments[3]).data)
        is_unexpected_error = builder.and_(status.is_error, cgutils.is_scalar_zero(builder, flag))
        with cgutils.if_unlikely(builder, is_unexpected_error):
            context.call_conv.return_status_propagate(builder, status)
        return context.get_dummy_value()

    return types.none(types.int64, types.int64, numbers, error_is_expected), build
