"""The relaxation without a matrix. An index finds the few links of a site that cost less than their prices."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from bfpa_ray.core.arrays import Floats, Indices, Mask
from bfpa_ray.core.compiled.entry import Pinned, entry_of
from bfpa_ray.core.compiled.kernels import variant
from bfpa_ray.problems.location.allocation.index import Found, gather, key_for, new_found, set_reach, tighten
from bfpa_ray.problems.location.allocation.layout import Layout
from bfpa_ray.problems.location.allocation.state import choices_in
from bfpa_ray.problems.location.instance import Instance
from bfpa_ray.problems.location.service.base import Pairs
from bfpa_ray.problems.location.solving.incumbent import Incumbent
from bfpa_ray.problems.location.solving.relaxations.lagrangian import Assigner
from bfpa_ray.problems.location.solving.relaxations.uncapacitated import (
    EPSILON,
    Uncapacitated,
    gain_of,
    set_prices,
    subtract_served,
)
from bfpa_ray.problems.location.solving.relaxations.volume import CLOSED, OPEN

_WORK_A_SITE = 5e-7
_WORK_A_LINK = 1.2e-8
_MOST_LINKS_CHECKED = 10_000_000


class Indexed(NamedTuple):
    index: Any
    found: Found


@variant(set_prices, Indexed)
def _set_prices(links: Indexed, prices: Floats) -> None:
    for customer, price in enumerate(prices):
        set_reach(links.index, customer, key_for(links.index, customer, price))
    tighten(links.index)


@variant(gain_of, Indexed)
def _gain_of(links: Indexed, site: int, prices: Floats, state: Any) -> float:
    gain = 0.0
    count = gather(links.index, site, links.found)
    for at in range(count):
        gain += max(0.0, prices[links.found.customer[at]] - links.found.cost[at])
    state.work += _WORK_A_SITE + _WORK_A_LINK * count
    return gain


@variant(subtract_served, Indexed)
def _subtract_served(
    links: Indexed, site: int, prices: Floats, gradient: Floats, ceiling: Floats, is_open: bool
) -> None:
    for at in range(gather(links.index, site, links.found)):
        customer = links.found.customer[at]
        gradient[customer] -= links.found.cost[at] < prices[customer]
        if is_open:
            ceiling[customer] = min(ceiling[customer], links.found.cost[at])


def _list_links(links: Indexed, limits: Floats, sites: Indices, listed: Pairs, _unused: int) -> float:
    """List these sites' links that cost less than their limits, and return their number, or -1 for want of room."""
    count = 0
    set_prices(links, limits)
    for site in sites:
        for at in range(gather(links.index, site, links.found)):
            customer = links.found.customer[at]
            cost = links.found.cost[at]
            if cost < limits[customer]:
                if count == len(listed.costs):
                    return -1.0
                listed.sites[count] = site
                listed.customers[count] = customer
                listed.costs[count] = cost
                count += 1
    return float(count)


class SpatialRelaxation(Uncapacitated):
    """Customers are numbered as in the layout."""

    def __init__(self, instance: Instance, layout: Layout, incumbent: Incumbent, assigner: Assigner) -> None:
        self._instance = instance
        self._layout = layout
        self._links = Indexed(layout.new_index(), new_found(instance.n_customers))
        super().__init__(instance, self._links, layout.rules.ceiling, layout.rules.tour, incumbent, assigner)
        self._state["error"] = math.fsum(layout.errors)

    def climb_root(self) -> Iterator[float]:
        yield from super().climb_root()
        if self._state["error"] and self._incumbent.cost - self._root_bound <= 3 * self._state["error"]:
            yield min(self._bound_on_true_costs(), self._incumbent.cutoff())

    def two_cheapest(self, sites: Indices) -> tuple[Indices, Floats, Floats]:
        choices = choices_in(self._layout, sites)
        second = np.where(choices["second_cost"] < self._layout.rules.penalty, choices["second_cost"], math.inf)
        return choices["first_site"], choices["first_cost"], second

    def links_below(self, limits: Floats, may_open: Mask, most: int) -> Pairs | None:
        listed = Pairs(np.empty(most, np.int32), np.empty(most, np.int32), np.empty(most))
        arguments = Pinned((self._links, limits, np.flatnonzero(may_open), listed))
        count = int(entry_of(_list_links, arguments, (0,)).call(arguments.address, (0,)))
        return Pairs(listed.sites[:count], listed.customers[:count], listed.costs[:count]) if count >= 0 else None

    def _bound_on_true_costs(self) -> float:
        """Work out the root's bound on the service's own costs, which needs no allowance for the index's errors."""
        decisions, prices = self.root
        layout = self._layout
        dual = self.dual
        if not (links := self.links_below(prices + layout.errors, decisions != CLOSED, _MOST_LINKS_CHECKED)):
            return 0.0
        costs = self._instance.service.costs(self._instance.candidates[links.sites], layout.customers[links.customers])
        gains = np.bincount(links.sites, (prices[links.customers] - costs).clip(0), len(decisions))
        reduced = self.fixed * (1 - 2 * EPSILON) - gains * (1 + (len(prices) + 4) * EPSILON)
        ranks = np.select([decisions == OPEN, decisions == CLOSED], [-math.inf, math.inf], reduced)
        chosen = np.argsort(ranks)[: np.clip(np.count_nonzero(ranks < 0), dual.least, dual.most)]
        return math.fsum([*prices.tolist(), *reduced[chosen].tolist()]) * (1 - 4 * EPSILON)
