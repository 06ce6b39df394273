"""The local search with a number of sites, or without a matrix: a descent, and a tabu walk in one region.

A *dummy site* is always open, and stands in for real ones at a high cost; `open_sites_for_dummy` opens sites in its
place. The *tour* is all the sites, in an order that keeps neighbours together on a large map. An open site's *loss* is
what closing it would add to the cost. To *settle* is to work such sums out afresh, without rounding errors.
"""

import math

from bfpa_ray.core.arrays import Words
from bfpa_ray.core.compiled.bits import copy_into, fill
from bfpa_ray.core.compiled.kernels import inlined, subroutine, variant
from bfpa_ray.core.compiled.randomness import random_below
from bfpa_ray.core.values import UNLIMITED
from bfpa_ray.problems.location.algorithms.memetic.local_search import LEAST_GAIN, Tabu, improve
from bfpa_ray.problems.location.allocation.moves import NO_SITE, best_opening, cheaper_to_close, may_close, swap
from bfpa_ray.problems.location.allocation.objective import adopt
from bfpa_ray.problems.location.allocation.state import Allocation, move_to, open_sites_for_dummy, settle
from bfpa_ray.search.algorithms.bookkeeping import must_break_off
from bfpa_ray.search.algorithms.state import Island, Timing

_REGION = 128  # A tabu walk keeps to so many sites, one after another on the tour.
_SITES_PER_TIME_CHECK = 256


@variant(improve, Allocation)
def _improve(current: Allocation, bits: Words, island: Island, tabu: Tabu, timing: Timing) -> float:
    adopt(current, bits, island.rng)  # Repair it, and go to it.
    _descend(current, island, timing)
    _walk(current, bits, island, tabu)
    _descend(current, island, timing)
    open_sites_for_dummy(current)
    copy_into(bits, current.bits)
    return current.totals[0].cost


@subroutine
def _descend(current: Allocation, island: Island, timing: Timing) -> None:
    """Go along the tour and make every move that gains, until a whole pass gains nothing."""
    cost_before = math.inf
    cheapest_to_close = NO_SITE  # Of the open sites so far.
    while current.totals[0].cost < cost_before * (1 - LEAST_GAIN):
        cost_before = current.totals[0].cost
        for position, site in enumerate(current.rules.tour):
            change, opened, closed = _move_at(current, site, cheapest_to_close, UNLIMITED)
            if change < -LEAST_GAIN * current.totals[0].cost:
                swap(current, opened, closed)
                island.status[0].moves += 1
            elif may_close(current, site):
                cheapest_to_close = cheaper_to_close(current, site, cheapest_to_close)
            if position % _SITES_PER_TIME_CHECK == _SITES_PER_TIME_CHECK - 1 and must_break_off(island, timing):
                break
        settle(current)


@subroutine
def _walk(current: Allocation, best_bits: Words, island: Island, tabu: Tabu) -> None:
    """Take a tabu walk in one region, and end at the best solution that it has met."""
    tour = current.rules.tour
    best_cost = current.totals[0].cost
    move = 0
    last_gaining_move = 0
    first = random_below(island.rng, len(tour))
    fill(current.tabu_until, 0)
    copy_into(best_bits, current.bits)
    while move - last_gaining_move < tabu.depth:
        least_change = math.inf
        opened = NO_SITE
        closed = NO_SITE
        for position in range(first, first + min(_REGION, len(tour))):
            site = tour[position % len(tour)]
            if current.tabu_until[site] <= move:
                change, opening, closing = _move_at(current, site, NO_SITE, move)
                if change < least_change:
                    least_change = change
                    opened = opening
                    closed = closing
        if least_change == math.inf:
            break
        swap(current, opened, closed)
        move += 1
        for site in (opened, closed):
            # NO_SITE is -1, so it writes to the dummy site's entry, which does no harm.
            current.tabu_until[site] = move + 1 + random_below(island.rng, tabu.tenure)
        if current.totals[0].cost < best_cost * (1 - LEAST_GAIN):
            settle(current)  # The gain counts only if it is still there without the rounding errors.
            if current.totals[0].cost < best_cost:
                best_cost = current.totals[0].cost
                last_gaining_move = move
                copy_into(best_bits, current.bits)
    island.status[0].moves += move
    move_to(current, best_bits)


@inlined
def _move_at(current: Allocation, site: int, cheapest_to_close: int, move_number: int) -> tuple[float, int, int]:
    """Find the best move that flips a site. Return its change in cost, the site that opens and the one that closes.

    A site that opens may replace `cheapest_to_close`, or one near it that is not tabu at `move_number`.
    """
    if not current.is_open[site]:
        change, closed = best_opening(current, site, cheapest_to_close, move_number)
        return change, site, closed
    is_allowed = may_close(current, site) and current.totals[0].open > current.rules.least  # The fewest open sites.
    change = current.loss[site] if is_allowed else math.inf
    return change, NO_SITE, site
