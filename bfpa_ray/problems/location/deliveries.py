"""Who serves whom, where a customer may have several sites."""

from typing import NamedTuple

import numpy as np

from bfpa_ray.core.arrays import Floats, Indices
from bfpa_ray.problems.location.service.base import NOWHERE


class Deliveries(NamedTuple):
    """A table with a row for each customer and each site that serves it, sorted by customer.

    Attributes:
        sites: Each row's site; NOWHERE for a customer that no site serves.
        customers: Each row's customer.
        shares: The share of the customer's demand that the site serves.
    """

    sites: Indices
    customers: Indices
    shares: Floats

    @classmethod
    def whole(cls, serving: Indices) -> "Deliveries":
        """Make the deliveries in which each customer gets all its demand from the site that `serving` gives it."""
        return cls(serving, np.arange(len(serving)), np.ones(len(serving)))

    def main_sites(self) -> Indices:
        """Return the site with the largest share of each customer."""
        n_customers = self.customers[-1] + 1
        if len(self.customers) == n_customers:
            return self.sites
        largest_first = np.lexsort((-self.shares, self.customers))
        is_first_of_customer = np.diff(self.customers[largest_first], prepend=-1) > 0
        return self.sites[largest_first[is_first_of_customer]]

    def amounts(self, demand: Floats | None) -> Floats:
        """Return the amount that each row delivers. Without `demand`, every customer needs 1."""
        return self.shares if demand is None else self.shares * demand[self.customers]

    def loads(self, demand: Floats | None, n_sites: int) -> Floats:
        """Sum up the amount that each site delivers."""
        is_served = self.sites != NOWHERE
        return np.bincount(self.sites[is_served], self.amounts(demand)[is_served], n_sites).astype(float)
