"""What serving costs, whichever way it was given."""

from dataclasses import dataclass, field

from bfpa_ray.arrays import Floats
from bfpa_ray.errors import InputError
from bfpa_ray.inputs.tables.ids import Side
from bfpa_ray.problems.location.instance import check_size
from bfpa_ray.problems.location.service.base import Service
from bfpa_ray.problems.location.service.points import Geography, PointService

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
    account: str = ""  # How its file was read.


def from_coordinates(sites: Side, customers: Side, geography: Geography, rounding: str) -> Network:
    check_size(sites.place(0), sites.count, customers.count, as_matrix=False)
    summary = ("great-circle km" if geography.spherical else "Euclidean distance") + _ROUNDED[rounding]
    return Network(sites, customers, PointService(geography, rounding), summary)
