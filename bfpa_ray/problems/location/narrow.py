"""Service costs rounded down to 16-bit integers, which bound a solution's cost from below in a fifth of the time.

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
from bfpa_ray.core.compiled.intrinsics import lowest_bit, mark_loop_as_short
from bfpa_ray.core.compiled.kernels import inlined
from bfpa_ray.problems.location.rounding import padded_length, power_of_two_above

_BLOCK_CUSTOMERS = 64  # A block is the customers that are summed at a time.
# Units are signed, since every processor has a vector minimum of signed 16-bit numbers. Rounding up may add one.
_MOST_UNITS = 2**15 - 2


class NarrowCosts(NamedTuple):
    """A matrix of service costs, in which a link costs at least its customer's cheapest plus `unit` times its units.

    Attributes:
        units: A row for each site, padded with zeros to whole blocks.
        most: The units at which costs are cut off.
        unit: The cost of one unit, which is a power of two.
        base: The sum of the customers' cheapest costs.
        is_exact: Whether nothing was lost, as with small whole costs.
    """

    units: NDArray[np.int16]
    most: int
    unit: float
    base: float
    is_exact: bool


def narrowed(service: Floats, dearest: Floats) -> NarrowCosts:
    """Narrow a matrix of costs, as finely as it can be without cutting off what is below each customer's `dearest`."""
    most = min(_MOST_UNITS, 2**31 // service.shape[1] - 2)  # A sum has 32 bits.
    span = (np.minimum(service.max(axis=0), dearest) - service.min(axis=0)).max()
    return narrowed_to(service, power_of_two_above(span / most), most)


def narrowed_to(service: Floats, unit: float, most: int) -> NarrowCosts:
    """Narrow a matrix of costs to at most `most` units each. The unit must be a power of two."""
    sites, customers = service.shape
    cheapest = service.min(axis=0)
    units = aligned_zeros((sites, padded_length(customers, _BLOCK_CUSTOMERS)), np.int16)
    is_exact = True
    for row_of_units, row in zip(units, service, strict=True):
        excess = row - cheapest
        row_of_units[:customers] = np.minimum(excess, most * unit) / unit
        is_exact = is_exact and np.array_equal(row_of_units[:customers] * unit, excess)
    return NarrowCosts(units, most, unit, math.fsum(cheapest), is_exact)


@inlined
def list_open(sites: Indices, bits: Words, fixed: Floats) -> tuple[int, float]:
    """Write a solution's open sites into `sites`, and return their number and the sum of their fixed costs."""
    count = 0
    total = 0.0
    for word in range(len(bits)):
        mark_loop_as_short()  # This keeps the compiler from unrolling or vectorising the loop.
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

    It is written in LLVM's own terms, since Numba would widen the numbers to 64 bits, and keep the least ones in
    memory and not in registers. For each block of customers, it takes the minimum over the sites' rows.
    """

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        matrix = context.make_array(signature.args[0])(context, builder, arguments[0])
        open_sites = context.make_array(signature.args[1])(context, builder, arguments[1])
        n_open = arguments[2]
        width = builder.extract_value(matrix.shape, 1)

        word = ir.IntType(64)
        block = ir.VectorType(ir.IntType(16), _BLOCK_CUSTOMERS)
        sums = ir.VectorType(ir.IntType(32), _BLOCK_CUSTOMERS)
        totals = cgutils.alloca_once_value(builder, sums(None))
        least = cgutils.alloca_once(builder, block)
        with cgutils.for_range_slice(builder, word(0), width, word(_BLOCK_CUSTOMERS)) as (column, _):
            builder.store(block([_MOST_UNITS] * _BLOCK_CUSTOMERS), least)
            with cgutils.for_range(builder, n_open) as loop:
                site = builder.load(builder.gep(open_sites.data, [loop.index]))
                offset = builder.add(builder.mul(site, width), column)
                address = builder.bitcast(builder.gep(matrix.data, [offset]), block.as_pointer())
                site_units = builder.load(address, align=2)
                least_so_far = builder.load(least)
                is_less = builder.icmp_signed("<", site_units, least_so_far)
                builder.store(builder.select(is_less, site_units, least_so_far), least)
            totals_so_far = builder.load(totals)
            widened = builder.zext(builder.load(least), sums)
            builder.store(builder.add(totals_so_far, widened), totals)

        reduction = ir.FunctionType(sums.element, [sums])
        add_up = cgutils.get_or_insert_function(
            builder.module, reduction, f"llvm.vector.reduce.add.v{_BLOCK_CUSTOMERS}i32"
        )
        total = builder.call(add_up, [builder.load(totals)])
        return builder.zext(total, word)

    return types.int64(units, sites, types.int64), build
