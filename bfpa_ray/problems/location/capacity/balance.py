"""The transportation problem by successive shortest paths, from whatever flow there is.

A path leads from site to site, and each step moves part of a parcel. All numbers are whole, so the least cost is exact,
and does not depend on the flow that the search began with.
"""

import math
from typing import NamedTuple

import numpy as np

from bfpa_ray.arrays import Indices, Mask
from bfpa_ray.compiled.bits import fill
from bfpa_ray.compiled.kernels import inlined, subroutine
from bfpa_ray.problems.location.capacity.flow import CLOSED, END, Flow, nearest_link, send
from bfpa_ray.problems.location.capacity.layout import Layout

_FAR = CLOSED // 2
_PATHS_BETWEEN_BOUNDS = 4
_SUMMING_ERROR = 1e-10


class Paths(NamedTuple):
    """Working space, with an entry for each site."""

    distance: Indices
    from_parcel: Indices  # The last step of the shortest path to it; END where a path begins.
    to_link: Indices
    queue: Indices
    is_queued: Mask


def new_paths(layout: Layout) -> Paths:
    distance, from_parcel, to_link, queue = np.zeros((4, len(layout.capacity)), np.int64)
    return Paths(distance, from_parcel, to_link, queue, np.zeros(len(layout.capacity), bool))


@subroutine
def balance(flow: Flow, layout: Layout, paths: Paths, limit: float) -> float:
    """The cost of the open sites with their cheapest flow; or infinity, as soon as that is known to reach `limit`."""
    steps = 0
    for is_relieving in (True, False):
        for site in range(len(layout.capacity)):
            while flow.load[site] > layout.capacity[site] if is_relieving else _has_idle_toll(flow, layout, site):
                if limit < layout.penalty and steps % _PATHS_BETWEEN_BOUNDS == 0 and _bound(flow, layout) >= limit:
                    return math.inf
                _take_a_path(flow, layout, paths, site if is_relieving else END)
                steps += 1
    return _cost(flow, layout)


@inlined
def _has_idle_toll(flow: Flow, layout: Layout, site: int) -> bool:
    return 0 < flow.toll[site] < CLOSED and flow.load[site] < layout.capacity[site]


@inlined
def _take_a_path(flow: Flow, layout: Layout, paths: Paths, overloaded: int) -> None:
    """From that site to any with room, which raises tolls; or from anywhere to an idle toll, which lowers them."""
    last = _search(flow, layout, paths, overloaded)
    length, amount = paths.distance[last], layout.capacity[last] - flow.load[last]
    for site, distance in enumerate(paths.distance):
        if flow.toll[site] != CLOSED:
            flow.toll[site] += (0 if overloaded == END else length) - min(distance, length)
    if overloaded != END:
        amount = min(amount, flow.load[overloaded] - layout.capacity[overloaded])
    site = last
    while paths.from_parcel[site] != END:
        parcel = paths.from_parcel[site]
        amount, site = min(amount, flow.amount[parcel]), layout.site[parcel]
    site = last
    while paths.from_parcel[site] != END:
        parcel = paths.from_parcel[site]
        send(flow, site, paths.to_link[site], amount)
        site = layout.site[parcel]
        send(flow, site, parcel, -amount)


@inlined
def _search(flow: Flow, layout: Layout, paths: Paths, overloaded: int) -> int:
    """Returns the site at the end of the shortest path. Distances are exact if they are shorter than that."""
    distance, queue, toll = paths.distance, paths.queue, flow.toll
    last, shortest, head, waiting = END, _FAR, 0, 0
    fill(distance, _FAR)
    for site in range(len(toll)) if overloaded == END else range(overloaded, overloaded + 1):
        if toll[site] != CLOSED:
            distance[site], paths.from_parcel[site] = toll[site] if overloaded == END else 0, END
            queue[waiting], paths.is_queued[site] = site, True
            waiting += 1
            if overloaded == END and distance[site] < shortest and _has_idle_toll(flow, layout, site):
                last, shortest = site, distance[site]
    while waiting:
        site = queue[head]
        head, waiting, paths.is_queued[site] = head + 1 if head + 1 < len(queue) else 0, waiting - 1, False
        parcel = flow.first_parcel[site]
        while parcel != END and distance[site] < shortest:
            customer, start = layout.customer[parcel], distance[site] - layout.ticks[parcel] - toll[site]
            for link in range(layout.first[customer], layout.first[customer + 1]):
                if start + layout.ticks[link] >= shortest:
                    break
                other = layout.site[link]
                length = start + layout.ticks[link] + toll[other]
                if length < min(distance[other], shortest):
                    distance[other], paths.from_parcel[other], paths.to_link[other] = length, parcel, link
                    if flow.load[other] < layout.capacity[other] and (overloaded != END or toll[other] > 0):
                        last, shortest = other, length
                    elif not paths.is_queued[other]:
                        queue[(head + waiting) % len(queue)], paths.is_queued[other] = other, True
                        waiting += 1
            parcel = flow.next_parcel[parcel]
    return last


@inlined
def _bound(flow: Flow, layout: Layout) -> float:
    """What the customers pay with tolls, less the tolls on all capacity. No flow between these sites costs less."""
    fixed = paid = refund = 0.0
    for site, toll in enumerate(flow.toll):
        if toll != CLOSED:
            fixed += layout.fixed[site] if site < len(layout.fixed) else 0.0
            refund += float(toll) * layout.capacity[site]
            parcel = flow.first_parcel[site]
            while parcel != END:
                paid += float(layout.ticks[parcel] + toll) * flow.amount[parcel]
                parcel = flow.next_parcel[parcel]
    return (fixed + paid * layout.tick) * (1 - _SUMMING_ERROR) - refund * layout.tick


@inlined
def _cost(flow: Flow, layout: Layout) -> float:
    """Equally cheap flows must get the same bits. So the sum is kept twice: roughly, and exactly but for 2^64."""
    stand_in = len(layout.fixed)
    unserved, others, rough, low = flow.load[stand_in], 0.0, 0.0, 0
    for site in range(stand_in):
        others += 0.0 if flow.toll[site] == CLOSED else layout.fixed[site]
        parcel = flow.first_parcel[site]
        while parcel != END:
            rough += float(layout.ticks[parcel]) * flow.amount[parcel]
            low = _wrapped(low, layout.ticks[parcel], flow.amount[parcel])
            parcel = flow.next_parcel[parcel]
    for customer, demand in enumerate(layout.demand):
        if demand == 0:
            others += layout.cost[nearest_link(flow, layout, customer)]
    return others + (np.rint((rough - low) / 2.0**64) * 2.0**64 + low) * layout.tick + unserved * layout.penalty


@inlined
def _wrapped(total: int, ticks: int, amount: int) -> int:
    return np.int64(np.uint64(total) + np.uint64(ticks) * np.uint64(amount))  # type: ignore[return-value]
