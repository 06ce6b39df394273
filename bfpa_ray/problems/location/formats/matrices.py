"""How the benchmark files that hold a matrix begin and end."""

from bfpa_ray.core.arrays import Floats
from bfpa_ray.core.reading.text import stem
from bfpa_ray.core.reading.tokens import Tokens
from bfpa_ray.errors import InputError
from bfpa_ray.problems.location.instance import Instance, check_size
from bfpa_ray.problems.location.service.base import Service


def sizes_in(header: Floats, place: str, as_matrix: bool = True) -> tuple[int, int]:
    if (header[:2] % 1).any():
        raise InputError(f"{place}: the header must count sites and customers in whole numbers.")
    sites = int(header[0])
    customers = int(header[1])
    check_size(place, sites, customers, as_matrix)
    return sites, customers


def finish(
    tokens: Tokens,
    fixed: Floats,
    service: Floats | Service,
    demand: Floats | None = None,
    capacity: Floats | None = None,
) -> Instance:
    if not tokens.at_end():
        sites, customers = service.shape
        raise tokens.error(f"extra data after the {sites} sites x {customers} customers of the header")
    geography = getattr(service, "geography", None)
    return Instance(
        fixed, service, name=stem(tokens.path), geography=geography, demand=demand, capacity=capacity, copy=False
    )
