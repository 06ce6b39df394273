"""Scoring any set of sites. One with the wrong number, or too little capacity in all, is repaired first.

A *dummy site* comes after the real ones, and takes whatever demand they cannot. The graph's `penalty` is more than any
feasible solution costs. A `cutoff` is a cost from which on the exact value is of no use to the caller.
"""

import math
from typing import NamedTuple

import numpy as np

from bfpa_ray.core.arrays import Words, read_only
from bfpa_ray.core.compiled.bits import flip, is_set
from bfpa_ray.core.compiled.kernels import inlined, subroutine, variant
from bfpa_ray.core.compiled.randomness import random_below
from bfpa_ray.problems.location.capacity.flow import Flow, SavedFlow, new_flow, new_saved_flow, open_sites, start_afresh
from bfpa_ray.problems.location.capacity.graph import FlowGraph
from bfpa_ray.problems.location.capacity.min_cost_flow import Paths, min_cost_flow, new_paths
from bfpa_ray.problems.location.capacity.moves import Moves, new_moves
from bfpa_ray.problems.location.capacity.sourcing import Sourcing, anneal, new_sourcing, round_the_flow
from bfpa_ray.problems.location.repair import keep_the_count
from bfpa_ray.search.scoring import repairs, score

# The objective anneals each assignment for so many sweeps of the customers, and always with the same random numbers.
_SWEEPS = 128
_SEED = (0x1E3779B97F4A7C15, 0x3F58476D1CE4E5B9, 0x14D049BB133111EB, 1)


class FlowState(NamedTuple):
    """What one thread needs to score and improve solutions of an instance with capacities.

    Attributes:
        graph: The shared, read-only instance.
        flow: The flow of the last solution, from which the next one's is found.
        saved: A flow to go back to after a move that fails.
        paths: Working space for shortest paths.
        moves: Working space for the local search.
        sourcing: Working space for single sourcing.
        rng: The random stream of single sourcing, which is apart from any island's.
    """

    graph: FlowGraph
    flow: Flow
    saved: SavedFlow
    paths: Paths
    moves: Moves
    sourcing: Sourcing
    rng: Words


def new_flow_state(graph: FlowGraph) -> FlowState:
    graph = read_only(graph)
    return FlowState(
        graph=graph,
        flow=new_flow(graph),
        saved=new_saved_flow(graph),
        paths=new_paths(graph),
        moves=new_moves(graph),
        sourcing=new_sourcing(graph),
        rng=np.zeros(4, np.uint64),
    )


@variant(repairs, FlowState)
def _repairs(current: FlowState) -> bool:
    return True


@variant(score, FlowState)
def _score(current: FlowState, bits: Words, cutoff: float, rng: Words) -> float:
    repair(bits, current.graph, rng)
    cost = split_cost(current, bits, cutoff)
    # Single sourcing never costs less than split demand, so most solutions are rejected without an assignment.
    return single_cost(current, bits) if current.graph.is_single and cost < cutoff else cost


@subroutine
def split_cost(current: FlowState, bits: Words, cutoff: float) -> float:
    """Work out the cost with split demand, from the last flow. It is infinite if it is seen early to reach `cutoff`."""
    if current.flow.dual[-1] != 0:  # The dummy site is closed only in a flow that has never been used.
        start_afresh(current.flow, current.graph)
    open_sites(current.flow, current.graph, bits)
    return min_cost_flow(current.flow, current.graph, current.paths, cutoff)


@subroutine
def fresh_split_cost(current: FlowState, bits: Words) -> float:
    """Work out the cost with split demand, from no flow.

    Where several flows are cheapest, this always ends at the same one, with the same dual prices.
    """
    start_afresh(current.flow, current.graph)
    return split_cost(current, bits, math.inf)


@subroutine
def single_cost(current: FlowState, bits: Words) -> float:
    """Work out the cost with single sourcing.

    It depends on nothing but `bits`, so that a solution is still just a set of sites. The assignment comes from a
    short search, so these sites may have a cheaper one.
    """
    cost = fresh_split_cost(current, bits)
    if cost >= current.graph.penalty:
        return cost + current.graph.penalty * current.graph.total_demand  # More than any overload.
    for word in range(4):
        current.rng[word] = np.uint64(_SEED[word])
    round_the_flow(current.sourcing, current.graph, current.flow)
    return anneal(current.sourcing, current.graph, current.flow, _SWEEPS, 1.0, current.rng)  # At the usual temperature.


@subroutine
def repair(bits: Words, graph: FlowGraph, rng: Words) -> None:
    """Make the number of sites an allowed one. Then open or swap random sites, until they can hold the total demand."""
    sites = len(graph.fixed)
    count = keep_the_count(bits, graph, rng)
    spare_capacity = -graph.total_demand
    for site in range(sites):
        if spare_capacity < 0 and is_set(bits, site):  # The sum of all the capacities could overflow.
            spare_capacity += graph.capacity[site]
    while spare_capacity < 0:
        opened = _random_site(bits, sites, False, rng)
        if count < graph.most:  # The most sites that may be open.
            flip(bits, opened)
            count += 1
            spare_capacity += graph.capacity[opened]
            continue
        closed = _random_site(bits, sites, True, rng)
        if not graph.is_forced[closed] and graph.capacity[opened] > graph.capacity[closed]:
            flip(bits, opened)
            flip(bits, closed)
            spare_capacity += graph.capacity[opened] - graph.capacity[closed]


@inlined
def _random_site(bits: Words, sites: int, is_open: bool, rng: Words) -> int:
    """Draw one of the open sites, or one of the closed ones. There must be such a site."""
    site = random_below(rng, sites)
    while is_set(bits, site) != is_open:
        site = random_below(rng, sites)
    return site
