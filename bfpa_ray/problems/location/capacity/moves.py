"""Which sites are worth opening, closing or swapping, judged by the dual prices of a balanced flow.

A customer's *price* is its least cost and dual price. At those prices, the change in the Lagrangian bound is the least
by which a move changes the cost. So a move whose estimate is not below zero need not be tried.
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
from bfpa_ray.problems.location.capacity.sorting import sort_by

NO_SITE = -1
_LEAST_TABU_PLACES = 1 << 14


class Moves(NamedTuple):
    estimate: Floats  # Of the listed moves, best first.
    listed: Indices  # The site that each one flips.
    partner: Indices  # Of an open site: the one to open in its place, or NO_SITE.
    tabu_until: Indices  # A hash table of moves.
    change: Floats  # The estimate for flipping each site alone.
    overlap: Floats  # What a closed site could gain besides, if the open one in hand were closed.
    is_closed: Mask
    price: Floats
    second_price: Floats  # Without the customer's best site.
    first_customer: Indices  # Those who like a site best, as a list.
    next_customer: Indices
    offers: Offers


def new_moves(graph: FlowGraph) -> Moves:
    sites = len(graph.capacity)
    customers = len(graph.demand)
    return Moves(
        estimate=np.zeros(sites),
        listed=np.zeros(sites, np.int64),
        partner=np.zeros(sites, np.int64),
        tabu_until=np.zeros(max(_LEAST_TABU_PLACES, 16 * sites) + 1, np.int64),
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
def tabu_place(moves: Moves, site: int, partner: int) -> int:
    return (site * 40_503 + partner + 1) % len(moves.tabu_until)


@subroutine
def list_moves(moves: Moves, graph: FlowGraph, flow: Flow, below: float, now: int) -> int:
    """List each site's best move that is not tabu, if its estimate is `below` that. Return how many there are."""
    _estimate_flips(moves, graph, flow)
    sites = len(graph.fixed)
    count = 0
    spare = -float(graph.total_demand)
    listed = 0
    for site in range(sites):
        if not moves.is_closed[site]:
            count = count + 1
            spare = spare + graph.capacity[site]
    for site in range(sites):
        least = below
        moves.partner[site] = NO_SITE
        if moves.is_closed[site]:
            may_flip = count < graph.most
        else:
            may_flip = count > graph.least and spare >= graph.capacity[site] and not graph.is_forced[site]
        if may_flip and moves.tabu_until[tabu_place(moves, site, NO_SITE)] <= now:
            least = min(least, moves.change[site])
        if not moves.is_closed[site] and not graph.is_forced[site] and (least >= below or not may_flip):
            least = _best_swap(moves, graph, flow, site, graph.capacity[site] - spare, least, now)
        if least < below:
            moves.estimate[listed] = least
            moves.listed[listed] = site
            listed += 1
    sort_by(moves.estimate, moves.listed, listed)
    return listed


@inlined
def _estimate_flips(moves: Moves, graph: FlowGraph, flow: Flow) -> None:
    fill(moves.first_customer, END)
    for site, fixed in enumerate(graph.fixed):
        moves.is_closed[site] = flow.dual[site] == CLOSED
        moves.change[site] = flow.dual[site] * graph.tick * graph.capacity[site] - fixed
    for customer, demand in enumerate(graph.demand):
        best = END
        price = math.inf
        second = math.inf
        for link in range(graph.first[customer], graph.first[customer + 1]):
            if graph.cost[link] >= second:
                break
            dual = flow.dual[graph.site[link]]
            if dual != CLOSED:
                total = graph.cost[link] + dual * graph.tick * demand
                if total < price:
                    best, price, second = graph.site[link], total, price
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
            filling = fill_greedily(
                moves.offers.items[stretch_of(moves.offers, graph, site)], float(graph.capacity[site])
            )
            moves.change[site] = fixed - filling.gain
            flow.opening_dual[site] = int(filling.ratio / graph.tick)


@inlined
def _best_swap(moves: Moves, graph: FlowGraph, flow: Flow, site: int, needed: float, least: float, now: int) -> float:
    fill(moves.overlap, 0.0)
    customer = moves.first_customer[site]
    while customer != END:
        price = moves.price[customer]
        second = moves.second_price[customer]
        for link in range(graph.first[customer], graph.first[customer + 1] - 1):
            if graph.cost[link] >= second:
                break
            other = graph.site[link]
            total = graph.cost[link] + flow.opening_dual[other] * graph.tick * graph.demand[customer]
            moves.overlap[other] += max(0.0, second - max(total, price))
        customer = moves.next_customer[customer]
    for other in range(len(graph.fixed)):
        estimate = moves.change[site] + moves.change[other] - moves.overlap[other]
        is_possible = moves.is_closed[other] and graph.capacity[other] >= needed
        if estimate < least and is_possible and moves.tabu_until[tabu_place(moves, site, other)] <= now:
            least = estimate
            moves.partner[site] = other
    return least
