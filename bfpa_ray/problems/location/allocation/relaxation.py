"""The Lagrangian bound of ../bound.py, for any limits on the number of sites, and without a list of links.

At prices v, a site's *reduced cost* is f_i - sum_j max(0, v_j - c_ij). No solution costs less than the sum of the
prices and the least sum of reduced costs that an allowed set of sites has. The volume algorithm improves the prices.
Most of its steps look only at a *core* of sites that are nearly worth opening, and prices count only once all sites
have been looked at.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bfpa_ray.arrays import Floats, Indices
from bfpa_ray.problems.goal import RELATIVE_TOLERANCE
from bfpa_ray.problems.location.allocation.layout import Layout
from bfpa_ray.problems.location.allocation.pricing import Pricing
from bfpa_ray.problems.location.volume import blend, grown, shrunk

_EPSILON = 2.0**-52
_MOST_LINKS_CHECKED = 10_000_000
_STEPS_IN_A_CORE = 20
_CORE_PAYMENT = 0.9  # The share of its cost that a site's customers must offer, for it to be in the core.
_CORES_REMEMBERED = 5  # A site that was chosen stays in so many.
_RISE_IN_A_CORE = 0.1  # Of a price's scale. More would go to sites outside the core.
_FIRST_WEIGHT, _LAST_WEIGHT = 0.1, 0.025  # Of a new subgradient in the direction, before and after a stall.
_STALL_CORES, _STALL_SHARE = 10, 0.01  # Of the gap left.
_FIRST_FACTOR, _GREATEST_FACTOR = 0.02, 0.5


@dataclass
class _Volume:
    prices: Floats
    value: float
    direction: Floats  # A running mean of subgradients.
    weight: float = _FIRST_WEIGHT
    factor: float = _FIRST_FACTOR
    failures: int = 0


class Relaxation:
    """Sites and customers are numbered as in the layout."""

    def __init__(self, layout: Layout) -> None:
        self.pricing, self._rules, self._errors = Pricing(layout), layout.rules, layout.errors
        self.prices, self.value = np.zeros(len(layout.customers)), -math.inf  # The best so far.
        self._payments = np.zeros(len(layout.rules.fixed))  # At those prices.
        self._cores_since_chosen = np.full(len(layout.rules.fixed), _CORES_REMEMBERED)

    def begin(self, solution: Indices, choices: NDArray[Any]) -> None:
        """Get ready to climb, given a good solution and its customers' choices."""
        self._take_scale_and_start(solution, choices)
        value, self._reduced, self._chosen = self.evaluate(self.prices)
        self._volume = _Volume(self.prices, value, self._subgradient(self.prices, self._chosen))
        self._solution, self._values = solution, [value]

    def climb(self, upper: float) -> bool:
        """Take the steps of one core towards `upper`, a solution's cost. Returns whether more are worth taking."""
        volume, since = self._volume, self._cores_since_chosen
        if upper - max(self.value, volume.value) <= upper * RELATIVE_TOLERANCE / 100:
            return False
        since += 1
        since[self._solution] = since[self._chosen] = 0
        core = self._core(self._reduced, self._chosen)
        highest = np.minimum(self._rules.ceiling, volume.prices + _RISE_IN_A_CORE * self._scale)
        for _ in range(_STEPS_IN_A_CORE):
            self._step(volume, core, highest, upper)
        volume.value, self._reduced, self._chosen = self.evaluate(volume.prices)
        self._values.append(max(self._values[-1], volume.value))
        if not _has_stalled(self._values, upper):
            return True
        was_last = volume.weight == _LAST_WEIGHT
        volume.weight, volume.factor, self._values = _LAST_WEIGHT, _FIRST_FACTOR, [volume.value]
        return not was_last

    def evaluate(self, prices: Floats) -> tuple[float, Floats, Indices]:
        """The bound at these prices, every site's reduced cost, and the sites that the bound opens."""
        tour, payments = self._rules.tour, np.zeros(len(self._payments))
        payments[tour] = self.pricing.payments(prices, tour)
        reduced = self._rules.fixed - payments
        chosen = tour[self._choose(reduced[tour], tour)]
        if (value := float(prices.sum() + reduced[chosen].sum())) > self.value:
            self.prices, self.value, self._payments = prices, value, payments
        return value, reduced, chosen

    def fee(self, reduced: Floats, chosen: Indices) -> float:
        """The price of the count: with it added to each fixed cost, the same sites would be chosen freely."""
        rules = self._rules
        free = reduced[chosen[~rules.is_forced[chosen]]]
        fee = -float(free.max() if len(free) else reduced.min())
        return fee if len(chosen) == (rules.most if fee > 0 else rules.least) else 0.0

    def certified(self) -> float:
        """The best bound, lowered by the most that rounding can have raised it."""
        return max(0.0, self._safe_bound(self._payments) - math.fsum(self._errors))

    def certified_closely(self, true_costs: Callable[[Indices, Indices], Floats]) -> float:
        """The same with no allowance for errors in the kernel's costs, since the payments that matter use true ones."""
        rules, prices, sites = self._rules, self.prices, np.arange(len(self._payments))
        payments = self.pricing.payments(prices + self._errors, sites)
        matter = self._choose(rules.fixed - payments, sites, spare=len(sites) // 10 + 10)
        if links := self.pricing.links_below(prices + self._errors, matter, _MOST_LINKS_CHECKED):
            offers = np.maximum(0.0, prices[links.customers] - true_costs(links.sites, links.customers))
            payments[matter] = np.bincount(links.sites, offers, len(payments))[matter]
        return self._safe_bound(payments)

    def _safe_bound(self, payments: Floats) -> float:
        reduced = self._rules.fixed * (1 - 2 * _EPSILON) - payments * (1 + (len(self.prices) + 4) * _EPSILON)
        terms = [*self.prices.tolist(), *reduced[self._choose(reduced, np.arange(len(reduced)))].tolist()]
        return math.fsum(terms) * (1 - 4 * _EPSILON)

    def _take_scale_and_start(self, solution: Indices, choices: NDArray[Any]) -> None:
        """Let each open site's customers share a fee, each by what it would lose without that site."""
        rules, first, site = self._rules, choices["first_cost"], choices["first_site"]
        lost = choices["second_cost"] - first
        # Whoever has only one site in reach would lose the penalty, which says nothing of its price.
        is_real = choices["second_cost"] < rules.penalty
        usual = (first[first < rules.penalty].sum() + rules.fixed[solution].sum()) / len(first)
        lost = np.where(is_real, lost, np.where(first < rules.penalty, first + usual, 0.0))
        self._scale = lost + 0.1 * (np.minimum(first, rules.penalty / len(first)) + lost) + 1e-3 * usual
        losses = np.bincount(site, lost, len(rules.fixed) + 1)
        worth = np.quantile(losses[solution], 0.25) if rules.most < len(rules.fixed) else 0.0
        for fee in sorted({0.15 * worth, 0.3 * worth, 0.6 * worth}):
            fees = np.minimum(np.append(rules.fixed, 0.0) + fee, losses)
            shares = np.divide(fees, losses, np.zeros(len(losses)), where=losses > 0)
            self.evaluate(np.minimum(first + shares[site] * lost, rules.ceiling))

    def _core(self, reduced: Floats, chosen: Indices) -> Indices:
        rules, fee = self._rules, self.fee(reduced, chosen)
        is_near = rules.fixed - reduced >= _CORE_PAYMENT * (rules.fixed + fee)
        return rules.tour[(is_near | (self._cores_since_chosen < _CORES_REMEMBERED))[rules.tour]]

    def _step(self, volume: _Volume, core: Indices, highest: Floats, upper: float) -> None:
        scaled, gap = volume.direction * self._scale, upper - volume.value
        norm = (scaled * volume.direction).sum()
        trial = np.clip(volume.prices + (volume.factor * gap / norm if norm > 0 else 0.0) * scaled, 0, highest)
        reduced = self._rules.fixed[core] - self.pricing.payments(trial, core)
        positions = self._choose(reduced, core)
        value, gradient = trial.sum() + reduced[positions].sum(), self._subgradient(trial, core[positions])
        self._cores_since_chosen[core[positions]] = 0
        agreement = (scaled * gradient).sum()
        weight = blend(norm, agreement, (gradient * gradient * self._scale).sum(), volume.weight)
        volume.direction += weight * (gradient - volume.direction)
        volume.failures += 1
        if value > volume.value:
            volume.prices, volume.value, volume.failures = trial, float(value), 0
            volume.factor = grown(volume.factor, agreement, _GREATEST_FACTOR)
        elif volume.failures >= 2 / volume.weight or volume.value - value > gap:
            volume.factor, volume.failures = shrunk(volume.factor), 0

    def _subgradient(self, prices: Floats, chosen: Indices) -> Floats:
        """For the prices that were last given to the kernel. At its ceiling, the stand-in serves a customer."""
        unserved = 1 - self.pricing.takers(chosen)
        return np.where(prices < self._rules.ceiling, unserved, np.minimum(unserved, 0))

    def _choose(self, reduced: Floats, sites: Indices, spare: int = 0) -> Indices:
        """The positions of the allowed set of these sites that has the least sum, and of the `spare` next best."""
        order = np.where(self._rules.is_forced[sites], -math.inf, reduced)
        count = min(max(int(np.count_nonzero(order < 0)), self._rules.least), self._rules.most)
        count = min(count + spare, len(sites))
        last = np.partition(order, count - 1)[count - 1]
        is_chosen = order < last
        is_chosen[np.flatnonzero(order == last)[: count - np.count_nonzero(is_chosen)]] = True
        return np.flatnonzero(is_chosen)


def _has_stalled(values: list[float], upper: float) -> bool:
    return len(values) > _STALL_CORES and values[-1] - values[-1 - _STALL_CORES] <= _STALL_SHARE * (upper - values[-1])
