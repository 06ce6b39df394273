"""The Lagrangian relaxation on a matrix of costs, of which it reads a site's whole row at a time.

A customer pays a *price*, its multiplier, and a site *gains* what that exceeds their link's cost by. An *ascent*, or
climb, raises the bound by steps of the prices, each of which moves in proportion to its `scale`. No price above a
customer's *ceiling* raises the bound. `_stalled_gaps` has the gap that was left at the root after each ascent.
"""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bfpa_ray.core.arrays import Compact, Floats, Indices, Mask
from bfpa_ray.core.compiled.kernels import variant, vectorised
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
from bfpa_ray.problems.location.solving.relaxations.volume import Ascent

_WORK_PER_PAIR = 2e-10
_WORK_PER_ROW = 1e-8
_WORK_PER_LISTED_LINK = 4e-9
_PAIRS_IN_THE_CACHE = 4_000_000  # A larger matrix takes twice as long to read.
_LISTED_SHARE = 1 / 16  # Of the pairs, at most.
_UNLISTED = -1
_STATE = np.dtype(
    [
        ("unit", "f8"),  # Gains are rounded up to whole units, so that a row's sum is the same in any order.
        ("n_listed", "i8"),  # The length of all the lists so far.
        ("may_list", "?"),  # Whether no price is above its limit.
    ],
    align=True,
)
_WIDE_GAP = 0.02  # Of the incumbent's cost.
_WIDE_ASCENT = Ascent(step_factor=0.1, subgradient_weight=0.1, patience=20, steps=50, stall_share=1e-3)


class MatrixLinks(NamedTuple):
    """The links' costs as a matrix.

    While no price is above its limit, a large matrix's rows give way to short lists of the links below those limits.

    Attributes:
        costs: A row for each site of the instance.
        row_of: Each candidate's row.
        state: One _STATE record.
        limits: For each customer, the highest price at which the lists hold all the links that gain from it.
        spans: Where each site's list begins and ends in `listed`, or _UNLISTED until it is first needed.
        listed: The customers of all the lists.
    """

    costs: Floats
    row_of: Indices
    state: NDArray[Any]
    limits: Floats
    spans: Indices
    listed: Compact


@variant(set_prices, MatrixLinks)
def _set_prices(links: MatrixLinks, prices: Floats) -> None:
    total = 1e-280  # So that the unit is above zero.
    may_list = True
    for customer, price in enumerate(prices):
        total += price
        may_list = may_list and price <= links.limits[customer]
    links.state[0].unit = total * EPSILON
    links.state[0].may_list = may_list


@variant(gain_of, MatrixLinks)
def _gain_of(links: MatrixLinks, site: int, prices: Floats, ascent_state: Any) -> float:
    links_state = links.state[0]
    costs = links.costs[links.row_of[site]]
    span = links.spans[site]
    if links_state.may_list and span[0] == _UNLISTED and links_state.n_listed + len(costs) <= len(links.listed):
        end = links_state.n_listed
        span[0] = end
        for customer in range(len(costs)):
            if costs[customer] < links.limits[customer]:
                links.listed[end] = customer
                end += 1
        span[1] = end
        links_state.n_listed = end
        ascent_state.work += 3 * _WORK_PER_PAIR * len(costs)
    if not links_state.may_list or span[0] == _UNLISTED:
        slowdown = 2 if links.costs.size > _PAIRS_IN_THE_CACHE else 1
        ascent_state.work += _WORK_PER_ROW + _WORK_PER_PAIR * len(costs) * slowdown
        return _units_gained(costs, prices, 1 / links_state.unit) * links_state.unit
    ascent_state.work = ascent_state.work + _WORK_PER_ROW + _WORK_PER_LISTED_LINK * (span[1] - span[0])
    gain = 0.0
    for customer in links.listed[span[0] : span[1]]:
        gain += max(0.0, prices[customer] - costs[customer])
    return gain


@vectorised
def _units_gained(costs: Floats, prices: Floats, per_unit: float) -> float:
    """Sum up what the customers pay above a row's costs, each rounded up to whole units."""
    total = 0.0
    for customer in range(len(prices)):
        gain = prices[customer] - costs[customer]
        total += np.ceil((gain if gain > 0 else 0.0) * per_unit)
    return total


@variant(subtract_served, MatrixLinks)
def _subtract_served(
    links: MatrixLinks, site: int, prices: Floats, gradient: Floats, ceiling: Floats, is_open: bool
) -> None:
    costs = links.costs[links.row_of[site]]
    for customer in range(len(prices)):
        gradient[customer] -= 1.0 if costs[customer] < prices[customer] else 0.0
    if is_open:
        for customer in range(len(prices)):
            ceiling[customer] = min(ceiling[customer], costs[customer])


class MatrixRelaxation(UncapacitatedRelaxation):
    """The relaxation without capacities, for an instance that holds the cost of every pair."""

    def __init__(self, instance: Instance, incumbent: Incumbent, assigner: Assigner) -> None:
        costs = instance.service.matrix
        most_listed = 0 if instance.service.is_small() else int(_LISTED_SHARE * costs.size)
        self._links = MatrixLinks(
            costs,
            row_of=instance.candidates,
            state=np.zeros(1, _STATE),
            limits=np.zeros(instance.n_customers),
            spans=np.full((instance.n_bits, 2), _UNLISTED),
            listed=np.empty(most_listed, np.uint32),
        )
        cost_function = instance.service.cost_function
        unserved_cost = cost_function.uncovered if cost_function.allows_unserved() else math.inf
        ceiling = np.full(instance.n_customers, unserved_cost)  # No higher price raises the bound.
        tour = np.arange(instance.n_bits)  # The order in which sites are looked at.
        super().__init__(instance, self._links, ceiling, tour, incumbent, assigner)

    def climb_root(self) -> Iterator[float]:
        """Where a wide gap is left, the incumbent says little of the prices. So go on with a more even scale."""
        yield from super().climb_root()
        if self._stalled_gaps[-1] > _WIDE_GAP * self._incumbent.cost and self.root.prices.any():
            self.dual.scale[:] = self.root.prices + self.root.prices.mean()
            self._stalled_gaps.clear()
            yield from self._ascend_root(_WIDE_ASCENT, self._ascent_round)

    def two_cheapest(self, sites: Indices) -> tuple[Indices, Floats, Floats]:
        n_customers = len(self.dual.prices)
        serving = np.zeros(n_customers, np.int64)
        first_cost = np.full(n_customers, math.inf)
        second_cost = np.full(n_customers, math.inf)
        for site in sites:
            row = self._links.costs[self._links.row_of[site]]
            serving[row < first_cost] = site
            second_cost = np.minimum(second_cost, np.maximum(first_cost, row))
            first_cost = np.minimum(first_cost, row)
        return serving, first_cost, second_cost

    def links_below(self, cost_limits: Floats, may_open: Mask, most_links: int) -> Pairs | None:
        costs = self._links.costs
        row_of = self._links.row_of
        is_below = (costs < cost_limits)[row_of] & may_open[:, None]
        if np.count_nonzero(is_below) > most_links:
            return None
        sites, customers = np.nonzero(is_below)
        return Pairs(sites, customers, costs[row_of[sites], customers])

    def _limit_prices(self) -> None:
        """Also empty the lists, which the kernel then makes anew for these limits."""
        super()._limit_prices()
        self._links.limits[:] = self.dual.highest  # The most that each price may reach in this round.
        self._links.spans[:] = _UNLISTED
        self._links.state["n_listed"] = 0
