"""Local search: tabu search over single flips, then a descent over swaps."""

import math

from bfpa_ray.search.bits import Words, copy_into, fill
from bfpa_ray.search.bookkeeping import must_break_off
from bfpa_ray.search.compiling import inlined, subroutine, vectorised
from bfpa_ray.search.island import Island, Timing
from bfpa_ray.search.neighbourhood import Neighbourhood, dismiss_stand_in, flip_site, move_to
from bfpa_ray.search.randomness import below
from bfpa_ray.search.rule import Rule


@subroutine
def improve(bits: Words, here: Neighbourhood, island: Island, rule: Rule, timing: Timing) -> float:
    """Replace `bits` by the best solution met on a tabu walk from it, and return that one's cost."""
    move_to(here, bits)
    fill(here.tabu_until, 0)
    best, move, last_gain = here.cost[0], 0, 0
    while move - last_gain <= rule.tabu_depth:
        site = _best_flip(here, move, best, island.rng)
        if site < 0:
            break
        flip_site(here, site)
        move += 1
        here.tabu_until[site] = move + 1 + below(island.rng, rule.tabu_tenure)
        if here.cost[0] < best:
            best, last_gain = here.cost[0], move
            copy_into(bits, here.bits)
        if move % 256 == 0 and must_break_off(island, timing):
            break
    move_to(here, bits)
    island.status[0].moves += move + _descend_by_swaps(here, island, timing)
    dismiss_stand_in(here)
    copy_into(bits, here.bits)
    return here.cost[0]


@subroutine
def _descend_by_swaps(here: Neighbourhood, island: Island, timing: Timing) -> int:
    """Close each open site in turn and open the best one instead, until a whole round gains nothing.

    A tabu walk disturbs many places at once, so on maps it misses gains that are purely local.
    Returns the number of flips.
    """
    sites = len(here.tabu_until)
    flips, site, unchanged = 0, 0, 0
    while unchanged < sites:
        unchanged += 1
        if here.is_open[site]:
            before = here.cost[0]
            flip_site(here, site)
            if here.cost[0] >= before:
                flip_site(here, _best_opening(here, site))
            flips += 2
            if here.cost[0] < before:
                unchanged = 0
                if must_break_off(island, timing):
                    break
        site = site + 1 if site + 1 < sites else 0
    return flips


@vectorised
def _best_opening(here: Neighbourhood, closed: int) -> int:
    """The site most worth opening; `closed` itself unless another is strictly better."""
    sites, least = len(here.tabu_until), math.inf
    for site in range(sites):
        change = here.change[site]
        change = math.inf if here.is_open[site] else change
        least = change if change < least else least
    if least < here.change[closed]:
        for site in range(sites):
            if here.change[site] == least and not here.is_open[site]:
                return site
    return closed


@vectorised
def _best_flip(here: Neighbourhood, move: int, best: float, rng: Words) -> int:
    """The cheapest flip that is not tabu or that beats `best`; -1 if there is none. Ties fall at random."""
    sites, aspiration = len(here.tabu_until), best - here.cost[0]
    least = math.inf
    for site in range(sites):
        change = _if_allowed(here, site, move, aspiration)
        least = change if change < least else least
    if least == math.inf:
        return -1
    pivot = below(rng, sites)
    before = after = -1
    for site in range(sites):
        tied = _if_allowed(here, site, move, aspiration) == least
        after = max(after, site if tied else -1)
        before = max(before, site if tied & (site <= pivot) else -1)
    return before if before >= 0 else after


@inlined
def _if_allowed(here: Neighbourhood, site: int, move: int, aspiration: float) -> float:
    change = here.change[site]
    return change if (here.tabu_until[site] <= move) | (change < aspiration) else math.inf
