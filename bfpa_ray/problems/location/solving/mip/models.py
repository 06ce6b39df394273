"""Location problems as mixed-integer models. Each has a whole column y for each site, and those come first."""

import math
from typing import Any

import numpy as np
from scipy import sparse

from bfpa_ray.core.arrays import Floats, Indices
from bfpa_ray.problems.location.capacity.instance import CapacitatedInstance
from bfpa_ray.problems.location.instance import Instance
from bfpa_ray.problems.location.service.base import Pairs
from bfpa_ray.problems.location.solving.mip.highs import Model, loaded
from bfpa_ray.problems.location.solving.relaxations.lagrangian import Reduction


def model_of(instance: Instance, reduction: Reduction) -> Model:
    """Build the paper's model, with a column x for each link, and rows for any count and capacities."""
    fixed, links, must_open, may_open, uncovered = reduction
    assert links
    cost_function = instance.service.cost_function
    sites = instance.n_bits
    customers = instance.n_customers
    fixed = np.where(may_open, fixed, 0.0)
    numbers = np.arange(len(links.sites))
    # Each block of rows is its matrix for y, its matrix for x, and its two limits.
    if (
        cost_function.is_cover() and not instance.sourcing
    ):  # A link is free, so x need only say whether a customer goes uncovered.
        links = links.where(links.costs == 0)
        costs, most = (np.zeros(customers), 0.0) if uncovered is None else (uncovered, 1.0)
        covers = _matrix(1.0, links.customers, links.sites, (customers, sites))
        rows: list[tuple[Any, Any, float, float]] = [(covers, sparse.eye_array(customers), 1.0, math.inf)]
    else:
        # Eq. 1
        costs = links.costs
        most = 1.0
        served = _matrix(1.0, links.customers, numbers, (customers, len(numbers)))  # Eq. 2
        opened = _matrix(-1.0, numbers, links.sites, (len(numbers), sites))  # Eq. 3
        rows = [(None, served, 1.0, 1.0), (opened, sparse.eye_array(len(numbers)), -math.inf, 0.0)]
    if instance.count:
        rows.append((sparse.coo_array(np.ones((1, sites))), None, *instance.count))
    if isinstance(instance, CapacitatedInstance):
        demand, capacity = instance.quantities
        # Each row is scaled to suit HiGHS's absolute tolerances.
        units = capacity.clip(1)
        total = max(1, demand.sum())
        loads = _matrix(demand[links.customers] / units[links.sites], links.sites, numbers, (sites, len(numbers)))
        rows.append((sparse.diags_array(-capacity / units), loads, -math.inf, 0.0))
        rows.append((sparse.coo_array(capacity[None] / total), None, demand.sum() / total, math.inf))
    matrix = sparse.block_array([row[:2] for row in rows], format="csc")
    heights = [(x if y is None else y).shape[0] for y, x, _, _ in rows]
    return Model(
        np.append(fixed, costs),
        np.append(must_open, np.zeros(len(costs))),
        np.append(may_open, np.full(len(costs), most)),
        np.repeat([row[2] for row in rows], heights),
        np.repeat([row[3] for row in rows], heights),
        matrix.indptr,
        matrix.indices,
        matrix.data,
        whole=sites + len(costs) * (instance.sourcing == "single"),  # Otherwise, with whole y, x may be left free.
    )


def whole_model(instance: Instance) -> Model:
    """Build the model with every site and link, for HiGHS to solve with no help."""
    costs = instance.service_costs[instance.candidates]
    sites, customers = np.nonzero(np.isfinite(costs))
    is_forced = np.isin(instance.candidates, instance.already_open)
    uncovered = instance.service.cost_function.uncovered
    fixed = instance.fixed_costs[instance.candidates]
    links = Pairs(sites, customers, costs[sites, customers])
    return model_of(instance, Reduction(fixed, links, is_forced, np.ones(instance.n_bits, bool), uncovered))


def solve_plainly(instance: Instance) -> Indices:
    """Find the optimal sites by HiGHS alone."""
    highs = loaded(whole_model(instance))
    highs.run()
    return instance.candidates[np.array(highs.getSolution().col_value[: instance.n_bits]) > 0.5]


def _matrix(values: float | Floats, rows: Indices, columns: Indices, shape: tuple[int, int]) -> sparse.coo_array:
    return sparse.coo_array((np.full(len(rows), values), (rows, columns)), shape=shape)
