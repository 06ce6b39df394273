"""A solution as the solver holds it."""

from typing import NamedTuple

import numpy as np

from bfpa_ray.core.arrays import Floats, Indices


class Plan(NamedTuple):
    """Open sites, numbered as the instance's candidates. Without links, each customer goes to the cheapest of them."""

    sites: Indices
    cost: float
    links: Indices = np.zeros(0, np.int64)  # Those of the flow graph that carry something, by customer.
    shares: Floats = np.zeros(0)  # Of each link's customer's demand.
