"""Service costs from a matrix.

A link's *length* is its cost before that is multiplied by the demand and the cost of carrying a unit. Its *distance*
decides whether it is within reach.
"""

import math
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bfpa_ray.core.arrays import Floats, Indices
from bfpa_ray.errors import InputError
from bfpa_ray.problems.location.service.base import Service


class MatrixService(Service):
    """A matrix of lengths, with a row for each site. Without `distances`, the lengths stand for them."""

    def __init__(self, lengths: Floats, distances: Floats | None = None) -> None:
        self.lengths = lengths
        self.shape = (lengths.shape[0], lengths.shape[1])
        self.distances = None if distances is None else np.where(lengths < math.inf, distances, math.inf)

    def measure(self, sites: Any, customers: Any) -> tuple[Floats, Floats]:
        lengths = self.lengths[sites, customers]
        distances = lengths if self.distances is None else self.distances[sites, customers]
        return lengths, distances

    def arrays(self) -> list[NDArray[Any]]:
        """Return the arrays from which the instance's fingerprint is made."""
        return [self.lengths] if self.distances is None else [self.lengths, self.distances]

    def check(self, name: str) -> None:
        if not self.lengths.min() >= 0:  # This finds NaN too.
            site, customer = np.argwhere(~(self.lengths >= 0))[0]
            cost = self.lengths[site, customer]
            raise InputError(f"{name}: service_costs[{site}, {customer}] is {cost}; costs must be zero or more.")

    def can_afford_matrix(self) -> bool:
        return True

    @cached_property
    def matrix(self) -> Floats:
        matrix = np.ascontiguousarray(self._cost_rows(slice(None)))
        matrix.flags.writeable = False
        return matrix

    def cheapest(self, sites: Indices) -> Floats:
        """Return each customer's cost without the matrix, which each worker would have to make for itself."""
        return self._cost_rows(sites).min(axis=0, initial=math.inf)

    def _cost_rows(self, sites: Indices | slice) -> Floats:
        lengths = self.lengths[sites]
        distances = lengths if self.distances is None else self.distances[sites]
        return self.cost_function.cost(lengths, distances, slice(None))

    def rearranged(self, sites: Indices, customers: Indices) -> "MatrixService":
        """Return a service whose sites and customers are the ones of these numbers. One of -1 has no links."""

        def arranged(values: Floats) -> Floats:
            values = values[np.ix_(sites, customers)]
            values[sites < 0] = math.inf
            values[:, customers < 0] = math.inf
            return values

        distances = None if self.distances is None else arranged(self.distances)
        return MatrixService(arranged(self.lengths), distances)
