"""Service costs for some pairs of a site and a customer only. All others are forbidden.

A link's *length* is its cost before that is multiplied by the demand and the cost of carrying a unit. Its *distance*
decides whether it is within reach.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bfpa_ray.core.arrays import Floats, Indices
from bfpa_ray.problems.location.service.base import FEW_PAIRS, NOWHERE, Pairs, Service, fits_a_matrix
from bfpa_ray.problems.location.service.matrix import MatrixService


class PairService(Service):
    """Lengths for some pairs. No pair may be given twice. Without `distances`, the lengths stand for them.

    The pairs are kept sorted by their *codes*, customer × number of sites + site, and found by binary search.
    """

    def __init__(
        self,
        shape: tuple[int, int],
        sites: Indices,
        customers: Indices,
        lengths: Floats,
        distances: Floats | None = None,
    ) -> None:
        self.shape = shape
        codes = customers * shape[0] + sites
        order = np.flatnonzero(lengths < math.inf)
        order = order[np.argsort(codes[order])]
        # One more entry, past all pairs, answers for those that are missing.
        self._codes = np.append(codes[order], math.prod(shape))
        self._lengths = np.append(lengths[order], math.inf)
        self._distances = self._lengths if distances is None else np.append(distances[order], math.inf)

    def measure(self, sites: Any, customers: Any) -> tuple[Floats, Floats]:
        codes = np.arange(self.shape[1])[customers] * self.shape[0] + sites
        entries = np.searchsorted(self._codes, codes)
        entries = np.where(self._codes[entries] == codes, entries, -1)
        return self._lengths[entries], self._distances[entries]

    def arrays(self) -> list[NDArray[Any]]:
        """Return the arrays from which the instance's fingerprint is made."""
        return [self._codes, self._lengths, self._distances]

    def serving(self, sites: Indices) -> Indices:
        """Find each customer's best of `sites`, or NOWHERE."""
        links = self.links(sites)
        serving = np.full(self.shape[1], NOWHERE)
        is_first = np.diff(links.customers, prepend=-1) > 0
        serving[links.customers[is_first]] = sites[links.sites[is_first]]
        return serving

    def count_links(self, sites: Indices) -> int:
        is_near = self._distances[:-1] <= self.cost_function.reach()
        link_sites = self._codes[:-1][is_near] % self.shape[0]
        return int(np.isin(link_sites, sites).sum())

    def links(self, sites: Indices) -> Pairs:
        """List the links within reach, by customer, each one's best first. Their sites are positions in `sites`."""
        customers, link_sites = np.divmod(self._codes[:-1], self.shape[0])
        positions = _positions(sites, self.shape[0])[link_sites]
        lengths = self._lengths[:-1]
        distances = self._distances[:-1]
        keys = self._sort_keys(lengths, distances, customers)
        kept = np.flatnonzero((positions >= 0) & (keys < math.inf))
        kept = kept[np.lexsort((keys[kept], customers[kept]))]
        costs = self.cost_function.cost(lengths, distances, customers)
        return Pairs(positions[kept], customers[kept], costs[kept])

    def rearranged(self, sites: Indices, customers: Indices) -> "PairService":
        """Return a service whose sites and customers are the ones of these numbers. One of -1 has no links."""
        old_customers, old_sites = np.divmod(self._codes[:-1], self.shape[0])
        rows = _positions(sites, self.shape[0])[old_sites]
        columns = _positions(customers, self.shape[1])[old_customers]
        kept = np.flatnonzero((rows >= 0) & (columns >= 0))
        distances = None if self._distances is self._lengths else self._distances[kept]
        return PairService((len(sites), len(customers)), rows[kept], columns[kept], self._lengths[kept], distances)


def service_of(
    shape: tuple[int, int], sites: Indices, customers: Indices, lengths: Floats, distances: Floats | None = None
) -> Service:
    """Hold some pairs: as a matrix if that is small, or at least half full."""
    size = math.prod(shape)
    is_sparse = size > 2 * len(lengths)
    if size > FEW_PAIRS and (is_sparse or not fits_a_matrix(*shape)):
        return PairService(shape, sites, customers, lengths, distances)

    def filled(values: Floats) -> Floats:
        matrix = np.full(shape, math.inf)
        matrix.reshape(-1)[sites * shape[1] + customers] = values
        return matrix

    return MatrixService(filled(lengths), None if distances is None else filled(distances))


def _positions(chosen: Indices, count: int) -> Indices:
    """Find where each number below `count` stands in `chosen`, or -1."""
    positions = np.full(count + 1, -1)  # An entry of -1 in `chosen` writes to the spare place at the end.
    positions[chosen] = np.arange(len(chosen))
    return positions[:count]
