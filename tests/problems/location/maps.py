"""Small location problems on maps, and their optima by brute force."""

import itertools
import math
from contextlib import contextmanager
from dataclasses import dataclass
from unittest import mock

import numpy as np
import pyarrow as pa
from hypothesis import strategies as st

from bfpa_ray import Tables
from bfpa_ray.problems.location.service import base, pairs, points
from bfpa_ray.search.instances.reading import CHECKS


@contextmanager
def without_matrices():
    """Treat every instance as a large one."""
    with (
        mock.patch.object(base, "FEW_PAIRS", 0),
        mock.patch.object(pairs, "FEW_PAIRS", 0),
        mock.patch.object(points, "FEW_PAIRS", 0),
    ):
        yield


def great_circle(first, second):
    """The kilometres between two (longitude, latitude) points, by another formula than the product's."""
    x1, y1 = map(math.radians, first)
    x2, y2 = map(math.radians, second)
    east = math.cos(y2) * math.sin(x2 - x1)
    north = math.cos(y1) * math.sin(y2) - math.sin(y1) * math.cos(y2) * math.cos(x2 - x1)
    up = math.sin(y1) * math.sin(y2) + math.cos(y1) * math.cos(y2) * math.cos(x2 - x1)
    return 6371.0088 * math.atan2(math.hypot(east, north), up)


@dataclass
class Map:
    """Sites and customers as lists of points, with the `options` that `load` is to be given."""

    sites: list
    customers: list
    spherical: bool
    fixed: list
    demand: list
    options: dict

    def distances(self):
        measure = great_circle if self.spherical else math.dist
        return np.array([[measure(site, customer) for customer in self.customers] for site in self.sites])

    def as_coordinates(self):
        axes = ("longitude", "latitude") if self.spherical else ("x", "y")

        def columns_of(points):
            return dict(zip(axes, zip(*points, strict=True), strict=True))

        sites = pa.table(columns_of(self.sites) | {"fixed_cost": self.fixed})
        customers = pa.table(columns_of(self.customers) | {"demand": self.demand})
        return Tables(sites=sites, customers=customers)

    def as_long_table(self):
        rows = [
            {
                "site": site,
                "customer": customer,
                "distance": distance,
                "fixed_cost": self.fixed[site],
                "demand": self.demand[customer],
            }
            for (site, customer), distance in np.ndenumerate(self.distances())
        ]
        return Tables(costs=pa.Table.from_pylist(rows))

    def cost(self, sites):
        """Infinite if these sites break a constraint."""
        return self._cost(list(sites), self.distances())

    def optimum(self):
        distances = self.distances()
        numbers = range(len(self.sites))
        subsets = (sites for size in numbers for sites in itertools.combinations(numbers, size + 1))
        return min(self._cost(list(sites), distances) for sites in subsets)

    def _cost(self, sites, distances):
        options = self.options
        closed = set(options.get("closed", ()))
        most = options.get("n_open") or options.get("max_open")
        if not options.get("n_open", 1) <= len(sites) <= (most or len(sites)):
            return math.inf
        if set(options.get("open", ())) - set(sites) or closed & set(sites):
            return math.inf
        nearest = distances[sites].min(axis=0)
        fixed = sum(self.fixed[site] for site in sites)
        if nearest.max() > options.get("max_distance", math.inf):
            return math.inf
        if "cover" not in options:
            return fixed + float(nearest @ self.demand)
        is_uncovered = nearest > options["cover"]
        if most:
            return float(is_uncovered @ np.array(self.demand))
        if is_uncovered.any():
            return math.inf
        has_fixed_costs = any(cost for site, cost in enumerate(self.fixed) if site not in closed)
        return fixed if has_fixed_costs else len(sites)


@st.composite
def small_maps(draw):
    """With points that coincide, ties, zeros, and requests that cannot be met."""
    rng = np.random.default_rng(draw(st.integers(0, 10**6)))
    spherical = draw(st.booleans())
    n = int(rng.integers(1, 9))
    m = int(rng.integers(1, 31))
    unit = 3000 if spherical else 1
    points = rng.integers(0, 6, (n + m, 2))
    if spherical:
        points = points * (70, 30) - (175, 80)
    fixed = rng.integers(0, 4, n) * unit * rng.choice([0, 1, 7.3])
    options = {
        rng.choice(["n_open", "max_open"]): int(rng.integers(1, n + 2)) if rng.random() < 0.8 else None,
        "cover": rng.uniform(0.5, 5) * unit if rng.random() < 0.35 else None,
        "max_distance": rng.uniform(2, 6) * unit if rng.random() < 0.35 else None,
        "open": [0] if rng.random() < 0.3 else None,
        "closed": [n - 1] if n > 1 and rng.random() < 0.3 else None,
    }
    options = {str(name): value for name, value in options.items() if value is not None}
    options["accept"] = CHECKS  # Odd maps are the point here.
    demand = rng.integers(0, 4, m) * rng.choice([1, 0.37])
    return Map(points[:n].tolist(), points[n:].tolist(), spherical, fixed.tolist(), demand.tolist(), options)


def random_map(seed, sites, customers, spherical=False, **options):
    rng = np.random.default_rng(seed)
    points = rng.integers(0, 40, (sites + customers, 2))
    if spherical:
        points = points * (9, 4) - (180, 78)
    fixed = rng.integers(20, 60, sites) * (500 if spherical else 1)
    demand = rng.integers(0, 5, customers)
    return Map(points[:sites].tolist(), points[sites:].tolist(), spherical, fixed.tolist(), demand.tolist(), options)
