"""Location problems as mixed-integer models. Each has an integer column y for each site, and those come first.

Equations are numbered as in Ozsoydan and Kasirga (2024). A `Reduction` has the sites and links that a lower bound has
not ruled out. An instance's `count` limits the number of open sites, and it has a `sourcing` if capacities are heeded.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from bfpa_ray.core.arrays import Floats, Indices
from bfpa_ray.problems.location.capacity.instance import CapacitatedInstance
from bfpa_ray.problems.location.instance import Instance
from bfpa_ray.problems.location.service.base import Pairs
from bfpa_ray.problems.location.solving.mip.highs import Model, loaded
from bfpa_ray.problems.location.solving.relaxations.lagrangian import Reduction


class _Rows(NamedTuple):
    """A block of constraints, lower <= Y y + X x <= upper. One of the two matrices may be None, for all zeros."""

    y_matrix: Any
    x_matrix: Any
    lower: float
    upper: float

    def height(self) -> int:
        return int((self.x_matrix if self.y_matrix is None else self.y_matrix).shape[0])


def model_of(instance: Instance, reduction: Reduction) -> Model:
    """Build the standard model, with a column x for each link, and rows for any number of sites and capacities.

    For coverage without capacities a link is free, so an x for each customer need only say whether it goes uncovered.
    """
    links = reduction.links
    assert links
    if instance.service.cost_function.is_cover() and not instance.sourcing:
        x_costs = np.zeros(instance.n_customers) if reduction.uncovered is None else reduction.uncovered
        x_upper = 0.0 if reduction.uncovered is None else 1.0
        blocks = _covering_rows(instance, links)
    else:
        x_costs = links.costs  # Eq. 1
        x_upper = 1.0
        blocks = _assignment_rows(instance, links)
    if instance.count:
        all_sites = sparse.coo_array(np.ones((1, instance.n_bits)))
        blocks.append(_Rows(all_sites, None, instance.count.least, instance.count.most))
    if isinstance(instance, CapacitatedInstance):
        blocks += _capacity_rows(instance, links)

    matrix = sparse.block_array([(block.y_matrix, block.x_matrix) for block in blocks], format="csc")
    heights = [block.height() for block in blocks]
    y_costs = np.where(reduction.may_open, reduction.fixed, 0.0)
    n_integer_x = (
        len(x_costs) if instance.sourcing == "single" else 0
    )  # Otherwise, with integer y, x may be continuous.
    return Model(
        costs=np.append(y_costs, x_costs),
        lower=np.append(reduction.must_open, np.zeros(len(x_costs))),
        upper=np.append(reduction.may_open, np.full(len(x_costs), x_upper)),
        row_lower=np.repeat([block.lower for block in blocks], heights),
        row_upper=np.repeat([block.upper for block in blocks], heights),
        starts=matrix.indptr,
        rows=matrix.indices,
        values=matrix.data,
        n_whole=instance.n_bits + n_integer_x,  # The number of integer columns.
    )


def unreduced_model(instance: Instance) -> Model:
    """Build the model with every site and link, for HiGHS to solve with no help."""
    costs = instance.service_costs[instance.candidates]
    sites, customers = np.nonzero(np.isfinite(costs))
    everything = Reduction(
        fixed=instance.fixed_costs[instance.candidates],
        links=Pairs(sites, customers, costs[sites, customers]),
        must_open=np.isin(instance.candidates, instance.already_open),
        may_open=np.ones(instance.n_bits, bool),
        uncovered=instance.service.cost_function.uncovered,
    )
    return model_of(instance, everything)


def solve_plainly(instance: Instance) -> Indices:
    """Find the optimal sites by HiGHS alone."""
    highs = loaded(unreduced_model(instance))
    highs.run()
    y = np.array(highs.getSolution().col_value[: instance.n_bits])
    return instance.candidates[y > 0.5]


def _covering_rows(instance: Instance, links: Pairs) -> list[_Rows]:
    """Each customer has an open site within the radius, or goes uncovered."""
    near = links.where(links.costs == 0)
    covers = _matrix(1.0, near.customers, near.sites, shape=(instance.n_customers, instance.n_bits))
    return [_Rows(covers, sparse.eye_array(instance.n_customers), 1.0, math.inf)]


def _assignment_rows(instance: Instance, links: Pairs) -> list[_Rows]:
    """Each customer is served once (Eq. 2), and only by open sites (Eq. 3)."""
    n_links = len(links.sites)
    numbers = np.arange(n_links)
    served = _matrix(1.0, links.customers, numbers, shape=(instance.n_customers, n_links))
    opened = _matrix(-1.0, numbers, links.sites, shape=(n_links, instance.n_bits))
    return [_Rows(None, served, 1.0, 1.0), _Rows(opened, sparse.eye_array(n_links), -math.inf, 0.0)]


def _capacity_rows(instance: CapacitatedInstance, links: Pairs) -> list[_Rows]:
    """Each site's load is within its capacity, and the open sites together can hold the demand.

    Each row is scaled to suit HiGHS's absolute tolerances.
    """
    demand, capacity = instance.quantities
    n_links = len(links.sites)
    site_scale = capacity.clip(1)
    link_loads = demand[links.customers] / site_scale[links.sites]
    loads = _matrix(link_loads, links.sites, np.arange(n_links), shape=(instance.n_bits, n_links))
    total_scale = max(1, demand.sum())
    return [
        _Rows(sparse.diags_array(-capacity / site_scale), loads, -math.inf, 0.0),
        _Rows(sparse.coo_array(capacity[None] / total_scale), None, demand.sum() / total_scale, math.inf),
    ]


def _matrix(values: float | Floats, rows: Indices, columns: Indices, shape: tuple[int, int]) -> sparse.coo_array:
    return sparse.coo_array((np.full(len(rows), values), (rows, columns)), shape=shape)
