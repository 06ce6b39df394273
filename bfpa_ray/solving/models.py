"""Location problems as mixed-integer models. Each has a whole column y for each site, and those come first."""

import math

import numpy as np
from scipy import sparse

from bfpa_ray.arrays import Floats, Indices
from bfpa_ray.problems.location.service.base import Pairs
from bfpa_ray.solving.highs import Model


def assignment_model(
    fixed: Floats, links: Pairs, must_open: np.ndarray, may_open: np.ndarray, customers: int = 0
) -> Model:
    """The paper's, with a column x for each link. With whole y, some best x is whole too."""
    n_customers, numbers = customers or int(links.customers.max()) + 1, np.arange(len(links.sites))
    ones = np.ones(len(numbers))
    served = sparse.coo_array((ones, (links.customers, numbers)), shape=(n_customers, len(numbers)))  # Eq. 2
    opened = sparse.coo_array((-ones, (numbers, links.sites)), shape=(len(numbers), len(fixed)))  # Eq. 3
    matrix = sparse.block_array([[None, served], [opened, sparse.eye_array(len(numbers))]], format="csc")
    return Model(
        np.append(fixed, links.costs),  # Eq. 1
        np.append(must_open, 0 * ones),
        np.append(may_open, ones),
        np.append(np.ones(n_customers), -math.inf * ones),
        np.append(np.ones(n_customers), 0 * ones),
        matrix.indptr,
        matrix.indices,
        matrix.data,
        whole=len(fixed),  # Eqs. 4 and 5
    )


def covering_model(
    fixed: Floats, links: Pairs, customers: int, uncovered: Floats | None, must_open: np.ndarray, may_open: np.ndarray
) -> Model:
    """With a column for each customer that is 1 if it goes uncovered. Without costs for that, none may."""
    ones = np.ones(customers)
    covers = sparse.coo_array(
        (np.ones(len(links.sites)), (links.customers, links.sites)), shape=(customers, len(fixed))
    )
    matrix = sparse.hstack([covers, sparse.eye_array(customers)], format="csc")
    return Model(
        np.append(fixed, 0 * ones if uncovered is None else uncovered),
        np.append(must_open, 0 * ones),
        np.append(may_open, ones * (uncovered is not None)),
        ones,
        math.inf * ones,
        matrix.indptr,
        matrix.indices,
        matrix.data,
        whole=len(fixed),
    )


def with_count(model: Model, least: int, most: int) -> Model:
    """With a row that limits the number of open sites."""
    row = sparse.coo_array((np.arange(len(model.costs)) < model.whole)[None].astype(float))
    return _with_rows(model, row, np.array([least]), np.array([most]))


def with_capacities(model: Model, links: Pairs, demand: Indices, capacity: Indices) -> Model:
    """An assignment model with a row for each site's load, and one for the capacity of all that are open."""
    units, total = capacity.clip(1), max(1, demand.sum())  # Each row is scaled to suit HiGHS's absolute tolerances.
    places = links.sites, np.arange(len(links.sites))
    loads = sparse.coo_array(
        (demand[links.customers] / units[links.sites], places), shape=(len(capacity), len(links.sites))
    )
    rows = sparse.block_array(
        [[sparse.diags_array(-capacity / units), loads], [sparse.coo_array(-capacity[None] / total), None]]
    )
    return _with_rows(model, rows, np.full(len(capacity) + 1, -math.inf), np.append(0 * units, -demand.sum() / total))


def _with_rows(model: Model, rows: sparse.sparray, lower: np.ndarray, upper: np.ndarray) -> Model:
    matrix = sparse.csc_array((model.values, model.rows, model.starts), shape=(len(model.row_lower), len(model.costs)))
    matrix = sparse.vstack([matrix, rows], format="csc")
    return model._replace(
        row_lower=np.append(model.row_lower, lower),
        row_upper=np.append(model.row_upper, upper),
        starts=matrix.indptr,
        rows=matrix.indices,
        values=matrix.data,
    )
