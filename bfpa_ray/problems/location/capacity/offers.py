"""At a price for each customer, what each site can gain by serving some of them."""

from typing import NamedTuple

import numpy as np

from bfpa_ray.core.arrays import Floats, Indices, Mask
from bfpa_ray.core.compiled.bits import copy_into
from bfpa_ray.core.compiled.kernels import inlined, subroutine
from bfpa_ray.problems.location.capacity.graph import FlowGraph
from bfpa_ray.problems.location.capacity.knapsacks import write_item


class Offers(NamedTuple):
    """For each site, a knapsack of the customers that it can serve for less than their prices.

    Attributes:
        items: A row for each item, with a stretch of rows for each site. The columns are gain over weight, gain, weight
            and customer. The gain is the customer's price less the link's cost, and the weight is the demand.
        ends: Where each site's items end. They begin at the graph's `first_item`.
    """

    items: Floats
    ends: Indices


def new_offers(graph: FlowGraph) -> Offers:
    return Offers(np.zeros((len(graph.site), 4)), np.zeros(len(graph.fixed), np.int64))


@subroutine
def gather(offers: Offers, graph: FlowGraph, prices: Floats, is_asked: Mask) -> None:
    """Write the items of the sites that are asked. All others get none."""
    copy_into(offers.ends, graph.first_item)
    for customer, price in enumerate(prices):
        demand = float(graph.demand[customer])
        # The cheapest link comes first. The last is left out, since it leads to no real site.
        for link in range(graph.first_link[customer], graph.first_link[customer + 1] - 1):
            if graph.cost[link] >= price:
                break
            site = graph.site[link]
            if is_asked[site]:
                write_item(offers.items, offers.ends[site], price - graph.cost[link], demand, customer)
                offers.ends[site] += 1


@inlined
def stretch_of(offers: Offers, graph: FlowGraph, site: int) -> slice:
    """Return the rows of `offers.items` that are a site's."""
    return slice(graph.first_item[site], offers.ends[site])
