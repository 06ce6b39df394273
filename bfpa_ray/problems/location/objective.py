"""The plain problem's objective, behind two lower bounds that reject most offspring without working out their cost.

A problem is *plain* if it has a matrix of costs, and no number of sites, radius or capacities.

The first bound takes a few additions, from tables made for an *anchor*, which is a recent best solution. The second
sums up the *narrow costs*, which are the service costs rounded down to 16 bits. They reject an offspring if they reach
`cutoff`, the cost that it has to beat. Neither is ever above the true cost, so neither changes a decision. An offspring
that they reject still counts as an evaluation.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bfpa_ray.core.arrays import Floats, Indices, Words, aligned_zeros, read_only
from bfpa_ray.core.compiled.bits import copy_into, same_bits
from bfpa_ray.core.compiled.kernels import subroutine, variant, vectorised
from bfpa_ray.problems.location.anchor import Anchor, bound_near, by_customer, move_anchor, new_anchor
from bfpa_ray.problems.location.narrow import NarrowCosts, list_open, narrowed, sum_of_least
from bfpa_ray.problems.location.rounding import RoundedCosts, cheapest_alone
from bfpa_ray.search.scoring import focus_near, score

# Moving the anchor takes about as long as reading all the narrow costs this often, so it moves no sooner than that.
_READS_PER_MOVE = 8


class FacilityObjective(NamedTuple):
    """What one thread needs to score solutions of a plain instance.

    Attributes:
        fixed: What each site costs to open.
        service: A padded row for each site, of what it costs to serve each customer.
        narrow: The service costs in 16 bits, for the second bound. They are counted in `unit`s above each customer's
            cheapest, and `base` is the sum of those cheapest.
        anchor: The state of the first bound.
        rows_read: How many rows of narrow costs were read since the anchor last moved, as an array of one number.
        open_sites: Working space: the open sites of the solution in hand, with room for three more.
        cheapest: Working space: what each customer pays in that solution.
    """

    fixed: Floats
    service: Floats
    narrow: NarrowCosts
    anchor: Anchor
    rows_read: Indices
    open_sites: Indices
    cheapest: Floats


class FacilityTables(NamedTuple):
    """The read-only arrays of the plain objective, which a node's workers share.

    Attributes:
        costs: The rounded costs.
        narrow: The service costs in 16 bits, with a row for each site.
        by_customer: The same numbers with a row for each customer, from which anchors are made.
    """

    costs: RoundedCosts
    narrow: NarrowCosts
    by_customer: NDArray[np.int16]


def facility_tables(costs: RoundedCosts) -> FacilityTables:
    # In a good solution, nobody pays more than it would cost to open a site for them alone.
    _, ceiling = cheapest_alone(costs.fixed, costs.service)
    narrow = narrowed(costs.service, ceiling)
    return FacilityTables(costs, narrow, by_customer(narrow, costs.service.shape[1]))


def facility_objective(tables: FacilityTables) -> FacilityObjective:
    """Add a thread's own working arrays to the shared tables."""
    costs = read_only(tables.costs)
    sites, customers = costs.service.shape
    return FacilityObjective(
        fixed=costs.fixed,
        service=costs.service,
        narrow=read_only(tables.narrow),
        anchor=new_anchor(read_only(tables).by_customer, sites),
        rows_read=np.zeros(1, np.int64),
        open_sites=np.zeros(sites + 3, np.int64),
        cheapest=aligned_zeros((customers,)),
    )


@variant(score, FacilityObjective)
def _score(objective: FacilityObjective, bits: Words, cutoff: float, rng: Words) -> float:
    bound = bound_near(objective.anchor, objective.narrow.unit, bits, cutoff) if cutoff < math.inf else -math.inf
    return bound if bound >= cutoff else _cost(objective, bits, cutoff)


@variant(focus_near, FacilityObjective)
def _focus(objective: FacilityObjective, leader: Words) -> None:
    """Move the anchor to `leader`, near which the next solutions will lie, if that is due."""
    is_due = objective.rows_read[0] > _READS_PER_MOVE * len(objective.fixed)
    if is_due and not same_bits(objective.anchor.bits, leader):
        move_anchor(objective.anchor, objective.fixed, objective.narrow, leader, _cost(objective, leader, math.inf))
        objective.rows_read[0] = 0


@subroutine
def _cost(objective: FacilityObjective, bits: Words, cutoff: float) -> float:
    """Work out a solution's cost, or return a lower bound on it if that reaches `cutoff`."""
    sites = objective.open_sites
    narrow = objective.narrow
    count, fixed_cost = list_open(sites, bits, objective.fixed)
    if count == 0:
        return math.inf
    if fixed_cost + narrow.base >= cutoff:  # While many sites are open, their fixed costs often decide.
        return fixed_cost + narrow.base
    if cutoff < math.inf or narrow.is_exact:
        objective.rows_read[0] += count
        bound = fixed_cost + narrow.base + narrow.unit * sum_of_least(narrow.units, sites, count)
        if bound >= cutoff or narrow.is_exact:
            return bound
    return fixed_cost + _service_cost(objective, count)


@vectorised
def _service_cost(objective: FacilityObjective, count: int) -> float:
    """Sum up what the customers pay at the first `count` of the open sites, reading four rows at a time."""
    sites = objective.open_sites
    service = objective.service
    cheapest = objective.cheapest
    # Repeats of the first site fill up the last four, and change no minimum.
    sites[count] = sites[count + 1] = sites[count + 2] = sites[0]
    copy_into(cheapest, service[sites[0]])
    for position in range(1, count, 4):
        first = service[sites[position]]
        second = service[sites[position + 1]]
        third = service[sites[position + 2]]
        fourth = service[sites[position + 3]]
        for j in range(len(cheapest)):
            cheapest[j] = min(cheapest[j], first[j], second[j], third[j], fourth[j])
    total = 0.0
    for j in range(len(cheapest)):
        total += cheapest[j]
    return total
