"""What service costs have in common, whether they come from a matrix, from some pairs or from coordinates."""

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
    """Turns the length and the distance of a link into its cost.

    A link's *length* is its cost before that is multiplied by the demand and by the *rate*, which is the cost of a unit
    of demand over a unit of length. Its *distance* decides whether it is within reach. The two are often the same.

    Attributes:
        weights: Each customer's demand times the rate, by which its lengths are multiplied; None for 1.
        max_distance: Links that are farther are forbidden.
        radius: With one, lengths play no part, and a customer within it is served for nothing.
        uncovered: What each customer costs if it lies beyond the radius; None if no customer may.
    """

    weights: Floats | None = None
    max_distance: float = math.inf
    radius: float | None = None
    uncovered: Floats | None = None

    def cost(self, length: Floats, distance: Floats, customers: Any) -> Floats:
        """Return the costs of some links. `customers` indexes their customers, and broadcasts against them."""
        cost = length
        if self.radius is not None:
            beyond = math.inf if self.uncovered is None else self.uncovered[customers]
            cost = np.where(distance <= self.radius, 0.0, beyond)
        elif self.weights is not None:
            # A forbidden link stays so, even for a customer of weight zero.
            cost = np.full(length.shape, math.inf)
            np.multiply(length, self.weights[customers], out=cost, where=length < math.inf)
        if self.max_distance == math.inf:
            return cost
        return np.where(distance <= self.max_distance, cost, math.inf)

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
    """A list of links, as three arrays of one length: each link's site, its customer and its cost."""

    sites: Indices
    customers: Indices
    costs: Floats

    def where(self, is_kept: Mask) -> "Pairs":
        """Return the links that a mask selects."""
        return Pairs(self.sites[is_kept], self.customers[is_kept], self.costs[is_kept])


class Service:
    """What it costs to serve each customer from each site.

    A subclass gives each link a length and a distance, which are infinite where the link is forbidden.

    Attributes:
        shape: The numbers of sites and of customers.
        cost_function: Turns lengths and distances into costs.
        distance_unit: Such as "km". It is empty if it is not known, and None if the distances may be mere costs.
    """

    shape: tuple[int, int]
    cost_function = CostFunction()
    distance_unit: str | None = None

    def measure(self, sites: Any, customers: Any) -> tuple[Floats, Floats]:
        """Return the lengths and distances of pairs, whose numbers broadcast as in NumPy.

        `customers` may be a slice.
        """
        raise NotImplementedError

    def arrays(self) -> list[NDArray[Any]]:
        """Return all that the lengths and distances depend on, for a fingerprint."""
        raise NotImplementedError

    def rearranged(self, sites: Indices, customers: Indices) -> "Service":
        """Return a service whose sites and customers are the ones of these numbers. One of -1 has no links."""
        raise NotImplementedError

    def check(self, name: str) -> None:
        """Refuse costs that no search can take."""

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "matrix"}

    def with_cost_function(self, **changes: Any) -> Self:
        """Return a copy in whose cost function some fields are changed. It shares the lengths and distances."""
        changed = copy.copy(self)
        changed.cost_function = replace(self.cost_function, **changes)
        return changed

    def with_lengths_as_distances(self, unit: str | None = "") -> Self:
        """Note that the distances are true ones, and in which unit. With None, they may still be mere costs."""
        self.distance_unit = unit
        return self

    def is_small(self) -> bool:
        """Tell whether there are so few pairs that a matrix is the quickest way to hold them."""
        return math.prod(self.shape) <= FEW_PAIRS

    def can_afford_matrix(self) -> bool:
        """Tell whether the matrix takes no more memory than is in use anyway."""
        return self.is_small()

    def costs(self, sites: Any, customers: Any) -> Floats:
        """Return the costs of pairs, which are given as to `measure`."""
        lengths, distances = self.measure(sites, customers)
        return self.cost_function.cost(lengths, distances, customers)

    @cached_property
    def matrix(self) -> Floats:
        """The read-only costs of all pairs, with a row for each site."""
        matrix = np.empty(self.shape)
        for block in self._blocks(np.arange(self.shape[0])):
            matrix[block] = self.costs(block[:, None], slice(None))
        matrix.flags.writeable = False
        return matrix

    def cheapest(self, sites: Indices) -> Floats:
        """Return what each customer costs while `sites` are open."""
        if not len(sites):
            return np.full(self.shape[1], math.inf)
        if self.can_afford_matrix():
            return self.matrix[sites].min(axis=0)
        return self.costs_from(self.serving(sites))

    def upper_bounds(self, may_open: Mask) -> Floats:
        """Return for each customer an upper bound on its cheapest cost at these sites; infinite if none serves it."""
        if self.cost_function.uncovered is not None and self.cost_function.allows_unserved() and may_open.any():
            return self.cost_function.uncovered
        if self.can_afford_matrix():
            return self.matrix.min(axis=0, where=may_open[:, None], initial=math.inf)
        return self.cheapest(np.flatnonzero(may_open))

    def costs_from(self, serving: Indices) -> Floats:
        """Return what each customer costs at the site that `serving` gives it, which may be NOWHERE."""
        costs = self.costs(serving.clip(0), np.arange(len(serving)))
        unserved = self.cost_function.uncovered if self.cost_function.allows_unserved() else math.inf
        return np.where(serving == NOWHERE, unserved, costs)  # type: ignore[arg-type]

    def serving(self, sites: Indices) -> Indices:
        """Find each customer's cheapest of `sites` within reach, or under a radius its nearest; else NOWHERE."""
        customers = np.arange(self.shape[1])
        serving = np.full(len(customers), NOWHERE)
        least = np.full(len(customers), math.inf)
        for block in self._blocks(sites):
            lengths, distances = self.measure(block[:, None], customers)
            keys = self._sort_keys(lengths, distances, customers)
            best = keys.argmin(axis=0)
            best_keys = keys[best, customers]
            is_better = best_keys < least
            serving[is_better] = block[best[is_better]]
            least[is_better] = best_keys[is_better]
        return serving

    def count_links(self, sites: Indices) -> int:
        """Count about as many links as `links` would give, and never fewer."""
        count = 0
        for block in self._blocks(sites):
            costs = self.costs(block[:, None], slice(None))
            count += int(np.isfinite(costs).sum())
        return count

    def links(self, sites: Indices) -> Pairs:
        """List the links within reach, by customer, each one's best first. Their sites are positions in `sites`."""
        n_customers = self.shape[1]
        step = max(1, FEW_PAIRS // len(sites))
        parts = []
        for first in range(0, n_customers, step):
            customers = np.arange(first, min(first + step, n_customers))
            parts.append(self._links_of(sites, customers[:, None]))
        return Pairs(*map(np.concatenate, zip(*parts, strict=True)))

    def _links_of(self, sites: Indices, customers: Indices) -> Pairs:
        """List the links of a column of customers, as `links` does."""
        lengths, distances = self.measure(sites, customers)
        keys = self._sort_keys(lengths, distances, customers)
        ranked = np.argsort(keys, axis=1, kind="stable")
        is_kept = np.take_along_axis(keys, ranked, axis=1) < math.inf
        costs = np.take_along_axis(self.cost_function.cost(lengths, distances, customers), ranked, axis=1)
        link_customers = np.broadcast_to(customers, ranked.shape)
        return Pairs(ranked[is_kept].astype(np.int32), link_customers[is_kept].astype(np.int32), costs[is_kept])

    def _sort_keys(self, length: Floats, distance: Floats, customers: Any) -> Floats:
        """Return what customers rank their links by: cost, or under a radius distance. It is infinite out of reach."""
        cost_function = self.cost_function
        keys = cost_function.cost(length, distance, customers) if cost_function.radius is None else distance
        reach = cost_function.reach()
        return keys if reach == math.inf else np.where(distance <= reach, keys, math.inf)

    def _blocks(self, sites: Indices) -> list[Indices]:
        """Split sites into blocks whose rows of costs are few enough to stay in the processor's cache."""
        step = max(1, FEW_PAIRS // (16 * self.shape[1]))
        return [sites[first : first + step] for first in range(0, len(sites), step)]


def fits_a_matrix(sites: int, customers: int) -> bool:
    return sites <= MAX_BITS and sites * customers <= MAX_PAIRS
