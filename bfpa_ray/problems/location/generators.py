"""Seeded instances, named by specs such as `euclid:100x200:7`."""

import re

import numpy as np

from bfpa_ray.core.arrays import Floats
from bfpa_ray.core.wording import quoted
from bfpa_ray.errors import InputError
from bfpa_ray.problems.location.instance import Instance, check_size
from bfpa_ray.problems.location.service.matrix import MatrixService
from bfpa_ray.problems.location.service.points import Geography

# The kinds "kg-..." are those of Körkel and Ghosh, with three levels of fixed costs. "sym" makes the matrix symmetric.
_LEAST_FIXED_COST = {"a": 100, "b": 1000, "c": 10_000}
KINDS = ("euclid", *(f"kg-{prefix}{level}" for prefix in ("", "sym-") for level in _LEAST_FIXED_COST))
_SPEC = re.compile(r"([a-z-]+):(\d{1,18})(?:x(\d{1,18}))?(?::(\d{1,18}))?")


def generate(spec: str) -> Instance:
    """Make the instance that a spec KIND:SITES[xCUSTOMERS][:SEED] stands for."""
    match = _SPEC.fullmatch(spec)
    if not match or match[1] not in KINDS:
        raise InputError(
            f"{quoted(spec)} is not a generator spec. Write KIND:SITES[xCUSTOMERS][:SEED], "
            f"such as euclid:100x200:7, where KIND is one of {', '.join(KINDS)}."
        )
    kind = match[1]
    sites = int(match[2])
    customers = int(match[3] or match[2])
    seed = int(match[4] or 0)
    check_size(spec, sites, customers)
    name = f"{kind}-{sites}x{customers}-{seed}"
    bit_generator = np.random.PCG64(seed)
    if kind == "euclid":
        return _euclidean(name, sites, customers, bit_generator)
    is_symmetric = "sym" in kind
    if is_symmetric and sites != customers:
        raise InputError(f"{spec}: a symmetric instance needs as many customers as sites.")
    return _koerkel_ghosh(name, sites, customers, bit_generator, _LEAST_FIXED_COST[kind[-1]], is_symmetric)


def _koerkel_ghosh(
    name: str, sites: int, customers: int, bit_generator: np.random.PCG64, least_fixed_cost: int, is_symmetric: bool
) -> Instance:
    """Generate costs from 1000 to 2000, and fixed costs up to twice the least, as in the Körkel-Ghosh set."""
    fixed = _integers(bit_generator, least_fixed_cost, 2 * least_fixed_cost, sites)
    service = np.empty((sites, customers))
    for site in range(sites):
        service[site] = _integers(bit_generator, 1000, 2000, customers)
        if is_symmetric:
            service[site, :site] = service[:site, site]
    return Instance(fixed, service, name=name, copy=False)


def _euclidean(name: str, sites: int, customers: int, bit_generator: np.random.PCG64) -> Instance:
    """Generate points in a square of side 7000, rounded distances and fixed costs of 3000, as UflLib does."""
    points = _integers(bit_generator, 0, 7000, 2 * (sites + customers)).reshape(-1, 2)
    geography = Geography(points[:sites], points[sites:], spherical=False)
    service = np.empty((sites, customers))
    for site, point in enumerate(geography.sites):
        service[site] = np.rint(np.sqrt(((geography.customers - point) ** 2).sum(axis=1)))
    distances = MatrixService(service).with_lengths_as_distances()
    return Instance(np.full(sites, 3000.0), distances, name=name, geography=geography, copy=False)


def _integers(bit_generator: np.random.PCG64, low: int, high: int, count: int) -> Floats:
    """Draw whole numbers from `low` to `high`, both included."""
    # NumPy promises that raw streams never change; it promises no such thing for Generator's methods.
    return (low + bit_generator.random_raw(count) % (high - low + 1)).astype(np.float64)
