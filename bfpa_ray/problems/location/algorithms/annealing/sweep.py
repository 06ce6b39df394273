"""One pass of simulated annealing over the sites, at one temperature, with Glauber's rule of acceptance.

The *tour* is all the sites, in an order that keeps neighbours together on a large map. An open site's *loss* is what
closing it would add to the cost.
"""

from typing import NamedTuple

from bfpa_ray.core.arrays import Floats, Words
from bfpa_ray.core.compiled.distributions import logistic
from bfpa_ray.core.compiled.kernels import inlined, subroutine
from bfpa_ray.core.compiled.randomness import random_below, uniform
from bfpa_ray.core.values import UNLIMITED
from bfpa_ray.problems.location.allocation.moves import NO_SITE, best_opening, cheaper_to_close, may_close, swap
from bfpa_ray.problems.location.allocation.state import Allocation, flip_site, settle
from bfpa_ray.search.algorithms.bookkeeping import must_break_off
from bfpa_ray.search.algorithms.state import Island, Timing

_OPEN_IN_A_BLOCK = 256  # A block of the order holds about so many open sites.
_TRIES_PER_OPEN_SITE = 256  # At most. With few open sites each try is slow, and a sweep must stay short.
_MOVES_PER_TIME_CHECK = 64
# A site whose move is many temperatures too dear is passed over in the next sweeps.
_REST_PER_TEMPERATURE = 0.3  # In sweeps, as is the next.
_LONGEST_REST = 10.0


class _Order(NamedTuple):
    """An order of the sites: block by block along the tour, in either direction, and shuffled within each block.

    Going straight along the tour would carry the open sites with it. Blocks keep the work within the processor's cache.

    Attributes:
        length: The number of sites, rounded up to whole blocks.
        block: The size of a block, which is a power of two.
        stride: The step within a block. It is odd, so that it reaches all of the block.
        offset: Where in each block the order begins.
        is_backwards: Whether the blocks are taken from the last to the first.
    """

    length: int
    block: int
    stride: int
    offset: int
    is_backwards: bool


@subroutine
def sweep(island: Island, current: Allocation, resting: Floats, temperature: float, timing: Timing) -> None:
    """Try a move at each site, and then clear the sums in `current` of rounding errors.

    A move that changes the cost by Δ is made with probability 1 / (1 + exp(Δ / temperature)), which is the chance that
    Δ is below the temperature times a logistic number. `resting` counts the sweeps that are yet to pass each site over.
    """
    status = island.status[0]
    totals = current.totals[0]  # It counts the `open` sites, of which there must be `rules.least` or more.
    tour = current.rules.tour
    cheapest_to_close = NO_SITE  # Of the open sites so far.
    order = _new_order(len(tour), totals.open, island.rng)
    share_tried = _TRIES_PER_OPEN_SITE * totals.open / len(tour)
    for step in range(order.length):
        position = _position(order, step)
        if position >= len(tour):
            continue
        site = tour[position]
        if may_close(current, site):
            if totals.open > current.rules.least and current.loss[site] < temperature * logistic(island.rng):
                flip_site(current, site)
            else:
                cheapest_to_close = cheaper_to_close(current, site, cheapest_to_close)
        elif resting[site] > 0:
            resting[site] -= 1
        elif not current.is_open[site] and (share_tried >= 1 or uniform(island.rng) < share_tried):
            change, closed = best_opening(current, site, cheapest_to_close, UNLIMITED)  # So no site is tabu.
            if change < temperature * logistic(island.rng):
                swap(current, site, closed)
            elif temperature > 0:
                rest = min(_LONGEST_REST, _REST_PER_TEMPERATURE * change / temperature - 1)
                resting[site] = rest * 2 * uniform(island.rng)
            status.moves += 1
            if status.moves % _MOVES_PER_TIME_CHECK == 0 and must_break_off(island, timing):
                break
    settle(current)


@inlined
def _new_order(n_sites: int, n_open: int, rng: Words) -> _Order:
    block = 1
    while block < min(n_sites, _OPEN_IN_A_BLOCK * n_sites // n_open):
        block *= 2
    length = -(-n_sites // block) * block
    stride = random_below(rng, block) | 1
    offset = random_below(rng, block)
    is_backwards = random_below(rng, 2) == 1
    return _Order(length, block, stride, offset, is_backwards)


@inlined
def _position(order: _Order, step: int) -> int:
    """Return the position on the tour that an order visits at some step. It may lie past the tour's end."""
    low_bits = order.block - 1
    block_start = step & ~low_bits
    if order.is_backwards:
        block_start = order.length - order.block - block_start
    return block_start + ((step * order.stride + order.offset) & low_bits)
