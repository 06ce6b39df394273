"""The relaxation without capacities, in which a site gains from every customer that pays more than its link costs.

At the root, most steps look only at a *core* of sites that are nearly worth opening. Their prices count as a bound
once all sites have been looked at.

What a customer pays is its *price*, or Lagrange multiplier. An *ascent*, or climb, raises the bound by rounds of steps,
in which each price moves in proportion to its `scale`. The `Dual` holds the best prices so far, and the `trial` ones at
which the *subproblem* chooses the best sites. A *dummy site* serves whoever has no other. `least` and
`most` limit the number of open sites. `_stalled_gaps` has the gap that was left at the root after each ascent, and
`_target` gives the cost that the steps aim at.
"""

import math
from abc import abstractmethod
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from bfpa_ray.core.arrays import Floats, Indices, Mask
from bfpa_ray.core.compiled.bits import fill
from bfpa_ray.core.compiled.kernels import generic, variant
from bfpa_ray.problems.location.instance import Instance
from bfpa_ray.problems.location.solving.incumbent import Incumbent
from bfpa_ray.problems.location.solving.relaxations.lagrangian import NODE_ASCENT, Assigner, LagrangianRelaxation, Node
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
_WORK_PER_CUSTOMER = 8e-9
_WORK_PER_SITE = 1e-8
_FEES_TRIED = (0.15, 0.3, 0.6)  # For the first prices, as shares of what one of the lesser open sites saves.
_ROOT_ASCENT = Ascent(step_factor=0.02, subgradient_weight=0.1, patience=20, steps=20, greatest_factor=0.5)


class Subproblem(NamedTuple):
    """The arrays with which the subproblem without capacities is solved.

    Attributes:
        links: A named tuple for which `set_prices`, `gain_of` and `subtract_served` have variants.
        fixed: Each site's fixed cost.
        ceiling: No higher price raises the bound, as an open site or the dummy site serves the customer at it.
        tour: The order in which sites are best looked at.
        is_core: The sites that are looked at.
        was_chosen: The sites that have been chosen in this round.
    """

    links: Any
    fixed: Floats
    ceiling: Floats
    tour: Indices
    is_core: Mask
    was_chosen: Mask


@generic
def set_prices(links: Any, prices: Floats) -> None:
    """Get ready to work out gains at these prices."""


@generic
def gain_of(links: Any, site: int, prices: Floats, ascent_state: Any) -> float:
    """Sum up what the customers pay above the cost of their links to a site, and count the work of that."""
    return 0.0


@generic
def subtract_served(links: Any, site: int, prices: Floats, gradient: Floats, ceiling: Floats, is_open: bool) -> None:
    """Take one off the gradient of each customer that a site gains from. An open site also lowers their ceilings."""


@variant(solve_subproblem, Subproblem)
def _solve_subproblem(subproblem: Subproblem, dual: Dual) -> float:
    state = dual.state[0]
    prices = dual.trial
    links = subproblem.links
    tour = subproblem.tour
    ceiling = subproblem.ceiling
    if state.next_site == 0:
        set_prices(links, prices)
    while state.next_site < len(tour):
        if state.next_site > 0 and state.work >= state.pause_at:
            return math.nan
        site = tour[state.next_site]
        dual.reduced[site] = math.inf
        state.next_site += 1
        if subproblem.is_core[site] and dual.decisions[site] != CLOSED:
            # Rounding must not raise a reduced cost.
            gain = gain_of(links, site, prices, state) * (1 + (len(prices) + 4) * EPSILON)
            dual.reduced[site] = subproblem.fixed[site] * (1 - EPSILON) - gain
    state.next_site = 0
    state.work = state.work + _WORK_PER_CUSTOMER * len(prices) + _WORK_PER_SITE * len(tour)

    total_reduced = choose_by_count(dual)
    magnitude = 0.0  # Of the terms of that sum.
    fill(dual.gradient, 1.0)
    for site in tour:
        if dual.chosen[site]:
            subtract_served(links, site, prices, dual.gradient, ceiling, dual.decisions[site] == OPEN)
            magnitude += abs(dual.reduced[site])
            subproblem.was_chosen[site] = True
    total_price = 0.0
    for customer, price in enumerate(prices):
        total_price += price
        dual.highest[customer] = min(dual.highest[customer], ceiling[customer])
        if price >= ceiling[customer]:
            dual.gradient[customer] = min(0.0, dual.gradient[customer])
    rounding = (total_price + magnitude) * (len(prices) + len(tour)) * EPSILON
    # The loose value is the bound by which sites are ruled in or out. Here it is no weaker than the bound itself.
    state.loose_value = total_price + total_reduced - rounding - state.error
    return state.loose_value


class UncapacitatedRelaxation(LagrangianRelaxation):
    """The relaxation of an instance without capacities. A subclass holds the links' costs.

    `Subproblem`, above, explains the arguments `links`, `ceiling` and `tour`.
    """

    root_ascents = (_ROOT_ASCENT, _ROOT_ASCENT._replace(subgradient_weight=0.025, patience=80))

    def __init__(
        self, instance: Instance, links: Any, ceiling: Floats, tour: Indices, incumbent: Incumbent, assigner: Assigner
    ) -> None:
        n_sites = instance.n_bits
        fixed = instance.fixed_costs[instance.candidates]
        least, most = instance.count or (1, n_sites)
        is_forced = np.isin(instance.candidates, instance.already_open)
        dual = new_dual(is_forced, least, min(most, n_sites), n_customers=len(ceiling))
        self._subproblem = Subproblem(
            links, fixed, ceiling.copy(), tour, is_core=np.ones(n_sites, bool), was_chosen=np.zeros(n_sites, bool)
        )
        super().__init__(dual, self._subproblem, fixed, incumbent, assigner)
        self._rounds_since_chosen = np.full(n_sites, _ROUNDS_REMEMBERED)
        self._ceiling = ceiling  # As it is before any open site lowers it.
        self.uncovered = ceiling if instance.service.cost_function.allows_unserved() else None

    @abstractmethod
    def two_cheapest(self, sites: Indices) -> tuple[Indices, Floats, Floats]:
        """Find each customer's best of these sites, its cost, and that of the second best or infinity."""

    def climb_root(self) -> Iterator[float]:
        """Climb from the best of the prices that the incumbent suggests, and again if that has improved much."""
        while True:
            self._stalled_gaps.clear()
            for prices in self._first_prices():
                self._load(Node(self.root.decisions, prices), NODE_ASCENT)
                for _ in self._steps(1, math.inf):
                    yield 0.0
                self._keep_as_root_if_better(float(self._state["value"]))
            yield from super().climb_root()
            if not self.is_root_stale():
                return

    def is_root_stale(self) -> bool:
        """Tell whether the gap has halved since the root first stalled, so that a fresh climb may get further."""
        return 0 < self._target() - self._root_bound < max(self._stalled_gaps, default=0.0) / 2

    def _first_prices(self) -> Iterator[Floats]:
        """Yield some sets of prices to start from, and set their scale.

        Each site of the incumbent shares its fixed cost among its customers, by what each would lose without it. If the
        number of sites is limited, a fee is added to that cost, and each fee that is tried gives a set of prices.
        """
        dual = self.dual
        sites = self._incumbent.sites
        cost = self._incumbent.cost
        serving, first_cost, second_cost = self.two_cheapest(sites)
        mean_cost = cost / len(first_cost)
        # Whoever has only one site within reason would lose any amount, which says nothing of its price.
        has_alternative = (second_cost - first_cost < cost) | (self.uncovered is not None)
        loss = np.where(has_alternative, second_cost - first_cost, first_cost + mean_cost)
        loss = np.minimum(loss, cost)

        # Nor does it say anything if a customer has two free links.
        fallback_cost = first_cost + loss
        scale = np.where(fallback_cost > 0, loss + 0.1 * fallback_cost, np.minimum(mean_cost, self._ceiling))
        dual.scale[:] = scale + 1e-3 * mean_cost

        savings = np.bincount(serving, loss, minlength=len(self.fixed) + 1)  # Of each site, and of the dummy site.
        small_saving = np.quantile(savings[sites], 0.25) if dual.most < len(self.fixed) else 0.0
        for fee in sorted({share * small_saving for share in _FEES_TRIED}):
            charges = np.minimum(np.append(self.fixed, 0.0) + fee, savings)
            charged_shares = np.divide(charges, savings, out=np.zeros(len(savings)), where=savings > 0)
            yield np.minimum(first_cost + charged_shares[serving] * loss, self._ceiling)

    def _root_ascent_round(self, ascent: Ascent) -> Iterator[None]:
        """Take a round's steps on the core, and then work out the bound at their prices on all the sites."""
        self._choose_core()
        self._limit_prices()
        yield from self._steps(ascent.steps, math.inf)
        self._subproblem.is_core[:] = True
        self._state["value"] = -math.inf
        yield from self._steps(1, self._incumbent.cutoff())

    def _choose_core(self) -> None:
        """Put the sites into the core that nearly gain their cost, or have lately been chosen."""
        subproblem = self._subproblem
        self._rounds_since_chosen += 1
        self._rounds_since_chosen[subproblem.was_chosen] = 0
        self._rounds_since_chosen[self._incumbent.sites] = 0
        subproblem.was_chosen[:] = False
        gains = self.fixed - self.dual.reduced
        is_nearly_worth_it = gains >= _CORE_GAIN * (self.fixed + self._fee_for_the_count())
        subproblem.is_core[:] = is_nearly_worth_it | (self._rounds_since_chosen < _ROUNDS_REMEMBERED)

    def _fee_for_the_count(self) -> float:
        """Find the fee on every site with which the same ones would be chosen without a limit on their number."""
        dual = self.dual
        fee = -dual.reduced[dual.chosen & (dual.decisions == FREE)].max(initial=-math.inf)
        allowed_count = dual.most if fee > 0 else dual.least
        is_binding = fee < math.inf and np.count_nonzero(dual.chosen) == allowed_count
        return float(fee) if is_binding else 0.0

    def _limit_prices(self) -> None:
        """Keep the prices near enough to the present ones that the core holds for a round."""
        raised = self.dual.prices + _RISE_IN_A_ROUND * self.dual.scale
        self.dual.highest[:] = np.minimum(self._subproblem.ceiling, raised)

    def _load(self, node: Node, ascent: Ascent) -> None:
        super()._load(node, ascent)
        self._subproblem.is_core[:] = True
        self._subproblem.ceiling[:] = self._ceiling
        self.dual.highest[:] = self._ceiling
