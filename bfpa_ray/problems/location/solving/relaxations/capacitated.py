"""The relaxation with capacities, as in Cornuéjols, Sridharan and Thizy (1991).

What a site can gain is a knapsack of customers. Choosing sites that can hold the total demand is another knapsack.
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
from bfpa_ray.problems.location.solving.relaxations.lagrangian import NODE_ASCENT, Assigner, Lagrangian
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
_WORK_AN_OFFER = 6e-8
_OPENNESS_TRIED = (0.1, 0.3, 0.5)  # Sites that the bound opens only at times may well be needed.
_FILLING = np.dtype([("whole", "i8"), ("share", "f8"), ("ratio", "f8"), ("is_exact", "?")], align=True)
_ROOT_ASCENT = NODE_ASCENT._replace(stall_share=0.01, least_rounds=2)


class Knapsacks(NamedTuple):
    graph: FlowGraph
    fillings: NDArray[Any]  # A _FILLING record for each site.
    is_asked: Mask
    offers: Offers
    states: States
    grain: float  # Capacities in such units have an exact sum.


class CapacitatedRelaxation(Lagrangian):
    root_ascents: Sequence[Ascent] = (
        _ROOT_ASCENT._replace(factor=0.3, weight=0.1, steps=50, most_rounds=40),
        _ROOT_ASCENT._replace(factor=0.05, weight=0.03, steps=100, most_rounds=20),
    )

    def __init__(self, graph: FlowGraph, incumbent: Incumbent, assigner: Assigner) -> None:
        self._graph = read_only(graph)
        sites = len(graph.fixed)
        real = graph.site < len(graph.fixed)
        self.splits_demand = not graph.is_single
        dual = new_dual(graph.is_forced, graph.least, graph.most, len(graph.demand))
        shares = graph.demand[graph.customer[real]] / graph.capacity[graph.site[real]].clip(1)
        dual.prices[:] = math.inf
        np.minimum.at(dual.prices, graph.customer[real], graph.cost[real] + shares * graph.fixed[graph.site[real]])
        dual.scale[:] = dual.prices + 0.25 * (dual.prices.mean() or 1.0)
        grain = 2.0 ** max(0, math.frexp(graph.capacity.sum(dtype=float))[1] - 52)
        working_space = np.zeros(sites, _FILLING), np.zeros(sites, bool), new_offers(graph), new_states()
        super().__init__(dual, Knapsacks(graph, *working_space, grain), graph.fixed, incumbent, assigner)

    def links_below(self, limits: Floats, may_open: Mask, most: int) -> Pairs | None:
        graph = self._graph
        links = Pairs(graph.site.astype(np.int64), graph.customer.astype(np.int64), graph.cost)
        return links.where(np.append(may_open, False)[graph.site])

    def _roundings(self) -> list[Mask]:
        return [*(self.dual.openness > share for share in _OPENNESS_TRIED), self.dual.best_chosen]


@variant(solve_subproblem, Knapsacks)
def _solve_subproblem(here: Knapsacks, dual: Dual) -> float:
    graph = here.graph
    state = dual.state[0]
    paid = 0.0
    for site, decision in enumerate(dual.decisions):
        here.is_asked[site] = decision != CLOSED
    gather(here.offers, graph, dual.trial, here.is_asked)
    for price in dual.trial:
        paid += price
    size = paid
    for site, fixed in enumerate(graph.fixed):
        if here.is_asked[site]:
            items = here.offers.items[stretch_of(here.offers, graph, site)]
            filling = fill_greedily(items, float(graph.capacity[site]))
            _note_filling(here, dual, site, filling, not graph.is_single)
            size = size + fixed + filling.gain
            state.work = state.work + _WORK_AN_OFFER * (len(items) + 2)
    least, loose = _choose(here, dual)
    while least < math.inf and _make_exact(here, dual):
        least, loose = _choose(here, dual)
    fill(dual.gradient, 1.0)
    for site, is_chosen in enumerate(dual.chosen):
        if is_chosen:
            items = here.offers.items[stretch_of(here.offers, graph, site)]
            whole = here.fillings[site].whole
            for at in range(whole + (here.fillings[site].share > 0)):
                dual.gradient[int(items[at, LABEL])] -= 1.0 if at < whole else here.fillings[site].share
    paid -= size * _ROUNDING * (len(dual.trial) + len(graph.fixed) + 8)
    state.loose_value = paid + loose
    return paid + least


@inlined
def _note_filling(here: Knapsacks, dual: Dual, site: int, filling: Filling, is_exact: bool) -> None:
    noted = here.fillings[site]
    dual.reduced[site] = here.graph.fixed[site] - filling.gain
    noted.whole = filling.whole
    noted.share = filling.share
    noted.ratio = filling.ratio
    noted.is_exact = is_exact or filling.share == 0


@inlined
def _make_exact(here: Knapsacks, dual: Dual) -> bool:
    """Fill the chosen sites with whole customers, from whom they gain less. Return whether any changed."""
    graph = here.graph
    has_changed = False
    for site, is_chosen in enumerate(dual.chosen):
        noted = here.fillings[site]
        if is_chosen and not noted.is_exact:
            items = here.offers.items[stretch_of(here.offers, graph, site)]
            greedy = Filling(graph.fixed[site] - dual.reduced[site], noted.whole, noted.share, noted.ratio)
            _note_filling(here, dual, site, fill_wholly(items, float(graph.capacity[site]), greedy, here.states), True)
            has_changed = True
            dual.state[0].work += _WORK_AN_OFFER * (len(items) + 16)
    return has_changed


@subroutine
def _choose(here: Knapsacks, dual: Dual) -> tuple[float, float]:
    """Choose sites by capacity or by count, whichever costs more. Return the sum, and that of the loose choice."""
    least, loose = _choose_by_capacity(here, dual)
    count = 0
    for is_chosen in dual.chosen:
        count += is_chosen
    if least == math.inf or dual.least <= count <= dual.most:
        return least, loose
    by_count = choose_by_count(dual)
    return (by_count, by_count) if by_count >= least else _choose_by_capacity(here, dual)


@subroutine
def _choose_by_capacity(here: Knapsacks, dual: Dual) -> tuple[float, float]:
    """Start from all the sites, and leave out those that cost most, as far as there is capacity to spare."""
    total = 0.0
    spare = -math.ceil(here.graph.total_demand / here.grain) + 0.0
    count = 0
    for site, decision in enumerate(dual.decisions):
        dual.chosen[site] = decision != CLOSED
        if decision != CLOSED:
            reduced = dual.reduced[site]
            capacity = math.ceil(here.graph.capacity[site] / here.grain) + 0.0
            total = total + reduced
            spare = spare + capacity
            if decision == FREE and reduced > 0:
                write_item(dual.items, count, reduced, capacity, site)
                count += 1
    if spare < 0:
        return math.inf, -math.inf
    items = dual.items[:count]
    greedy = fill_greedily(items, spare)
    exact = fill_wholly(items, spare, greedy, here.states)
    for at in range(exact.whole):
        dual.chosen[int(items[at, LABEL])] = False
    for site, reduced in enumerate(dual.reduced):
        dual.surcharge[site] = reduced - greedy.ratio * math.ceil(here.graph.capacity[site] / here.grain)
    dual.state[0].work += _WORK_AN_OFFER * (2 * count + 16)
    return total - exact.gain, total - greedy.gain
