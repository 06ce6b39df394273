"""The relaxation without capacities, in which a site gains from every customer that pays more than its link costs.

At the root, most steps look only at a *core* of sites that are nearly worth opening. Their prices count as a bound
once all sites have been looked at.
"""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from bfpa_ray.core.arrays import Floats, Indices, Mask
from bfpa_ray.core.compiled.bits import fill
from bfpa_ray.core.compiled.kernels import generic, variant
from bfpa_ray.problems.location.instance import Instance
from bfpa_ray.problems.location.solving.incumbent import Incumbent
from bfpa_ray.problems.location.solving.relaxations.lagrangian import NODE_ASCENT, Assigner, Lagrangian, Node
from bfpa_ray.problems.location.solving.relaxations.volume import (
    CLOSED,
    FREE,
    OPEN,
    Ascent,
    Dual,
    choose_by_count,
    new_dual,
    solve_subproblem,
)

EPSILON = 2.0**-52
_CORE_GAIN = 0.9  # The share of its cost that a site must gain, to be in the core.
_ROUNDS_REMEMBERED = 5  # A site that was chosen stays in the core for so many.
_RISE_IN_A_ROUND = 0.1  # Of a price's scale. More would go to sites outside the core.
_WORK_A_CUSTOMER = 8e-9
_WORK_A_SITE = 1e-8
_ROOT_ASCENT = Ascent(factor=0.02, weight=0.1, failures=20, steps=20, greatest_factor=0.5)


class Subproblem(NamedTuple):
    links: Any
    fixed: Floats
    ceiling: Floats  # No higher price raises the bound, as an open site or the dummy site serves the customer at it.
    tour: Indices  # The order in which sites are best looked at.
    is_core: Mask
    was_chosen: Mask


@generic
def set_prices(links: Any, prices: Floats) -> None:
    """Get ready to work out gains at these prices."""


@generic
def gain_of(links: Any, site: int, prices: Floats, state: Any) -> float:
    """Sum up what the customers pay above the cost of their links to a site, and count the work of that."""
    return 0.0


@generic
def subtract_served(links: Any, site: int, prices: Floats, gradient: Floats, ceiling: Floats, is_open: bool) -> None:
    """Take one off the gradient of each customer that a site gains from. An open site also lowers their ceilings."""


@variant(solve_subproblem, Subproblem)
def _solve_subproblem(here: Subproblem, dual: Dual) -> float:
    state = dual.state[0]
    prices = dual.trial
    if state.next_site == 0:
        set_prices(here.links, prices)
    while state.next_site < len(here.tour):
        if state.next_site > 0 and state.work >= state.pause_at:
            return math.nan
        site = here.tour[state.next_site]
        dual.reduced[site] = math.inf
        state.next_site = state.next_site + 1
        if here.is_core[site] and dual.decisions[site] != CLOSED:
            gain = gain_of(here.links, site, prices, state) * (1 + (len(prices) + 4) * EPSILON)
            dual.reduced[site] = here.fixed[site] * (1 - EPSILON) - gain
    state.next_site, state.work = 0, state.work + _WORK_A_CUSTOMER * len(prices) + _WORK_A_SITE * len(here.tour)
    least = choose_by_count(dual)
    paid = 0.0
    size = 0.0
    fill(dual.gradient, 1.0)
    for site in here.tour:
        if dual.chosen[site]:
            subtract_served(here.links, site, prices, dual.gradient, here.ceiling, dual.decisions[site] == OPEN)
            size = size + abs(dual.reduced[site])
            here.was_chosen[site] = True
    for customer, price in enumerate(prices):
        paid = paid + price
        dual.highest[customer] = min(dual.highest[customer], here.ceiling[customer])
        if price >= here.ceiling[customer]:
            dual.gradient[customer] = min(0.0, dual.gradient[customer])
    state.loose_value = paid + least - (paid + size) * (len(prices) + len(here.tour)) * EPSILON - state.error
    return state.loose_value


class Uncapacitated(Lagrangian):
    """A subclass has the links, and finds each customer's two cheapest open sites."""

    root_ascents = _ROOT_ASCENT, _ROOT_ASCENT._replace(weight=0.025, failures=80)

    def __init__(
        self, instance: Instance, links: Any, ceiling: Floats, tour: Indices, incumbent: Incumbent, assigner: Assigner
    ) -> None:
        sites = instance.n_bits
        fixed = instance.fixed_costs[instance.candidates]
        least, most = instance.count or (1, sites)
        dual = new_dual(np.isin(instance.candidates, instance.already_open), least, min(most, sites), len(ceiling))
        self._here = Subproblem(links, fixed, ceiling.copy(), tour, np.ones(sites, bool), np.zeros(sites, bool))
        super().__init__(dual, self._here, fixed, incumbent, assigner)
        self._rounds_since_chosen = np.full(sites, _ROUNDS_REMEMBERED)
        self._ceiling = ceiling
        self.uncovered = ceiling if instance.service.cost_function.allows_unserved() else None

    def two_cheapest(self, sites: Indices) -> tuple[Indices, Floats, Floats]:
        """Find each customer's best of these sites, its cost, and that of the second best or infinity."""
        raise NotImplementedError

    def climb_root(self) -> Iterator[float]:
        while True:
            self._stalled_gaps.clear()
            for prices in self._first_prices():
                self._load(Node(self.root.decisions, prices), NODE_ASCENT)
                for _ in self._steps(1, math.inf):
                    yield 0.0
                self._keep_if_better(float(self._state["value"]))
            yield from super().climb_root()
            if not self.is_root_stale():
                return

    def is_root_stale(self) -> bool:
        """Tell whether the gap has halved since the root first stalled, so that a fresh climb may get further."""
        return 0 < self._target() - self._root_bound < max(self._stalled_gaps, default=0.0) / 2

    def _first_prices(self) -> Iterator[Floats]:
        """Let each site of the incumbent share a fee among its customers, by what each would lose without it."""
        dual = self.dual
        sites = self._incumbent.sites
        cost = self._incumbent.cost
        serving, first, second = self.two_cheapest(sites)
        usual = cost / len(first)
        # Whoever has only one site within reason would lose any amount, which says nothing of its price.
        is_real = (second - first < cost) | (self.uncovered is not None)
        lost = np.minimum(np.where(is_real, second - first, first + usual), cost)
        # Nor does it say anything if a customer has two free links.
        dual.scale[:] = np.where(first + lost > 0, lost + 0.1 * (first + lost), np.minimum(usual, self._ceiling))
        dual.scale[:] += 1e-3 * usual
        losses = np.bincount(serving, lost, len(self.fixed) + 1)
        worth = np.quantile(losses[sites], 0.25) if dual.most < len(self.fixed) else 0.0
        for fee in sorted({0.15 * worth, 0.3 * worth, 0.6 * worth}):
            fees = np.minimum(np.append(self.fixed, 0.0) + fee, losses)
            shares = np.divide(fees, losses, np.zeros(len(losses)), where=losses > 0)
            yield np.minimum(first + shares[serving] * lost, self._ceiling)

    def _root_round(self, ascent: Ascent) -> Iterator[None]:
        dual = self.dual
        here = self._here
        since = self._rounds_since_chosen
        since += 1
        since[here.was_chosen] = since[self._incumbent.sites] = 0
        here.was_chosen[:] = False
        # With this fee on every site, the same ones would be chosen without a limit on their number.
        fee = -dual.reduced[dual.chosen & (dual.decisions == FREE)].max(initial=-math.inf)
        fee = fee if fee < math.inf and np.count_nonzero(dual.chosen) == (dual.most if fee > 0 else dual.least) else 0.0
        is_near = self.fixed - dual.reduced >= _CORE_GAIN * (self.fixed + fee)
        here.is_core[:] = is_near | (since < _ROUNDS_REMEMBERED)
        self._limit_prices()
        yield from self._steps(ascent.steps, math.inf)
        here.is_core[:] = True
        self._state["value"] = -math.inf
        yield from self._steps(1, self._incumbent.cutoff())

    def _limit_prices(self) -> None:
        self.dual.highest[:] = np.minimum(self._here.ceiling, self.dual.prices + _RISE_IN_A_ROUND * self.dual.scale)

    def _load(self, node: Node, ascent: Ascent) -> None:
        super()._load(node, ascent)
        self._here.is_core[:] = True
        self._here.ceiling[:] = self._ceiling
        self.dual.highest[:] = self._ceiling
