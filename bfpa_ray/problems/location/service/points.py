"""Distances from coordinates, worked out when they are needed.

A link's *length* is its cost before that is multiplied by the demand and the cost of carrying a unit. The *reach* is
the distance beyond which a site is of no use to a customer.
"""

import math
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bfpa_ray.core.arrays import Floats, Indices, Mask
from bfpa_ray.errors import InputError
from bfpa_ray.problems.location.service.base import FEW_PAIRS, NOWHERE, Pairs, Service
from bfpa_ray.problems.location.service.pairs import PairService

EARTH_RADIUS_KM = 6371.0088
ROUNDINGS = ("none", "floor", "nearest", "up")
_LARGEST_COORDINATE = 1e50


class Geography(NamedTuple):
    """Where the sites and the customers lie.

    Attributes:
        sites: A row of two coordinates for each site.
        customers: A row of two coordinates for each customer.
        spherical: Whether a row is (longitude, latitude) in degrees, and not (x, y).
    """

    sites: Floats
    customers: Floats
    spherical: bool


class PointService(Service):
    """Euclidean distances, or great-circle kilometres, rounded as one of ROUNDINGS says. They are the lengths too."""

    def __init__(self, geography: Geography, rounding: str = "none") -> None:
        self.geography = geography
        self.rounding = rounding
        self.shape = len(geography.sites), len(geography.customers)
        self.distance_unit = "km" if geography.spherical else ""

    def measure(self, sites: Any, customers: Any) -> tuple[Floats, Floats]:
        site_x, site_y, site_cosine = self._site_axes[:, sites]
        x, y, cosine = self._customer_axes[:, customers]
        if self.geography.spherical:
            haversine = np.sin((y - site_y) / 2) ** 2 + site_cosine * cosine * np.sin((x - site_x) / 2) ** 2
            # To the millimetre, since the last bits of sines differ between machines.
            distance = np.round(2 * EARTH_RADIUS_KM * np.arcsin(np.sqrt(np.minimum(haversine, 1))), 6)
        else:
            distance = np.sqrt((x - site_x) ** 2 + (y - site_y) ** 2)
        distance = rounded_distances(distance, self.rounding)
        return distance, distance

    def arrays(self) -> list[NDArray[Any]]:
        """Return the arrays from which the instance's fingerprint is made."""
        sites, customers, spherical = self.geography
        return [sites.ravel(), customers.ravel(), np.array([spherical, ROUNDINGS.index(self.rounding)])]

    def check(self, name: str) -> None:
        sites, customers, _ = self.geography
        if not all(np.abs(points).max() < _LARGEST_COORDINATE for points in (sites, customers)):
            raise InputError(f"{name}: a coordinate is past the limit of {_LARGEST_COORDINATE:g}.")

    def upper_bounds(self, may_open: Mask) -> Floats:
        """Return for each customer an upper bound on its cheapest cost at these sites."""
        if self.cost_function.reach() < math.inf or self.is_small() or not may_open.any():
            return super().upper_bounds(may_open)
        return self.costs(may_open.argmax(), slice(None))  # With no limit on distance, any one site serves everyone.

    def serving(self, sites: Indices) -> Indices:
        """Find each customer's best of `sites`, or NOWHERE."""
        if len(sites) * self.shape[1] <= FEW_PAIRS:
            return super().serving(sites)
        customers = np.arange(self.shape[1])
        # The k-d tree measures otherwise than `measure`, so a near tie is settled by the latter.
        two_nearest = self.nearest(sites, 2)
        lengths, distances = self.measure(two_nearest, customers[:, None])
        keys = self._sort_keys(lengths, distances, customers[:, None])
        best = two_nearest[customers, keys.argmin(axis=1)]
        return np.where(keys.min(axis=1) < math.inf, best, NOWHERE)

    def count_links(self, sites: Indices) -> int:
        if self.is_small() or self.cost_function.reach() == math.inf:
            return len(sites) * self.shape[1]
        site_tree = self._tree(self.geography.sites[sites])
        customer_tree = self._tree(self.geography.customers)
        return int(site_tree.count_neighbors(customer_tree, self._reach_in_space()))

    def links(self, sites: Indices) -> Pairs:
        """List the links within reach, by customer, each one's best first. Their sites are positions in `sites`."""
        if self.is_small() or self.cost_function.reach() == math.inf:
            return super().links(sites)
        site_tree = self._tree(self.geography.sites[sites])
        customer_tree = self._tree(self.geography.customers)
        near = site_tree.sparse_distance_matrix(customer_tree, self._reach_in_space(), output_type="ndarray")
        link_sites = sites[near["i"]]
        link_customers = near["j"]
        lengths, _ = self.measure(link_sites, link_customers)
        pairs = PairService(self.shape, link_sites, link_customers, lengths)
        pairs.cost_function = self.cost_function
        return pairs.links(sites)

    def nearest(self, sites: Indices, count: int) -> Indices:
        """Return a row for each customer, of the `count` nearest of `sites`."""
        ranks = [*range(1, min(count, len(sites)) + 1)]
        site_tree = self._tree(self.geography.sites[sites])
        _, positions = site_tree.query(self.in_space(self.geography.customers).T, ranks)
        return sites[positions]

    def in_space(self, points: Floats) -> Floats:
        """Turn points into three rows, of x, y and z, in which the straight line grows with the true distance.

        Longitudes and latitudes come to lie on a sphere of radius 1.
        """
        if not self.geography.spherical:
            return np.stack([*points.T, np.zeros(len(points))])
        longitude, latitude = points.T
        cos_latitude = _sine(latitude + 90)
        return np.stack([cos_latitude * _sine(longitude + 90), cos_latitude * _sine(longitude), _sine(latitude)])

    def _tree(self, points: Floats) -> Any:
        from scipy.spatial import KDTree

        return KDTree(self.in_space(points).T)

    def _reach_in_space(self) -> float:
        """Return a straight line that no link within reach exceeds, with room for any rounding."""
        reach = self.cost_function.reach() * (1 + 1e-9) + (self.rounding != "none")
        return (reach + 1e-5) / EARTH_RADIUS_KM if self.geography.spherical else reach

    @cached_property
    def _site_axes(self) -> Floats:
        """Rows of the sites' x, y and cos y. On a sphere they are in radians; on a plane the last is not used."""
        x, y = self._axes(self.geography.sites)
        return np.stack([x, y, [*map(math.cos, y.tolist())] if self.geography.spherical else y])

    @cached_property
    def _customer_axes(self) -> Floats:
        """The same three rows for the customers."""
        x, y = self._axes(self.geography.customers)
        return np.stack([x, y, np.cos(y) if self.geography.spherical else y])

    def _axes(self, points: Floats) -> Floats:
        return np.radians(points.T) if self.geography.spherical else points.T


def rounded_distances(distances: Floats, rounding: str) -> Floats:
    """Round distances as one of ROUNDINGS says. With "nearest", a half goes up."""
    if rounding == "none":
        return distances
    if rounding == "up":
        return np.ceil(distances)
    return np.floor(distances + (0.5 if rounding == "nearest" else 0.0))


def _sine(degrees: Floats) -> Floats:
    """Compute the sine by its series, which unlike a maths library gives the same bits on every machine."""
    within_180 = degrees - 360 * np.round(degrees / 360)
    within_90 = np.where(np.abs(within_180) > 90, np.copysign(180, within_180) - within_180, within_180)
    angle = within_90 * (math.pi / 180)
    total = np.ones(len(angle))
    for power in range(24, 0, -2):
        total = 1 - total * angle * angle / (power * (power + 1))
    return angle * total
