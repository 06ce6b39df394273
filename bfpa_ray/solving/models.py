"""Location problems as mixed-integer models. Each has a whole column y for each site, and those come first."""

import math

import numpy as np
from scipy import sparse

from bfpa_ray.arrays import Floats
from bfpa_ray.problems.location.service.base import Pairs
from bfpa_ray.solving.highs import Model


def assignment_model(fixed: Floats, links: Pairs, must_open: np.ndarray, may_open: np.ndarray) -> Model:
    """The paper's, with a column x for each link. With whole y, some best x is whole too."""
    n_customers, numbers = int(links.customers.max()) + 1, np.arange(len(links.sites))
    ones = np.ones(len(numbers))
    served = sparse.coo_array((ones, (links.customers, numbers)))  # Eq. 2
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
    matrix = sparse.csc_array((model.values, model.rows, model.starts), shape=(len(model.row_lower), len(model.costs)))
    row = sparse.coo_array((np.arange(len(model.costs)) < model.whole)[None].astype(float))
    matrix = sparse.vstack([matrix, row], format="csc")
    return model._replace(
        row_lower=np.append(model.row_lower, least),
        row_upper=np.append(model.row_upper, most),
        starts=matrix.indptr,
        rows=matrix.indices,
        values=matrix.data,
    )
