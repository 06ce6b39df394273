"""The cost of a set of open sites, behind two screens that reject most offspring without it.

The first is the bound around an anchor, which takes a few additions. The second sums up the narrow costs. Neither
is ever above the true cost, so neither changes a decision.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bfpa_ray.core.arrays import Floats, Indices, Words, aligned_zeros, read_only
from bfpa_ray.core.compiled.bits import copy_into, same
from bfpa_ray.core.compiled.kernels import subroutine, variant, vectorised
from bfpa_ray.problems.location.anchor import Anchor, bound_near, by_customer, move_anchor, new_anchor
from bfpa_ray.problems.location.narrow import NarrowCosts, list_open, narrowed, sum_of_least
from bfpa_ray.problems.location.rounding import RoundedCosts, cheapest_alone
from bfpa_ray.search.scoring import focus, score

# Moving the anchor costs about as much as reading the narrow costs this often. It moves once they were.
_READS_PER_MOVE = 8


class Facility(NamedTuple):
    fixed: Floats
    service: Floats
    narrow: NarrowCosts
    anchor: Anchor
    rows_read: Indices  # One number: the rows of narrow costs, since the anchor moved.
    open_sites: Indices
    nearest: Floats


class FacilityTables(NamedTuple):
    costs: RoundedCosts
    narrow: NarrowCosts
    by_customer: NDArray[np.int16]


def facility_tables(costs: RoundedCosts) -> FacilityTables:
    # In a good solution, nobody pays more than it would cost to open a site for them alone.
    narrow = narrowed(costs.service, cheapest_alone(*costs)[1])
    return FacilityTables(costs, narrow, by_customer(narrow, costs.service.shape[1]))


def facility_objective(tables: FacilityTables) -> Facility:
    costs = read_only(tables.costs)
    narrow = read_only(tables.narrow)
    sites, customers = costs.service.shape
    anchor = new_anchor(read_only(tables).by_customer, sites)
    rows_read = np.zeros(1, np.int64)
    open_sites = np.zeros(sites + 3, np.int64)
    return Facility(*costs, narrow, anchor, rows_read, open_sites, aligned_zeros((customers,)))


@variant(score, Facility)
def _score(objective: Facility, bits: Words, limit: float, rng: Words) -> float:
    bound = bound_near(objective.anchor, objective.narrow.unit, bits, limit) if limit < math.inf else -math.inf
    return bound if bound >= limit else _cost(objective, bits, limit)


@variant(focus, Facility)
def _focus(objective: Facility, leader: Words) -> None:
    if objective.rows_read[0] > _READS_PER_MOVE * len(objective.fixed) and not same(objective.anchor.bits, leader):
        move_anchor(objective.anchor, objective.fixed, objective.narrow, leader, _cost(objective, leader, math.inf))
        objective.rows_read[0] = 0


@subroutine
def _cost(objective: Facility, bits: Words, limit: float) -> float:
    """Work out Eq. 1, unless the narrow costs show that it is no lower than `limit`."""
    sites = objective.open_sites
    narrow = objective.narrow
    count, total = list_open(sites, bits, objective.fixed)
    if count == 0:
        return math.inf
    if total + narrow.base >= limit:  # While many sites are open, their fixed costs often decide.
        return total + narrow.base
    if limit < math.inf or narrow.is_exact:
        objective.rows_read[0] += count
        bound = total + narrow.base + narrow.unit * sum_of_least(narrow.units, sites, count)
        if bound >= limit or narrow.is_exact:
            return bound
    return total + _service_cost(objective, count)


@vectorised
def _service_cost(objective: Facility, count: int) -> float:
    """Sum up what the customers pay at the first `count` of the open sites, reading four rows at a time."""
    sites = objective.open_sites
    service = objective.service
    nearest = objective.nearest
    total = 0.0
    sites[count] = sites[count + 1] = sites[count + 2] = sites[0]
    copy_into(nearest, service[sites[0]])
    for at in range(1, count, 4):
        a = service[sites[at]]
        b = service[sites[at + 1]]
        c = service[sites[at + 2]]
        d = service[sites[at + 3]]
        for j in range(len(nearest)):
            nearest[j] = min(nearest[j], a[j], b[j], c[j], d[j])
    for j in range(len(nearest)):
        total += nearest[j]
    return total
