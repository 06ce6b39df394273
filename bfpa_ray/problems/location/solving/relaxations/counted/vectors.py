"""The two loops in which a proof spends its time, on vectors of 16-bit integers. Numba would widen those to 64 bits.

That proof is a branch and bound on a Lagrangian relaxation. `units` has its service costs as integers, with a row for
each site. A customer pays a *price*, its multiplier, and a site *gains* what that exceeds their cost by. A site's
*share* is how far it is open.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

MOST_UNITS = 2**14 - 1  # The greatest cost or price. Four gains must add up within 16 bits.
ROWS_AT_ONCE = 4
WHOLE_SHARE_BITS = 10  # A site that is fully open has a share of 2 to this power.
_LANES = 16  # Customers in a vector.
_BLOCK = 64  # Customers in a turn of a loop. Rows are padded to a multiple of this.
_RATE_BITS = 10  # A rate is in 1024ths.
_I16 = ir.IntType(16)
_I32 = ir.IntType(32)
_I64 = ir.IntType(64)


def _vector_at(builder: Any, numbers: Any, start: Any, lanes: int) -> Any:
    """Point at `numbers[start : start + lanes]` as one vector."""
    return builder.bitcast(builder.gep(numbers, [start]), ir.VectorType(_I16, lanes).as_pointer())


def _load_vector(builder: Any, numbers: Any, start: Any, lanes: int) -> Any:
    return builder.load(_vector_at(builder, numbers, start, lanes), align=2)


def _load_item(builder: Any, numbers: Any, index: Any) -> Any:
    return builder.load(builder.gep(numbers, [index]))


def _add_to(builder: Any, variable: Any, amount: Any) -> None:
    builder.store(builder.add(builder.load(variable), amount), variable)


def _call_llvm(builder: Any, name: str, result_type: Any, *vectors: Any) -> Any:
    """Call one of LLVM's intrinsics on vectors of one type."""
    vector_type = vectors[0].type
    function_type = ir.FunctionType(result_type, [vector_type] * len(vectors))
    full_name = f"llvm.{name}.v{vector_type.count}i{vector_type.element.width}"
    return builder.call(cgutils.get_or_insert_function(builder.module, function_type, full_name), vectors)


def _broadcast(builder: Any, number: Any, lanes: int) -> Any:
    """Make a vector that has the same number in every lane."""
    vector_type = ir.VectorType(number.type, lanes)
    first = builder.insert_element(vector_type(None), number, _I32(0))
    return builder.shuffle_vector(first, first, ir.VectorType(_I32, lanes)(None))


def _unpack(context: Any, builder: Any, signature: Any, arguments: Any) -> list[Any]:
    """Return an intrinsic's arguments, with each array as a structure that has its `data` and `shape`."""
    return [
        context.make_array(numba_type)(context, builder, value) if isinstance(numba_type, types.Array) else value
        for numba_type, value in zip(signature.args, arguments, strict=True)
    ]


def _row_of(builder: Any, units: Any, width: Any, sites: Any, index: Any) -> Any:
    """Point at the start of the row `units[sites[index]]`."""
    site = builder.zext(_load_item(builder, sites, index), _I64)
    return builder.gep(units, [builder.mul(site, width)])


@intrinsic
def gains_at(_context: Any, units: Any, prices: Any, sites: Any, first: Any) -> Any:
    """Sum up what the customers pay above their costs, for each of the ROWS_AT_ONCE `sites` from the `first` on.

    For each of those sites, it is `(prices - units[site]).clip(0).sum()`.
    """
    result_type = types.UniTuple(types.int64, ROWS_AT_ONCE)

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        units, prices, sites, first = _unpack(context, builder, signature, arguments)
        width = builder.extract_value(units.shape, 1)
        indices = [builder.add(first, _I64(offset)) for offset in range(ROWS_AT_ONCE)]
        rows = [_row_of(builder, units.data, width, sites.data, index) for index in indices]
        narrow = ir.VectorType(_I16, _LANES)
        words = ir.VectorType(_I32, _LANES // 2)
        # Two neighbouring gains are added as one word of 32 bits, and the upper one also by itself.
        word_sums = [cgutils.alloca_once_value(builder, words(None)) for _ in rows]
        upper_sums = [cgutils.alloca_once_value(builder, words(None)) for _ in rows]

        with cgutils.for_range_slice(builder, _I64(0), width, _I64(_BLOCK)) as (column, _):
            starts = [builder.add(column, _I64(offset)) for offset in range(0, _BLOCK, _LANES)]
            block_prices = [_load_vector(builder, prices.data, start, _LANES) for start in starts]
            for row, word_sum, upper_sum in zip(rows, word_sums, upper_sums, strict=True):
                gain = narrow(None)
                for price, start in zip(block_prices, starts, strict=True):
                    cost = _load_vector(builder, row, start, _LANES)
                    gain = builder.add(gain, _call_llvm(builder, "usub.sat", narrow, price, cost))
                gain_words = builder.bitcast(gain, words)
                _add_to(builder, word_sum, gain_words)
                _add_to(builder, upper_sum, builder.lshr(gain_words, words(16)))

        gains = []
        for word_sum, upper_sum in zip(word_sums, upper_sums, strict=True):
            uppers = builder.load(upper_sum)
            lowers = builder.sub(builder.load(word_sum), builder.shl(uppers, words(16)))
            total = _call_llvm(builder, "vector.reduce.add", _I32, builder.add(lowers, uppers))
            gains.append(builder.zext(total, _I64))
        return context.make_tuple(builder, result_type, gains)

    return result_type(units, prices, sites, types.int64), build


@intrinsic
def move_prices(
    _context: Any, units: Any, prices: Any, caps: Any, sites: Any, shares: Any, count: Any, rate: Any, floor: Any
) -> Any:
    """Move each price by the share of its customer that the first `count` of `sites` leave unserved, and sum them up.

    A site serves its share of each customer that pays more than it costs. A customer that is wholly unserved moves its
    price by `rate`/1024 times the sum of the price and `floor`. Prices stay between 0 and their `caps`.
    """

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        units, prices, caps, sites, shares, count, rate, floor = _unpack(context, builder, signature, arguments)
        width = builder.extract_value(units.shape, 1)
        narrow = ir.VectorType(_I16, _BLOCK)
        wide = ir.VectorType(_I32, _BLOCK)
        rates = _broadcast(builder, builder.trunc(rate, _I32), _BLOCK)
        floors = _broadcast(builder, builder.trunc(floor, _I32), _BLOCK)
        unserved = cgutils.alloca_once(builder, narrow)
        total = cgutils.alloca_once_value(builder, _I32(0))

        with cgutils.for_range_slice(builder, _I64(0), width, _I64(_BLOCK)) as (column, _):
            price = _load_vector(builder, prices.data, column, _BLOCK)
            builder.store(narrow(1 << WHOLE_SHARE_BITS), unserved)
            with cgutils.for_range(builder, count) as loop:
                row = _row_of(builder, units.data, width, sites.data, loop.index)
                serves = builder.icmp_signed("<", _load_vector(builder, row, column, _BLOCK), price)
                share = _broadcast(builder, _load_item(builder, shares.data, loop.index), _BLOCK)
                served = builder.and_(builder.sext(serves, narrow), share)
                builder.store(builder.sub(builder.load(unserved), served), unserved)

            # The step is (price + floor) * unserved * rate in fixed point, rounded to the nearest unit.
            wide_price = builder.zext(price, wide)
            step = builder.mul(builder.add(wide_price, floors), builder.sext(builder.load(unserved), wide))
            step = builder.mul(builder.ashr(step, wide(WHOLE_SHARE_BITS)), rates)
            step = builder.ashr(builder.add(step, wide(1 << (_RATE_BITS - 1))), wide(_RATE_BITS))
            moved = _call_llvm(builder, "smax", wide, builder.add(wide_price, step), wide(0))
            cap = builder.zext(_load_vector(builder, caps.data, column, _BLOCK), wide)
            moved = _call_llvm(builder, "smin", wide, moved, cap)
            builder.store(builder.trunc(moved, narrow), _vector_at(builder, prices.data, column, _BLOCK), align=2)
            _add_to(builder, total, _call_llvm(builder, "vector.reduce.add", _I32, moved))
        return builder.zext(builder.load(total), _I64)

    return types.int64(units, prices, caps, sites, shares, types.int64, types.int64, types.int64), build
