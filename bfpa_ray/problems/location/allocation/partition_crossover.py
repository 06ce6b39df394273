"""Partition crossover (Whitley, Hains and Howe): the better of two solutions in each part of their difference.

Two sites that only one solution each has are connected if a customer has one in the first solution and the other in the
second. Whichever side is taken in each part, every customer keeps one of its two sites, so the parts' gains add up.

A *part* is a connected group of such sites. A *dummy site*, which has the number after the last, is open in both.
"""

import math
from typing import NamedTuple

import numpy as np

from bfpa_ray.core.arrays import Compact, Floats, Indices, Mask, Words
from bfpa_ray.core.compiled.bits import copy_into, fill, flip, is_set, word_count
from bfpa_ray.core.compiled.kernels import inlined, subroutine
from bfpa_ray.problems.location.allocation.index import signed
from bfpa_ray.problems.location.allocation.state import Allocation, move_to
from bfpa_ray.problems.location.union_find import root_of

_LEEWAY = 24  # How far the number of sites may stray while the parts are chosen one by one.


class Parts(NamedTuple):
    """Working space for `combine`. The dearer solution is the *donor*, and a part is known by its root site.

    Attributes:
        donor: The donor's open sites.
        donor_site: Each customer's site in the donor.
        donor_cost: What each customer pays there.
        child: The cheaper solution, which then takes over some of the donor's parts.
        parent: A union-find forest of the sites, with a tree for each part.
        change: For each root, what taking the donor's side of its part adds to the cost.
        surplus: For each root, what that adds to the number of sites.
        least_change: Two rows of a dynamic programme, for before and after a part: the least change in cost with
            which each surplus from -_LEEWAY to _LEEWAY can be reached.
        is_taken: For each root and surplus, whether that least change takes the root's part.
    """

    donor: Words
    donor_site: Compact
    donor_cost: Floats
    child: Words
    parent: Indices
    change: Floats
    surplus: Indices
    least_change: Floats
    is_taken: Mask


def new_parts(current: Allocation) -> Parts:
    sites = len(current.rules.fixed)
    customers = len(current.choices)
    width = 2 * _LEEWAY + 1
    return Parts(
        donor=np.zeros(word_count(sites), np.uint64),
        donor_site=np.zeros(customers, np.uint32),
        donor_cost=np.zeros(customers),
        child=np.zeros(word_count(sites), np.uint64),
        parent=np.zeros(sites + 1, np.int64),
        change=np.zeros(sites + 1),
        surplus=np.zeros(sites + 1, np.int64),
        least_change=np.zeros((2, width)),
        is_taken=np.zeros((sites, width), bool),
    )


@subroutine
def combine(current: Allocation, other: Words, other_cost: float, parts: Parts) -> None:
    """Go to a mix of the present solution and `other` that costs no more than either.

    The sums in `current` must be settled: worked out afresh since its last flip, without rounding errors.
    """
    is_better = current.totals[0].cost < other_cost
    copy_into(parts.child, current.bits if is_better else other)
    if is_better:
        move_to(current, other)
    copy_into(parts.donor, current.bits)
    for customer, choice in enumerate(current.choices):
        parts.donor_site[customer] = choice.first_site
        parts.donor_cost[customer] = choice.first_cost
    move_to(current, parts.child)
    _find_parts(current, parts)
    _choose_parts(current, parts)
    move_to(current, parts.child)


@inlined
def _find_parts(current: Allocation, parts: Parts) -> None:
    """Group the sites in which `current` and the donor differ into parts, and sum up each part's change and surplus."""
    for site in range(len(parts.parent)):
        parts.parent[site] = site
        parts.change[site] = 0.0
        parts.surplus[site] = 0
    for customer, choice in enumerate(current.choices):
        child_site = signed(choice.first_site)
        donor_site = signed(parts.donor_site[customer])
        if _differs(current, parts, child_site) and _differs(current, parts, donor_site):
            parts.parent[root_of(parts.parent, child_site)] = root_of(parts.parent, donor_site)
    for customer, choice in enumerate(current.choices):
        child_site = signed(choice.first_site)
        donor_site = signed(parts.donor_site[customer])
        root = root_of(parts.parent, child_site if _differs(current, parts, child_site) else donor_site)
        parts.change[root] += parts.donor_cost[customer] - choice.first_cost
    for site, fixed in enumerate(current.rules.fixed):
        if _differs(current, parts, site):
            root = root_of(parts.parent, site)
            sign = -1 if current.is_open[site] else 1
            parts.change[root] += sign * fixed
            parts.surplus[root] += sign


@inlined
def _choose_parts(current: Allocation, parts: Parts) -> None:
    """Choose the side to take in each part, and write the result to `parts.child`.

    Where the number of sites is limited, this is a small knapsack problem over the parts that change it.
    """
    rules = current.rules
    before = parts.least_change[0]
    after = parts.least_change[1]
    sites = len(rules.fixed)
    is_count_limited = rules.least > 1 or rules.most < sites

    # A column stands for the surplus column - _LEEWAY.
    fill(before, math.inf)
    before[_LEEWAY] = 0.0
    for root in range(sites):
        if is_count_limited and parts.surplus[root]:
            for column in range(len(after)):
                source = column - parts.surplus[root]
                if_taken = before[source] + parts.change[root] if 0 <= source < len(before) else math.inf
                if_left = before[column]
                parts.is_taken[root, column] = if_taken < if_left
                after[column] = min(if_taken, if_left)
            before, after = after, before
    best_column = _LEEWAY
    for column in range(len(before)):
        if (
            before[column] < before[best_column]
            and rules.least <= current.totals[0].open + column - _LEEWAY <= rules.most
        ):
            best_column = column

    # Trace the choice back, and note it as the sign of each part's change. Other parts keep their own sign.
    for root in range(sites - 1, -1, -1):
        if is_count_limited and parts.surplus[root]:
            parts.change[root] = -1.0 if parts.is_taken[root, best_column] else 1.0
            best_column -= parts.surplus[root] * parts.is_taken[root, best_column]
    for site in range(sites):
        if _differs(current, parts, site) and parts.change[root_of(parts.parent, site)] <= 0:
            flip(parts.child, site)


@inlined
def _differs(current: Allocation, parts: Parts, site: int) -> bool:
    """Tell whether a site is open in just one of the two solutions. The dummy site never is."""
    return site < len(current.rules.fixed) and is_set(parts.donor, site) != current.is_open[site]
