"""Which sites are worth opening, closing or swapping, judged by the dual prices of a cheapest flow.

A customer's *price* is the least that it can pay for a link and its site's dual price together. A move's *estimate* is
its change in the Lagrangian bound at those prices, which is the least by which it changes the cost. So a move whose
estimate is not below zero need not be tried.

Dual prices are for a unit of demand, in whole multiples of the cost `graph.tick`. That of a closed site is CLOSED, and
its `opening_dual` is a guess at the one that it would have if it opened.
"""

import math
from typing import NamedTuple

import numpy as np

from bfpa_ray.core.arrays import Floats, Indices, Mask
from bfpa_ray.core.compiled.bits import fill
from bfpa_ray.core.compiled.kernels import inlined, subroutine
from bfpa_ray.problems.location.capacity.flow import CLOSED, END, Flow
from bfpa_ray.problems.location.capacity.graph import FlowGraph
from bfpa_ray.problems.location.capacity.knapsacks import fill_greedily
from bfpa_ray.problems.location.capacity.offers import Offers, gather, new_offers, stretch_of

NO_SITE = -1
_LEAST_TABU_SLOTS = 1 << 14
_SHELL_SORT_GAPS = (88573, 29524, 9841, 3280, 1093, 364, 121, 40, 13, 4, 1)


class Moves(NamedTuple):
    """Working space for listing moves. A move flips one site, and may open a partner in place of one that closes.

    Attributes:
        estimate: The estimate of each listed move, the best first.
        listed: The site that each listed move flips.
        partner: For each site, the one that its listed move opens in its place, or NO_SITE.
        tabu_until: A hash table, by `tabu_slot`, of the time from which each move is allowed again.
        change: The estimate for flipping each site alone.
        overlap: What each closed site could gain besides, if the open site in hand were closed.
        is_closed: Whether each site was closed when the moves were listed.
        price: Each customer's price.
        second_price: What that would be without the customer's best site.
        first_customer: For each site, the head of a linked list of the customers whose best site it is, or END.
        next_customer: The customer after each one in its list, or END.
        offers: What each closed site could gain from each customer.
    """

    estimate: Floats
    listed: Indices
    partner: Indices
    tabu_until: Indices
    change: Floats
    overlap: Floats
    is_closed: Mask
    price: Floats
    second_price: Floats
    first_customer: Indices
    next_customer: Indices
    offers: Offers


def new_moves(graph: FlowGraph) -> Moves:
    sites = len(graph.capacity)
    customers = len(graph.demand)
    return Moves(
        estimate=np.zeros(sites),
        listed=np.zeros(sites, np.int64),
        partner=np.zeros(sites, np.int64),
        tabu_until=np.zeros(max(_LEAST_TABU_SLOTS, 16 * sites) + 1, np.int64),
        change=np.zeros(sites),
        overlap=np.zeros(sites),
        is_closed=np.zeros(sites, bool),
        price=np.zeros(customers),
        second_price=np.zeros(customers),
        first_customer=np.zeros(sites, np.int64),
        next_customer=np.zeros(customers, np.int64),
        offers=new_offers(graph),
    )


@inlined
def tabu_slot(moves: Moves, site: int, partner: int) -> int:
    """Hash a move to its entry in `moves.tabu_until`. Moves that collide share an entry."""
    return (site * 40_503 + partner + 1) % len(moves.tabu_until)


@subroutine
def list_moves(moves: Moves, graph: FlowGraph, flow: Flow, threshold: float, now: int) -> int:
    """List each site's best move that is not tabu at the time `now`, if its estimate is below `threshold`.

    Time is counted in moves that have succeeded. A swap is looked for only if closing the site alone does not do.
    Returns the number of moves listed.
    """
    _estimate_flips(moves, graph, flow)
    sites = len(graph.fixed)
    n_open = 0
    spare_capacity = -float(graph.total_demand)
    for site in range(sites):
        if not moves.is_closed[site]:
            n_open += 1
            spare_capacity += graph.capacity[site]
    n_listed = 0
    for site in range(sites):
        least_estimate = threshold
        moves.partner[site] = NO_SITE
        if moves.is_closed[site]:
            may_flip = n_open < graph.most
        else:
            may_flip = n_open > graph.least and spare_capacity >= graph.capacity[site] and not graph.is_forced[site]
        if may_flip and moves.tabu_until[tabu_slot(moves, site, NO_SITE)] <= now:
            least_estimate = min(least_estimate, moves.change[site])
        if not moves.is_closed[site] and not graph.is_forced[site] and (least_estimate >= threshold or not may_flip):
            capacity_needed = graph.capacity[site] - spare_capacity
            least_estimate = _best_swap(moves, graph, flow, site, capacity_needed, least_estimate, now)
        if least_estimate < threshold:
            moves.estimate[n_listed] = least_estimate
            moves.listed[n_listed] = site
            n_listed += 1
    _sort_by(moves.estimate, moves.listed, n_listed)
    return n_listed


@inlined
def _estimate_flips(moves: Moves, graph: FlowGraph, flow: Flow) -> None:
    """Work out the customers' prices, and the estimate for flipping each site alone.

    Closing a site raises its customers' prices to their second prices. What opening one can gain is a knapsack of
    customers, whose marginal ratio is also a good guess at the dual price that the site will have.
    """
    fill(moves.first_customer, END)
    for site, fixed in enumerate(graph.fixed):
        moves.is_closed[site] = flow.dual[site] == CLOSED
        moves.change[site] = flow.dual[site] * graph.tick * graph.capacity[site] - fixed
    for customer, demand in enumerate(graph.demand):
        best = END
        price = math.inf
        second = math.inf
        for link in range(graph.first_link[customer], graph.first_link[customer + 1]):
            if graph.cost[link] >= second:
                break
            dual = flow.dual[graph.site[link]]
            if dual != CLOSED:
                total = graph.cost[link] + dual * graph.tick * demand
                if total < price:
                    best = graph.site[link]
                    second = price
                    price = total
                else:
                    second = min(second, total)
        moves.price[customer] = price
        moves.second_price[customer] = second
        moves.change[best] += second - price
        moves.next_customer[customer] = moves.first_customer[best]
        moves.first_customer[best] = customer
    gather(moves.offers, graph, moves.price, moves.is_closed)
    for site, fixed in enumerate(graph.fixed):
        if moves.is_closed[site]:
            items = moves.offers.items[stretch_of(moves.offers, graph, site)]
            filling = fill_greedily(items, float(graph.capacity[site]))
            moves.change[site] = fixed - filling.gain
            flow.opening_dual[site] = int(filling.ratio / graph.tick)


@inlined
def _best_swap(
    moves: Moves, graph: FlowGraph, flow: Flow, site: int, capacity_needed: float, least_estimate: float, now: int
) -> float:
    """Find the best site to open in place of `site`, among those with at least `capacity_needed`.

    Return the lower of `least_estimate` and the swap's estimate. If that is the swap's, note the partner.
    """
    fill(moves.overlap, 0.0)
    customer = moves.first_customer[site]
    while customer != END:
        price = moves.price[customer]
        second = moves.second_price[customer]
        for link in range(graph.first_link[customer], graph.first_link[customer + 1] - 1):
            if graph.cost[link] >= second:
                break
            other = graph.site[link]
            total = graph.cost[link] + flow.opening_dual[other] * graph.tick * graph.demand[customer]
            moves.overlap[other] += max(0.0, second - max(total, price))
        customer = moves.next_customer[customer]
    for other in range(len(graph.fixed)):
        estimate = moves.change[site] + moves.change[other] - moves.overlap[other]
        is_possible = moves.is_closed[other] and graph.capacity[other] >= capacity_needed
        if estimate < least_estimate and is_possible and moves.tabu_until[tabu_slot(moves, site, other)] <= now:
            least_estimate = estimate
            moves.partner[site] = other
    return least_estimate


@subroutine
def _sort_by(keys: Floats, values: Indices, count: int) -> None:
    """Sort the first `count` keys and values, with the least key first. Shell sort needs no memory to be allocated."""
    for gap in _SHELL_SORT_GAPS:
        for last in range(gap, count):
            key = keys[last]
            value = values[last]
            position = last
            while position >= gap and keys[position - gap] > key:
                keys[position] = keys[position - gap]
                values[position] = values[position - gap]
                position -= gap
            keys[position] = key
            values[position] = value
