"""An instance as plain arrays, for a results folder to keep.

The arrays are the numbers that a search uses, and the sites' ids, by which solutions are given. Customers' ids, and
whatever else the files held, stay out.

A link's *length* is its cost before it is multiplied by its customer's weight. Its *distance* is what a radius or a
greatest distance is compared with. `count` is the least and the most sites that may be open. `uncovered` is what each
customer costs beyond the radius. The keys that begin with `tariff_` hold the cost function.
"""

from typing import Any

import numpy as np

from bfpa_ray.core.arrays import NamedArrays
from bfpa_ray.problems.location.capacity.instance import CapacitatedInstance
from bfpa_ray.problems.location.constraints import Count
from bfpa_ray.problems.location.instance import Instance
from bfpa_ray.problems.location.service.base import CostFunction, Service
from bfpa_ray.problems.location.service.matrix import MatrixService
from bfpa_ray.problems.location.service.pairs import PairService
from bfpa_ray.problems.location.service.points import Geography, PointService
from bfpa_ray.search.problem import Problem


def arrays_of(problem: Problem) -> NamedArrays | None:
    """Return an instance's numbers; or None for a user's subclass, which may have code of its own."""
    if not isinstance(problem, Instance) or type(problem) not in (Instance, CapacitatedInstance):
        return None
    values = _values_of_instance(problem) | _values_of_service(problem.service)
    return {name: np.asarray(value) for name, value in values.items() if value is not None}


def _values_of_instance(instance: Instance) -> dict[str, Any]:
    values: dict[str, Any] = {
        "fixed_costs": instance.fixed_costs,
        "already_open": instance.already_open,
        "count": instance.count,
        "site_ids": None if instance.site_ids is None else [*map(str, instance.site_ids)],
    }
    if instance.sourcing:  # It is "split" or "single" if capacities are heeded.
        values |= {"sourcing": instance.sourcing, "demand": instance.demand, "capacity": instance.capacity}
    return values


def _values_of_service(service: Service) -> dict[str, Any]:
    # Results folders hold the cost function's fields under these keys, so the prefix cannot change.
    values = {f"tariff_{name}": value for name, value in vars(service.cost_function).items()}
    if isinstance(service, PointService):
        return values | service.geography._asdict() | {"rounding": service.rounding}
    if isinstance(service, PairService):
        # A pair's code is customer * n_sites + site. The last entry of each array stands for the missing pairs.
        codes, lengths, distances = (numbers[:-1] for numbers in service.arrays())
        values |= {"shape": service.shape, "pairs": codes, "lengths": lengths}
        return values | {"distances": None if np.array_equal(lengths, distances) else distances}
    assert isinstance(service, MatrixService)
    return values | {"lengths": service.lengths, "distances": service.distances}


def instance_from_arrays(arrays: NamedArrays, name: str) -> Instance:
    """Make an instance again from what `arrays_of` returned."""
    options: dict[str, Any] = {
        "name": name,
        "already_open": arrays["already_open"].tolist(),
        "count": Count(*arrays["count"].tolist()) if "count" in arrays else None,
        "site_ids": arrays["site_ids"].tolist() if "site_ids" in arrays else None,
    }
    service = _service_of(arrays)
    service.cost_function = CostFunction(
        weights=arrays.get("tariff_weights"),
        max_distance=float(arrays["tariff_max_distance"]),
        radius=float(arrays["tariff_radius"]) if "tariff_radius" in arrays else None,
        uncovered=arrays.get("tariff_uncovered"),
    )
    if "sourcing" not in arrays:
        return Instance(arrays["fixed_costs"], service, **options)
    options |= {"sourcing": str(arrays["sourcing"]), "demand": arrays["demand"], "capacity": arrays["capacity"]}
    return CapacitatedInstance(arrays["fixed_costs"], service, **options)


def _service_of(arrays: NamedArrays) -> Service:
    if "rounding" in arrays:
        geography = Geography(arrays["sites"], arrays["customers"], bool(arrays["spherical"]))
        return PointService(geography, str(arrays["rounding"]))
    if "pairs" in arrays:
        n_sites, n_customers = arrays["shape"].tolist()
        customers, sites = np.divmod(arrays["pairs"], n_sites)
        return PairService((n_sites, n_customers), sites, customers, arrays["lengths"], arrays.get("distances"))
    return MatrixService(arrays["lengths"], arrays.get("distances"))
