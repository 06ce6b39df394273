"""The Lagrangian relaxation without a matrix. An index finds a site's few links that cost less than their prices.

A customer pays a *price*, its multiplier, and a site *gains* what that exceeds their link's cost by. No price above the
customer's *ceiling* raises the bound. The index orders a customer's links by a *key* that grows with their cost, and
finds those up to the key that is the customer's *reach*.
"""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from bfpa_ray.core.arrays import Floats, Indices, Mask
from bfpa_ray.core.compiled.entry import Pinned, entry_of
from bfpa_ray.core.compiled.kernels import variant
from bfpa_ray.problems.location.allocation.index import (
    GatheredLinks,
    gather,
    key_for,
    new_gathered_links,
    note_shrunk_reaches,
    set_reach,
)
from bfpa_ray.problems.location.allocation.layout import Layout
from bfpa_ray.problems.location.allocation.state import choices_in
from bfpa_ray.problems.location.instance import Instance
from bfpa_ray.problems.location.service.base import Pairs
from bfpa_ray.problems.location.solving.incumbent import Incumbent
from bfpa_ray.problems.location.solving.relaxations.lagrangian import Assigner
from bfpa_ray.problems.location.solving.relaxations.uncapacitated import (
    EPSILON,
    UncapacitatedRelaxation,
    gain_of,
    set_prices,
    subtract_served,
)
from bfpa_ray.problems.location.solving.relaxations.volume import CLOSED, OPEN

_WORK_PER_SITE = 5e-7
_WORK_PER_LINK = 1.2e-8
_MOST_LINKS_CHECKED = 10_000_000


class IndexedLinks(NamedTuple):
    """An index that finds a site's links within their customers' reach, and room for those that it finds."""

    index: Any
    found: GatheredLinks


@variant(set_prices, IndexedLinks)
def _set_prices(links: IndexedLinks, prices: Floats) -> None:
    for customer, price in enumerate(prices):
        set_reach(links.index, customer, key_for(links.index, customer, price))
    note_shrunk_reaches(links.index)  # Lets the index's searches profit from the reaches that have shrunk.


@variant(gain_of, IndexedLinks)
def _gain_of(links: IndexedLinks, site: int, prices: Floats, ascent_state: Any) -> float:
    gain = 0.0
    count = gather(links.index, site, links.found)
    for link in range(count):
        gain += max(0.0, prices[links.found.customer[link]] - links.found.cost[link])
    ascent_state.work += _WORK_PER_SITE + _WORK_PER_LINK * count
    return gain


@variant(subtract_served, IndexedLinks)
def _subtract_served(
    links: IndexedLinks, site: int, prices: Floats, gradient: Floats, ceiling: Floats, is_open: bool
) -> None:
    for link in range(gather(links.index, site, links.found)):
        customer = links.found.customer[link]
        gradient[customer] -= links.found.cost[link] < prices[customer]
        if is_open:
            ceiling[customer] = min(ceiling[customer], links.found.cost[link])


def _list_links(links: IndexedLinks, cost_limits: Floats, sites: Indices, listed: Pairs, _unused: int) -> float:
    """List these sites' links that cost less than their limits, and return their number, or -1 for want of room."""
    count = 0
    set_prices(links, cost_limits)
    for site in sites:
        for link in range(gather(links.index, site, links.found)):
            customer = links.found.customer[link]
            cost = links.found.cost[link]
            if cost < cost_limits[customer]:
                if count == len(listed.costs):
                    return -1.0
                listed.sites[count] = site
                listed.customers[count] = customer
                listed.costs[count] = cost
                count += 1
    return float(count)


class SpatialRelaxation(UncapacitatedRelaxation):
    """The relaxation without capacities, for an instance that is too large for a matrix.

    The *layout* is the instance as the kernels hold it, with customers in an order of its own, which is used here. Its
    costs may be wrong by up to its `errors`, and every bound allows for that.
    """

    def __init__(self, instance: Instance, layout: Layout, incumbent: Incumbent, assigner: Assigner) -> None:
        self._instance = instance
        self._layout = layout
        self._links = IndexedLinks(layout.new_index(), new_gathered_links(instance.n_customers))
        # The tour is the order in which sites are looked at.
        super().__init__(instance, self._links, layout.rules.ceiling, layout.rules.tour, incumbent, assigner)
        self._state["error"] = math.fsum(layout.errors)

    def climb_root(self) -> Iterator[float]:
        """If little more than the allowance for errors is left of the gap, try to do without that allowance."""
        yield from super().climb_root()
        if self._state["error"] and self._incumbent.cost - self._root_bound <= 3 * self._state["error"]:
            yield min(self._bound_on_true_costs(), self._incumbent.cutoff())

    def two_cheapest(self, sites: Indices) -> tuple[Indices, Floats, Floats]:
        choices = choices_in(self._layout, sites)
        has_second = choices["second_cost"] < self._layout.rules.penalty  # More than an optimal plan costs.
        return choices["first_site"], choices["first_cost"], np.where(has_second, choices["second_cost"], math.inf)

    def links_below(self, cost_limits: Floats, may_open: Mask, most_links: int) -> Pairs | None:
        listed = Pairs(np.empty(most_links, np.int32), np.empty(most_links, np.int32), np.empty(most_links))
        arguments = Pinned((self._links, cost_limits, np.flatnonzero(may_open), listed))
        count = int(entry_of(_list_links, arguments, (0,)).call(arguments.address, (0,)))
        if count < 0:
            return None
        return Pairs(listed.sites[:count], listed.customers[:count], listed.costs[:count])

    def _bound_on_true_costs(self) -> float:
        """Work out the root's bound on the service's own costs, which needs no allowance for the index's errors."""
        decisions, prices = self.root
        layout = self._layout
        links = self.links_below(prices + layout.errors, decisions != CLOSED, _MOST_LINKS_CHECKED)
        if links is None:
            return 0.0
        costs = self._instance.service.costs(self._instance.candidates[links.sites], layout.customers[links.customers])
        link_gains = (prices[links.customers] - costs).clip(0)
        gains = np.bincount(links.sites, link_gains, minlength=len(decisions))
        # Rounding must not raise a reduced cost.
        reduced = self.fixed * (1 - 2 * EPSILON) - gains * (1 + (len(prices) + 4) * EPSILON)
        sort_keys = np.select([decisions == OPEN, decisions == CLOSED], [-math.inf, math.inf], reduced)
        n_chosen = np.clip(np.count_nonzero(sort_keys < 0), self.dual.least, self.dual.most)
        chosen = np.argsort(sort_keys)[:n_chosen]
        return math.fsum([*prices.tolist(), *reduced[chosen].tolist()]) * (1 - 4 * EPSILON)
