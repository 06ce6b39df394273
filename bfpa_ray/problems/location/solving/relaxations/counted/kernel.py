"""Depth-first branch and bound over the plans that open a given number of sites (Posta, Ferland and Michelon 2014).

With k sites still to open, no plan costs less than the sum of the customers' prices and the k lowest reduced costs.
That holds for any prices, and is worked out exactly, in integers. Good prices come from a few primal-dual steps
(Chambolle and Pock 2011) on the LP, which also gives each site a *share*. A customer's price is *capped* at its
cheapest open site, so open sites leave the problem.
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
NO_LIMIT = 2**60
_TO_NARROW_SHARES = 20 - WHOLE_SHARE_BITS
_SHARE_RATE = 3.4
_STEPS_OF_A_CHILD = 3
_ROUNDS_OF_SHIFTING = 12
_WIDEST_SPREAD = 2**30

# `paid` is the sum of the prices, `fixed` that of the open sites' costs, and `opened` the last of those sites.
LEVEL = np.dtype([(name, "i8") for name in ("free", "to_open", "fixed", "paid", "bound", "steps", "opened")])
# `count` is the number of sites in all, and `rows` counts those of the matrix that have been read.
_STATE = np.dtype([(name, "i8") for name in ("depth", "count", "price_rate", "nodes", "steps", "rows")])


class Stack(NamedTuple):
    """The nodes on the way down. Each level is what is left of a node once the next level's site is closed."""

    units: NDArray[np.int16]
    fixed: Indices
    customers: int
    state: NDArray[Any]  # One _STATE record.
    levels: NDArray[Any]  # Of LEVEL. The next four arrays have a row for each.
    sites: Compact  # The free ones.
    shares: NDArray[np.int32]
    prices: NDArray[np.int16]
    caps: NDArray[np.int16]
    reduced: Indices  # From here on, working space.
    lowest: Indices
    shares_before: NDArray[np.int32]
    serving: Compact
    serving_shares: NDArray[np.int16]


def new_stack(units: NDArray[np.int16], fixed: Indices, customers: int, depth: int) -> Stack:
    """Make a stack for plans that open up to `depth` more sites."""
    levels = depth + 1
    room = len(fixed) + ROWS_AT_ONCE
    width = units.shape[1]
    return Stack(
        units,
        fixed,
        customers,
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


def descend(stack: Stack, limit: int, last_row: int, last_node: int) -> None:
    """Search until the stack is empty, a count is reached, or the top level is a plan that costs at most `limit`."""
    state = stack.state[0]
    while state.depth >= 0 and state.rows < last_row and state.nodes < last_node:
        level = stack.levels[state.depth]
        if level.to_open == 0 and level.fixed + level.paid <= limit:
            return
        if level.to_open == 0 or level.free < level.to_open:
            state.depth -= 1
            continue
        bound = _bound(stack, state.depth)
        level.bound, state.steps, state.rows = max(level.bound, bound), state.steps + 1, state.rows + level.free
        if level.bound > limit:
            state.depth -= 1
            continue
        _step(stack, state.depth, limit - bound)
        level.steps -= 1
        if level.steps <= 0:
            _branch(stack, state.depth)
            state.depth, state.nodes = state.depth + 1, state.nodes + 1


@inlined
def _bound(stack: Stack, depth: int) -> int:
    """Work out the reduced costs, sort the lowest into `lowest`, and return the bound at the level's prices."""
    level = stack.levels[depth]
    sites = stack.sites[depth]
    reduced = stack.reduced
    for first in range(0, level.free, ROWS_AT_ONCE):
        gains = gains_at(stack.units, stack.prices[depth], sites, first)
        for offset in range(ROWS_AT_ONCE):
            row = np.uint64(first + offset)  # Unsigned, so that no index is checked for a sign.
            reduced[row] = stack.fixed[sites[row]] - gains[offset]
    lowest = stack.lowest[: level.to_open]
    last = NO_LIMIT
    fill(lowest, NO_LIMIT)
    for at in range(level.free):
        if reduced[at] < last:
            place = len(lowest) - 1
            while place > 0 and lowest[place - 1] > reduced[at]:
                lowest[place] = lowest[place - 1]
                place = place - 1
            lowest[place] = reduced[at]
            last = lowest[-1]
    bound = level.fixed + level.paid
    for value in lowest:
        bound += value
    return bound


@inlined
def _step(stack: Stack, depth: int, room: int) -> None:
    """Close the sites whose reduced costs take up more than `room`, and move the shares and then the prices."""
    level = stack.levels[depth]
    sites = stack.sites[depth]
    shares = stack.shares[depth]
    before = stack.shares_before
    least = stack.lowest[0]
    most = stack.lowest[level.to_open - 1] + room
    moved = stack.reduced
    # The fewer sites are left to open, the more a price may move and the less a share.
    left = level.to_open / stack.state[0].count
    rate = int(1024 * _SHARE_RATE * WHOLE * level.to_open * math.sqrt(math.sqrt(left)) / (level.paid + stack.customers))
    kept = np.uint64(0)
    serving = np.uint64(0)
    for at in range(level.free):
        reduced = stack.reduced[at]
        share = shares[at]
        sites[kept] = sites[at]
        before[kept] = share
        moved[kept] = share - (min(reduced - least, _WIDEST_SPREAD) * min(rate, _WIDEST_SPREAD) >> 10)
        kept += np.uint64(reduced <= most)
    level.free = kept
    shift = _shift_to(level.to_open * WHOLE, moved[: level.free], before)
    for at in range(level.free):
        shares[at] = min(WHOLE, max(0, moved[at] - shift))
        ahead = (2 * shares[at] - before[at]) >> _TO_NARROW_SHARES  # Looking a step ahead is what makes it converge.
        stack.serving[serving] = sites[at]
        stack.serving_shares[serving] = ahead
        serving += np.uint64(ahead != 0)
    level.paid = move_prices(
        stack.units,
        stack.prices[depth],
        stack.caps[depth],
        stack.serving,
        stack.serving_shares,
        np.int64(serving),
        min(1024, int(stack.state[0].price_rate / left)),
        level.paid // stack.customers + 2,
    )


@inlined
def _shift_to(total: int, values: Indices, before: NDArray[np.int32]) -> int:
    """Find about how much to take off each value, so that those which stay positive add up to `total`."""
    everything = recent = count = 0
    for at in range(len(values)):
        everything += values[at]
        recent = recent + (values[at] if before[at] > 0 else 0)
        count = count + (before[at] > 0)
    shift = (everything - total) // len(values)  # Any subset gives too little, and the last shares' nearly enough.
    shift = max(shift, (recent - total) // count) if count else shift
    for _ in range(_ROUNDS_OF_SHIFTING):
        excess = -total
        count = 0
        for at in range(len(values)):
            excess = excess + max(0, values[at] - shift)
            count = count + (values[at] > shift)
        if excess < WHOLE // 1024:
            break
        shift += excess // count
    return shift


@inlined
def _branch(stack: Stack, depth: int) -> None:
    """Open the site with the largest share in a new level, and close it in this one."""
    level = stack.levels[depth]
    child = stack.levels[depth + 1]
    sites = stack.sites[depth]
    shares = stack.shares[depth]
    best = 0
    for at in range(level.free):
        best = at if shares[at] > shares[best] else best
    site = sites[best]
    level.free = level.free - 1
    sites[best], shares[best] = sites[level.free], shares[level.free]
    child.free = level.free
    child.to_open = level.to_open - 1
    child.bound = level.bound
    child.opened = site
    child.fixed = level.fixed + stack.fixed[site]
    level.steps = max(1, (level.to_open + 1) // 3)
    child.steps = _STEPS_OF_A_CHILD
    copy_into(stack.sites[depth + 1, : level.free], sites)
    copy_into(stack.shares[depth + 1, : level.free], shares)
    _take_least(stack.caps[depth + 1], stack.caps[depth], stack.units[site])
    # With one site to go, the caps are the best prices: the reduced costs then give each plan's very cost.
    inherited = stack.caps[depth] if child.to_open <= 1 else stack.prices[depth]
    child.paid = _take_least(stack.prices[depth + 1], inherited, stack.units[site])


@inlined
def _take_least(target: NDArray[np.int16], first: NDArray[np.int16], second: NDArray[np.int16]) -> int:
    """Write the lesser of each two numbers, and return the sum of those."""
    total = np.int32(0)
    for at in range(len(target)):
        target[at] = least = min(first[at], second[at])
        total = np.int32(total + least)
    return int(total)
