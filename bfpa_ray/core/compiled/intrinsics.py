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
    def build(_target: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return builder.ctpop(arguments[0])

    return types.int64(types.uint64), build


@intrinsic
def clock(_context: Any) -> Any:
    def build(_target: Any, builder: Any, _signature: Any, _arguments: Any) -> Any:
        moment = cgutils.alloca_once(builder, ir.LiteralStructType([_I64, _I64]))
        kind = ir.FunctionType(_I32, [_I32, moment.type])
        read = cgutils.get_or_insert_function(builder.module, kind, "clock_gettime")
        builder.call(read, [_I32(time.CLOCK_MONOTONIC), moment])
        whole, nanos = (builder.sitofp(builder.extract_value(builder.load(moment), at), _DOUBLE) for at in (0, 1))
        return builder.fadd(whole, builder.fmul(nanos, _DOUBLE(1e-9)))

    return types.float64(), build


@intrinsic
def call_address(_context: Any, address: Any, rows: Any, count: Any, values: Any) -> Any:
    """Call the C function `int64 f(void *rows, int64 count, void *values)` at `address`."""

    def build(_target: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        kind = ir.FunctionType(_I64, [_I64] * 3)
        return builder.call(builder.inttoptr(arguments[0], kind.as_pointer()), arguments[1:])

    return types.int64(types.int64, types.uintp, types.int64, types.uintp), build


def _element(context: Any, builder: Any, kind: Any, array: Any, index: Any) -> Any:
    return builder.gep(context.make_array(kind)(context, builder, array).data, [index])


@intrinsic
def load_acquire(_context: Any, array: Any, index: Any) -> Any:
    """Read a number that another thread writes, and with it see all that the thread wrote before."""

    def build(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return builder.load_atomic(_element(context, builder, array, *arguments), "acquire", 8)

    return types.int64(array, types.int64), build


@intrinsic
def store_release(_context: Any, array: Any, index: Any, value: Any) -> Any:
    def build(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        builder.store_atomic(arguments[2], _element(context, builder, array, *arguments[:2]), "release", 8)
        return context.get_dummy_value()

    return types.none(array, types.int64, types.int64), build


yield_processor = types.ExternalFunction("sched_yield", types.int32())
sleep_microseconds = types.ExternalFunction("usleep", types.int32(types.uint32))


@intrinsic
def few_turns(_context: Any) -> Any:
    """Mark the loop around it as short, so that the compiler neither unrolls nor vectorises it."""

    def build(context: Any, builder: Any, _signature: Any, _arguments: Any) -> Any:
        nothing = ir.InlineAsm(ir.FunctionType(ir.VoidType(), []), "", "", side_effect=True)
        builder.call(nothing, [], attrs=("convergent", "nounwind"))
        return context.get_dummy_value()

    return types.none(), build
