"""Who sends how much to whom. An *arc* is a link that carries something, and each site has a list of its own.

Each site also has a *dual price* on every unit, and an arc always goes where cost and dual price together are least.
The flow is then the cheapest if no site is overloaded, and only full sites have dual prices. `min_cost_flow.py` brings
that about.
"""

from typing import NamedTuple

import numpy as np

from bfpa_ray.core.arrays import Indices, Words
from bfpa_ray.core.compiled.bits import copy_into, fill, is_set
from bfpa_ray.core.compiled.kernels import inlined, subroutine
from bfpa_ray.problems.location.capacity.graph import FlowGraph

CLOSED = 2**61  # The dual price of a closed site.
END = -1


class Flow(NamedTuple):
    dual: Indices
    opening_dual: Indices  # What each site's dual price will begin with. A good guess saves time, and changes no cost.
    load: Indices
    first_arc: Indices
    amount: Indices  # Of each link, as are the next two.
    next_arc: Indices
    previous_arc: Indices


class Kept(NamedTuple):
    """A flow to go back to."""

    dual: Indices
    arcs: Indices  # Rows of link and amount, up to one whose link is END.


def new_flow(graph: FlowGraph) -> Flow:
    """Make a flow in which even the dummy site is closed, until `start_afresh`."""
    sites = len(graph.capacity)
    links = len(graph.site)
    by_site = np.full(sites, CLOSED), np.zeros(sites, np.int64), np.zeros(sites, np.int64), np.full(sites, END)
    return Flow(*by_site, *np.zeros((3, links), np.int64))


def new_kept(graph: FlowGraph) -> Kept:
    return Kept(np.zeros(len(graph.capacity), np.int64), np.zeros((len(graph.site) + 1, 2), np.int64))


@inlined
def send(flow: Flow, site: int, link: int, amount: int) -> None:
    """Send an amount over a link. A negative amount takes some back."""
    if flow.amount[link] == 0:
        following = flow.first_arc[site]
        flow.next_arc[link] = following
        flow.previous_arc[link] = END
        flow.first_arc[site] = link
        if following != END:
            flow.previous_arc[following] = link
    flow.amount[link] += amount
    flow.load[site] += amount
    if flow.amount[link] == 0:
        following = flow.next_arc[link]
        previous = flow.previous_arc[link]
        if previous == END:
            flow.first_arc[site] = following
        else:
            flow.next_arc[previous] = following
        if following != END:
            flow.previous_arc[following] = previous


@subroutine
def start_afresh(flow: Flow, graph: FlowGraph) -> None:
    """Close all but the dummy site, and leave nothing of earlier flows."""
    dummy = len(graph.fixed)
    _clear(flow)
    fill(flow.opening_dual, 0)
    fill(flow.dual, CLOSED)
    flow.dual[dummy] = 0
    for customer, demand in enumerate(graph.demand):
        if demand:
            send(flow, dummy, graph.first[customer + 1] - 1, demand)


@subroutine
def open_sites(flow: Flow, graph: FlowGraph, bits: Words) -> None:
    """Open just these sites, and move every arc that can now do better."""
    dual = flow.dual
    for site in range(len(graph.fixed)):
        if is_set(bits, site) and dual[site] == CLOSED:
            dual[site] = flow.opening_dual[site]
        elif not is_set(bits, site) and dual[site] != CLOSED:
            flow.opening_dual[site] = dual[site]
            dual[site] = CLOSED
    for site in range(len(dual)):
        arc = flow.first_arc[site]
        while arc != END:
            following = flow.next_arc[arc]
            best = arc
            least = graph.ticks[arc] + dual[site]
            customer = graph.customer[arc]
            for link in range(graph.first[customer], graph.first[customer + 1]):
                if graph.ticks[link] >= least:
                    break
                if graph.ticks[link] + dual[graph.site[link]] < least:
                    best = link
                    least = graph.ticks[link] + dual[graph.site[link]]
            if best != arc:
                send(flow, graph.site[best], best, flow.amount[arc])
                send(flow, site, arc, -flow.amount[arc])
            arc = following


@inlined
def nearest_link(flow: Flow, graph: FlowGraph, customer: int) -> int:
    """Find the link of a customer without demand, which pays no dual price."""
    link = graph.first[customer]
    while flow.dual[graph.site[link]] == CLOSED:
        link += 1
    return link


@subroutine
def keep(flow: Flow, kept: Kept) -> None:
    copy_into(kept.dual, flow.dual)
    count = 0
    for arc in flow.first_arc:
        while arc != END:
            kept.arcs[count, 0], kept.arcs[count, 1] = arc, flow.amount[arc]
            arc = flow.next_arc[arc]
            count = count + 1
    kept.arcs[count, 0] = END


@subroutine
def go_back(flow: Flow, graph: FlowGraph, kept: Kept) -> None:
    _clear(flow)
    copy_into(flow.dual, kept.dual)
    for link, amount in kept.arcs:
        if link == END:
            break
        send(flow, graph.site[link], link, amount)


@inlined
def _clear(flow: Flow) -> None:
    for arc in flow.first_arc:
        while arc != END:
            flow.amount[arc] = 0
            arc = flow.next_arc[arc]
    fill(flow.first_arc, END)
    fill(flow.load, 0)
