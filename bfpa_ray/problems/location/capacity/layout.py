"""An instance with capacities, laid out for the kernels.

Sites are numbered as the instance's candidates. One more, the *stand-in*, is always open and takes whatever demand the
others cannot, at a cost that no detour reaches. So every set of sites has a flow.
"""

import math
from typing import NamedTuple

import numpy as np

from bfpa_ray.arrays import Compact, Floats, Indices, Mask
from bfpa_ray.problems.location.capacity.quantities import Quantities
from bfpa_ray.problems.location.constraints import Count
from bfpa_ray.problems.location.rounding import real_limit
from bfpa_ray.problems.location.service.base import Pairs

_STAND_IN_TICKS = 2**58
_ABOVE_THE_REAL = 2.0**10


class Layout(NamedTuple):
    fixed: Floats
    is_forced: Mask
    least: int
    most: int
    capacity: Indices  # The stand-in's too.
    demand: Indices
    total_demand: int
    is_single: bool
    first: Indices  # Each customer's first link. Its links run from the cheapest to the stand-in's.
    site: Compact  # Of each link, as are the next three.
    customer: Compact
    cost: Floats  # Of the whole demand.
    ticks: Indices  # The cost of a unit.
    tick: float
    first_item: Indices  # Where each site's stretch begins in an array that has a place for each of its links.
    penalty: float  # More than any feasible solution costs.


def lay_out(
    links: Pairs, fixed: Floats, is_forced: Mask, count: Count | None, quantities: Quantities, is_single: bool
) -> Layout:
    """`links` are by customer, each one's cheapest first."""
    (demand, capacity), sites = quantities, len(fixed)
    links = links.where(capacity[links.sites] >= (demand if is_single else demand.clip(max=1))[links.customers])
    cap = _ABOVE_THE_REAL * real_limit(np.append(fixed, links.costs))  # Lower costs keep a bound valid.
    fixed, costs, units = np.minimum(fixed, cap), np.minimum(links.costs, cap), demand.clip(1)
    unit_costs = np.where(demand[links.customers] > 0, costs / units[links.customers], 0.0)
    # A detour passes each site at most once.
    dearest = (sites + 1) * (unit_costs.max(initial=0.0) or 1.0)
    tick = math.ldexp(1.0, max(-1074, math.frexp(dearest / _STAND_IN_TICKS)[1]))
    ends = np.searchsorted(links.customers, np.arange(len(demand)), "right")
    dearest_links = np.zeros(len(demand))
    np.maximum.at(dearest_links, links.customers, costs)
    penalty = 2 * (math.fsum(fixed) + math.fsum(dearest_links)) + 1
    least, most = count or (1, sites)
    return Layout(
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
        cost=np.insert(costs, ends, np.where(demand > 0, demand * (_STAND_IN_TICKS * tick), penalty)),
        ticks=np.insert(np.rint(unit_costs / tick).astype(np.int64), ends, _STAND_IN_TICKS),
        tick=tick,
        first_item=np.append(0, np.cumsum(np.bincount(links.sites, minlength=sites))),
        penalty=penalty,
    )
