"""The answer of `solve`."""

import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from bfpa_ray.arrays import Floats, Indices
from bfpa_ray.problems.location.capacity.instance import CapacitatedInstance
from bfpa_ray.problems.location.deliveries import Deliveries
from bfpa_ray.problems.location.instance import Instance
from bfpa_ray.problems.location.service.base import NOWHERE


class Proof(NamedTuple):
    """What the exact model has shown. Sites are numbered as the instance's candidates."""

    open_sites: Indices
    lower_bound: float
    complete: bool
    failure: str | None = None


@dataclass(frozen=True)
class Solution:
    """Sites go by their ids, or by their numbers from 0 where the instance has none."""

    cost: float
    lower_bound: float
    optimal: bool  # Whether the bound proves it.
    open: list[str | int]
    assignment: list[str | int | None]  # Each customer's site, or that of its largest share; None if it is uncovered.
    stop: str  # bound, stagnation, time_limit or interrupted.
    seconds: float
    instance: Instance = field(repr=False)
    site_numbers: list[int] = field(repr=False)  # The open sites as rows of the instance.
    deliveries: Deliveries = field(repr=False, compare=False)
    covered: float | None = None  # The demand within the radius, if there is one.

    @property
    def gap(self) -> float:
        """The most by which `cost` can exceed the optimum, as a share of `cost`."""
        return 0.0 if self.optimal else 1 - self.lower_bound / self.cost

    @property
    def flows(self) -> list[dict[str, Any]] | None:
        """With split demand, a row of `site`, `customer` and `share` for each pair that carries something."""
        return self.table().select(["site", "customer", "share"]).to_pylist() if self._is_split() else None

    def delivery_costs(self) -> Floats:
        sites, customers, shares = self.deliveries
        service = self.instance.service
        return service.costs(sites, customers) * shares if self._is_split() else service.costs_from(sites)

    def table(self) -> pa.Table:
        """One row a customer: `customer`, `site` and `cost`. With split demand, one for each `share` of a customer."""
        instance, (sites, customers, shares) = self.instance, self.deliveries
        columns = {
            "customer": [*map(instance.customer_label, customers.tolist())],
            "site": pa.array(_labels(instance, sites), pa.array(self.open).type),
        }
        if self._is_split():
            columns |= {"share": shares, "amount": self.deliveries.amounts(instance.demand)}
        return pa.table(columns | {"cost": self.delivery_costs()})

    def as_dict(self) -> dict[str, Any]:
        names = ["cost", "lower_bound", "gap", "optimal", "stop", "seconds", "open", "assignment"]
        names += ["covered"] * (self.covered is not None) + ["flows"] * self._is_split()
        ids = self.instance.customer_ids
        customers = {} if ids is None else {"customers": list(ids)}
        return {"instance": self.instance.name, **{name: getattr(self, name) for name in names}, **customers}

    def _is_split(self) -> bool:
        return self.instance.sourcing == "split"


def solution_of(
    instance: Instance, sites: Indices, deliveries: Deliveries | None, bound: float, stop: str, seconds: float
) -> Solution:
    """Without `deliveries`, each customer goes to its cheapest open site."""
    deliveries = deliveries or Deliveries.whole(instance.assignment(sites))
    serving, tariff, covered = deliveries.main_sites(), instance.service.tariff, None
    needed = np.union1d(deliveries.sites[deliveries.sites != NOWHERE], instance.already_open)
    if len(needed) >= (instance.count.least if instance.count else 1):
        sites = needed  # A free site that serves nobody is no part of an answer.
    if tariff.radius is not None:
        distances = instance.service.measure(serving.clip(0), np.arange(len(serving)))[1]
        is_covered = (serving != NOWHERE) & (distances <= tariff.radius)
        covered = float(is_covered.sum()) if instance.demand is None else math.fsum(instance.demand[is_covered])
    cost = instance.cost_of(sites, deliveries) if isinstance(instance, CapacitatedInstance) else instance.cost(sites)
    return Solution(
        cost=cost,
        lower_bound=min(bound, cost),
        optimal=stop == "bound",
        open=[*map(instance.site_label, sites.tolist())],
        assignment=_labels(instance, serving),
        stop=stop,
        seconds=seconds,
        instance=instance,
        site_numbers=sites.tolist(),
        deliveries=deliveries,
        covered=covered,
    )


def _labels(instance: Instance, sites: Indices) -> list[str | int | None]:
    return [None if site == NOWHERE else instance.site_label(site) for site in sites.tolist()]
