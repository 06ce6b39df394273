"""Scoring any set of sites. One with too many or too few is repaired first, so every algorithm keeps the count."""

from typing import NamedTuple

import numpy as np

from bfpa_ray.core.arrays import Indices, Words, apart, read_only
from bfpa_ray.core.compiled.bits import copy_into
from bfpa_ray.core.compiled.kernels import subroutine, variant
from bfpa_ray.problems.location.allocation.layout import Layout
from bfpa_ray.problems.location.allocation.lists import Lists
from bfpa_ray.problems.location.allocation.state import Allocation, dismiss_dummy, empty_allocation, move_to
from bfpa_ray.problems.location.narrow import NarrowCosts, list_open, narrowed, sum_of_least
from bfpa_ray.problems.location.repair import keep_the_count
from bfpa_ray.problems.location.rounding import all_whole
from bfpa_ray.search.scoring import repairs, score

# With more open sites, their narrow costs take longer than going to the solution. More pairs take too much memory.
_MOST_SCREENED_OPEN = 150
_MOST_SCREENED_PAIRS = 10_000_000


class ScreenedLayout(NamedTuple):
    layout: Layout
    narrow: NarrowCosts
    margin: float  # The share of a bound that rounding may take from a cost.


class ScreenedAllocation(NamedTuple):
    """An allocation that goes only to the solutions which the narrow costs cannot reject."""

    here: Allocation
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
    if not is_small or not isinstance(lists, Lists) or (rules.own_site >= 0).any():
        return layout
    service = np.tile(rules.ceiling, (sites, 1))
    service[np.repeat(np.arange(sites), np.diff(lists.site_start)), lists.site_customer] = lists.site_cost
    dearest = service.max(axis=0, where=service < rules.penalty, initial=0.0)
    are_sums_exact = all_whole(service, rules.fixed) and rules.fixed.sum() + rules.ceiling.sum() < 2**53
    margin = 0.0 if are_sums_exact else 1e-15 * (sites + customers + 4)
    return ScreenedLayout(layout, narrowed(service, dearest), margin)


def allocation_objective(tables: Layout | ScreenedLayout) -> Allocation | ScreenedAllocation:
    if isinstance(tables, Layout):
        return empty_allocation(tables)
    here = apart(empty_allocation(tables.layout))
    return ScreenedAllocation(here, read_only(tables.narrow), tables.margin, np.zeros(len(here.rules.fixed), np.int64))


@variant(repairs, ScreenedAllocation)
def _repairs_too(screened: ScreenedAllocation) -> bool:
    return True


@variant(score, ScreenedAllocation)
def _screened_score(screened: ScreenedAllocation, bits: Words, limit: float, rng: Words) -> float:
    here, narrow, margin, sites = screened
    keep_the_count(bits, here.rules, rng)
    count, fixed = list_open(sites, bits, here.rules.fixed)
    bound = (fixed + narrow.base + narrow.unit * sum_of_least(narrow.units, sites, count)) * (1 - margin)
    if bound >= limit or (narrow.is_exact and not margin):
        return bound
    move_to(here, bits)
    return here.totals[0].cost


@variant(repairs, Allocation)
def _repairs(here: Allocation) -> bool:
    return True


@variant(score, Allocation)
def _score(here: Allocation, bits: Words, limit: float, rng: Words) -> float:
    adopt(here, bits, rng)
    return here.totals[0].cost


@subroutine
def adopt(here: Allocation, bits: Words, rng: Words) -> None:
    """Repair `bits`, and go there."""
    keep_the_count(bits, here.rules, rng)
    move_to(here, bits)
    dismiss_dummy(here)
    copy_into(bits, here.bits)
