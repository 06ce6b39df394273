"""Who serves whom, where a customer may have several sites."""

from typing import NamedTuple

import numpy as np

from bfpa_ray.core.arrays import Floats, Indices
from bfpa_ray.problems.location.service.base import NOWHERE


class Deliveries(NamedTuple):
    """A row for each customer and site that serves it, by customer. One that no site serves has NOWHERE."""

    sites: Indices
    customers: Indices
    shares: Floats  # Of the customer's demand.

    @classmethod
    def whole(cls, serving: Indices) -> "Deliveries":
        return cls(serving, np.arange(len(serving)), np.ones(len(serving)))

    def main_sites(self) -> Indices:
        """Return the site with the largest share of each customer."""
        if len(self.customers) == self.customers[-1] + 1:
            return self.sites
        order = np.lexsort((-self.shares, self.customers))
        return self.sites[order[np.diff(self.customers[order], prepend=-1) > 0]]

    def amounts(self, demand: Floats | None) -> Floats:
        return self.shares if demand is None else self.shares * demand[self.customers]

    def loads(self, demand: Floats | None, n_sites: int) -> Floats:
        is_served = self.sites != NOWHERE
        return np.bincount(self.sites[is_served], self.amounts(demand)[is_served], n_sites).astype(float)
