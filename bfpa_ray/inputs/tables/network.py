"""What serving costs, whichever way it was given; and working that out from coordinates."""

import math
from dataclasses import dataclass, field

import numpy as np

from bfpa_ray.arrays import Floats
from bfpa_ray.inputs.tables.ids import Side
from bfpa_ray.problems.location.instance import Geography, check_size

EARTH_RADIUS_KM = 6371.0088


@dataclass
class Network:
    """Sites by customers, before demand and rate."""

    sites: Side
    customers: Side
    cost: Floats
    distance: Floats
    summary: str
    margins: dict[str, Floats] = field(default_factory=dict)  # Fixed costs and demand from the same file.
    is_total: bool = False  # Whether the costs say that they cover the whole demand.
    account: str = ""  # How its file was read.


def from_coordinates(sites: Side, customers: Side, geography: Geography) -> Network:
    check_size(sites.place(0), sites.count, customers.count)
    distance = np.empty((sites.count, customers.count))
    xs, ys = np.radians(geography.customers.T) if geography.spherical else geography.customers.T
    for site, (x, y) in enumerate(np.radians(geography.sites) if geography.spherical else geography.sites):
        if geography.spherical:
            haversine = np.sin((ys - y) / 2) ** 2 + math.cos(y) * np.cos(ys) * np.sin((xs - x) / 2) ** 2
            # To the millimetre, since the last bits of sines differ between machines.
            distance[site] = np.round(2 * EARTH_RADIUS_KM * np.arcsin(np.sqrt(np.minimum(haversine, 1))), 6)
        else:
            distance[site] = np.sqrt((xs - x) ** 2 + (ys - y) ** 2)
    summary = "great-circle km" if geography.spherical else "Euclidean distance"
    return Network(sites, customers, distance, distance, summary)
