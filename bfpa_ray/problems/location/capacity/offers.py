"""At a price for each customer, what each site can gain by serving some of them."""

from typing import NamedTuple

import numpy as np

from bfpa_ray.arrays import Floats, Indices, Mask
from bfpa_ray.compiled.bits import copy_into
from bfpa_ray.compiled.kernels import inlined, subroutine
from bfpa_ray.problems.location.capacity.knapsacks import write_item
from bfpa_ray.problems.location.capacity.layout import Layout


class Offers(NamedTuple):
    items: Floats  # A stretch for each site. The labels are customers.
    ends: Indices


def new_offers(layout: Layout) -> Offers:
    return Offers(np.zeros((len(layout.site), 4)), np.zeros(len(layout.fixed), np.int64))


@subroutine
def gather(offers: Offers, layout: Layout, prices: Floats, is_asked: Mask) -> None:
    copy_into(offers.ends, layout.first_item)
    for customer, price in enumerate(prices):
        demand = float(layout.demand[customer])
        for link in range(layout.first[customer], layout.first[customer + 1] - 1):
            if layout.cost[link] >= price:
                break
            site = layout.site[link]
            if is_asked[site]:
                write_item(offers.items, offers.ends[site], price - layout.cost[link], demand, customer)
                offers.ends[site] += 1


@inlined
def stretch_of(offers: Offers, layout: Layout, site: int) -> slice:
    return slice(layout.first_item[site], offers.ends[site])
