"""Who sends how much to whom. An *arc* is a link that carries something, and each site has a list of its own.

Each site also has a *dual price* on every unit, and an arc always goes where cost and dual price together are least.
The flow is then the cheapest if no site is overloaded, and only full sites have dual prices. `min_cost_flow.py` brings
that about.

A *dummy site* is always open, and takes whatever demand the real ones cannot, at a penalty.
"""

from typing import NamedTuple

import numpy as np

from bfpa_ray.core.arrays import Indices, Words
from bfpa_ray.core.compiled.bits import copy_into, fill, is_set
from bfpa_ray.core.compiled.kernels import inlined, subroutine
from bfpa_ray.problems.location.capacity.graph import FlowGraph

CLOSED = 2**61  # The dual price of a closed site.
END = -1  # Ends a list.


class Flow(NamedTuple):
    """A flow with its dual prices. Arrays by site have a last entry for the dummy site.

    The prices are in *ticks*: tiny whole steps of cost. So is `graph.ticks`, each link's cost for a unit of demand.

    Attributes:
        dual: Each site's dual price, or CLOSED.
        opening_dual: What each site's dual price will be when it opens. A good guess saves time, and changes no cost.
        load: What each site sends in all.
        first_arc: The head of each site's doubly linked list of arcs, or END.
        amount: What each link carries.
        next_arc: The arc after each one in its site's list, or END.
        previous_arc: The arc before it, or END.
    """

    dual: Indices
    opening_dual: Indices
    load: Indices
    first_arc: Indices
    amount: Indices
    next_arc: Indices
    previous_arc: Indices


class SavedFlow(NamedTuple):
    """A copy of a flow, to go back to.

    Attributes:
        dual: Each site's dual price, or CLOSED.
        arcs: Rows of a link and its amount, up to one whose link is END.
    """

    dual: Indices
    arcs: Indices


def new_flow(graph: FlowGraph) -> Flow:
    """Make a flow in which even the dummy site is closed, until `start_afresh`."""
    sites = len(graph.capacity)
    amount, next_arc, previous_arc = np.zeros((3, len(graph.site)), np.int64)
    return Flow(
        dual=np.full(sites, CLOSED),
        opening_dual=np.zeros(sites, np.int64),
        load=np.zeros(sites, np.int64),
        first_arc=np.full(sites, END),
        amount=amount,
        next_arc=next_arc,
        previous_arc=previous_arc,
    )


def new_saved_flow(graph: FlowGraph) -> SavedFlow:
    return SavedFlow(dual=np.zeros(len(graph.capacity), np.int64), arcs=np.zeros((len(graph.site) + 1, 2), np.int64))


@inlined
def send(flow: Flow, site: int, link: int, amount: int) -> None:
    """Send an amount over one of a site's links. A negative amount takes some back."""
    if flow.amount[link] == 0:  # It joins the site's list of arcs.
        following = flow.first_arc[site]
        flow.next_arc[link] = following
        flow.previous_arc[link] = END
        flow.first_arc[site] = link
        if following != END:
            flow.previous_arc[following] = link
    flow.amount[link] += amount
    flow.load[site] += amount
    if flow.amount[link] == 0:  # It leaves the list.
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
            dummy_link = graph.first_link[customer + 1] - 1
            send(flow, dummy, dummy_link, demand)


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
            for link in range(graph.first_link[customer], graph.first_link[customer + 1]):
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
    """Find the cheapest link to an open site. It is for a customer without demand, which pays no dual price."""
    link = graph.first_link[customer]
    while flow.dual[graph.site[link]] == CLOSED:
        link += 1
    return link


@subroutine
def save_flow(flow: Flow, saved: SavedFlow) -> None:
    copy_into(saved.dual, flow.dual)
    count = 0
    for arc in flow.first_arc:
        while arc != END:
            amount = flow.amount[arc]
            saved.arcs[count, 0] = arc
            saved.arcs[count, 1] = amount
            arc = flow.next_arc[arc]
            count += 1
    saved.arcs[count, 0] = END


@subroutine
def restore_flow(flow: Flow, graph: FlowGraph, saved: SavedFlow) -> None:
    _clear(flow)
    copy_into(flow.dual, saved.dual)
    for link, amount in saved.arcs:
        if link == END:
            break
        send(flow, graph.site[link], link, amount)


@inlined
def _clear(flow: Flow) -> None:
    """Remove every arc, but leave the dual prices."""
    for arc in flow.first_arc:
        while arc != END:
            flow.amount[arc] = 0
            arc = flow.next_arc[arc]
    fill(flow.first_arc, END)
    fill(flow.load, 0)
