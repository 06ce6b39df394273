"""The two loops in which a proof spends its time, on vectors of 16-bit integers. Numba would widen those to 64 bits."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

MOST_UNITS = 2**14 - 1  # Four gains must add up within 16 bits.
ROWS_AT_ONCE = 4
WHOLE_SHARE_BITS = 10
# Customers in a vector, and in a turn of a loop.
_LANES = 16
_BLOCK = 64
_I16 = ir.IntType(16)
_I32 = ir.IntType(32)
_I64 = ir.IntType(64)


def _vector_at(builder: Any, numbers: Any, start: Any, lanes: int) -> Any:
    return builder.bitcast(builder.gep(numbers, [start]), ir.VectorType(_I16, lanes).as_pointer())


def _call(builder: Any, name: str, result: Any, *arguments: Any) -> Any:
    kind = arguments[0].type
    function = ir.FunctionType(result, [kind] * len(arguments))
    name = f"llvm.{name}.v{kind.count}i{kind.element.width}"
    return builder.call(cgutils.get_or_insert_function(builder.module, function, name), arguments)


def _spread(builder: Any, number: Any, lanes: int) -> Any:
    kind = ir.VectorType(number.type, lanes)
    first = builder.insert_element(kind(None), number, _I32(0))
    return builder.shuffle_vector(first, first, ir.VectorType(_I32, lanes)(None))


def _data(context: Any, builder: Any, signature: Any, arguments: Any, *positions: int) -> list[Any]:
    return [context.make_array(signature.args[at])(context, builder, arguments[at]).data for at in positions]


def _width(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return builder.extract_value(context.make_array(signature.args[0])(context, builder, arguments[0]).shape, 1)


def _row(builder: Any, matrix: Any, width: Any, sites: Any, at: Any) -> Any:
    return builder.gep(matrix, [builder.mul(builder.zext(builder.load(builder.gep(sites, [at])), _I64), width)])


@intrinsic
def gains_at(_context: Any, units: Any, prices: Any, sites: Any, first: Any) -> Any:
    """Sum up what the customers pay above their costs, for each of the ROWS_AT_ONCE `sites` from the `first` on."""
    result = types.UniTuple(types.int64, ROWS_AT_ONCE)

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        matrix, paid, listed = _data(context, builder, signature, arguments, 0, 1, 2)
        width = _width(context, builder, signature, arguments)
        pairs = ir.VectorType(_I32, _LANES // 2)
        rows = [_row(builder, matrix, width, listed, builder.add(arguments[3], _I64(at))) for at in range(ROWS_AT_ONCE)]
        # Two neighbouring gains are added as one word of 32 bits, and the upper one also by itself.
        sums = [[cgutils.alloca_once_value(builder, pairs(None)) for _ in range(2)] for _ in rows]
        with cgutils.for_range_slice(builder, _I64(0), width, _I64(_BLOCK)) as (column, _):
            starts = [builder.add(column, _I64(offset)) for offset in range(0, _BLOCK, _LANES)]
            own = [builder.load(_vector_at(builder, paid, start, _LANES), align=2) for start in starts]
            for row, (words, uppers) in zip(rows, sums, strict=True):
                total = own[0].type(None)
                for price, start in zip(own, starts, strict=True):
                    cost = builder.load(_vector_at(builder, row, start, _LANES), align=2)
                    total = builder.add(total, _call(builder, "usub.sat", price.type, price, cost))
                total = builder.bitcast(total, pairs)
                builder.store(builder.add(builder.load(words), total), words)
                builder.store(builder.add(builder.load(uppers), builder.lshr(total, pairs(16))), uppers)
        gains = []
        for words, uppers in ([builder.load(one) for one in own] for own in sums):
            both = builder.add(builder.sub(words, builder.shl(uppers, pairs(16))), uppers)
            gains.append(builder.zext(_call(builder, "vector.reduce.add", _I32, both), _I64))
        return context.make_tuple(builder, result, gains)

    return result(units, prices, sites, types.int64), build


@intrinsic
def move_prices(
    _context: Any, units: Any, prices: Any, caps: Any, sites: Any, shares: Any, count: Any, rate: Any, floor: Any
) -> Any:
    """Move each price by the share of its customer that the first `count` of `sites` leave unserved, and sum them up.

    The whole of a customer moves it by `rate`/1024 times the sum of the price and `floor`.
    """

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        matrix, paid, highest, listed, opened = _data(context, builder, signature, arguments, 0, 1, 2, 3, 4)
        width = _width(context, builder, signature, arguments)
        narrow = ir.VectorType(_I16, _BLOCK)
        wide = ir.VectorType(_I32, _BLOCK)
        rates, floors = (_spread(builder, builder.trunc(arguments[at], _I32), _BLOCK) for at in (6, 7))
        unserved = cgutils.alloca_once(builder, narrow)
        total = cgutils.alloca_once_value(builder, _I32(0))
        with cgutils.for_range_slice(builder, _I64(0), width, _I64(_BLOCK)) as (column, _):
            price = builder.load(place := _vector_at(builder, paid, column, _BLOCK), align=2)
            builder.store(narrow(1 << WHOLE_SHARE_BITS), unserved)
            with cgutils.for_range(builder, arguments[5]) as loop:
                row = _row(builder, matrix, width, listed, loop.index)
                serves = builder.icmp_signed(
                    "<", builder.load(_vector_at(builder, row, column, _BLOCK), align=2), price
                )
                share = _spread(builder, builder.load(builder.gep(opened, [loop.index])), _BLOCK)
                served = builder.and_(builder.sext(serves, narrow), share)
                builder.store(builder.sub(builder.load(unserved), served), unserved)
            before = builder.zext(price, wide)
            step = builder.mul(builder.add(before, floors), builder.sext(builder.load(unserved), wide))
            step = builder.add(builder.mul(builder.ashr(step, wide(WHOLE_SHARE_BITS)), rates), wide(512))
            moved = _call(builder, "smax", wide, builder.add(before, builder.ashr(step, wide(10))), wide(0))
            cap = builder.zext(builder.load(_vector_at(builder, highest, column, _BLOCK), align=2), wide)
            moved = _call(builder, "smin", wide, moved, cap)
            builder.store(builder.trunc(moved, narrow), place, align=2)
            builder.store(builder.add(builder.load(total), _call(builder, "vector.reduce.add", _I32, moved)), total)
        return builder.zext(builder.load(total), _I64)

    return types.int64(units, prices, caps, sites, shares, types.int64, types.int64, types.int64), build
