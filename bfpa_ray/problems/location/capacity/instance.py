"""A location problem in which each site can serve only so much."""

import math
from collections.abc import Collection
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from bfpa_ray.arrays import Floats, Indices
from bfpa_ray.errors import InputError
from bfpa_ray.problems.location.capacity import shortage
from bfpa_ray.problems.location.capacity.layout import Layout, lay_out
from bfpa_ray.problems.location.capacity.quantities import quantities_of
from bfpa_ray.problems.location.deliveries import Deliveries
from bfpa_ray.problems.location.instance import Instance
from bfpa_ray.problems.location.service.base import NOWHERE
from bfpa_ray.problems.problem import Interface, Scorer, fingerprint_of

if TYPE_CHECKING:
    from bfpa_ray.problems.location.capacity.planner import Plan, Planner

MAX_LINKS = 10_000_000
_DERIVED = ("layout", "quantities")


class CapacitatedInstance(Instance):
    """`sourcing` is split or single. A solution is a set of sites, which stands for its `deliveries`."""

    offers = (Interface.OBJECTIVE, Interface.NEIGHBOURHOOD)  # type: ignore[assignment]
    capacity: Floats

    def __init__(self, *arguments: Any, sourcing: str, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self.sourcing, self.is_plain = sourcing, False
        self.demand: Floats = np.ones(self.n_customers) if self.demand is None else self.demand
        self.quantities = quantities_of(self.demand, self.capacity[self.candidates])
        if (links := self.service.count_links(self.candidates)) > MAX_LINKS:
            raise InputError(
                f"{self.name}: has {links:,} pairs of a site and a customer, and with capacities the limit is "
                f"{MAX_LINKS:,}. Give --max-distance, or fewer sites."
            )
        shortage.check_totals(self)

    @cached_property
    def fingerprint(self) -> str:  # type: ignore[override]
        tariff, count = self.service.tariff, self.count or (0, 0)
        terms = [*count, tariff.max_distance, self.sourcing == "single"]
        amounts = self.demand, self.capacity, np.zeros(0) if tariff.weights is None else tariff.weights
        return fingerprint_of(self.fixed_costs, *self.service.numbers(), *amounts, self.already_open, np.array(terms))

    @cached_property
    def layout(self) -> Layout:
        sites, is_single = self.candidates, self.sourcing == "single"
        rules = self.fixed_costs[sites], np.isin(sites, self.already_open), self.count
        return lay_out(self.service.links(sites), *rules, self.quantities, is_single)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "layout"}

    def state_to_hash(self) -> dict[str, Any]:
        return {name: value for name, value in super().state_to_hash().items() if name not in _DERIVED}

    def planner(self) -> "Planner":
        from bfpa_ray.problems.location.capacity.planner import Planner

        return Planner(self.layout)

    def deliveries(self, open_sites: Indices) -> Deliveries | None:
        """None if these sites cannot serve everyone; or, with single sourcing, were not found to."""
        plan = self.planner().plan(np.flatnonzero(np.isin(self.candidates, open_sites)))
        return self.deliveries_of(plan) if plan.cost < self.layout.penalty else None

    def deliveries_of(self, plan: "Plan") -> Deliveries:
        sites, customers = self.layout.site[plan.links], self.layout.customer[plan.links]
        return Deliveries(self.candidates[sites], customers.astype(np.int64), plan.shares)

    def cost_of(self, open_sites: Indices, deliveries: Deliveries) -> float:
        service = self.service.costs(deliveries.sites, deliveries.customers) * deliveries.shares
        return math.fsum([*self.fixed_costs[open_sites].tolist(), *service.tolist()])

    def assignment(self, open_sites: Indices) -> Indices:
        deliveries = self.deliveries(open_sites)
        return deliveries.main_sites() if deliveries else np.full(self.n_customers, NOWHERE)

    def assignment_to_keep(self, solution: Indices) -> Indices | None:
        return self.assignment(solution) if self.sourcing == "single" else None

    def tables(self, interfaces: Collection[Interface]) -> dict[Interface, Any]:
        shortage.check_totals(self, self.layout.most)  # Not before, since other numbers of sites may be enough.
        shortage.check_regions(self)
        return {interface: self.layout for interface in interfaces if interface in self.offers}

    def scorer(self, interface: Interface, tables: Any) -> Scorer:
        from bfpa_ray.problems.location.capacity.objective import new_supply

        vars(self).setdefault("layout", tables)  # A worker need not make its own to decode.
        return Scorer(new_supply(tables))

    def scorers_worth_keeping(self, interface: Interface) -> int:
        return 1

    def seconds_each(self, interface: Interface) -> float:
        return 2e-6 + 5e-7 * self.n_customers + 1e-7 * self.n_bits

    def _cost(self, sites: Indices) -> float:
        deliveries = self.deliveries(sites) if self._is_allowed(sites) else None
        return self.cost_of(sites, deliveries) if deliveries else math.inf
