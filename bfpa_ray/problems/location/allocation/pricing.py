"""What customers would pay towards each site, at given prices. These are the kernels of the bound."""

from typing import Any, NamedTuple

import numpy as np

from bfpa_ray.arrays import Floats, Indices
from bfpa_ray.compiled.bits import fill
from bfpa_ray.compiled.entry import Pinned, entry_of
from bfpa_ray.problems.location.allocation.index import Found, gather, key_for, new_found, set_reach, tighten
from bfpa_ray.problems.location.allocation.layout import Layout
from bfpa_ray.problems.location.service.base import Pairs


class _Desk(NamedTuple):
    index: Any
    found: Found
    prices: Floats
    sites: Indices
    loads: Floats  # Of each of `sites`, as is the next.
    counts: Indices
    takers: Floats


class Pricing:
    """Sites and customers are numbered as in the layout."""

    def __init__(self, layout: Layout) -> None:
        sites, customers = len(layout.rules.fixed), len(layout.customers)
        numbers, counts = np.zeros((2, sites), np.int64)
        prices, takers = np.zeros((2, customers))
        self._desk = _Desk(layout.new_index(), new_found(customers), prices, numbers, np.zeros(sites), counts, takers)
        self._pinned = Pinned((self._desk,))
        self._entry = entry_of(_visit, self._pinned, (0, False))

    def loads(self, prices: Floats, sites: Indices) -> Floats:
        """For each site, the sum over all customers of max(0, price - cost)."""
        self._desk.prices[:] = prices
        self._call(sites, is_repriced=True)
        return self._desk.loads[: len(sites)].copy()

    def takers(self, sites: Indices) -> Floats:
        """For each customer, how many of the sites cost less than its last price."""
        self._call(sites, is_repriced=False)
        return self._desk.takers.copy()

    def links_below(self, prices: Floats, sites: Indices, most: int) -> Pairs | None:
        """The links of these sites that cost less than their customers' prices, unless there are more than `most`."""
        self.loads(prices, sites)
        if self._desk.counts[: len(sites)].sum() > most:
            return None
        found, customers, costs = self._desk.found, [], []
        owners = np.repeat(sites, self._desk.counts[: len(sites)])
        for site in sites[:, None]:
            self._call(site, is_repriced=False)
            customers.append(found.customer[: self._desk.counts[0]].astype(np.int64))
            costs.append(found.cost[: self._desk.counts[0]].copy())
        return Pairs(owners, np.concatenate(customers), np.concatenate(costs))

    def _call(self, sites: Indices, is_repriced: bool) -> None:
        self._desk.sites[: len(sites)] = sites
        self._entry.call(self._pinned.address, (len(sites), is_repriced))


def _visit(desk: _Desk, count: int, is_repriced: bool) -> None:
    """The last site's links that cost less than their prices are left in `found`."""
    found = desk.found
    if is_repriced:
        for customer, price in enumerate(desk.prices):
            set_reach(desk.index, customer, key_for(desk.index, customer, price))
        tighten(desk.index)
    fill(desk.takers, 0.0)
    for at in range(count):
        load, kept = 0.0, np.uint64(0)
        for link in range(gather(desk.index, desk.sites[at], found)):
            customer, cost = found.customer[link], found.cost[link]
            if cost < desk.prices[customer]:
                load += desk.prices[customer] - cost
                desk.takers[customer] += 1
                found.customer[kept], found.cost[kept] = customer, cost
                kept += np.uint64(1)
        desk.loads[at], desk.counts[at] = load, kept
