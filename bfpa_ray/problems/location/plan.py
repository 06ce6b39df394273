"""A solution as the solver holds it."""

from typing import NamedTuple

import numpy as np

from bfpa_ray.core.arrays import Floats, Indices


class Plan(NamedTuple):
    """A set of open sites with its cost and, under capacities, who serves whom.

    Attributes:
        sites: The open sites, by their positions among the sites that may open.
        cost: What the plan costs.
        links: The links that carry something, by their numbers in the instance's flow graph, sorted by customer. If
            there are none, each customer goes to its cheapest open site.
        shares: The share of its customer's demand that each of those links carries.
    """

    sites: Indices
    cost: float
    links: Indices = np.zeros(0, np.int64)
    shares: Floats = np.zeros(0)
