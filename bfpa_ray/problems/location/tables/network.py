"""The sites, the customers and the costs between them, whichever way those were given."""

from dataclasses import dataclass, field

from bfpa_ray.core.arrays import Floats
from bfpa_ray.errors import InputError
from bfpa_ray.problems.location.service.base import Service
from bfpa_ray.problems.location.tables.ids import SitesOrCustomers


@dataclass
class Network:
    """What a matrix, a table of pairs or two tables of coordinates say of serving customers from sites.

    Attributes:
        service: The costs, before they are multiplied by the demand and by the user's cost for a unit of distance.
        summary: What the costs are, in words that follow "cost is".
        reading: How its file was read, if that is a matrix.
        amounts: The fixed costs, capacities, demands and the like that stand in the same file, by names like "demand".
        capacity_fault: Why its capacities cannot be used.
        is_total: Whether the costs say that they cover the whole demand.
        has_distances: False for a matrix that is said to hold costs, and for pairs with no column of distances.
    """

    sites: SitesOrCustomers
    customers: SitesOrCustomers
    service: Service
    summary: str
    reading: str = ""
    amounts: dict[str, Floats] = field(default_factory=dict)
    capacity_fault: InputError | None = None
    is_total: bool = False
    has_distances: bool = True
