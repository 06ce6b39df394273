"""An index for costs that were given one by one. A link's key is its rank in its customer's list."""

from typing import NamedTuple

import numpy as np

from bfpa_ray.core.arrays import Compact, Floats, Indices, Mask
from bfpa_ray.core.compiled.kernels import inlined, variant
from bfpa_ray.problems.location.allocation.index import (
    BEYOND,
    Found,
    gather,
    key_for,
    next_open,
    set_reach,
    signed,
    tighten,
)
from bfpa_ray.problems.location.service.base import Pairs


class Lists(NamedTuple):
    # Customer j's links are start[j]:start[j + 1], the best first.
    start: Compact
    site: Compact
    cost: Floats
    # Site i's are site_start[i]:site_start[i + 1], by their keys.
    site_start: Compact
    site_customer: Compact
    site_key: Compact
    site_cost: Floats


class ListIndex(NamedTuple):
    lists: Lists
    reach: Floats
    widest: Floats  # One value, which no reach exceeds.


def lists_of(links: Pairs, sites: int, ceiling: Floats) -> Lists:
    is_useful = links.costs <= ceiling[links.customers]
    site, customer, cost = links if is_useful.all() else links.where(is_useful)
    start = _starts(customer, len(ceiling))
    site_start = _starts(site, sites)
    key = np.arange(len(site), dtype=np.uint32) - start[customer]
    order = np.argsort(site.astype(np.int64) * sites + key, kind="stable")
    by_site = customer[order].astype(np.uint32), key[order], cost[order]
    return Lists(start, site.astype(np.uint32), cost, site_start, *by_site)


def list_index(lists: Lists) -> ListIndex:
    return ListIndex(lists, np.full(len(lists.start) - 1, BEYOND), np.array([BEYOND]))


def _starts(owners: Indices, count: int) -> Compact:
    return np.concatenate([[0], np.cumsum(np.bincount(owners, minlength=count))]).astype(np.uint32)


@variant(gather, ListIndex)
def _gather(index: ListIndex, site: int, found: Found) -> int:
    lists = index.lists
    count = np.uint64(0)
    widest = index.widest[0]
    for link in range(lists.site_start[site], lists.site_start[site + 1]):
        customer = lists.site_customer[link]
        key = float(lists.site_key[link])
        if key > widest:
            break
        found.customer[count], found.key[count], found.cost[count] = customer, key, lists.site_cost[link]
        count += np.uint64(key <= index.reach[customer])
    return signed(count)


@variant(set_reach, ListIndex)
def _set_reach(index: ListIndex, customer: int, key: float) -> None:
    index.reach[customer] = min(key, _length(index.lists, customer))
    index.widest[0] = max(index.widest[0], index.reach[customer])


@variant(tighten, ListIndex)
def _tighten(index: ListIndex) -> None:
    index.widest[0] = 0.0
    for reach in index.reach:
        index.widest[0] = max(index.widest[0], reach)


@variant(key_for, ListIndex)
def _key_for(index: ListIndex, customer: int, price: float) -> float:
    first = signed(index.lists.start[customer])
    low = 0
    high = _length(index.lists, customer)
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if index.lists.cost[first + middle] < price else (low, middle)
    return low - 1.0


@variant(next_open, ListIndex)
def _next_open(
    index: ListIndex, customer: int, after: float, skipped: int, is_open: Mask, ceiling: float
) -> tuple[int, float, float]:
    lists = index.lists
    first = signed(index.lists.start[customer])
    for link in range(first + int(min(after + 1, _length(lists, customer))), signed(lists.start[customer + 1])):
        if is_open[lists.site[link]]:
            return signed(lists.site[link]), float(link - first), lists.cost[link]
    return len(lists.site_start) - 1, BEYOND, ceiling


@inlined
def _length(lists: Lists, customer: int) -> int:
    return signed(lists.start[customer + 1]) - signed(lists.start[customer])
