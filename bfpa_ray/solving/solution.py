"""The answer of `solve`."""

import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from bfpa_ray.arrays import Indices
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
    assignment: list[str | int | None]  # The site of each customer; None for one that is left uncovered.
    stop: str  # bound, stagnation, time_limit or interrupted.
    seconds: float
    instance: Instance = field(repr=False)
    site_numbers: list[int] = field(repr=False)  # The open sites as rows of the instance.
    serving: Indices = field(repr=False, compare=False)  # The row of each customer's site, or NOWHERE.
    covered: float | None = None  # The demand within the radius, if there is one.

    @property
    def gap(self) -> float:
        """The most by which `cost` can exceed the optimum, as a share of `cost`."""
        return 0.0 if self.optimal else 1 - self.lower_bound / self.cost

    def table(self) -> pa.Table:
        """One row a customer: `customer`, `site` and `cost`."""
        instance, costs = self.instance, self.instance.service.costs_from(self.serving)
        customers = [*map(instance.customer_label, range(instance.n_customers))]
        sites = pa.array(self.assignment, pa.array(self.open).type)
        return pa.table({"customer": customers, "site": sites, "cost": costs})

    def as_dict(self) -> dict[str, Any]:
        names = ["cost", "lower_bound", "gap", "optimal", "stop", "seconds", "open", "assignment"]
        names += ["covered"] * (self.covered is not None)
        ids = self.instance.customer_ids
        customers = {} if ids is None else {"customers": list(ids)}
        return {"instance": self.instance.name, **{name: getattr(self, name) for name in names}, **customers}


def solution_of(instance: Instance, sites: Indices, bound: float, stop: str, seconds: float) -> Solution:
    serving, tariff, covered = instance.assignment(sites), instance.service.tariff, None
    needed = np.union1d(serving[serving != NOWHERE], instance.already_open)
    if len(needed) >= (instance.count.least if instance.count else 1):
        sites = needed  # A free site that serves nobody is no part of an answer.
    if tariff.radius is not None:
        distances = instance.service.measure(serving.clip(0), np.arange(len(serving)))[1]
        is_covered = (serving != NOWHERE) & (distances <= tariff.radius)
        covered = float(is_covered.sum()) if instance.demand is None else math.fsum(instance.demand[is_covered])
    cost = instance.cost(sites)
    return Solution(
        cost=cost,
        lower_bound=min(bound, cost),
        optimal=stop == "bound",
        open=[*map(instance.site_label, sites.tolist())],
        assignment=[None if site == NOWHERE else instance.site_label(site) for site in serving.tolist()],
        stop=stop,
        seconds=seconds,
        instance=instance,
        site_numbers=sites.tolist(),
        serving=serving,
        covered=covered,
    )
