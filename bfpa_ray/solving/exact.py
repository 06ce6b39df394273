"""The paper's model (Eqs. 1 to 5) in HiGHS, less whatever the bound rules out."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from bfpa_ray.arrays import Floats, Indices
from bfpa_ray.problems.location.bound import site_loads
from bfpa_ray.problems.location.instance import Instance
from bfpa_ray.problems.location.rounding import cheapest_alone
from bfpa_ray.solving.highs import Model, loaded, solve_apart

MAX_LINKS = 5_000_000


class Proof(NamedTuple):
    open_sites: Indices
    lower_bound: float
    complete: bool
    failure: str | None = None


def prove(
    fixed: Floats, service: Floats, prices: Floats, start: Indices, seconds: float, should_stop: Callable[[], bool]
) -> Proof:
    """Search all solutions that could beat `start`."""
    served_by = start[service[start].argmin(axis=0)]
    upper = math.fsum(fixed[start]) + math.fsum(service[served_by, np.arange(len(prices))])
    sites, customers, must_open = _worth_keeping(fixed, service, prices, served_by, upper)
    if len(sites) > MAX_LINKS:
        return Proof(start, 0.0, False, f"{len(sites):,} links are left after reduction; the limit is {MAX_LINKS:,}")
    # HiGHS's tolerances are absolute, so costs are brought to a size that suits them.
    scale = 2.0 ** (20 - math.frexp(upper)[1])
    used = np.isin(np.arange(len(fixed)), np.union1d(sites, start))
    reduced = model(
        np.where(used, fixed, 0) * scale, sites, customers, service[sites, customers] * scale, must_open, used
    )
    initial = np.append(np.isin(np.arange(len(fixed)), start), served_by[customers] == sites).astype(float)
    result = solve_apart(reduced, initial, seconds, should_stop)
    found = start if result.whole_values is None else np.flatnonzero(result.whole_values > 0.5)
    failure = result.failure and f"HiGHS failed: {result.failure}"
    return Proof(found if len(found) else start, min(upper, result.bound / scale), result.is_optimal, failure)


def solve_plainly(instance: Instance) -> Indices:
    """The optimal sites by HiGHS alone, with no help from the search or the bound."""
    highs = full_model(instance)
    highs.run()
    return instance.decode(np.flatnonzero(np.array(highs.getSolution().col_value[: instance.n_bits]) > 0.5), math.nan)[
        0
    ]


def full_model(instance: Instance) -> Any:
    fixed, service = instance.unconstrained()
    sites, customers = np.nonzero(np.isfinite(service))
    return loaded(model(fixed, sites, customers, service[sites, customers], np.zeros(len(fixed)), np.ones(len(fixed))))


def model(
    fixed: Floats, sites: Indices, customers: Indices, costs: Floats, must_open: np.ndarray, may_open: np.ndarray
) -> Model:
    """A column for each site (y), then one for each link (x). With whole y, some best x is whole too."""
    n_sites, n_customers, links = len(fixed), int(customers.max()) + 1, np.arange(len(sites))
    ones = np.ones(len(links))
    served = sparse.coo_array((ones, (customers, links)))  # Eq. 2
    opened = sparse.coo_array((-ones, (links, sites)), shape=(len(links), n_sites))  # Eq. 3
    matrix = sparse.block_array([[None, served], [opened, sparse.eye_array(len(links))]], format="csc")
    return Model(
        np.append(fixed, costs),  # Eq. 1
        np.append(must_open, 0 * ones),
        np.append(may_open, ones),
        np.append(np.ones(n_customers), -math.inf * ones),
        np.append(np.ones(n_customers), 0 * ones),
        matrix.indptr,
        matrix.indices,
        matrix.data,
        whole=n_sites,  # Eqs. 4 and 5
    )


def _worth_keeping(
    fixed: Floats, service: Floats, prices: Floats, served_by: Indices, upper: float
) -> tuple[Indices, Indices, np.ndarray]:
    """The links, and the sites that must open, in any solution that costs `upper` or less.

    Forcing a choice on the relaxation raises its bound by that choice's reduced cost.
    """
    reduced = fixed - site_loads(service, prices)
    room = upper * (1 + 1e-9) - math.fsum(prices) - math.fsum(np.minimum(reduced, 0))
    ceiling = cheapest_alone(fixed, service)[1]
    kept = np.empty(service.shape, bool)
    for site, row in enumerate(service):
        penalty = max(reduced[site], 0) + np.maximum(row - prices, 0)
        kept[site] = ((penalty <= room) & (row <= ceiling)) | (served_by == site)
    sites, customers = np.nonzero(kept)
    return sites, customers, -reduced > room
