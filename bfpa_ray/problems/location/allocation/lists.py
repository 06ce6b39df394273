"""An index for costs that were given one by one. A link's key is its rank in its customer's list.

The index finds the links that matter to a move: those whose keys are within their customers' *reach*. A *dummy site* is
always open, and serves each customer at a high cost, its *ceiling*. Links to it have the key BEYOND, which is infinite.
"""

from typing import NamedTuple

import numpy as np

from bfpa_ray.core.arrays import Compact, Floats, Mask
from bfpa_ray.core.compiled.kernels import inlined, variant
from bfpa_ray.problems.location.allocation.index import (
    BEYOND,
    GatheredLinks,
    gather,
    key_for,
    next_open,
    note_shrunk_reaches,
    set_reach,
    signed,
)
from bfpa_ray.problems.location.links import starts_of
from bfpa_ray.problems.location.service.base import Pairs


class Lists(NamedTuple):
    """The links that cost no more than their customers' ceilings, listed both by customer and by site.

    Attributes:
        start: Customer j's links are start[j]:start[j + 1], the best first.
        site: Each link's site.
        cost: Each link's cost.
        site_start: Site i's entries in the next three arrays are site_start[i]:site_start[i + 1], sorted by key.
        site_customer: Each entry's customer.
        site_key: Each entry's key.
        site_cost: Each entry's cost.
    """

    start: Compact
    site: Compact
    cost: Floats
    site_start: Compact
    site_customer: Compact
    site_key: Compact
    site_cost: Floats


class ListIndex(NamedTuple):
    """The lists, with the state that one search keeps of them.

    Attributes:
        lists: The shared, read-only links.
        reach: The greatest key that `gather` finds for each customer.
        widest: An upper bound on all the reaches, as an array of one number.
    """

    lists: Lists
    reach: Floats
    widest: Floats


def lists_of(links: Pairs, n_sites: int, ceiling: Floats) -> Lists:
    """Make the lists from links that are sorted by customer, each one's best first."""
    is_useful = links.costs <= ceiling[links.customers]
    site, customer, cost = links if is_useful.all() else links.where(is_useful)
    start = starts_of(np.bincount(customer, minlength=len(ceiling)))
    key = np.arange(len(site), dtype=np.uint32) - start[customer]
    by_site = np.argsort(site.astype(np.int64) * n_sites + key, kind="stable")
    return Lists(
        start=start,
        site=site.astype(np.uint32),
        cost=cost,
        site_start=starts_of(np.bincount(site, minlength=n_sites)),
        site_customer=customer[by_site].astype(np.uint32),
        site_key=key[by_site],
        site_cost=cost[by_site],
    )


def list_index(lists: Lists) -> ListIndex:
    """Make an index in which every link is within reach."""
    customers = len(lists.start) - 1
    return ListIndex(lists, reach=np.full(customers, BEYOND), widest=np.array([BEYOND]))


@variant(gather, ListIndex)
def _gather(index: ListIndex, site: int, found: GatheredLinks) -> int:
    """List in `found` the site's links within their customers' reach, and return their number."""
    lists = index.lists
    count = np.uint64(0)
    widest = index.widest[0]
    for entry in range(lists.site_start[site], lists.site_start[site + 1]):
        customer = lists.site_customer[entry]
        key = float(lists.site_key[entry])
        if key > widest:
            break
        # Every link is written, and the next overwrites it if it is out of reach. That spares a branch.
        cost = lists.site_cost[entry]
        found.customer[count] = customer
        found.key[count] = key
        found.cost[count] = cost
        count += np.uint64(key <= index.reach[customer])
    return signed(count)


@variant(set_reach, ListIndex)
def _set_reach(index: ListIndex, customer: int, key: float) -> None:
    index.reach[customer] = min(key, _length(index.lists, customer))
    index.widest[0] = max(index.widest[0], index.reach[customer])


@variant(note_shrunk_reaches, ListIndex)
def _tighten(index: ListIndex) -> None:
    """Lower `widest` to the greatest reach that there now is."""
    index.widest[0] = 0.0
    for reach in index.reach:
        index.widest[0] = max(index.widest[0], reach)


@variant(key_for, ListIndex)
def _key_for(index: ListIndex, customer: int, price: float) -> float:
    """Return the key of the customer's last link that costs less than `price`, or -1."""
    first = signed(index.lists.start[customer])
    low = 0
    high = _length(index.lists, customer)
    while low < high:
        middle = (low + high) // 2
        if index.lists.cost[first + middle] < price:
            low = middle + 1
        else:
            high = middle
    return low - 1.0


@variant(next_open, ListIndex)
def _next_open(
    index: ListIndex, customer: int, after: float, skipped: int, is_open: Mask, ceiling: float
) -> tuple[int, float, float]:
    """Find the site, key and cost of the customer's first link to an open site, past the key `after`."""
    lists = index.lists
    first = signed(lists.start[customer])
    passed = int(min(after + 1, _length(lists, customer)))
    for link in range(first + passed, signed(lists.start[customer + 1])):
        if is_open[lists.site[link]]:
            return signed(lists.site[link]), float(link - first), lists.cost[link]
    dummy = len(lists.site_start) - 1
    return dummy, BEYOND, ceiling


@inlined
def _length(lists: Lists, customer: int) -> int:
    return signed(lists.start[customer + 1]) - signed(lists.start[customer])
