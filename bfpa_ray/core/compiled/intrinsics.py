"""What compiled code needs and Numba lacks: bit scans, a clock, calls through an address, and ways to wait."""

import time
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

_I32 = ir.IntType(32)
_I64 = ir.IntType(64)
_DOUBLE = ir.DoubleType()


def now() -> float:
    """Read from Python the clock that `clock` reads in kernels."""
    return time.clock_gettime(time.CLOCK_MONOTONIC)


@intrinsic
def lowest_bit(_context: Any, word: Any) -> Any:
    """Return the position of the lowest set bit of a word that is not zero."""

    def build(_target: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return builder.cttz(arguments[0], cgutils.true_bit)

    return types.int64(types.uint64), build


@intrinsic
def count_ones(_context: Any, word: Any) -> Any:
    """Count the set bits of a word."""

    def build(_target: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return builder.ctpop(arguments[0])

    return types.int64(types.uint64), build


@intrinsic
def clock(_context: Any) -> Any:
    """Read the monotonic clock, in seconds."""

    def build(_target: Any, builder: Any, _signature: Any, _arguments: Any) -> Any:
        timespec = cgutils.alloca_once(builder, ir.LiteralStructType([_I64, _I64]))
        function_type = ir.FunctionType(_I32, [_I32, timespec.type])
        clock_gettime = cgutils.get_or_insert_function(builder.module, function_type, "clock_gettime")
        builder.call(clock_gettime, [_I32(time.CLOCK_MONOTONIC), timespec])
        moment = builder.load(timespec)
        seconds = builder.sitofp(builder.extract_value(moment, 0), _DOUBLE)
        nanoseconds = builder.sitofp(builder.extract_value(moment, 1), _DOUBLE)
        return builder.fadd(seconds, builder.fmul(nanoseconds, _DOUBLE(1e-9)))

    return types.float64(), build


@intrinsic
def call_address(_context: Any, address: Any, rows: Any, count: Any, values: Any) -> Any:
    """Call the C function `int64 f(void *rows, int64 count, void *values)` at `address`.

    That is the form of a user's objective, which reads `count` solutions from `rows` and writes their `values`.
    """

    def build(_target: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        function_type = ir.FunctionType(_I64, [_I64] * 3)
        function = builder.inttoptr(arguments[0], function_type.as_pointer())
        return builder.call(function, arguments[1:])

    return types.int64(types.int64, types.uintp, types.int64, types.uintp), build


def _pointer_to_element(context: Any, builder: Any, array_type: Any, array: Any, index: Any) -> Any:
    data = context.make_array(array_type)(context, builder, array).data
    return builder.gep(data, [index])


@intrinsic
def load_acquire(_context: Any, array: Any, index: Any) -> Any:
    """Read a number that another thread writes, and with it see all that the thread wrote before."""

    def build(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        pointer = _pointer_to_element(context, builder, array, arguments[0], arguments[1])
        return builder.load_atomic(pointer, "acquire", align=8)

    return types.int64(array, types.int64), build


@intrinsic
def store_release(_context: Any, array: Any, index: Any, value: Any) -> Any:
    """Write a number that another thread reads by `load_acquire`, and with it publish all that was written before."""

    def build(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        pointer = _pointer_to_element(context, builder, array, arguments[0], arguments[1])
        builder.store_atomic(arguments[2], pointer, "release", align=8)
        return context.get_dummy_value()

    return types.none(array, types.int64, types.int64), build


yield_processor = types.ExternalFunction("sched_yield", types.int32())
sleep_microseconds = types.ExternalFunction("usleep", types.int32(types.uint32))


@intrinsic
def mark_loop_as_short(_context: Any) -> Any:
    """Mark the loop around it as short, so that the compiler neither unrolls nor vectorises it."""

    def build(context: Any, builder: Any, _signature: Any, _arguments: Any) -> Any:
        nothing = ir.InlineAsm(ir.FunctionType(ir.VoidType(), []), "", "", side_effect=True)
        builder.call(nothing, [], attrs=("convergent", "nounwind"))
        return context.get_dummy_value()

    return types.none(), build
