"""The relaxation with capacities, as in Cornuéjols, Sridharan and Thizy (1991).

What a site can gain is a knapsack of customers. Choosing sites that can hold the total demand is another knapsack.

A customer pays a *price*, its Lagrange multiplier, and a site *gains* what that exceeds their link's cost by. The
`Dual` holds the best prices so far, and the `trial` ones at which the subproblem is solved. A site's *surcharge* is
what opening it adds to the *loose* bound, in which the knapsack of sites may take one in part. An *ascent* is a series
of steps that improve the prices, each of which moves in proportion to its `scale`. `least` and `most` limit the number
of open sites, and `reduced` has each site's fixed cost less its gain.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bfpa_ray.core.arrays import Floats, Mask, read_only
from bfpa_ray.core.compiled.bits import fill
from bfpa_ray.core.compiled.kernels import inlined, subroutine, variant
from bfpa_ray.problems.location.capacity.graph import FlowGraph
from bfpa_ray.problems.location.capacity.knapsacks import (
    LABEL,
    Filling,
    States,
    fill_greedily,
    fill_wholly,
    new_states,
    write_item,
)
from bfpa_ray.problems.location.capacity.offers import Offers, gather, new_offers, stretch_of
from bfpa_ray.problems.location.service.base import Pairs
from bfpa_ray.problems.location.solving.incumbent import Incumbent
from bfpa_ray.problems.location.solving.relaxations.lagrangian import NODE_ASCENT, Assigner, LagrangianRelaxation
from bfpa_ray.problems.location.solving.relaxations.volume import (
    CLOSED,
    FREE,
    Ascent,
    Dual,
    choose_by_count,
    new_dual,
    solve_subproblem,
)

_ROUNDING = 2.0**-50  # For each number in a sum, as a share of the size of its terms.
_WORK_PER_OFFER = 6e-8
# A site's openness is the share of recent steps that chose it. Those that are chosen only at times may well be needed.
_OPENNESS_TRIED = (0.1, 0.3, 0.5)
# How a site's knapsack is filled: with so many `whole` customers, and a `share` of the next. `ratio` is the gain from a
# unit more of room. `is_exact` says that no customer is split who may not be.
_FILLING = np.dtype([("whole", "i8"), ("share", "f8"), ("ratio", "f8"), ("is_exact", "?")], align=True)
_ROOT_ASCENT = NODE_ASCENT._replace(stall_share=0.01, least_rounds=2)


class Knapsacks(NamedTuple):
    """The arrays with which the subproblem with capacities is solved.

    Attributes:
        graph: The instance, with a last, dummy site for the demand that goes unserved.
        fillings: A _FILLING record for each site.
        may_open: The sites that are not closed.
        offers: For each site, the customers that pay more than their links cost, as the items of a knapsack.
            An item's LABEL is its customer.
        states: Working space for a knapsack whose items are taken whole.
        grain: Capacities in such units have an exact sum.
    """

    graph: FlowGraph
    fillings: NDArray[Any]
    may_open: Mask
    offers: Offers
    states: States
    grain: float


class CapacitatedRelaxation(LagrangianRelaxation):
    """The relaxation of an instance with capacities, whether its demand may be split or not."""

    root_ascents: Sequence[Ascent] = (
        _ROOT_ASCENT._replace(step_factor=0.3, subgradient_weight=0.1, steps=50, most_rounds=40),
        _ROOT_ASCENT._replace(step_factor=0.05, subgradient_weight=0.03, steps=100, most_rounds=20),
    )

    def __init__(self, graph: FlowGraph, incumbent: Incumbent, assigner: Assigner) -> None:
        self._graph = read_only(graph)
        self.splits_demand = not graph.is_single
        dual = new_dual(graph.is_forced, graph.least, graph.most, n_customers=len(graph.demand))
        dual.prices[:] = _first_prices(graph)
        dual.scale[:] = dual.prices + 0.25 * (dual.prices.mean() or 1.0)
        n_sites = len(graph.fixed)
        _, capacity_bits = math.frexp(graph.capacity.sum(dtype=float))
        knapsacks = Knapsacks(
            graph,
            fillings=np.zeros(n_sites, _FILLING),
            may_open=np.zeros(n_sites, bool),
            offers=new_offers(graph),
            states=new_states(),
            grain=2.0 ** max(0, capacity_bits - 52),
        )
        super().__init__(dual, knapsacks, graph.fixed, incumbent, assigner)

    def links_below(self, cost_limits: Floats, may_open: Mask, most_links: int) -> Pairs | None:
        """List all the links of these sites, since the graph holds them already."""
        graph = self._graph
        links = Pairs(graph.site.astype(np.int64), graph.customer.astype(np.int64), graph.cost)
        is_listed = np.append(may_open, False)  # The last is the dummy site.
        return links.where(is_listed[graph.site])

    def _roundings(self) -> list[Mask]:
        return [*(self.dual.openness > share for share in _OPENNESS_TRIED), self.dual.best_chosen]


def _first_prices(graph: FlowGraph) -> Floats:
    """Price each customer at its cheapest link, with the part of the site's fixed cost that its demand takes up."""
    is_real = graph.site < len(graph.fixed)  # The others lead to the dummy site.
    sites = graph.site[is_real]
    customers = graph.customer[is_real]
    shares = graph.demand[customers] / graph.capacity[sites].clip(1)
    prices = np.full(len(graph.demand), math.inf)
    np.minimum.at(prices, customers, graph.cost[is_real] + shares * graph.fixed[sites])
    return prices


@variant(solve_subproblem, Knapsacks)
def _solve_subproblem(knapsacks: Knapsacks, dual: Dual) -> float:
    graph = knapsacks.graph
    offers = knapsacks.offers
    state = dual.state[0]
    for site, decision in enumerate(dual.decisions):
        knapsacks.may_open[site] = decision != CLOSED
    gather(offers, graph, dual.trial, knapsacks.may_open)
    total_price = 0.0
    for price in dual.trial:
        total_price += price

    magnitude = total_price  # Of all the terms of the bound.
    for site, fixed in enumerate(graph.fixed):
        if knapsacks.may_open[site]:
            items = offers.items[stretch_of(offers, graph, site)]
            filling = fill_greedily(items, float(graph.capacity[site]))
            _note_filling(knapsacks, dual, site, filling, not graph.is_single)
            magnitude = magnitude + fixed + filling.gain
            state.work += _WORK_PER_OFFER * (len(items) + 2)
    # Knapsacks of whole customers take long, so only the sites that are chosen get them.
    total_reduced, loose_reduced = _choose_sites(knapsacks, dual)
    while total_reduced < math.inf and _fill_chosen_wholly(knapsacks, dual):
        total_reduced, loose_reduced = _choose_sites(knapsacks, dual)

    fill(dual.gradient, 1.0)
    for site, is_chosen in enumerate(dual.chosen):
        if is_chosen:
            items = offers.items[stretch_of(offers, graph, site)]
            noted = knapsacks.fillings[site]
            n_whole = noted.whole
            for item in range(n_whole + (noted.share > 0)):
                dual.gradient[int(items[item, LABEL])] -= 1.0 if item < n_whole else noted.share
    total_price -= magnitude * _ROUNDING * (len(dual.trial) + len(graph.fixed) + 8)
    state.loose_value = total_price + loose_reduced
    return total_price + total_reduced


@inlined
def _note_filling(knapsacks: Knapsacks, dual: Dual, site: int, filling: Filling, is_exact: bool) -> None:
    """Record how a site is filled, and the reduced cost that follows."""
    noted = knapsacks.fillings[site]
    dual.reduced[site] = knapsacks.graph.fixed[site] - filling.gain
    noted.whole = filling.whole
    noted.share = filling.share
    noted.ratio = filling.ratio
    noted.is_exact = is_exact or filling.share == 0


@inlined
def _fill_chosen_wholly(knapsacks: Knapsacks, dual: Dual) -> bool:
    """Fill the chosen sites with whole customers, from whom they gain less. Return whether any changed."""
    graph = knapsacks.graph
    has_changed = False
    for site, is_chosen in enumerate(dual.chosen):
        noted = knapsacks.fillings[site]
        if is_chosen and not noted.is_exact:
            items = knapsacks.offers.items[stretch_of(knapsacks.offers, graph, site)]
            greedy = Filling(graph.fixed[site] - dual.reduced[site], noted.whole, noted.share, noted.ratio)
            exact = fill_wholly(items, float(graph.capacity[site]), greedy, knapsacks.states)
            _note_filling(knapsacks, dual, site, exact, True)
            has_changed = True
            dual.state[0].work += _WORK_PER_OFFER * (len(items) + 16)
    return has_changed


@subroutine
def _choose_sites(knapsacks: Knapsacks, dual: Dual) -> tuple[float, float]:
    """Choose sites by their capacity or by their allowed number, whichever costs more.

    Returns the sum of their reduced costs, and the looser sum that the sites' surcharges add to.
    """
    by_capacity, loose = _choose_by_capacity(knapsacks, dual)
    n_chosen = 0
    for is_chosen in dual.chosen:
        n_chosen += is_chosen
    if by_capacity == math.inf or dual.least <= n_chosen <= dual.most:
        return by_capacity, loose
    by_count = choose_by_count(dual)
    if by_count >= by_capacity:
        return by_count, by_count
    return _choose_by_capacity(knapsacks, dual)  # Again, since the count has overwritten that choice.


@subroutine
def _choose_by_capacity(knapsacks: Knapsacks, dual: Dual) -> tuple[float, float]:
    """Start from all the sites, and leave out those that cost most, as far as there is capacity to spare.

    Returns the sum of the reduced costs of the others, and the lower sum if a site could be left out in part.
    """
    total = 0.0
    spare = float(-math.ceil(knapsacks.graph.total_demand / knapsacks.grain))
    n_items = 0
    for site, decision in enumerate(dual.decisions):
        dual.chosen[site] = decision != CLOSED
        if decision != CLOSED:
            reduced = dual.reduced[site]
            capacity = float(math.ceil(knapsacks.graph.capacity[site] / knapsacks.grain))
            total += reduced
            spare += capacity
            if decision == FREE and reduced > 0:
                write_item(dual.items, n_items, reduced, capacity, site)
                n_items += 1
    if spare < 0:
        return math.inf, -math.inf
    items = dual.items[:n_items]
    greedy = fill_greedily(items, spare)
    exact = fill_wholly(items, spare, greedy, knapsacks.states)
    for item in range(exact.whole):
        dual.chosen[int(items[item, LABEL])] = False
    for site, reduced in enumerate(dual.reduced):
        dual.surcharge[site] = reduced - greedy.ratio * math.ceil(knapsacks.graph.capacity[site] / knapsacks.grain)
    dual.state[0].work += _WORK_PER_OFFER * (2 * n_items + 16)
    return total - exact.gain, total - greedy.gain
