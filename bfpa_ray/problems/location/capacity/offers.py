"""At a price for each customer, what each site can gain by serving some of them."""

from typing import NamedTuple

import numpy as np

from bfpa_ray.core.arrays import Floats, Indices, Mask
from bfpa_ray.core.compiled.bits import copy_into
from bfpa_ray.core.compiled.kernels import inlined, subroutine
from bfpa_ray.problems.location.capacity.graph import FlowGraph
from bfpa_ray.problems.location.capacity.knapsacks import write_item


class Offers(NamedTuple):
    items: Floats  # A stretch for each site. The labels are customers.
    ends: Indices


def new_offers(graph: FlowGraph) -> Offers:
    return Offers(np.zeros((len(graph.site), 4)), np.zeros(len(graph.fixed), np.int64))


@subroutine
def gather(offers: Offers, graph: FlowGraph, prices: Floats, is_asked: Mask) -> None:
    copy_into(offers.ends, graph.first_item)
    for customer, price in enumerate(prices):
        demand = float(graph.demand[customer])
        for link in range(graph.first[customer], graph.first[customer + 1] - 1):
            if graph.cost[link] >= price:
                break
            site = graph.site[link]
            if is_asked[site]:
                write_item(offers.items, offers.ends[site], price - graph.cost[link], demand, customer)
                offers.ends[site] += 1


@inlined
def stretch_of(offers: Offers, graph: FlowGraph, site: int) -> slice:
    return slice(graph.first_item[site], offers.ends[site])
