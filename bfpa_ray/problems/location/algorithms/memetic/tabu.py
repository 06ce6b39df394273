"""Tabu search (Glover): a walk over flips, one over swaps, and then a descent over swaps."""

import math
from typing import Any, NamedTuple

from bfpa_ray.core.arrays import Words
from bfpa_ray.core.compiled.bits import copy_into, fill
from bfpa_ray.core.compiled.kernels import generic, inlined, subroutine, variant, vectorised
from bfpa_ray.core.compiled.randomness import below
from bfpa_ray.problems.location.neighbourhood import Neighbourhood, dismiss_dummy, flip_site, move_to
from bfpa_ray.search.algorithms.bookkeeping import must_break_off
from bfpa_ray.search.algorithms.state import Island, Timing

# Kinds of flip, by the state that a site must not be in.
_ANY = 2
_CLOSING = 0
_OPENING = 1
_FREE = -1


class Tabu(NamedTuple):
    depth: int
    tenure: int


@generic
def improve(here: Any, bits: Words, island: Island, tabu: Tabu, timing: Timing) -> float:
    """Replace `bits` by the best solution that the local search meets, and return that one's cost."""
    return math.nan


@variant(improve, Neighbourhood)
def _improve(here: Neighbourhood, bits: Words, island: Island, tabu: Tabu, timing: Timing) -> float:
    move_to(here, bits)
    moves = _walk(bits, here, _FREE, island, tabu, timing)
    # Opening a site is nearly always the cheapest way out of a local optimum, so a free walk stays
    # among larger solutions. Tight covers are found by swapping with a site or two fewer.
    moves += _walk(bits, here, 1 + below(island.rng, 2), island, tabu, timing)
    island.status[0].moves += moves + _descend_by_swaps(here, island, timing)
    dismiss_dummy(here)
    copy_into(bits, here.bits)
    return here.cost[0]


@subroutine
def _walk(bits: Words, here: Neighbourhood, fewer: int, island: Island, tabu: Tabu, timing: Timing) -> int:
    """Take a tabu walk from `bits`, which ends with both `bits` and `here` at its best. Return its length.

    Unless it is _FREE, it closes sites until it has `fewer` than it began with, then opens and closes in turn.
    """
    fill(here.tabu_until, 0)
    best = here.cost[0]
    move = 0
    last_gain = 0
    closed = 0
    while move - last_gain <= tabu.depth:
        kind = _ANY if fewer == _FREE else _CLOSING if closed < fewer else _OPENING
        site = _best_flip(here, kind, move, best, island.rng)
        if site < 0 and kind != _ANY:
            site = _best_flip(here, _ANY, move, best, island.rng)
        if site < 0:
            break
        closed += 1 if here.is_open[site] else -1
        flip_site(here, site)
        move += 1
        here.tabu_until[site] = move + 1 + below(island.rng, tabu.tenure)
        if here.cost[0] < best:
            best = here.cost[0]
            last_gain = move
            copy_into(bits, here.bits)
        if move % 256 == 0 and must_break_off(island, timing):
            break
    move_to(here, bits)
    return move


@subroutine
def _descend_by_swaps(here: Neighbourhood, island: Island, timing: Timing) -> int:
    """Close each open site in turn and open the best one instead, until a whole round gains nothing.

    A tabu walk disturbs many places at once, so on maps it misses gains that are purely local.
    Returns the number of flips.
    """
    sites = len(here.tabu_until)
    flips = 0
    site = 0
    unchanged = 0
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
    """Find the site most worth opening; `closed` itself unless another is strictly better."""
    sites = len(here.tabu_until)
    least = math.inf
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
def _best_flip(here: Neighbourhood, kind: int, move: int, best: float, rng: Words) -> int:
    """Find the cheapest flip that is not tabu or that beats `best`; -1 if there is none. Ties fall at random."""
    sites = len(here.tabu_until)
    aspiration = best - here.cost[0]
    least = math.inf
    for site in range(sites):
        change = _if_allowed(here, site, kind, move, aspiration)
        least = change if change < least else least
    if least == math.inf:
        return -1
    pivot = below(rng, sites)
    before = after = -1
    for site in range(sites):
        tied = _if_allowed(here, site, kind, move, aspiration) == least
        after = max(after, site if tied else -1)
        before = max(before, site if tied & (site <= pivot) else -1)
    return before if before >= 0 else after


@inlined
def _if_allowed(here: Neighbourhood, site: int, kind: int, move: int, aspiration: float) -> float:
    change = here.change[site]
    free = (here.tabu_until[site] <= move) | (change < aspiration)
    return change if free & (int(here.is_open[site]) != kind) else math.inf
