"""Service costs rounded down to 16-bit integers, which bound a solution's cost from below at a fifth of the price.

A customer's costs are counted from its cheapest one, in units of a power of two, and cut off where the integers end.
Both only lower them, so the bound holds whatever their range.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic
from numpy.typing import NDArray

from bfpa_ray.core.arrays import Floats, Indices, Words, aligned_zeros
from bfpa_ray.core.compiled.bits import without_lowest
from bfpa_ray.core.compiled.intrinsics import few_turns, lowest_bit
from bfpa_ray.core.compiled.kernels import inlined

_BLOCK = 64  # Customers at a time.
_MOST_UNITS = 2**15 - 2  # Every processor has a minimum of signed words. One more must fit, for rounding up.


class NarrowCosts(NamedTuple):
    units: NDArray[np.int16]  # A row for each site, padded with free customers to whole blocks.
    most: int  # The units at which costs are cut off.
    unit: float
    base: float  # The sum of the customers' cheapest costs.
    is_exact: bool  # Whether nothing was lost, as with small whole costs.


def narrowed(service: Floats, dearest: Floats) -> NarrowCosts:
    """Narrow a matrix of costs, as finely as it can be without cutting off what is below each customer's `dearest`."""
    most = min(_MOST_UNITS, 2**31 // service.shape[1] - 2)  # A sum has 32 bits.
    span = (np.minimum(service.max(axis=0), dearest) - service.min(axis=0)).max()
    return narrowed_to(service, math.ldexp(1.0, math.frexp(span / most)[1]), most)


def narrowed_to(service: Floats, unit: float, most: int) -> NarrowCosts:
    """Narrow a matrix of costs to at most `most` units each. The unit must be a power of two."""
    sites, customers = service.shape
    cheapest = service.min(axis=0)
    units = aligned_zeros((sites, -(-customers // _BLOCK) * _BLOCK), np.int16)
    is_exact = True
    for narrow, row in zip(units, service, strict=True):
        above = row - cheapest
        narrow[:customers] = np.minimum(above, most * unit) / unit
        is_exact = is_exact and np.array_equal(narrow[:customers] * unit, above)
    return NarrowCosts(units, most, unit, math.fsum(cheapest), is_exact)


@inlined
def list_open(sites: Indices, bits: Words, fixed: Floats) -> tuple[int, float]:
    """Write a solution's open sites into `sites`, and return their number and the sum of their fixed costs."""
    count = 0
    total = 0.0
    for word in range(len(bits)):
        few_turns()
        remaining = bits[word]
        while remaining:
            sites[count] = 64 * word + lowest_bit(remaining)
            total += fixed[sites[count]]
            count += 1
            remaining = without_lowest(remaining)
    return count, total


@intrinsic
def sum_of_least(_context: Any, units: Any, sites: Any, count: Any) -> Any:
    """Sum up each customer's least units among the first `count` of `sites`, of which there must be one or more.

    Numba would widen the numbers to 64 bits, and keep the least ones in memory and not in registers.
    """

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        matrix, rows = (context.make_array(signature.args[at])(context, builder, arguments[at]) for at in (0, 1))
        width = builder.extract_value(matrix.shape, 1)
        word = ir.IntType(64)
        block = ir.VectorType(ir.IntType(16), _BLOCK)
        sums = ir.VectorType(ir.IntType(32), _BLOCK)
        total = cgutils.alloca_once_value(builder, sums(None))
        least = cgutils.alloca_once(builder, block)
        with cgutils.for_range_slice(builder, word(0), width, word(_BLOCK)) as (column, _):
            builder.store(block([_MOST_UNITS] * _BLOCK), least)
            with cgutils.for_range(builder, arguments[2]) as loop:
                start = builder.add(builder.mul(builder.load(builder.gep(rows.data, [loop.index])), width), column)
                own = builder.load(builder.bitcast(builder.gep(matrix.data, [start]), block.as_pointer()), align=2)
                before = builder.load(least)
                builder.store(builder.select(builder.icmp_signed("<", own, before), own, before), least)
            builder.store(builder.add(builder.load(total), builder.zext(builder.load(least), sums)), total)
        kind = ir.FunctionType(sums.element, [sums])
        add_up = cgutils.get_or_insert_function(builder.module, kind, f"llvm.vector.reduce.add.v{_BLOCK}i32")
        return builder.zext(builder.call(add_up, [builder.load(total)]), word)

    return types.int64(units, sites, types.int64), build
