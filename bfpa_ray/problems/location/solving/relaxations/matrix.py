"""The relaxation on a matrix of costs, of which it reads a site's whole row at a time."""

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
    Uncapacitated,
    gain_of,
    set_prices,
    subtract_served,
)
from bfpa_ray.problems.location.solving.relaxations.volume import Ascent

_WORK_A_PAIR = 2e-10
_WORK_A_ROW = 1e-8
_WORK_A_LISTED_LINK = 4e-9
_PAIRS_IN_THE_CACHE = 4_000_000  # A larger matrix takes twice as long to read.
# Of the pairs, at most.
_LISTED_SHARE = 1 / 16
_UNLISTED = -1
# Gains are rounded up to whole units, so that a row's sum is the same in any order.
_STATE = np.dtype([("unit", "f8"), ("listed", "i8"), ("may_list", "?")], align=True)
_WIDE_GAP = 0.02
_WIDE_ASCENT = Ascent(factor=0.1, weight=0.1, failures=20, steps=50, stall_share=1e-3)


class Rows(NamedTuple):
    """While no price is above its limit, a large matrix's rows give way to short lists of the links below those."""

    costs: Floats
    row_of: Indices  # Each candidate's.
    state: NDArray[Any]  # One _STATE record.
    limits: Floats
    spans: Indices  # Where each site's list begins and ends.
    listed: Compact  # Customers.


@variant(set_prices, Rows)
def _set_prices(rows: Rows, prices: Floats) -> None:
    total = 1e-280
    may_list = True
    for customer, price in enumerate(prices):
        total = total + price
        may_list = may_list and price <= rows.limits[customer]
    rows.state[0].unit = total * EPSILON
    rows.state[0].may_list = may_list


@variant(gain_of, Rows)
def _gain_of(rows: Rows, site: int, prices: Floats, state: Any) -> float:
    own = rows.state[0]
    costs = rows.costs[rows.row_of[site]]
    span = rows.spans[site]
    if own.may_list and span[0] == _UNLISTED and own.listed + len(costs) <= len(rows.listed):
        span[0] = span[1] = own.listed
        for customer in range(len(costs)):
            if costs[customer] < rows.limits[customer]:
                rows.listed[span[1]], span[1] = customer, span[1] + 1
        own.listed = span[1]
        state.work = state.work + 3 * _WORK_A_PAIR * len(costs)
    if not own.may_list or span[0] == _UNLISTED:
        state.work += _WORK_A_ROW + _WORK_A_PAIR * len(costs) * (2 if rows.costs.size > _PAIRS_IN_THE_CACHE else 1)
        return _units_gained(costs, prices, 1 / own.unit) * own.unit
    gain = 0.0
    state.work = state.work + _WORK_A_ROW + _WORK_A_LISTED_LINK * (span[1] - span[0])
    for customer in rows.listed[span[0] : span[1]]:
        gain += max(0.0, prices[customer] - costs[customer])
    return gain


@vectorised
def _units_gained(costs: Floats, prices: Floats, per_unit: float) -> float:
    total = 0.0
    for customer in range(len(prices)):
        gain = prices[customer] - costs[customer]
        total += np.ceil((gain if gain > 0 else 0.0) * per_unit)
    return total


@variant(subtract_served, Rows)
def _subtract_served(rows: Rows, site: int, prices: Floats, gradient: Floats, ceiling: Floats, is_open: bool) -> None:
    costs = rows.costs[rows.row_of[site]]
    for customer in range(len(prices)):
        gradient[customer] -= 1.0 if costs[customer] < prices[customer] else 0.0
    for customer in range(len(prices) if is_open else 0):
        ceiling[customer] = min(ceiling[customer], costs[customer])


class MatrixRelaxation(Uncapacitated):
    def __init__(self, instance: Instance, incumbent: Incumbent, assigner: Assigner) -> None:
        costs = instance.service.matrix
        cost_function = instance.service.cost_function
        room = 0 if instance.service.is_small() else int(_LISTED_SHARE * costs.size)
        lists = np.zeros(instance.n_customers), np.full((instance.n_bits, 2), _UNLISTED), np.empty(room, np.uint32)
        self._rows = Rows(costs, instance.candidates, np.zeros(1, _STATE), *lists)
        ceiling = np.full(
            instance.n_customers, cost_function.uncovered if cost_function.allows_unserved() else math.inf
        )
        super().__init__(instance, self._rows, ceiling, np.arange(instance.n_bits), incumbent, assigner)

    def climb_root(self) -> Iterator[float]:
        """Where a wide gap is left, the incumbent says little of the prices. So go on with a more even scale."""
        yield from super().climb_root()
        if self._stalled_gaps[-1] > _WIDE_GAP * self._incumbent.cost and self.root.prices.any():
            self.dual.scale[:] = self.root.prices + self.root.prices.mean()
            self._stalled_gaps.clear()
            yield from self._climb_root(_WIDE_ASCENT, self._round)

    def two_cheapest(self, sites: Indices) -> tuple[Indices, Floats, Floats]:
        first, second = np.full((2, len(self.dual.prices)), math.inf)
        serving = np.zeros(len(first), np.int64)
        for site in sites:
            row = self._rows.costs[self._rows.row_of[site]]
            serving[row < first] = site
            first, second = np.minimum(first, row), np.minimum(second, np.maximum(first, row))
        return serving, first, second

    def links_below(self, limits: Floats, may_open: Mask, most: int) -> Pairs | None:
        costs = self._rows.costs
        row_of = self._rows.row_of
        is_below = (costs < limits)[row_of] & may_open[:, None]
        if np.count_nonzero(is_below) > most:
            return None
        sites, customers = np.nonzero(is_below)
        return Pairs(sites, customers, costs[row_of[sites], customers])

    def _limit_prices(self) -> None:
        super()._limit_prices()
        self._rows.limits[:] = self.dual.highest
        self._rows.spans[:] = _UNLISTED
        self._rows.state["listed"] = 0
