"""Scoring any set of sites. One with too many or too few is repaired first, so every algorithm keeps to that limit.

A customer that must be served, but that no open site may serve, costs a penalty that is above the optimum. A run whose
best solution still has such a customer reports an infinite cost.

A `Layout` is an instance's read-only tables, and an `Allocation` is a solution with each customer's two best open
sites. A *dummy site* is always open, and serves each customer at a high cost, its *ceiling*. *Narrow* costs are rounded
down to 16 bits: a number of `units`, each of which costs `unit`, above a `base` that every solution pays. A score need
not be exact once it reaches the cost `cutoff`.
"""

from typing import NamedTuple

import numpy as np

from bfpa_ray.core.arrays import Indices, Words, on_own_cache_lines, read_only
from bfpa_ray.core.compiled.bits import copy_into
from bfpa_ray.core.compiled.kernels import subroutine, variant
from bfpa_ray.problems.location.allocation.layout import Layout
from bfpa_ray.problems.location.allocation.lists import Lists
from bfpa_ray.problems.location.allocation.state import Allocation, empty_allocation, move_to, open_sites_for_dummy
from bfpa_ray.problems.location.narrow import NarrowCosts, list_open, narrowed, sum_of_least
from bfpa_ray.problems.location.repair import keep_the_count
from bfpa_ray.problems.location.rounding import all_whole
from bfpa_ray.search.scoring import repairs, score

# With more open sites, their narrow costs take longer than going to the solution. More pairs take too much memory.
_MOST_SCREENED_OPEN = 150
_MOST_SCREENED_PAIRS = 10_000_000


class ScreenedLayout(NamedTuple):
    """A layout with a *screen*: a quick lower bound, by which most solutions are rejected without their true cost.

    Attributes:
        layout: The instance.
        narrow: Its service costs, rounded down to 16 bits.
        margin: The share of a bound by which rounding may have made the true cost's sum smaller.
    """

    layout: Layout
    narrow: NarrowCosts
    margin: float


class ScreenedAllocation(NamedTuple):
    """An allocation that goes only to the solutions which the narrow costs cannot reject.

    Attributes:
        current: The allocation.
        narrow, margin: As in `ScreenedLayout`.
        open_sites: Working space: the open sites of the solution in hand.
    """

    current: Allocation
    narrow: NarrowCosts
    margin: float
    open_sites: Indices


def with_screen(layout: Layout) -> Layout | ScreenedLayout:
    """Add narrow costs to a layout that gains from them.

    Only a number of sites allows that. Without one, a score may open further sites, and so end below the bound.
    """
    rules = layout.rules
    lists = layout.links
    sites = len(rules.fixed)
    customers = len(rules.ceiling)
    is_small = rules.most <= _MOST_SCREENED_OPEN and sites * customers <= _MOST_SCREENED_PAIRS
    may_add_sites = (rules.ceiling_site >= 0).any()  # A customer's site to open in place of the dummy, or -1.
    if not is_small or not isinstance(lists, Lists) or may_add_sites:
        return layout

    service = np.tile(rules.ceiling, (sites, 1))  # A pair that is not listed costs the ceiling.
    link_sites = np.repeat(np.arange(sites), np.diff(lists.site_start))
    service[link_sites, lists.site_customer] = lists.site_cost
    dearest = service.max(axis=0, where=service < rules.penalty, initial=0.0)
    are_sums_exact = all_whole(service, rules.fixed) and rules.fixed.sum() + rules.ceiling.sum() < 2**53
    margin = 0.0 if are_sums_exact else 1e-15 * (sites + customers + 4)
    return ScreenedLayout(layout, narrowed(service, dearest), margin)


def allocation_objective(tables: Layout | ScreenedLayout) -> Allocation | ScreenedAllocation:
    """Add a thread's own working arrays to the shared tables."""
    if isinstance(tables, Layout):
        return empty_allocation(tables)
    current = on_own_cache_lines(empty_allocation(tables.layout))
    open_sites = np.zeros(len(current.rules.fixed), np.int64)
    return ScreenedAllocation(current, read_only(tables.narrow), tables.margin, open_sites)


@variant(repairs, ScreenedAllocation)
def _screened_repairs(screened: ScreenedAllocation) -> bool:
    return True


@variant(score, ScreenedAllocation)
def _screened_score(screened: ScreenedAllocation, bits: Words, cutoff: float, rng: Words) -> float:
    current, narrow, margin, sites = screened
    keep_the_count(bits, current.rules, rng)
    count, fixed_cost = list_open(sites, bits, current.rules.fixed)
    units = sum_of_least(narrow.units, sites, count)
    bound = (fixed_cost + narrow.base + narrow.unit * units) * (1 - margin)
    if bound >= cutoff or (narrow.is_exact and not margin):
        return bound
    move_to(current, bits)
    return current.totals[0].cost


@variant(repairs, Allocation)
def _repairs(current: Allocation) -> bool:
    return True


@variant(score, Allocation)
def _score(current: Allocation, bits: Words, cutoff: float, rng: Words) -> float:
    adopt(current, bits, rng)
    return current.totals[0].cost


@subroutine
def adopt(current: Allocation, bits: Words, rng: Words) -> None:
    """Repair `bits` in place, and go to that solution."""
    keep_the_count(bits, current.rules, rng)
    move_to(current, bits)
    open_sites_for_dummy(current)
    copy_into(bits, current.bits)
