"""The cost of a set of open sites, behind two screens that reject most offspring without it.

The first takes a few additions. It is a Lagrangian bound around an anchor, a recent g*. With the sites A added to the
anchor and the sites D dropped from it,

    cost >= anchor's cost + sum of change[s] over A and D - sum of overlap[d, a] over D x A,

where change[s] is the exact effect of flipping s alone, and overlap[d, a] is what a saves further on
the customers that d leaves behind. It holds for any anchor. The second screen sums up the narrow costs,
which are no higher than the true ones. So neither ever changes a decision.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bfpa_ray.arrays import Floats, Indices, Words
from bfpa_ray.compiled.bits import copy_into, fill, is_set, same, without_lowest, word_count
from bfpa_ray.compiled.intrinsics import lowest_bit
from bfpa_ray.compiled.kernels import inlined, subroutine, variant, vectorised
from bfpa_ray.problems.location.narrow import NarrowCosts, sum_of_least
from bfpa_ray.problems.location.rounding import RoundedCosts
from bfpa_ray.problems.scoring import focus, score

_ANCHOR = np.dtype([("cost", "f8"), ("rows_read", "i8")], align=True)
# Moving the anchor costs about as much as reading the narrow costs this often. It moves once they were.
_READS_PER_MOVE = 40


class Facility(NamedTuple):
    fixed: Floats
    service: Floats
    narrow: NarrowCosts
    anchor: Words
    state: NDArray[Any]
    change: Floats
    overlap: Floats  # Row 0 stays zero, for open sites that serve nobody.
    overlap_row: Indices
    open_sites: Indices
    nearest: Floats
    second: Floats
    nearest_site: Indices


def facility_objective(costs: RoundedCosts, narrow: NarrowCosts) -> Facility:
    sites, customers = costs.service.shape
    state = np.zeros(1, _ANCHOR)
    state["cost"] = -math.inf
    return Facility(
        *costs,
        narrow,
        anchor=np.zeros(word_count(sites), np.uint64),
        state=state,
        change=np.zeros(sites),
        overlap=np.zeros((min(sites, customers) + 1, sites)),
        overlap_row=np.zeros(sites, np.int64),
        open_sites=np.zeros(sites + 3, np.int64),
        nearest=np.zeros(customers),
        second=np.zeros(customers),
        nearest_site=np.zeros(customers, np.int64),
    )


@variant(score, Facility)
def _score(objective: Facility, bits: Words, limit: float, rng: Words) -> float:
    return math.inf if _cannot_beat(objective, bits, limit) else _cost(objective, bits, limit)


@variant(focus, Facility)
def _focus(objective: Facility, leader: Words) -> None:
    if objective.state[0].rows_read > _READS_PER_MOVE * len(objective.fixed) and not same(objective.anchor, leader):
        _move_anchor(objective, leader)


@inlined
def _cannot_beat(objective: Facility, bits: Words, limit: float) -> bool:
    anchor, bound = objective.anchor, objective.state[0].cost
    for word in range(len(bits)):
        flipped = bits[word] ^ anchor[word]
        while flipped:
            bound += objective.change[np.uint64(64 * word + lowest_bit(flipped))]
            flipped = without_lowest(flipped)
    for word in range(len(bits)):
        dropped = anchor[word] & ~bits[word]
        while dropped and bound >= limit:
            overlap = objective.overlap[objective.overlap_row[64 * word + lowest_bit(dropped)]]
            bound -= _sum_over_added(overlap, bits, anchor)
            dropped = without_lowest(dropped)
    return bound >= limit


@inlined
def _sum_over_added(values: Floats, bits: Words, anchor: Words) -> float:
    total = 0.0
    for word in range(len(bits)):
        added = bits[word] & ~anchor[word]
        while added:
            total += values[np.uint64(64 * word + lowest_bit(added))]
            added = without_lowest(added)
    return total


@subroutine
def _cost(objective: Facility, bits: Words, limit: float) -> float:
    """Work out Eq. 1, unless the narrow costs show that it is no lower than `limit`."""
    sites, narrow = objective.open_sites, objective.narrow
    count, total = 0, 0.0
    for word in range(len(bits)):
        remaining = bits[word]
        while remaining:
            sites[count] = 64 * word + lowest_bit(remaining)
            total += objective.fixed[sites[count]]
            count += 1
            remaining = without_lowest(remaining)
    if count == 0:
        return math.inf
    if limit < math.inf or narrow.is_exact:
        objective.state[0].rows_read += count
        bound = total + narrow.base + narrow.unit * sum_of_least(narrow.units, sites, count)
        if bound >= limit or narrow.is_exact:
            return bound
    return total + _service_cost(objective, count)


@vectorised
def _service_cost(objective: Facility, count: int) -> float:
    """Sum up what the customers pay at the first `count` of the open sites, reading four rows at a time."""
    sites, service, nearest, total = objective.open_sites, objective.service, objective.nearest, 0.0
    sites[count] = sites[count + 1] = sites[count + 2] = sites[0]
    copy_into(nearest, service[sites[0]])
    for at in range(1, count, 4):
        a, b, c, d = (
            service[sites[at]],
            service[sites[at + 1]],
            service[sites[at + 2]],
            service[sites[at + 3]],
        )
        for j in range(len(nearest)):
            nearest[j] = _least(nearest[j], _least(_least(a[j], b[j]), _least(c[j], d[j])))
    for j in range(len(nearest)):
        total += nearest[j]
    return total


@inlined
def _least(first: float, second: float) -> float:
    return first if first < second else second


@subroutine
def _move_anchor(objective: Facility, leader: Words) -> None:
    nearest, second, nearest_site = objective.nearest, objective.second, objective.nearest_site
    change, overlap, overlap_row = objective.change, objective.overlap, objective.overlap_row
    copy_into(objective.anchor, leader)
    objective.state[0].cost = _cost(objective, leader, math.inf)
    objective.state[0].rows_read = 0
    _find_two_nearest(objective)
    for site in range(len(change)):
        change[site] = -objective.fixed[site] if is_set(leader, site) else objective.fixed[site]
        overlap_row[site] = 0
    rows = 0
    for j in range(len(nearest)):
        if second[j] == math.inf:  # With one open site, any value from the nearest up keeps the bound valid.
            second[j] = nearest[j]
        change[nearest_site[j]] += second[j] - nearest[j]
        if overlap_row[nearest_site[j]] == 0:
            rows += 1
            overlap_row[nearest_site[j]] = rows
            fill(overlap[rows], 0.0)
    for site in range(len(change)):
        if not is_set(leader, site):
            for j, cost in enumerate(objective.service[site]):
                if cost < second[j]:
                    change[site] -= max(0.0, nearest[j] - cost)
                    overlap[overlap_row[nearest_site[j]], site] += second[j] - max(cost, nearest[j])


@inlined
def _find_two_nearest(objective: Facility) -> None:
    nearest, second, nearest_site = objective.nearest, objective.second, objective.nearest_site
    fill(nearest, math.inf)
    fill(second, math.inf)
    for site in range(len(objective.fixed)):
        if is_set(objective.anchor, site):
            row = objective.service[site]
            for j in range(len(row)):
                second[j] = _least(second[j], max(row[j], nearest[j]))
                nearest_site[j] = site if row[j] < nearest[j] else nearest_site[j]
                nearest[j] = _least(nearest[j], row[j])
