"""The answer of `solve`."""

import math
import os
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa

from bfpa_ray.core.arrays import Floats, Indices
from bfpa_ray.core.files import PICTURE_ENDINGS, local_path
from bfpa_ray.errors import InputError
from bfpa_ray.problems.location.capacity.instance import CapacitatedInstance
from bfpa_ray.problems.location.deliveries import Deliveries
from bfpa_ray.problems.location.doubts.plans import overloaded_sites
from bfpa_ray.problems.location.instance import Instance
from bfpa_ray.problems.location.plan import Plan
from bfpa_ray.problems.location.service.base import NOWHERE

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Solution:
    """One answer of `solve`. Sites go by their ids, or by their numbers from 0 where the instance has none.

    Attributes:
        cost: The plan's total cost. With a radius and a number of sites, it is the demand that is not covered.
        lower_bound: No plan costs less.
        optimal: Whether the bound proves that no plan is better. Capacities count only if they were to be heeded.
        overloaded: The open sites whose load is above their capacity, the worst first. Only capacities="ignore"
            allows any.
        open: The open sites.
        assignment: Each customer's site, or that of its largest share; None if it is uncovered.
        stop: Why the search ended: bound, gap, stagnation, time_limit or interrupted.
        seconds: How long it took, without compiling.
        instance: The instance that was solved, with its constraints.
        covered: The demand within the radius, if there is one.

    Example:
        >>> answer = bfpa_ray.solve(bfpa_ray.Instance([5, 4], [[1, 9, 2], [7, 1, 3]], demand=[10, 20, 30]))
        >>> answer.cost, answer.fixed_cost, answer.service_cost, answer.optimal
        (13.0, 9.0, 4.0, True)
        >>> answer.loads
        {0: 40.0, 1: 20.0}
    """

    cost: float
    lower_bound: float
    optimal: bool
    overloaded: list[str | int] = field(init=False)
    open: list[str | int]
    assignment: list[str | int | None]
    stop: str
    seconds: float
    instance: Instance = field(repr=False)
    site_numbers: list[int] = field(repr=False)  # The open sites as rows of the instance.
    # A row for each customer and each site that serves it, with the share of the demand.
    deliveries: Deliveries = field(repr=False, compare=False)
    covered: float | None = None
    _history: tuple[tuple[float, ...], ...] = field(default=(), repr=False, compare=False)

    def __post_init__(self) -> None:
        sites = overloaded_sites(self.instance, self.deliveries)
        vars(self)["overloaded"] = [self.instance.site_label(site) for site in sites.tolist()]  # The class is frozen.

    @property
    def gap(self) -> float:
        """The most by which `cost` can exceed the optimum, as a share of `cost`."""
        return 0.0 if self.optimal else 1 - self.lower_bound / self.cost

    @property
    def fixed_cost(self) -> float:
        """The part of the cost that opens the sites."""
        return math.fsum(self.instance.fixed_costs[self.site_numbers])

    @property
    def service_cost(self) -> float:
        """The part of the cost that serves the customers."""
        return math.fsum(self.delivery_costs())

    @property
    def loads(self) -> dict[str | int, float]:
        """The demand that each open site serves. Where the instance has no demand, each customer counts as 1."""
        loads = self.deliveries.loads(self.instance.demand, self.instance.n_sites)
        return dict(zip(self.open, loads[self.site_numbers].tolist(), strict=True))

    @property
    def mean_distance(self) -> float | None:
        """How far the demand that is served lies from its site, on average. None if the instance has only costs."""
        distances, amounts = self._distances_and_amounts()
        return float(np.average(distances, weights=amounts)) if len(distances) else None

    @property
    def longest_distance(self) -> float | None:
        """How far the farthest demand that is served lies from its site. None if the instance has only costs."""
        distances, _ = self._distances_and_amounts()
        return max(distances.tolist(), default=None)

    @property
    def history(self) -> pa.Table:
        """A row of `seconds`, `cost` and `lower_bound` for each improvement, and one for the end."""
        seconds, costs, bounds = np.reshape(self._history, (-1, 3)).T
        return pa.table({"seconds": seconds, "cost": costs, "lower_bound": bounds})

    def map(self, path: str | os.PathLike[str] | None = None) -> "Figure":
        """Draw the sites and their customers as a Matplotlib figure, and save it at `path` if that is given."""
        from bfpa_ray.analysis.reports import figures
        from bfpa_ray.problems.location.plans.site_map import draw_map

        if not self.instance.geography:
            raise InputError(f"{self.instance.name}: has no coordinates, so there is no map to draw.")
        if path is not None and local_path(path).suffix.lower() not in PICTURE_ENDINGS:
            raise InputError(f"{path}: must be a file whose name ends in {' or '.join(PICTURE_ENDINGS)}.")
        is_max_cover = self.instance.service.cost_function.is_max_cover()
        result = f"covering {self.covered:,.10g}" if is_max_cover else f"cost {self.cost:,.2f}"
        figure = draw_map(self.instance, np.array(self.site_numbers), self.deliveries.main_sites(), result)
        if path is not None:
            figures.save(figure, local_path(path))
        return figure

    @property
    def flows(self) -> list[dict[str, Any]] | None:
        """With split demand, a row of `site`, `customer` and `share` for each pair that carries something."""
        if not self._is_split():
            return None
        return self.table().select(["site", "customer", "share"]).to_pylist()

    def delivery_costs(self) -> Floats:
        """Work out the cost of each row of `table()`."""
        sites, customers, shares = self.deliveries
        service = self.instance.service
        return service.costs(sites, customers) * shares if self._is_split() else service.costs_from(sites)

    def table(self) -> pa.Table:
        """Make a table of `customer`, `site` and `cost`. With split demand, it has a row for each `share`."""
        instance = self.instance
        sites, customers, shares = self.deliveries
        label_type = pa.array(self.open).type  # The column keeps it even if no customer has a site.
        columns = {
            "customer": [instance.customer_label(customer) for customer in customers.tolist()],
            "site": pa.array(_site_labels(instance, sites), label_type),
        }
        if self._is_split():
            columns |= {"share": shares, "amount": self.deliveries.amounts(instance.demand)}
        return pa.table(columns | {"cost": self.delivery_costs()})

    def as_dict(self) -> dict[str, Any]:
        """Give the answer as `bfpa solve --json` prints it."""
        names = ["cost", "lower_bound", "gap", "optimal"]
        if self.overloaded:
            names.append("overloaded")
        names += ["stop", "seconds", "fixed_cost", "service_cost", "open", "assignment"]
        if self.covered is not None:
            names.append("covered")
        if self._is_split():
            names.append("flows")
        if self.longest_distance is not None:
            names += ["mean_distance", "longest_distance"]
        record = {"instance": self.instance.name} | {name: getattr(self, name) for name in names}
        if self.instance.customer_ids is not None:
            record["customers"] = list(self.instance.customer_ids)
        return record

    def _distances_and_amounts(self) -> tuple[Floats, Floats]:
        """Return the distance and the amount of each delivery that carries something."""
        service = self.instance.service
        sites, customers, _ = self.deliveries
        amounts = self.deliveries.amounts(self.instance.demand)
        has_distances = service.distance_unit is not None or service.cost_function.reach() < math.inf
        is_measured = (sites != NOWHERE) & (amounts > 0) & has_distances
        _, distances = service.measure(sites[is_measured], customers[is_measured])
        return distances, amounts[is_measured]

    def _is_split(self) -> bool:
        return self.instance.sourcing == "split"


def solution_of(
    instance: Instance, plan: Plan, bound: float, stop: str, seconds: float, history: Sequence[tuple[float, ...]]
) -> Solution:
    """Put the solver's plan into the terms of the instance.

    Args:
        instance: The instance that was solved.
        plan: The best plan, whose sites are numbered among the instance's candidates, those that may open.
        bound: The best lower bound.
        stop: Why the search ended.
        seconds: How long it took.
        history: The seconds, the cost and the bound at each improvement.
    """
    sites = instance.candidates[plan.sites]
    if isinstance(instance, CapacitatedInstance):
        deliveries = instance.deliveries_of(plan)
        sites = _without_idle_sites(instance, sites, deliveries)
        cost = instance.cost_of(sites, deliveries)
    else:
        deliveries = Deliveries.whole(instance.assignment(sites))
        sites = _without_idle_sites(instance, sites, deliveries)
        cost = instance.cost(sites)
    serving = deliveries.main_sites()
    lower_bound = min(bound, cost)
    return Solution(
        cost=cost,
        lower_bound=lower_bound,
        optimal=stop == "bound",
        open=[instance.site_label(site) for site in sites.tolist()],
        assignment=_site_labels(instance, serving),
        stop=stop,
        seconds=seconds,
        instance=instance,
        site_numbers=sites.tolist(),
        deliveries=deliveries,
        covered=_covered_demand(instance, serving),
        _history=(*history, (seconds, cost, lower_bound)),
    )


def most_sites_allowed(solution: Solution) -> int:
    """Return the most sites that an answer was allowed to open. Its instance must limit their number."""
    assert solution.instance.count
    return solution.instance.count.most


def _without_idle_sites(instance: Instance, sites: Indices, deliveries: Deliveries) -> Indices:
    """Leave out the sites that serve nobody, unless the number of sites needs them.

    Such a site may cost nothing, but it is no part of an answer.
    """
    needed = np.union1d(deliveries.sites[deliveries.sites != NOWHERE], instance.already_open)
    fewest = instance.count.least if instance.count else 1
    return needed if len(needed) >= fewest else sites


def _covered_demand(instance: Instance, serving: Indices) -> float | None:
    """Sum up the demand that lies within the radius of its site, or return None if there is no radius."""
    radius = instance.service.cost_function.radius
    if radius is None:
        return None
    _, distances = instance.service.measure(serving.clip(0), np.arange(len(serving)))
    is_covered = (serving != NOWHERE) & (distances <= radius)
    return float(is_covered.sum()) if instance.demand is None else math.fsum(instance.demand[is_covered])


def _site_labels(instance: Instance, sites: Indices) -> list[str | int | None]:
    return [None if site == NOWHERE else instance.site_label(site) for site in sites.tolist()]
