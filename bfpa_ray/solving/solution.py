"""The answer of `solve`."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyarrow as pa

from bfpa_ray.problems.location.instance import Instance


@dataclass(frozen=True)
class Solution:
    """Sites go by their ids, or by their numbers from 0 where the instance has none."""

    cost: float
    lower_bound: float
    optimal: bool  # Whether the bound proves it.
    open: list[str | int]
    assignment: list[str | int]  # The site of each customer.
    stop: str  # bound, stagnation, time_limit or interrupted.
    seconds: float
    instance: Instance = field(repr=False)
    site_numbers: list[int] = field(repr=False)  # The open sites as rows of the instance.

    @property
    def gap(self) -> float:
        """The most by which `cost` can exceed the optimum, as a share of `cost`."""
        return 0.0 if self.optimal else 1 - self.lower_bound / self.cost

    def table(self) -> pa.Table:
        """One row a customer: `customer`, `site` and `cost`."""
        instance, customers = self.instance, np.arange(self.instance.n_customers)
        costs = instance.service_costs[instance.assignment(np.array(self.site_numbers)), customers]
        return pa.table(
            {"customer": [*map(instance.customer_label, customers.tolist())], "site": self.assignment, "cost": costs}
        )

    def as_dict(self) -> dict[str, Any]:
        names = ("cost", "lower_bound", "gap", "optimal", "stop", "seconds", "open", "assignment")
        ids = self.instance.customer_ids
        customers = {} if ids is None else {"customers": list(ids)}
        return {"instance": self.instance.name, **{name: getattr(self, name) for name in names}, **customers}
