"""What customers would pay towards each site, at given prices. These are the kernels of the bound."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from bfpa_ray.arrays import Floats, Indices
from bfpa_ray.compiled.bits import fill
from bfpa_ray.compiled.entry import Pinned, entry_of
from bfpa_ray.errors import Halted
from bfpa_ray.problems.location.allocation.index import Found, gather, key_for, new_found, set_reach, tighten
from bfpa_ray.problems.location.allocation.layout import Layout
from bfpa_ray.problems.location.service.base import Pairs

_SITES_A_CALL = 256


class _Market(NamedTuple):
    index: Any
    found: Found
    prices: Floats
    sites: Indices
    payments: Floats  # Of each of `sites`, as is the next.
    counts: Indices
    takers: Floats


class Pricing:
    """Sites and customers are numbered as in the layout. Every method raises Halted once `is_halted`."""

    def __init__(self, layout: Layout) -> None:
        sites, customers = len(layout.rules.fixed), len(layout.customers)
        numbers, counts = np.zeros((2, sites), np.int64)
        prices, takers = np.zeros((2, customers))
        self._market = _Market(
            layout.new_index(), new_found(customers), prices, numbers, np.zeros(sites), counts, takers
        )
        self._pinned = Pinned((self._market,))
        self._entry = entry_of(_visit, self._pinned, (0, 0, False))
        self.is_halted: Callable[[], bool] = lambda: False

    def payments(self, prices: Floats, sites: Indices) -> Floats:
        """For each site, the sum over all customers of max(0, price - cost)."""
        self._market.prices[:] = prices
        self._call(sites, is_repriced=True)
        return self._market.payments[: len(sites)].copy()

    def takers(self, sites: Indices) -> Floats:
        """For each customer, how many of the sites cost less than its last price."""
        self._call(sites, is_repriced=False)
        return self._market.takers.copy()

    def links_below(self, prices: Floats, sites: Indices, most: int) -> Pairs | None:
        """The links of these sites that cost less than their customers' prices, unless there are more than `most`."""
        self.payments(prices, sites)
        if self._market.counts[: len(sites)].sum() > most:
            return None
        found, customers, costs = self._market.found, [], []
        owners = np.repeat(sites, self._market.counts[: len(sites)])
        for site in sites[:, None]:
            self._call(site, is_repriced=False)
            customers.append(found.customer[: self._market.counts[0]].astype(np.int64))
            costs.append(found.cost[: self._market.counts[0]].copy())
        return Pairs(owners, np.concatenate(customers), np.concatenate(costs))

    def _call(self, sites: Indices, is_repriced: bool) -> None:
        self._market.sites[: len(sites)] = sites
        for first in range(0, len(sites), _SITES_A_CALL):
            if self.is_halted():
                raise Halted
            self._entry.call(self._pinned.address, (first, min(first + _SITES_A_CALL, len(sites)), is_repriced))


def _visit(market: _Market, first: int, end: int, is_repriced: bool) -> None:
    """The last site's links that cost less than their prices are left in `found`."""
    found = market.found
    if first == 0 and is_repriced:
        for customer, price in enumerate(market.prices):
            set_reach(market.index, customer, key_for(market.index, customer, price))
        tighten(market.index)
    if first == 0:
        fill(market.takers, 0.0)
    for at in range(first, end):
        payment, kept = 0.0, np.uint64(0)
        for link in range(gather(market.index, market.sites[at], found)):
            customer, cost = found.customer[link], found.cost[link]
            if cost < market.prices[customer]:
                payment += market.prices[customer] - cost
                market.takers[customer] += 1
                found.customer[kept], found.cost[kept] = customer, cost
                kept += np.uint64(1)
        market.payments[at], market.counts[at] = payment, kept
