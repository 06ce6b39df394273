"""What the three kinds of service costs have in common."""

import copy
import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from bfpa_ray.core.arrays import Floats, Indices, Mask
from bfpa_ray.search.problem import MAX_BITS

MAX_PAIRS = 100_000_000
FEW_PAIRS = 1_000_000  # Up to so many, a matrix is the quickest way to hold the costs.
PAIRS_AT_ONCE = 1_000_000  # A pass over all the pairs measures about so many at a time, to spare memory.
NOWHERE = -1  # The site of a customer that no site serves.


@dataclass(frozen=True)
class CostFunction:
    """Turns a pair's *length*, which is its cost before demand and rate, and its distance into its cost."""

    weights: Floats | None = None  # Of each customer: demand x rate.
    max_distance: float = math.inf
    radius: float | None = None  # With one, lengths play no part, and a customer within it is served for nothing.
    uncovered: Floats | None = None  # What a customer beyond the radius costs; None if there must be none.

    def cost(self, length: Floats, distance: Floats, customers: Any) -> Floats:
        cost = length
        if self.radius is not None:
            beyond = math.inf if self.uncovered is None else self.uncovered[customers]
            cost = np.where(distance <= self.radius, 0.0, beyond)
        elif self.weights is not None:
            cost = np.full(length.shape, math.inf)
            np.multiply(length, self.weights[customers], cost, where=length < math.inf)
        return cost if self.max_distance == math.inf else np.where(distance <= self.max_distance, cost, math.inf)

    def is_max_cover(self) -> bool:
        """Tell whether the cost is the demand that is left uncovered."""
        return self.uncovered is not None

    def allows_unserved(self) -> bool:
        """Tell whether a customer may go without any site."""
        return self.is_max_cover() and self.max_distance == math.inf

    def is_cover(self) -> bool:
        """Tell whether all the links within reach are free."""
        return self.radius is not None and self.reach() <= self.radius

    def reach(self) -> float:
        """Return the distance beyond which a site is of no use to a customer."""
        if self.radius is None or (self.is_max_cover() and not self.allows_unserved()):
            return self.max_distance
        return min(self.radius, self.max_distance)


class Pairs(NamedTuple):
    sites: Indices
    customers: Indices
    costs: Floats

    def where(self, is_kept: Mask) -> "Pairs":
        return Pairs(self.sites[is_kept], self.customers[is_kept], self.costs[is_kept])


class Service:
    """What it costs to serve each customer from each site.

    Lengths and distances are infinite where a link is forbidden.
    """

    shape: tuple[int, int]  # Sites and customers.
    cost_function = CostFunction()
    distance_unit: str | None = None  # Empty if it is not known, and None if the distances may be mere costs.

    def measure(self, sites: Any, customers: Any) -> tuple[Floats, Floats]:
        """Return the lengths and distances of pairs, whose numbers broadcast as in NumPy.

        `customers` may be a slice.
        """
        raise NotImplementedError

    def numbers(self) -> list[NDArray[Any]]:
        """Return all that the lengths and distances depend on, for a fingerprint."""
        raise NotImplementedError

    def rearranged(self, sites: Indices, customers: Indices) -> "Service":
        """Reorder the sites and customers.

        Each new site or customer is the old one of that number. With -1 it has no links.
        """
        raise NotImplementedError

    def check(self, name: str) -> None:
        """Refuse costs that no search can take."""

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "matrix"}

    def with_cost_function(self, **changes: Any) -> Self:
        changed = copy.copy(self)
        changed.cost_function = replace(self.cost_function, **changes)
        return changed

    def as_distances(self, unit: str | None = "") -> Self:
        """Note that the distances are true ones, and in which unit."""
        self.distance_unit = unit
        return self

    def is_small(self) -> bool:
        return math.prod(self.shape) <= FEW_PAIRS

    def holds_every_pair(self) -> bool:
        """Tell whether the matrix takes no more memory than is in use anyway."""
        return self.is_small()

    def costs(self, sites: Any, customers: Any) -> Floats:
        return self.cost_function.cost(*self.measure(sites, customers), customers)

    @cached_property
    def matrix(self) -> Floats:
        matrix = np.empty(self.shape)
        for block in self._blocks(np.arange(self.shape[0])):
            matrix[block] = self.costs(block[:, None], slice(None))
        matrix.flags.writeable = False
        return matrix

    def cheapest(self, sites: Indices) -> Floats:
        """Return what each customer costs while `sites` are open."""
        if not len(sites):
            return np.full(self.shape[1], math.inf)
        return self.matrix[sites].min(axis=0) if self.holds_every_pair() else self.costs_from(self.serving(sites))

    def enough_for_each(self, may_open: Mask) -> Floats:
        """Give each customer a cost for which one of these sites serves it; infinite if none can."""
        if self.cost_function.uncovered is not None and self.cost_function.allows_unserved() and may_open.any():
            return self.cost_function.uncovered
        if self.holds_every_pair():
            return self.matrix.min(axis=0, where=may_open[:, None], initial=math.inf)
        return self.cheapest(np.flatnonzero(may_open))

    def costs_from(self, serving: Indices) -> Floats:
        unserved = self.cost_function.uncovered if self.cost_function.allows_unserved() else math.inf
        return np.where(serving == NOWHERE, unserved, self.costs(serving.clip(0), np.arange(len(serving))))  # type: ignore[arg-type]

    def serving(self, sites: Indices) -> Indices:
        """Find each customer's cheapest of `sites` within reach, or under a radius its nearest; else NOWHERE."""
        customers = np.arange(self.shape[1])
        serving = np.full(len(customers), NOWHERE)
        least = np.full(len(customers), math.inf)
        for block in self._blocks(sites):
            orders = self._orders(*self.measure(block[:, None], customers), customers)
            best = orders.argmin(axis=0)
            is_better = orders[best, customers] < least
            serving[is_better], least[is_better] = block[best[is_better]], orders[best, customers][is_better]
        return serving

    def count_links(self, sites: Indices) -> int:
        """Count about as many links as `links` would give, and never fewer."""
        return sum(int(np.isfinite(self.costs(block[:, None], slice(None))).sum()) for block in self._blocks(sites))

    def links(self, sites: Indices) -> Pairs:
        """List the links within reach, by customer, each one's best first. Their sites are positions in `sites`."""
        parts = []
        step = max(1, FEW_PAIRS // len(sites))
        for first in range(0, self.shape[1], step):
            customers = np.arange(first, min(first + step, self.shape[1]))[:, None]
            measures = self.measure(sites, customers)
            orders = self._orders(*measures, customers)
            ranked = np.argsort(orders, axis=1, kind="stable")
            is_kept = np.take_along_axis(orders, ranked, axis=1) < math.inf
            costs = np.take_along_axis(self.cost_function.cost(*measures, customers), ranked, axis=1)
            owners = np.broadcast_to(customers, ranked.shape)
            parts.append((ranked[is_kept].astype(np.int32), owners[is_kept].astype(np.int32), costs[is_kept]))
        return Pairs(*map(np.concatenate, zip(*parts, strict=True)))

    def _orders(self, length: Floats, distance: Floats, customers: Any) -> Floats:
        """Return what a customer prefers its sites by; infinite for those out of reach."""
        order = self.cost_function.cost(length, distance, customers) if self.cost_function.radius is None else distance
        return (
            order
            if self.cost_function.reach() == math.inf
            else np.where(distance <= self.cost_function.reach(), order, math.inf)
        )

    def _blocks(self, sites: Indices) -> list[Indices]:
        step = max(1, FEW_PAIRS // (16 * self.shape[1]))  # Few enough to stay in the processor's cache.
        return [sites[first : first + step] for first in range(0, len(sites), step)]


def fits_a_matrix(sites: int, customers: int) -> bool:
    return sites <= MAX_BITS and sites * customers <= MAX_PAIRS
