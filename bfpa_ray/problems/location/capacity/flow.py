"""Who sends how much to whom. A *parcel* is a link that carries something, and each site has a list of its own.

Each site also has a *toll* on every unit, and a parcel always goes where cost and toll together are least. The flow is
then the cheapest if no site is overloaded, and only full sites have tolls. `balance.py` brings that about.
"""

from typing import NamedTuple

import numpy as np

from bfpa_ray.arrays import Indices, Words
from bfpa_ray.compiled.bits import copy_into, fill, is_set
from bfpa_ray.compiled.kernels import inlined, subroutine
from bfpa_ray.problems.location.capacity.layout import Layout

CLOSED = 2**61  # The toll of a closed site.
END = -1


class Flow(NamedTuple):
    toll: Indices
    opening_toll: Indices  # What each site's toll will begin with. A good guess saves time, and changes no cost.
    load: Indices
    first_parcel: Indices
    amount: Indices  # Of each link, as are the next two.
    next_parcel: Indices
    previous_parcel: Indices


class Kept(NamedTuple):
    """A flow to go back to."""

    toll: Indices
    parcels: Indices  # Rows of link and amount, up to one whose link is END.


def new_flow(layout: Layout) -> Flow:
    """Even the stand-in is closed, until `start_afresh`."""
    sites, links = len(layout.capacity), len(layout.site)
    by_site = np.full(sites, CLOSED), np.zeros(sites, np.int64), np.zeros(sites, np.int64), np.full(sites, END)
    return Flow(*by_site, *np.zeros((3, links), np.int64))


def new_kept(layout: Layout) -> Kept:
    return Kept(np.zeros(len(layout.capacity), np.int64), np.zeros((len(layout.site) + 1, 2), np.int64))


@inlined
def send(flow: Flow, site: int, link: int, amount: int) -> None:
    """A negative amount takes some back."""
    if flow.amount[link] == 0:
        following = flow.first_parcel[site]
        flow.next_parcel[link], flow.previous_parcel[link], flow.first_parcel[site] = following, END, link
        if following != END:
            flow.previous_parcel[following] = link
    flow.amount[link] += amount
    flow.load[site] += amount
    if flow.amount[link] == 0:
        following, previous = flow.next_parcel[link], flow.previous_parcel[link]
        if previous == END:
            flow.first_parcel[site] = following
        else:
            flow.next_parcel[previous] = following
        if following != END:
            flow.previous_parcel[following] = previous


@subroutine
def start_afresh(flow: Flow, layout: Layout) -> None:
    """Only the stand-in is open, and nothing is left of earlier flows."""
    stand_in = len(layout.fixed)
    _clear(flow)
    fill(flow.opening_toll, 0)
    fill(flow.toll, CLOSED)
    flow.toll[stand_in] = 0
    for customer, demand in enumerate(layout.demand):
        if demand:
            send(flow, stand_in, layout.first[customer + 1] - 1, demand)


@subroutine
def open_sites(flow: Flow, layout: Layout, bits: Words) -> None:
    """Open just these, and move every parcel that can now do better."""
    toll = flow.toll
    for site in range(len(layout.fixed)):
        if is_set(bits, site) and toll[site] == CLOSED:
            toll[site] = flow.opening_toll[site]
        elif not is_set(bits, site) and toll[site] != CLOSED:
            flow.opening_toll[site], toll[site] = toll[site], CLOSED
    for site in range(len(toll)):
        parcel = flow.first_parcel[site]
        while parcel != END:
            following, best, least = flow.next_parcel[parcel], parcel, layout.ticks[parcel] + toll[site]
            customer = layout.customer[parcel]
            for link in range(layout.first[customer], layout.first[customer + 1]):
                if layout.ticks[link] >= least:
                    break
                if layout.ticks[link] + toll[layout.site[link]] < least:
                    best, least = link, layout.ticks[link] + toll[layout.site[link]]
            if best != parcel:
                send(flow, layout.site[best], best, flow.amount[parcel])
                send(flow, site, parcel, -flow.amount[parcel])
            parcel = following


@inlined
def nearest_link(flow: Flow, layout: Layout, customer: int) -> int:
    """That of a customer without demand, which pays no toll."""
    link = layout.first[customer]
    while flow.toll[layout.site[link]] == CLOSED:
        link += 1
    return link


@subroutine
def keep(flow: Flow, kept: Kept) -> None:
    copy_into(kept.toll, flow.toll)
    count = 0
    for parcel in flow.first_parcel:
        while parcel != END:
            kept.parcels[count, 0], kept.parcels[count, 1] = parcel, flow.amount[parcel]
            parcel, count = flow.next_parcel[parcel], count + 1
    kept.parcels[count, 0] = END


@subroutine
def go_back(flow: Flow, layout: Layout, kept: Kept) -> None:
    _clear(flow)
    copy_into(flow.toll, kept.toll)
    for link, amount in kept.parcels:
        if link == END:
            break
        send(flow, layout.site[link], link, amount)


@inlined
def _clear(flow: Flow) -> None:
    for parcel in flow.first_parcel:
        while parcel != END:
            flow.amount[parcel] = 0
            parcel = flow.next_parcel[parcel]
    fill(flow.first_parcel, END)
    fill(flow.load, 0)
