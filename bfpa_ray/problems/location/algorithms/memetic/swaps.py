"""The local search with a number of sites, or without a matrix: a descent, and a tabu walk in one region."""

import math

from bfpa_ray.core.arrays import Words
from bfpa_ray.core.compiled.bits import copy_into, fill
from bfpa_ray.core.compiled.kernels import inlined, subroutine, variant
from bfpa_ray.core.compiled.randomness import random_below
from bfpa_ray.core.values import UNLIMITED
from bfpa_ray.problems.location.algorithms.memetic.local_search import LEAST_GAIN, Tabu, improve
from bfpa_ray.problems.location.allocation.moves import NO_SITE, best_opening, cheaper_to_close, may_close, swap
from bfpa_ray.problems.location.allocation.objective import adopt
from bfpa_ray.problems.location.allocation.state import Allocation, dismiss_dummy, move_to, settle
from bfpa_ray.search.algorithms.bookkeeping import must_break_off
from bfpa_ray.search.algorithms.state import Island, Timing

_REGION = 128  # A tabu walk keeps to so many sites, one after another on the tour.
_SITES_BETWEEN_CLOCKS = 256


@variant(improve, Allocation)
def _improve(here: Allocation, bits: Words, island: Island, tabu: Tabu, timing: Timing) -> float:
    adopt(here, bits, island.rng)
    _descend(here, island, timing)
    _walk(here, bits, island, tabu)
    _descend(here, island, timing)
    dismiss_dummy(here)
    copy_into(bits, here.bits)
    return here.totals[0].cost


@subroutine
def _descend(here: Allocation, island: Island, timing: Timing) -> None:
    """Go along the tour and make every move that gains, until a whole pass gains nothing."""
    before = math.inf
    spare = NO_SITE  # The open site that has so far been the cheapest to close.
    while here.totals[0].cost < before * (1 - LEAST_GAIN):
        before = here.totals[0].cost
        for position, site in enumerate(here.rules.tour):
            change, opened, closed = _move_at(here, site, spare, UNLIMITED)
            if change < -LEAST_GAIN * here.totals[0].cost:
                swap(here, opened, closed)
                island.status[0].moves += 1
            elif may_close(here, site):
                spare = cheaper_to_close(here, site, spare)
            if position % _SITES_BETWEEN_CLOCKS == _SITES_BETWEEN_CLOCKS - 1 and must_break_off(island, timing):
                break
        settle(here)


@subroutine
def _walk(here: Allocation, best_bits: Words, island: Island, tabu: Tabu) -> None:
    """Take a tabu walk in one region, and end at the best solution that it has met."""
    tour = here.rules.tour
    best = here.totals[0].cost
    move = 0
    last_gain = 0
    first = random_below(island.rng, len(tour))
    fill(here.tabu_until, 0)
    copy_into(best_bits, here.bits)
    while move - last_gain < tabu.depth:
        least = math.inf
        opened = NO_SITE
        closed = NO_SITE
        for position in range(first, first + min(_REGION, len(tour))):
            site = tour[position % len(tour)]
            if here.tabu_until[site] <= move:
                change, opening, closing = _move_at(here, site, NO_SITE, move)
                if change < least:
                    least = change
                    opened = opening
                    closed = closing
        if least == math.inf:
            break
        swap(here, opened, closed)
        move += 1
        for site in (opened, closed):
            # NO_SITE is -1, so it writes to the dummy site's entry, which does no harm.
            here.tabu_until[site] = move + 1 + random_below(island.rng, tabu.tenure)
        if here.totals[0].cost < best * (1 - LEAST_GAIN):
            settle(here)  # The gain counts only if it is still there without the rounding errors.
            if here.totals[0].cost < best:
                best = here.totals[0].cost
                last_gain = move
                copy_into(best_bits, here.bits)
    island.status[0].moves += move
    move_to(here, best_bits)


@inlined
def _move_at(here: Allocation, site: int, spare: int, move: int) -> tuple[float, int, int]:
    """Find the best move that flips a site. Return its change in cost, the site that opens and the one that closes."""
    if not here.is_open[site]:
        change, closed = best_opening(here, site, spare, move)
        return change, site, closed
    is_allowed = may_close(here, site) and here.totals[0].open > here.rules.least
    change = here.loss[site] if is_allowed else math.inf
    return change, NO_SITE, site
