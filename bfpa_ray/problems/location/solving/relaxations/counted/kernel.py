"""Depth-first branch and bound over the plans that open a given number of sites (Posta, Ferland and Michelon 2014).

With k sites still to open, no plan costs less than the sum of the customers' prices and the k lowest reduced costs.
That holds for any prices, and is worked out exactly, in integers. Good prices come from a few primal-dual steps
(Chambolle and Pock 2011) on the LP, which also gives each site a *share*. A customer's price is *capped* at its
cheapest open site, so open sites leave the problem.

A price is a Lagrange multiplier. A site's *gain* is the sum of what the prices exceed its service costs by, and its
reduced cost is its fixed cost less that. All costs are in whole *units*.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bfpa_ray.core.arrays import Compact, Indices, aligned_zeros
from bfpa_ray.core.compiled.bits import copy_into, fill
from bfpa_ray.core.compiled.kernels import inlined
from bfpa_ray.problems.location.solving.relaxations.counted.vectors import (
    ROWS_AT_ONCE,
    WHOLE_SHARE_BITS,
    gains_at,
    move_prices,
)

WHOLE = 2**20  # The share of a site that is fully open.
NO_LIMIT = 2**60  # Stands for infinity, as a cost or as a budget.
_TO_NARROW_SHARES = 20 - WHOLE_SHARE_BITS  # A shift, to the 16-bit shares by which prices move.
_SHARE_RATE = 3.4  # Scales the length of the shares' steps.
_STEPS_OF_A_CHILD = 3
_ROUNDS_OF_SHIFTING = 12
_LARGEST_FACTOR = 2**30  # So that the product of two fits into 64 bits.

LEVEL = np.dtype(
    [
        ("n_free", "i8"),  # The sites that are neither open nor closed.
        ("to_open", "i8"),  # How many of those are still to be opened.
        ("fixed", "i8"),  # The sum of the open sites' fixed costs.
        ("total_price", "i8"),
        ("bound", "i8"),
        ("steps", "i8"),  # Until it branches.
        ("opened", "i8"),  # The site that was opened on the way from the level above.
    ]
)
_STATE = np.dtype(
    [
        ("depth", "i8"),  # The level that is being searched, or -1 when none is left.
        ("count", "i8"),  # The number of sites that each plan opens, besides the forced ones.
        ("price_rate", "i8"),  # The length of the prices' steps, in 1024ths.
        # What has been done in this call.
        ("nodes", "i8"),
        ("steps", "i8"),
        ("rows", "i8"),  # Of the matrix, that have been read.
    ]
)


class Stack(NamedTuple):
    """The nodes on the way down. Each level is what is left of a node once the next level's site is closed.

    Attributes:
        units: The service costs, with a row for each site.
        fixed: The fixed costs.
        n_customers: The columns of `units`, without their padding.
        state: One _STATE record.
        levels: A LEVEL record for each depth. The next four arrays have a row for each.
        sites: The free sites.
        shares: How far each of those is open in the LP's solution, from 0 to WHOLE.
        prices: Each customer's.
        caps: Each customer's cost at its cheapest open site.
        reduced: The free sites' reduced costs. From here on, the arrays are working space.
        lowest: The lowest of those, in order.
        shares_before: The shares before a step.
        serving: The sites that move the prices in a step.
        serving_shares: The shares with which they do.
    """

    units: NDArray[np.int16]
    fixed: Indices
    n_customers: int
    state: NDArray[Any]
    levels: NDArray[Any]
    sites: Compact
    shares: NDArray[np.int32]
    prices: NDArray[np.int16]
    caps: NDArray[np.int16]
    reduced: Indices
    lowest: Indices
    shares_before: NDArray[np.int32]
    serving: Compact
    serving_shares: NDArray[np.int16]


def new_stack(units: NDArray[np.int16], fixed: Indices, n_customers: int, depth: int) -> Stack:
    """Make a stack for plans that open up to `depth` more sites."""
    levels = depth + 1
    room = len(fixed) + ROWS_AT_ONCE  # Rows are read several at a time, and so past the last.
    width = units.shape[1]
    return Stack(
        units,
        fixed,
        n_customers,
        state=np.zeros(1, _STATE),
        levels=np.zeros(levels, LEVEL),
        sites=np.zeros((levels, room), np.uint32),
        shares=np.zeros((levels, room), np.int32),
        prices=aligned_zeros((levels, width), np.int16),
        caps=aligned_zeros((levels, width), np.int16),
        reduced=np.zeros(room, np.int64),
        lowest=np.zeros(levels, np.int64),
        shares_before=np.zeros(room, np.int32),
        serving=np.zeros(room, np.uint32),
        serving_shares=np.zeros(room, np.int16),
    )


def descend(stack: Stack, cost_limit: int, most_rows: int, most_nodes: int) -> None:
    """Search until the stack is empty, a budget is spent, or the top level is a plan within `cost_limit`."""
    state = stack.state[0]
    while state.depth >= 0 and state.rows < most_rows and state.nodes < most_nodes:
        level = stack.levels[state.depth]
        if level.to_open == 0 and level.fixed + level.total_price <= cost_limit:
            return
        if level.to_open == 0 or level.n_free < level.to_open:
            state.depth -= 1
            continue
        bound = _bound(stack, state.depth)
        level.bound = max(level.bound, bound)
        state.steps += 1
        state.rows += level.n_free
        if level.bound > cost_limit:
            state.depth -= 1
            continue
        _step(stack, state.depth, cost_limit - bound)
        level.steps -= 1
        if level.steps <= 0:
            _branch(stack, state.depth)
            state.depth += 1
            state.nodes += 1


@inlined
def _bound(stack: Stack, depth: int) -> int:
    """Work out the reduced costs, sort the lowest into `lowest`, and return the bound at the level's prices."""
    level = stack.levels[depth]
    sites = stack.sites[depth]
    reduced = stack.reduced
    for first in range(0, level.n_free, ROWS_AT_ONCE):
        gains = gains_at(stack.units, stack.prices[depth], sites, first)
        for offset in range(ROWS_AT_ONCE):
            row = np.uint64(first + offset)  # Unsigned, so that no index is checked for a sign.
            reduced[row] = stack.fixed[sites[row]] - gains[offset]
    # An insertion sort that keeps only as many as there are sites to open.
    lowest = stack.lowest[: level.to_open]
    highest_kept = NO_LIMIT
    fill(lowest, NO_LIMIT)
    for index in range(level.n_free):
        if reduced[index] < highest_kept:
            place = len(lowest) - 1
            while place > 0 and lowest[place - 1] > reduced[index]:
                lowest[place] = lowest[place - 1]
                place -= 1
            lowest[place] = reduced[index]
            highest_kept = lowest[-1]
    bound = level.fixed + level.total_price
    for value in lowest:
        bound += value
    return bound


@inlined
def _step(stack: Stack, depth: int, slack: int) -> None:
    """Close the sites whose reduced costs would raise the bound by more than `slack`. Move the shares, then the prices.

    The lists are filtered without branches: each entry is written, and then counted only if it is to stay.
    """
    level = stack.levels[depth]
    sites = stack.sites[depth]
    shares = stack.shares[depth]
    before = stack.shares_before
    lowest_reduced = stack.lowest[0]
    highest_allowed = stack.lowest[level.to_open - 1] + slack
    moved = stack.reduced  # The moved shares overwrite the reduced costs that have been read.
    # The fewer sites are left to open, the more a price may move and the less a share.
    part_left = level.to_open / stack.state[0].count
    damping = math.sqrt(math.sqrt(part_left))
    share_rate = int(1024 * _SHARE_RATE * WHOLE * level.to_open * damping / (level.total_price + stack.n_customers))

    n_kept = np.uint64(0)
    for index in range(level.n_free):
        reduced = stack.reduced[index]
        share = shares[index]
        sites[n_kept] = sites[index]
        before[n_kept] = share
        excess = min(reduced - lowest_reduced, _LARGEST_FACTOR)
        moved[n_kept] = share - (excess * min(share_rate, _LARGEST_FACTOR) >> 10)
        n_kept += np.uint64(reduced <= highest_allowed)
    level.n_free = n_kept

    shift = _projection_shift(level.to_open * WHOLE, moved[: level.n_free], before)
    n_serving = np.uint64(0)
    for index in range(level.n_free):
        shares[index] = min(WHOLE, max(0, moved[index] - shift))
        # Looking a step ahead is what makes it converge.
        extrapolated = (2 * shares[index] - before[index]) >> _TO_NARROW_SHARES
        stack.serving[n_serving] = sites[index]
        stack.serving_shares[n_serving] = extrapolated
        n_serving += np.uint64(extrapolated != 0)

    price_rate = min(1024, int(stack.state[0].price_rate / part_left))
    price_offset = level.total_price // stack.n_customers + 2  # So that a price near zero moves too.
    level.total_price = move_prices(
        stack.units,
        stack.prices[depth],
        stack.caps[depth],
        stack.serving,
        stack.serving_shares,
        np.int64(n_serving),
        price_rate,
        price_offset,
    )


@inlined
def _projection_shift(total: int, values: Indices, before: NDArray[np.int32]) -> int:
    """Find about how much to take off each value, so that those which stay positive add up to `total`.

    That projects the values onto a simplex. Those that were positive `before` give the first guess.
    """
    sum_of_all = 0
    sum_of_recent = 0
    n_recent = 0
    for index in range(len(values)):
        sum_of_all += values[index]
        sum_of_recent += values[index] if before[index] > 0 else 0
        n_recent += before[index] > 0
    shift = (sum_of_all - total) // len(values)  # Any subset gives too little, and the last shares' nearly enough.
    if n_recent:
        shift = max(shift, (sum_of_recent - total) // n_recent)
    for _ in range(_ROUNDS_OF_SHIFTING):
        excess = -total
        n_positive = 0
        for index in range(len(values)):
            excess += max(0, values[index] - shift)
            n_positive += values[index] > shift
        if excess < WHOLE // 1024:
            break
        shift += excess // n_positive
    return shift


@inlined
def _branch(stack: Stack, depth: int) -> None:
    """Open the site with the largest share in a new level, and close it in this one."""
    level = stack.levels[depth]
    child = stack.levels[depth + 1]
    sites = stack.sites[depth]
    shares = stack.shares[depth]
    largest = 0
    for index in range(level.n_free):
        largest = index if shares[index] > shares[largest] else largest
    site = sites[largest]
    # The last free site takes its place.
    level.n_free -= 1
    last = level.n_free
    sites[largest] = sites[last]
    shares[largest] = shares[last]

    child.n_free = level.n_free
    child.to_open = level.to_open - 1
    child.bound = level.bound
    child.opened = site
    child.fixed = level.fixed + stack.fixed[site]
    level.steps = max(1, (level.to_open + 1) // 3)
    child.steps = _STEPS_OF_A_CHILD
    copy_into(stack.sites[depth + 1, : level.n_free], sites)
    copy_into(stack.shares[depth + 1, : level.n_free], shares)
    _write_minimum(stack.caps[depth + 1], stack.caps[depth], stack.units[site])
    # With one site to go, the caps are the best prices: the reduced costs then give each plan's very cost.
    inherited = stack.caps[depth] if child.to_open <= 1 else stack.prices[depth]
    child.total_price = _write_minimum(stack.prices[depth + 1], inherited, stack.units[site])


@inlined
def _write_minimum(target: NDArray[np.int16], first: NDArray[np.int16], second: NDArray[np.int16]) -> int:
    """Write the lesser of each two numbers, and return the sum of those."""
    total = np.int32(0)
    for customer in range(len(target)):
        lesser = min(first[customer], second[customer])
        target[customer] = lesser
        total = np.int32(total + lesser)
    return int(total)
