"""Min-cost flow by successive shortest paths, from whatever flow there is.

A path leads from site to site, and each step moves some of an arc's flow. All numbers are whole, so the least cost is
exact, and does not depend on the flow that the search began with.

An *arc* is a link that carries something. A site's *dual price* is added to its links' costs for a unit of demand, and
is CLOSED for a closed site. Both are counted in *ticks*, each of which costs `graph.tick`. END ends a site's list of
arcs, and also stands for no site.

A *dummy site* is always open, and takes whatever demand the real ones cannot, at a penalty. That is
`graph.penalty`, which is more than any feasible solution costs.
"""

import math
from typing import NamedTuple

import numpy as np

from bfpa_ray.core.arrays import Indices, Mask
from bfpa_ray.core.compiled.bits import fill
from bfpa_ray.core.compiled.kernels import inlined, subroutine
from bfpa_ray.problems.location.capacity.flow import CLOSED, END, Flow, nearest_link, send
from bfpa_ray.problems.location.capacity.graph import FlowGraph

_FAR = CLOSED // 2  # The distance of a site that no path has reached.
_PATHS_BETWEEN_BOUNDS = 4
_SUMMING_ERROR = 1e-10  # A bound is lowered by this share, since its sums are rounded.


class Paths(NamedTuple):
    """Working space for the search for a shortest path, with an entry for each site.

    Attributes:
        distance: The length of the shortest path to the site that has been found, in ticks.
        from_arc: The arc whose flow the last step of that path takes away; END where a path begins.
        to_link: The site's own link to the same customer, which takes that flow over.
        queue: A ring buffer of the sites whose arcs are yet to be followed.
        is_queued: Whether the site is in that queue.
    """

    distance: Indices
    from_arc: Indices
    to_link: Indices
    queue: Indices
    is_queued: Mask


def new_paths(graph: FlowGraph) -> Paths:
    distance, from_arc, to_link, queue = np.zeros((4, len(graph.capacity)), np.int64)
    return Paths(distance, from_arc, to_link, queue, np.zeros(len(graph.capacity), bool))


@subroutine
def min_cost_flow(flow: Flow, graph: FlowGraph, paths: Paths, cutoff: float) -> float:
    """Make the flow the cheapest for its open sites, and return its cost with theirs.

    It first relieves the overloaded sites, and then mends those that have both a dual price and room. As soon as the
    cost is known to reach `cutoff`, it returns infinity and leaves the flow half done.
    """
    steps = 0
    for is_relieving in (True, False):
        for site in range(len(graph.capacity)):
            while flow.load[site] > graph.capacity[site] if is_relieving else _has_idle_dual(flow, graph, site):
                if cutoff < graph.penalty and steps % _PATHS_BETWEEN_BOUNDS == 0 and _bound(flow, graph) >= cutoff:
                    return math.inf
                _augment(flow, graph, paths, site if is_relieving else END)
                steps += 1
    return _cost(flow, graph)


@inlined
def _has_idle_dual(flow: Flow, graph: FlowGraph, site: int) -> bool:
    """Tell whether an open site has a dual price although it has room, which none has in a cheapest flow."""
    return 0 < flow.dual[site] < CLOSED and flow.load[site] < graph.capacity[site]


@inlined
def _augment(flow: Flow, graph: FlowGraph, paths: Paths, overloaded: int) -> None:
    """Send as much flow as fits along a shortest path, and adjust the dual prices by the distances.

    The path leads from the site `overloaded` to one with room. If that is END, it leads from any site to one that has
    both room and a dual price.
    """
    last = _shortest_path(flow, graph, paths, overloaded)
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
def _shortest_path(flow: Flow, graph: FlowGraph, paths: Paths, overloaded: int) -> int:
    """Find the path for `_augment` by correcting labels, and return the site at its end.

    The distances of other sites are exact if they are shorter than that path.
    """
    distance = paths.distance
    queue = paths.queue
    dual = flow.dual
    last = END
    shortest = _FAR
    head = 0
    waiting = 0
    fill(distance, _FAR)
    sources = range(len(dual)) if overloaded == END else range(overloaded, overloaded + 1)
    for site in sources:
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
        waiting -= 1
        paths.is_queued[site] = False
        arc = flow.first_arc[site]
        while arc != END and distance[site] < shortest:
            customer = graph.customer[arc]
            start = distance[site] - graph.ticks[arc] - dual[site]
            for link in range(graph.first_link[customer], graph.first_link[customer + 1]):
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
    fixed = 0.0
    paid = 0.0  # By the customers, in ticks, for their links and the dual prices.
    refund = 0.0  # The dual prices of all the capacity.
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
    """Sum up the cost of the flow and its open sites, with the penalty for each unit from the dummy site.

    Equally cheap flows must get the same bits, but the sum of ticks is too large for an integer. So it is kept twice:
    roughly as a float, and exactly modulo 2^64. Together they give the exact sum, which is rounded only once.
    """
    dummy = len(graph.fixed)
    unserved = flow.load[dummy]
    other_costs = 0.0
    rough_ticks = 0.0
    wrapped_ticks = 0
    for site in range(dummy):
        other_costs += 0.0 if flow.dual[site] == CLOSED else graph.fixed[site]
        arc = flow.first_arc[site]
        while arc != END:
            rough_ticks += float(graph.ticks[arc]) * flow.amount[arc]
            wrapped_ticks = _add_wrapping(wrapped_ticks, graph.ticks[arc], flow.amount[arc])
            arc = flow.next_arc[arc]
    for customer, demand in enumerate(graph.demand):
        if demand == 0:
            other_costs += graph.cost[nearest_link(flow, graph, customer)]
    wraps = np.rint((rough_ticks - wrapped_ticks) / 2.0**64)
    ticks = wraps * 2.0**64 + wrapped_ticks
    return other_costs + ticks * graph.tick + unserved * graph.penalty


@inlined
def _add_wrapping(total: int, ticks: int, amount: int) -> int:
    """Return total + ticks × amount, modulo 2^64."""
    return np.int64(np.uint64(total) + np.uint64(ticks) * np.uint64(amount))  # type: ignore[return-value]
