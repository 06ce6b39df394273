"""An instance with capacities as a graph, in which demand flows from sites to customers.

Only the sites that may open are numbered, from 0. One more, the *dummy site*, is always open and takes whatever demand
the others cannot, at a cost that no detour reaches. So every set of sites has a flow. Demands and capacities, or
*quantities*, are whole numbers of one unit.
"""

import math
from typing import NamedTuple

import numpy as np

from bfpa_ray.core.arrays import Compact, Floats, Indices, Mask
from bfpa_ray.problems.location.capacity.quantities import Quantities
from bfpa_ray.problems.location.constraints import Count
from bfpa_ray.problems.location.rounding import power_of_two_above
from bfpa_ray.problems.location.service.base import Pairs

_DUMMY_TICKS = 2**58  # What a unit of demand costs at the dummy site.


class FlowGraph(NamedTuple):
    """The read-only tables of an instance with capacities.

    Attributes:
        fixed: What each site costs to open.
        is_forced: Whether each site must be open.
        least: The fewest sites that may be open.
        most: The most sites that may be open.
        capacity: Each site's capacity, and then the dummy site's.
        demand: Each customer's demand.
        total_demand: The sum of those.
        is_single: Whether each customer must have just one site.
        first_link: Where each customer's links begin. They run from the cheapest to that of the dummy site.
        site: Each link's site.
        customer: Each link's customer.
        cost: What each link costs for its customer's whole demand.
        ticks: What each link costs for a unit of demand, in whole ticks, so that sums along paths are exact.
        tick: The cost of one tick, which is a power of two.
        first_item: Where each site's stretch begins in an array that has a place for each of its links.
        penalty: More than any feasible solution costs.
    """

    fixed: Floats
    is_forced: Mask
    least: int
    most: int
    capacity: Indices
    demand: Indices
    total_demand: int
    is_single: bool
    first_link: Indices
    site: Compact
    customer: Compact
    cost: Floats
    ticks: Indices
    tick: float
    first_item: Indices
    penalty: float


def usable(links: Pairs, quantities: Quantities, is_single: bool) -> Pairs:
    """Keep the links whose site has room for the least that the link could carry."""
    least = quantities.demand if is_single else quantities.demand.clip(max=1)
    return links.where(quantities.capacity[links.sites] >= least[links.customers])


def flow_graph(
    links: Pairs, fixed: Floats, is_forced: Mask, count: Count | None, quantities: Quantities, is_single: bool
) -> FlowGraph:
    """Build the graph from links that are sorted by customer, each one's cheapest first."""
    demand, capacity = quantities
    sites = len(fixed)
    customers = np.arange(len(demand))
    links = usable(links, quantities, is_single)

    unit_costs = np.where(demand[links.customers] > 0, links.costs / demand.clip(1)[links.customers], 0.0)
    # A detour passes each site at most once, and must cost less than the dummy site.
    dearest_detour = (sites + 1) * (unit_costs.max(initial=0.0) or 1.0)
    tick = power_of_two_above(dearest_detour / _DUMMY_TICKS)

    dearest_links = np.zeros(len(demand))
    np.maximum.at(dearest_links, links.customers, links.costs)
    penalty = 2 * (math.fsum(fixed) + math.fsum(dearest_links)) + 1

    # Each customer's link to the dummy site goes in after its others.
    ends = np.searchsorted(links.customers, customers, "right")
    dummy_costs = np.where(demand > 0, demand * (_DUMMY_TICKS * tick), penalty)
    least, most = count or (1, sites)
    return FlowGraph(
        fixed=fixed,
        is_forced=is_forced,
        least=least,
        most=min(most, sites),
        capacity=np.append(capacity, demand.sum()),
        demand=demand,
        total_demand=int(demand.sum()),
        is_single=is_single,
        first_link=np.append(0, ends + customers + 1),
        site=np.insert(links.sites.astype(np.uint32), ends, sites),
        customer=np.insert(links.customers.astype(np.uint32), ends, customers),
        cost=np.insert(links.costs, ends, dummy_costs),
        ticks=np.insert(np.rint(unit_costs / tick).astype(np.int64), ends, _DUMMY_TICKS),
        tick=tick,
        first_item=np.append(0, np.cumsum(np.bincount(links.sites, minlength=sites))),
        penalty=penalty,
    )
