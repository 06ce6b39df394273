"""The plain problem's local search: a tabu walk (Glover) over flips, one over swaps, and a descent over swaps.

The *plain* problem has a matrix of costs, and no capacities, number of sites or radius. `current.change` is what
flipping each site would add to the cost.
"""

import math

from bfpa_ray.core.arrays import Words
from bfpa_ray.core.compiled.bits import copy_into, fill
from bfpa_ray.core.compiled.kernels import inlined, subroutine, variant, vectorised
from bfpa_ray.core.compiled.randomness import random_below
from bfpa_ray.problems.location.algorithms.memetic.local_search import Tabu, improve
from bfpa_ray.problems.location.neighbourhood import Neighbourhood, flip_site, move_to, open_sites_for_dummy
from bfpa_ray.search.algorithms.bookkeeping import must_break_off
from bfpa_ray.search.algorithms.state import Island, Timing

# The directions of a flip. Each is the value of `is_open` that it rules out, so one comparison tests a site.
_CLOSING = 0
_OPENING = 1
_EITHER = 2
_FREE_WALK = -1
_MOVES_PER_TIME_CHECK = 256


@variant(improve, Neighbourhood)
def _improve(current: Neighbourhood, bits: Words, island: Island, tabu: Tabu, timing: Timing) -> float:
    move_to(current, bits)
    moves = _walk(bits, current, _FREE_WALK, island, tabu, timing)
    # Opening a site is nearly always the cheapest way out of a local optimum, so a free walk stays
    # among larger solutions. Tight covers are found by swapping with a site or two fewer.
    fewer = 1 + random_below(island.rng, 2)
    moves += _walk(bits, current, fewer, island, tabu, timing)
    island.status[0].moves += moves + _descend_by_swaps(current, island, timing)
    open_sites_for_dummy(current)  # Open real sites for any customers that a stand-in site serves.
    copy_into(bits, current.bits)
    return current.cost[0]


@subroutine
def _walk(bits: Words, current: Neighbourhood, fewer: int, island: Island, tabu: Tabu, timing: Timing) -> int:
    """Take a tabu walk from `bits`, which ends with both `bits` and `current` at its best. Return its length.

    It closes sites until it has `fewer` than it began with, and then opens and closes in turn. If `fewer` is
    _FREE_WALK, it takes the best flip in either direction.
    """
    fill(current.tabu_until, 0)
    best_cost = current.cost[0]
    move = 0
    last_gaining_move = 0
    n_closed = 0
    while move - last_gaining_move <= tabu.depth:
        direction = _EITHER
        if fewer != _FREE_WALK:
            direction = _CLOSING if n_closed < fewer else _OPENING
        site = _best_flip(current, direction, move, best_cost, island.rng)
        if site < 0 and direction != _EITHER:
            site = _best_flip(current, _EITHER, move, best_cost, island.rng)
        if site < 0:
            break
        n_closed += 1 if current.is_open[site] else -1
        flip_site(current, site)
        move += 1
        current.tabu_until[site] = move + 1 + random_below(island.rng, tabu.tenure)
        if current.cost[0] < best_cost:
            best_cost = current.cost[0]
            last_gaining_move = move
            copy_into(bits, current.bits)
        if move % _MOVES_PER_TIME_CHECK == 0 and must_break_off(island, timing):
            break
    move_to(current, bits)
    return move


@subroutine
def _descend_by_swaps(current: Neighbourhood, island: Island, timing: Timing) -> int:
    """Close each open site in turn and open the best one instead, until a whole round gains nothing.

    A tabu walk disturbs many places at once, so on maps it misses gains that are purely local.
    Returns the number of flips.
    """
    n_sites = len(current.tabu_until)
    flips = 0
    site = 0
    unchanged = 0
    while unchanged < n_sites:
        unchanged += 1
        if current.is_open[site]:
            before = current.cost[0]
            flip_site(current, site)
            if current.cost[0] >= before:
                flip_site(current, _best_opening(current, site))
            flips += 2
            if current.cost[0] < before:
                unchanged = 0
                if must_break_off(island, timing):
                    break
        site = site + 1 if site + 1 < n_sites else 0
    return flips


@vectorised
def _best_opening(current: Neighbourhood, closed: int) -> int:
    """Find the site most worth opening; `closed` itself unless another is strictly better."""
    n_sites = len(current.tabu_until)
    least = math.inf
    for site in range(n_sites):
        change = current.change[site]
        change = math.inf if current.is_open[site] else change
        least = change if change < least else least
    if least < current.change[closed]:
        for site in range(n_sites):
            if current.change[site] == least and not current.is_open[site]:
                return site
    return closed


@vectorised
def _best_flip(current: Neighbourhood, direction: int, move: int, best_cost: float, rng: Words) -> int:
    """Find the cheapest flip that is not tabu or that beats `best_cost`; -1 if none is. Ties fall at random."""
    n_sites = len(current.tabu_until)
    aspiration = best_cost - current.cost[0]
    least = math.inf
    for site in range(n_sites):
        change = _change_if_allowed(current, site, direction, move, aspiration)
        least = change if change < least else least
    if least == math.inf:
        return -1
    # Take the last tie up to a random site, or else the last of all. Maxima, unlike a search, can be vectorised.
    pivot = random_below(rng, n_sites)
    last_up_to_pivot = -1
    last = -1
    for site in range(n_sites):
        is_tied = _change_if_allowed(current, site, direction, move, aspiration) == least
        last = max(last, site if is_tied else -1)
        last_up_to_pivot = max(last_up_to_pivot, site if is_tied & (site <= pivot) else -1)
    return last_up_to_pivot if last_up_to_pivot >= 0 else last


@inlined
def _change_if_allowed(current: Neighbourhood, site: int, direction: int, move: int, aspiration: float) -> float:
    """Return a flip's change in cost; or infinity if it has the wrong direction, or is tabu and not below `aspiration`.

    It uses & and |, since a branch would keep its callers' loops from being vectorised.
    """
    change = current.change[site]
    is_free = (current.tabu_until[site] <= move) | (change < aspiration)
    has_direction = int(current.is_open[site]) != direction
    return change if is_free & has_direction else math.inf
