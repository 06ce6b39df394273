"""An instance with capacities as a graph, in which demand flows from sites to customers.

Sites are numbered as the instance's candidates. One more, the *dummy site*, is always open and takes whatever demand
the others cannot, at a cost that no detour reaches. So every set of sites has a flow.
"""

import math
from typing import NamedTuple

import numpy as np

from bfpa_ray.core.arrays import Compact, Floats, Indices, Mask
from bfpa_ray.problems.location.capacity.quantities import Quantities
from bfpa_ray.problems.location.constraints import Count
from bfpa_ray.problems.location.service.base import Pairs

_DUMMY_TICKS = 2**58


class FlowGraph(NamedTuple):
    fixed: Floats
    is_forced: Mask
    least: int
    most: int
    capacity: Indices  # The dummy site's too.
    demand: Indices
    total_demand: int
    is_single: bool
    first: Indices  # Each customer's first link. Its links run from the cheapest to the dummy site's.
    site: Compact  # Of each link, as are the next three.
    customer: Compact
    cost: Floats  # Of the whole demand.
    ticks: Indices  # The cost of a unit.
    tick: float
    first_item: Indices  # Where each site's stretch begins in an array that has a place for each of its links.
    penalty: float  # More than any feasible solution costs.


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
    links = usable(links, quantities, is_single)
    costs = links.costs
    units = demand.clip(1)
    unit_costs = np.where(demand[links.customers] > 0, costs / units[links.customers], 0.0)
    # A detour passes each site at most once.
    dearest = (sites + 1) * (unit_costs.max(initial=0.0) or 1.0)
    tick = math.ldexp(1.0, max(-1074, math.frexp(dearest / _DUMMY_TICKS)[1]))
    ends = np.searchsorted(links.customers, np.arange(len(demand)), "right")
    dearest_links = np.zeros(len(demand))
    np.maximum.at(dearest_links, links.customers, costs)
    penalty = 2 * (math.fsum(fixed) + math.fsum(dearest_links)) + 1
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
        first=np.append(0, ends + np.arange(len(demand)) + 1),
        site=np.insert(links.sites.astype(np.uint32), ends, sites),
        customer=np.insert(links.customers.astype(np.uint32), ends, np.arange(len(demand))),
        cost=np.insert(costs, ends, np.where(demand > 0, demand * (_DUMMY_TICKS * tick), penalty)),
        ticks=np.insert(np.rint(unit_costs / tick).astype(np.int64), ends, _DUMMY_TICKS),
        tick=tick,
        first_item=np.append(0, np.cumsum(np.bincount(links.sites, minlength=sites))),
        penalty=penalty,
    )
