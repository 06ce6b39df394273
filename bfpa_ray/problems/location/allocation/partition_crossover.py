"""Partition crossover (Whitley, Hains and Howe): the better of two solutions in each part of their difference.

Two sites that only one solution each has are connected if a customer has one in the first solution and the other in the
second. Whichever side is taken in each part, every customer keeps one of its two sites, so the parts' gains add up.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bfpa_ray.core.arrays import Compact, Floats, Indices, Words
from bfpa_ray.core.compiled.bits import copy_into, fill, flip, is_set, word_count
from bfpa_ray.core.compiled.kernels import inlined, subroutine
from bfpa_ray.problems.location.allocation.index import signed
from bfpa_ray.problems.location.allocation.state import Allocation, move_to
from bfpa_ray.problems.location.union_find import root_of

_LEEWAY = 24  # How far the number of sites may stray while the parts are chosen one by one.


class Parts(NamedTuple):
    """Working space. A part goes by one of its sites, its root."""

    donor: Words
    donor_site: Compact
    donor_cost: Floats
    child: Words
    parent: Indices  # Leads to the root.
    change: Floats  # Of the cost, if the donor's side is taken.
    surplus: Indices  # Of sites, likewise.
    least: Floats  # Two rows: the least change for each surplus, before and after a part.
    is_taken: NDArray[np.bool_]  # For each root and surplus.


def new_parts(here: Allocation) -> Parts:
    sites = len(here.rules.fixed)
    customers = len(here.choices)
    donor, child = np.zeros((2, word_count(sites)), np.uint64)
    width = 2 * _LEEWAY + 1
    return Parts(
        donor,
        np.zeros(customers, np.uint32),
        np.zeros(customers),
        child,
        parent=np.zeros(sites + 1, np.int64),
        change=np.zeros(sites + 1),
        surplus=np.zeros(sites + 1, np.int64),
        least=np.zeros((2, width)),
        is_taken=np.zeros((sites, width), bool),
    )


@subroutine
def combine(here: Allocation, other: Words, other_cost: float, parts: Parts) -> None:
    """Go to a mix of the settled `here` and `other` that costs no more than either."""
    is_better = here.totals[0].cost < other_cost
    copy_into(parts.child, here.bits if is_better else other)
    if is_better:
        move_to(here, other)
    copy_into(parts.donor, here.bits)
    for customer, choice in enumerate(here.choices):
        parts.donor_site[customer] = choice.first_site
        parts.donor_cost[customer] = choice.first_cost
    move_to(here, parts.child)
    _find_parts(here, parts)
    _choose_parts(here, parts)
    move_to(here, parts.child)


@inlined
def _find_parts(here: Allocation, parts: Parts) -> None:
    for site in range(len(parts.parent)):
        parts.parent[site] = site
        parts.change[site] = 0.0
        parts.surplus[site] = 0
    for customer, choice in enumerate(here.choices):
        own = signed(choice.first_site)
        other = signed(parts.donor_site[customer])
        if _differs(here, parts, own) and _differs(here, parts, other):
            parts.parent[root_of(parts.parent, own)] = root_of(parts.parent, other)
    for customer, choice in enumerate(here.choices):
        own = signed(choice.first_site)
        other = signed(parts.donor_site[customer])
        root = root_of(parts.parent, own if _differs(here, parts, own) else other)
        parts.change[root] += parts.donor_cost[customer] - choice.first_cost
    for site, fixed in enumerate(here.rules.fixed):
        if _differs(here, parts, site):
            root = root_of(parts.parent, site)
            sign = -1 if here.is_open[site] else 1
            parts.change[root] += sign * fixed
            parts.surplus[root] += sign


@inlined
def _choose_parts(here: Allocation, parts: Parts) -> None:
    """Choose the side to take in each part.

    Where the number of sites is limited, this is a small knapsack problem over the parts that change it.
    """
    rules = here.rules
    before = parts.least[0]
    after = parts.least[1]
    sites = len(rules.fixed)
    is_counted = rules.least > 1 or rules.most < len(rules.fixed)
    fill(before, math.inf)
    before[_LEEWAY] = 0.0
    for root in range(sites):
        if is_counted and parts.surplus[root]:
            for at in range(len(after)):
                source = at - parts.surplus[root]
                taken = before[source] + parts.change[root] if 0 <= source < len(before) else math.inf
                parts.is_taken[root, at], after[at] = taken < before[at], min(taken, before[at])
            before, after = after, before
    best = _LEEWAY
    for at in range(len(before)):
        if before[at] < before[best] and rules.least <= here.totals[0].open + at - _LEEWAY <= rules.most:
            best = at
    for root in range(sites - 1, -1, -1):
        if is_counted and parts.surplus[root]:
            parts.change[root] = -1.0 if parts.is_taken[root, best] else 1.0
            best -= parts.surplus[root] * parts.is_taken[root, best]
    for site in range(sites):
        if _differs(here, parts, site) and parts.change[root_of(parts.parent, site)] <= 0:
            flip(parts.child, site)


@inlined
def _differs(here: Allocation, parts: Parts, site: int) -> bool:
    return site < len(here.rules.fixed) and is_set(parts.donor, site) != here.is_open[site]
