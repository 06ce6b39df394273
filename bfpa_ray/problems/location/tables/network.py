"""What serving costs, whichever way it was given."""

from dataclasses import dataclass, field

from bfpa_ray.core.arrays import Floats
from bfpa_ray.errors import InputError
from bfpa_ray.problems.location.instance import check_size
from bfpa_ray.problems.location.service.base import Service
from bfpa_ray.problems.location.service.points import PointService
from bfpa_ray.problems.location.tables.ids import Side
from bfpa_ray.problems.location.tables.points import Chart

_ROUNDED = {"none": "", "floor": " rounded down", "nearest": " rounded to whole numbers"}


@dataclass
class Network:
    """Sites by customers, before demand and rate."""

    sites: Side
    customers: Side
    service: Service
    summary: str
    margins: dict[str, Floats] = field(default_factory=dict)  # Fixed costs, capacities and demand from the same file.
    capacity_fault: InputError | None = None  # Why its capacities cannot be used.
    is_total: bool = False  # Whether the costs say that they cover the whole demand.
    has_distances: bool = True  # False if they are said to be costs.
    account: str = ""  # How its file was read.


def from_coordinates(sites: Side, customers: Side, chart: Chart, rounding: str) -> Network:
    check_size(sites.place(0), sites.count, customers.count, as_matrix=False)
    summary = "great-circle km" if chart.geography.spherical else "Euclidean distance"
    summary += f" in {chart.unit}" * bool(chart.unit and not chart.geography.spherical) + _ROUNDED[rounding]
    summary += f" (from {' and '.join(chart.systems)})" * bool(chart.systems)
    return Network(sites, customers, PointService(chart.geography, rounding).as_distances(chart.unit), summary)
