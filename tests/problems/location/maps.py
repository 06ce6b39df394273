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
    (x1, y1), (x2, y2) = (map(math.radians, point) for point in (first, second))
    across = math.hypot(
        math.cos(y2) * math.sin(x2 - x1), math.cos(y1) * math.sin(y2) - math.sin(y1) * math.cos(y2) * math.cos(x2 - x1)
    )
    return 6371.0088 * math.atan2(across, math.sin(y1) * math.sin(y2) + math.cos(y1) * math.cos(y2) * math.cos(x2 - x1))


@dataclass
class Map:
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
        sites, customers = (
            dict(zip(axes, zip(*one, strict=True), strict=True)) for one in (self.sites, self.customers)
        )
        return Tables(
            sites=pa.table(sites | {"fixed_cost": self.fixed}), customers=pa.table(customers | {"demand": self.demand})
        )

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
        options = self.options
        sites = list(sites)
        most = options.get("n_open") or options.get("max_open")
        if not options.get("n_open", 1) <= len(sites) <= (most or len(sites)):
            return math.inf
        if set(options.get("open", ())) - set(sites) or set(options.get("closed", ())) & set(sites):
            return math.inf
        nearest = self.distances()[sites].min(axis=0)
        fixed = sum(self.fixed[site] for site in sites)
        if nearest.max() > options.get("max_distance", math.inf):
            return math.inf
        if "cover" not in options:
            return fixed + float(nearest @ self.demand)
        if most:
            return float((nearest > options["cover"]) @ np.array(self.demand))
        has_fixed_costs = any(cost for site, cost in enumerate(self.fixed) if site not in options.get("closed", ()))
        return math.inf if nearest.max() > options["cover"] else fixed if has_fixed_costs else len(sites)

    def optimum(self):
        numbers = range(len(self.sites))
        return min(self.cost(sites) for size in numbers for sites in itertools.combinations(numbers, size + 1))


@st.composite
def small_maps(draw):
    """With points that coincide, ties, zeros, and requests that cannot be met."""
    rng = np.random.default_rng(draw(st.integers(0, 10**6)))
    spherical = draw(st.booleans())
    n = int(rng.integers(1, 9))
    m = int(rng.integers(1, 31))
    unit = 3000 if spherical else 1
    points = rng.integers(0, 6, (n + m, 2)) * ((70, 30) if spherical else 1) - ((175, 80) if spherical else 0)
    fixed = rng.integers(0, 4, n) * unit * rng.choice([0, 1, 7.3])
    options = {
        rng.choice(["n_open", "max_open"]): int(rng.integers(1, n + 2)) if rng.random() < 0.8 else None,
        "cover": rng.uniform(0.5, 5) * unit if rng.random() < 0.35 else None,
        "max_distance": rng.uniform(2, 6) * unit if rng.random() < 0.35 else None,
        "open": [0] if rng.random() < 0.3 else None,
        "closed": [n - 1] if n > 1 and rng.random() < 0.3 else None,
    }
    given = {str(name): value for name, value in options.items() if value is not None}
    given["accept"] = CHECKS  # Odd maps are the point here.
    demand = rng.integers(0, 4, m) * rng.choice([1, 0.37])
    return Map(points[:n].tolist(), points[n:].tolist(), spherical, fixed.tolist(), demand.tolist(), given)


def random_map(seed, sites, customers, spherical=False, **options):
    rng = np.random.default_rng(seed)
    points = rng.integers(0, 40, (sites + customers, 2)) * ((9, 4) if spherical else 1) - (
        (180, 78) if spherical else 0
    )
    fixed = rng.integers(20, 60, sites) * (500 if spherical else 1)
    demand = rng.integers(0, 5, customers)
    return Map(points[:sites].tolist(), points[sites:].tolist(), spherical, fixed.tolist(), demand.tolist(), options)
