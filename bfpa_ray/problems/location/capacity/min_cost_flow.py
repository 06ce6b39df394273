"""Min-cost flow by successive shortest paths, from whatever flow there is.

A path leads from site to site, and each step moves some of an arc's flow. All numbers are whole, so the least cost is
exact, and does not depend on the flow that the search began with.
"""

import math
from typing import NamedTuple

import numpy as np

from bfpa_ray.core.arrays import Indices, Mask
from bfpa_ray.core.compiled.bits import fill
from bfpa_ray.core.compiled.kernels import inlined, subroutine
from bfpa_ray.problems.location.capacity.flow import CLOSED, END, Flow, nearest_link, send
from bfpa_ray.problems.location.capacity.graph import FlowGraph

_FAR = CLOSED // 2
_PATHS_BETWEEN_BOUNDS = 4
_SUMMING_ERROR = 1e-10


class Paths(NamedTuple):
    """Working space, with an entry for each site."""

    distance: Indices
    from_arc: Indices  # The last step of the shortest path to it; END where a path begins.
    to_link: Indices
    queue: Indices
    is_queued: Mask


def new_paths(graph: FlowGraph) -> Paths:
    distance, from_arc, to_link, queue = np.zeros((4, len(graph.capacity)), np.int64)
    return Paths(distance, from_arc, to_link, queue, np.zeros(len(graph.capacity), bool))


@subroutine
def min_cost_flow(flow: Flow, graph: FlowGraph, paths: Paths, limit: float) -> float:
    """Return the cost of the open sites with their cheapest flow; or infinity, as soon as that is known to reach
    `limit`.
    """
    steps = 0
    for is_relieving in (True, False):
        for site in range(len(graph.capacity)):
            while flow.load[site] > graph.capacity[site] if is_relieving else _has_idle_dual(flow, graph, site):
                if limit < graph.penalty and steps % _PATHS_BETWEEN_BOUNDS == 0 and _bound(flow, graph) >= limit:
                    return math.inf
                _take_a_path(flow, graph, paths, site if is_relieving else END)
                steps += 1
    return _cost(flow, graph)


@inlined
def _has_idle_dual(flow: Flow, graph: FlowGraph, site: int) -> bool:
    return 0 < flow.dual[site] < CLOSED and flow.load[site] < graph.capacity[site]


@inlined
def _take_a_path(flow: Flow, graph: FlowGraph, paths: Paths, overloaded: int) -> None:
    """Send flow from an overloaded site to one with room, or else to a site that has both room and a dual price."""
    last = _search(flow, graph, paths, overloaded)
    length = paths.distance[last]
    amount = graph.capacity[last] - flow.load[last]
    for site, distance in enumerate(paths.distance):
        if flow.dual[site] != CLOSED:
            flow.dual[site] += (0 if overloaded == END else length) - min(distance, length)
    if overloaded != END:
        amount = min(amount, flow.load[overloaded] - graph.capacity[overloaded])
    site = last
    while paths.from_arc[site] != END:
        arc = paths.from_arc[site]
        amount = min(amount, flow.amount[arc])
        site = graph.site[arc]
    site = last
    while paths.from_arc[site] != END:
        arc = paths.from_arc[site]
        send(flow, site, paths.to_link[site], amount)
        site = graph.site[arc]
        send(flow, site, arc, -amount)


@inlined
def _search(flow: Flow, graph: FlowGraph, paths: Paths, overloaded: int) -> int:
    """Find the shortest path, and return the site at its end. Distances are exact if they are shorter than that."""
    distance = paths.distance
    queue = paths.queue
    dual = flow.dual
    last = END
    shortest = _FAR
    head = 0
    waiting = 0
    fill(distance, _FAR)
    for site in range(len(dual)) if overloaded == END else range(overloaded, overloaded + 1):
        if dual[site] != CLOSED:
            distance[site] = dual[site] if overloaded == END else 0
            paths.from_arc[site] = END
            queue[waiting] = site
            paths.is_queued[site] = True
            waiting += 1
            if overloaded == END and distance[site] < shortest and _has_idle_dual(flow, graph, site):
                last = site
                shortest = distance[site]
    while waiting:
        site = queue[head]
        head = head + 1 if head + 1 < len(queue) else 0
        waiting = waiting - 1
        paths.is_queued[site] = False
        arc = flow.first_arc[site]
        while arc != END and distance[site] < shortest:
            customer = graph.customer[arc]
            start = distance[site] - graph.ticks[arc] - dual[site]
            for link in range(graph.first[customer], graph.first[customer + 1]):
                if start + graph.ticks[link] >= shortest:
                    break
                other = graph.site[link]
                length = start + graph.ticks[link] + dual[other]
                if length < min(distance[other], shortest):
                    distance[other] = length
                    paths.from_arc[other] = arc
                    paths.to_link[other] = link
                    if flow.load[other] < graph.capacity[other] and (overloaded != END or dual[other] > 0):
                        last = other
                        shortest = length
                    elif not paths.is_queued[other]:
                        queue[(head + waiting) % len(queue)] = other
                        paths.is_queued[other] = True
                        waiting += 1
            arc = flow.next_arc[arc]
    return last


@inlined
def _bound(flow: Flow, graph: FlowGraph) -> float:
    """Work out the bound that the dual prices give. No flow between these sites costs less."""
    fixed = paid = refund = 0.0
    for site, dual in enumerate(flow.dual):
        if dual != CLOSED:
            fixed += graph.fixed[site] if site < len(graph.fixed) else 0.0
            refund += float(dual) * graph.capacity[site]
            arc = flow.first_arc[site]
            while arc != END:
                paid += float(graph.ticks[arc] + dual) * flow.amount[arc]
                arc = flow.next_arc[arc]
    return (fixed + paid * graph.tick) * (1 - _SUMMING_ERROR) - refund * graph.tick


@inlined
def _cost(flow: Flow, graph: FlowGraph) -> float:
    """Sum up the flow's cost.

    Equally cheap flows must get the same bits. So the sum is kept twice: roughly, and exactly but for 2^64.
    """
    dummy = len(graph.fixed)
    unserved = flow.load[dummy]
    others = 0.0
    rough = 0.0
    low = 0
    for site in range(dummy):
        others += 0.0 if flow.dual[site] == CLOSED else graph.fixed[site]
        arc = flow.first_arc[site]
        while arc != END:
            rough += float(graph.ticks[arc]) * flow.amount[arc]
            low = _wrapped(low, graph.ticks[arc], flow.amount[arc])
            arc = flow.next_arc[arc]
    for customer, demand in enumerate(graph.demand):
        if demand == 0:
            others += graph.cost[nearest_link(flow, graph, customer)]
    return others + (np.rint((rough - low) / 2.0**64) * 2.0**64 + low) * graph.tick + unserved * graph.penalty


@inlined
def _wrapped(total: int, ticks: int, amount: int) -> int:
    return np.int64(np.uint64(total) + np.uint64(ticks) * np.uint64(amount))  # type: ignore[return-value]
