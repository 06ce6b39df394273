"""Distances from coordinates, worked out when they are needed."""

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
    """Rows of (x, y), or of (longitude, latitude) when `spherical`."""

    sites: Floats
    customers: Floats
    spherical: bool


class PointService(Service):
    """Euclidean distances, or great-circle kilometres."""

    def __init__(self, geography: Geography, rounding: str = "none") -> None:
        self.geography = geography
        self.rounding = rounding
        self.shape = len(geography.sites), len(geography.customers)
        self.distance_unit = "km" if geography.spherical else ""

    def measure(self, sites: Any, customers: Any) -> tuple[Floats, Floats]:
        x, y, site_cosine = self._site_axes[:, sites]
        xs, ys, cosines = self._customer_axes[:, customers]
        if self.geography.spherical:
            haversine = np.sin((ys - y) / 2) ** 2 + site_cosine * cosines * np.sin((xs - x) / 2) ** 2
            # To the millimetre, since the last bits of sines differ between machines.
            distance = np.round(2 * EARTH_RADIUS_KM * np.arcsin(np.sqrt(np.minimum(haversine, 1))), 6)
        else:
            distance = np.sqrt((xs - x) ** 2 + (ys - y) ** 2)
        distance = rounded_distances(distance, self.rounding)
        return distance, distance

    def numbers(self) -> list[NDArray[Any]]:
        sites, customers, spherical = self.geography
        return [sites.ravel(), customers.ravel(), np.array([spherical, ROUNDINGS.index(self.rounding)])]

    def check(self, name: str) -> None:
        if not all(np.abs(points).max() < _LARGEST_COORDINATE for points in self.geography[:2]):
            raise InputError(f"{name}: a coordinate is past the limit of {_LARGEST_COORDINATE:g}.")

    def enough_for_each(self, may_open: Mask) -> Floats:
        if self.cost_function.reach() < math.inf or self.is_small() or not may_open.any():
            return super().enough_for_each(may_open)
        return self.costs(may_open.argmax(), slice(None))

    def serving(self, sites: Indices) -> Indices:
        if len(sites) * self.shape[1] <= FEW_PAIRS:
            return super().serving(sites)
        customers = np.arange(self.shape[1])
        # The index measures otherwise than `measure`, so a near tie is settled by the latter.
        near = self.nearest(sites, 2)
        orders = self._orders(*self.measure(near, customers[:, None]), customers[:, None])
        return np.where(orders.min(axis=1) < math.inf, near[customers, orders.argmin(axis=1)], NOWHERE)

    def count_links(self, sites: Indices) -> int:
        if self.is_small() or self.cost_function.reach() == math.inf:
            return len(sites) * self.shape[1]
        site_tree = self._tree(self.geography.sites[sites])
        customer_tree = self._tree(self.geography.customers)
        return int(site_tree.count_neighbors(customer_tree, self._reach_in_space()))

    def links(self, sites: Indices) -> Pairs:
        if self.is_small() or self.cost_function.reach() == math.inf:
            return super().links(sites)
        site_tree = self._tree(self.geography.sites[sites])
        customer_tree = self._tree(self.geography.customers)
        near = site_tree.sparse_distance_matrix(customer_tree, self._reach_in_space(), output_type="ndarray")
        ends = sites[near["i"]], near["j"]
        pairs = PairService(self.shape, *ends, self.measure(*ends)[0])
        pairs.cost_function = self.cost_function
        return pairs.links(sites)

    def nearest(self, sites: Indices, count: int) -> Indices:
        """Return a row for each customer, of the `count` nearest of `sites`."""
        ranks = [*range(1, min(count, len(sites)) + 1)]
        return sites[self._tree(self.geography.sites[sites]).query(self.in_space(self.geography.customers).T, ranks)[1]]

    def in_space(self, points: Floats) -> Floats:
        """Turn points into rows of x, y and z, between which the straight line grows with the distance.

        A sphere has radius 1.
        """
        if not self.geography.spherical:
            return np.stack([*points.T, np.zeros(len(points))])
        longitude, latitude = points.T
        ring = _sine(latitude + 90)
        return np.stack([ring * _sine(longitude + 90), ring * _sine(longitude), _sine(latitude)])

    def _tree(self, points: Floats) -> Any:
        from scipy.spatial import KDTree

        return KDTree(self.in_space(points).T)

    def _reach_in_space(self) -> float:
        """Return the straight line that the reach comes to, with room for any rounding."""
        reach = self.cost_function.reach() * (1 + 1e-9) + (self.rounding != "none")
        return (reach + 1e-5) / EARTH_RADIUS_KM if self.geography.spherical else reach

    @cached_property
    def _site_axes(self) -> Floats:
        x, y = self._axes(self.geography.sites)
        return np.stack([x, y, [*map(math.cos, y.tolist())] if self.geography.spherical else y])

    @cached_property
    def _customer_axes(self) -> Floats:
        x, y = self._axes(self.geography.customers)
        return np.stack([x, y, np.cos(y) if self.geography.spherical else y])

    def _axes(self, points: Floats) -> Floats:
        return np.radians(points.T) if self.geography.spherical else points.T


def rounded_distances(distances: Floats, rounding: str) -> Floats:
    if rounding == "none":
        return distances
    return np.ceil(distances) if rounding == "up" else np.floor(distances + 0.5 * (rounding == "nearest"))


def _sine(degrees: Floats) -> Floats:
    """Compute the sine by its series, which unlike a maths library gives the same bits on every machine."""
    turned = degrees - 360 * np.round(degrees / 360)
    angle = np.where(np.abs(turned) > 90, np.copysign(180, turned) - turned, turned) * (math.pi / 180)
    total = np.ones(len(angle))
    for power in range(24, 0, -2):
        total = 1 - total * angle * angle / (power * (power + 1))
    return angle * total
