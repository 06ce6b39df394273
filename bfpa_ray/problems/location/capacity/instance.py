"""A location problem in which each site can serve only so much.

The *candidates* are the sites that may open, and the flow graph numbers only those. A *plan* is a set of them, with its
cost and who serves whom. A cost is *prohibitive* if no good plan has it, as when 1e20 is written for "forbidden".
"""

import math
from collections.abc import Collection
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from bfpa_ray.core.arrays import Floats, Indices
from bfpa_ray.core.wording import spell
from bfpa_ray.errors import InputError
from bfpa_ray.problems.location.capacity import shortage
from bfpa_ray.problems.location.capacity.graph import FlowGraph, flow_graph, usable
from bfpa_ray.problems.location.capacity.quantities import largest_first, quantities_of
from bfpa_ray.problems.location.constraints import Count
from bfpa_ray.problems.location.deliveries import Deliveries
from bfpa_ray.problems.location.instance import Instance
from bfpa_ray.problems.location.interfaces import NEIGHBOURHOOD
from bfpa_ray.problems.location.plan import Plan
from bfpa_ray.problems.location.prohibitive import greedy_cover, limits_to_try
from bfpa_ray.problems.location.service.base import NOWHERE
from bfpa_ray.search.problem import OBJECTIVE, Interface, Scorer, fingerprint_of

if TYPE_CHECKING:
    from bfpa_ray.problems.location.capacity.planner import Planner

MAX_LINKS = 10_000_000
_CAP_OVER_LIMIT = 2.0**10  # Prohibitive costs are lowered to this multiple of the limit on the others.
_MOST_SHARES = 2**20  # When links are capped, no share of a demand counts as smaller than one in so many.
# Flows and their bounds work with the cost of a unit of demand. Far below this, that would have too few digits.
_LEAST_TOTAL_COST = 1e-250
_DERIVED = ("graph", "quantities")  # These follow from the other attributes, so hashes leave them out.


class CapacitatedInstance(Instance):
    """An instance whose capacities are heeded.

    A solution is still a set of sites. Who serves whom follows from that, as `deliveries` works it out.

    Attributes:
        sourcing: "split" if several sites may share a customer, and "single" if not.
        quantities: The demands, and the candidates' capacities, as whole numbers.
    """

    # Its interfaces: scoring a solution, and the moves of the memetic algorithm's local search.
    offers = (OBJECTIVE, NEIGHBOURHOOD)  # type: ignore[assignment]
    capacity: Floats

    def __init__(self, *arguments: Any, sourcing: str, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self.sourcing = sourcing
        self.is_plain = False  # The kernels for a bare matrix of costs do not suit it.
        self.demand: Floats = np.ones(self.n_customers) if self.demand is None else self.demand
        self.quantities = quantities_of(self.demand, self.capacity[self.candidates])
        n_links = self.service.count_links(self.candidates)
        if n_links > MAX_LINKS:
            raise InputError(
                f"{self.name}: has {n_links:,} pairs of a site and a customer, and with capacities the limit is "
                f"{MAX_LINKS:,}. Give {spell('max_distance')}, or fewer sites."
            )
        shortage.check_totals(self, self.quantities)

    @cached_property
    def fingerprint(self) -> str:  # type: ignore[override]
        cost_function = self.service.cost_function
        least, most = self.count or (0, 0)  # The limits on the number of open sites.
        terms = [least, most, cost_function.max_distance, self.sourcing == "single"]
        if cost_function.radius is not None:
            terms.append(cost_function.radius)
        weights = np.zeros(0) if cost_function.weights is None else cost_function.weights
        return fingerprint_of(
            self.fixed_costs,
            *self.service.arrays(),
            self.demand,
            self.capacity,
            weights,
            self.already_open,
            np.array(terms),
        )

    @cached_property
    def graph(self) -> FlowGraph:
        """The graph that the kernels work on.

        Prohibitive costs are lowered in it, which keeps a bound valid and lets the flow tell the others apart.
        """
        sites = self.candidates
        is_single = self.sourcing == "single"
        links = usable(self.service.links(sites), self.quantities, is_single)
        fixed = self.fixed_costs[sites]
        is_forced = np.isin(sites, self.already_open)
        count = self.count or Count(1, len(sites))

        def capped(site_cap: float, link_caps: float | Floats) -> FlowGraph:
            lowered = links._replace(costs=np.minimum(links.costs, link_caps))
            return flow_graph(lowered, np.minimum(fixed, site_cap), is_forced, count, self.quantities, is_single)

        if self.known_cost < math.inf:  # Some plan costs that. Even the least share of a lowered link costs more.
            shares = 1 if is_single else self.quantities.demand.clip(1, _MOST_SHARES)[links.customers]
            return capped(2 * self.known_cost, 2 * self.known_cost * shares)
        for cost_limit in limits_to_try(np.append(fixed, links.costs)):
            affordable = links.where(links.costs <= cost_limit)
            cover = greedy_cover(affordable, self.n_customers, fixed <= cost_limit, is_forced, count)
            if cover is not None:
                graph = capped(_CAP_OVER_LIMIT * cost_limit, _CAP_OVER_LIMIT * cost_limit)
                if _has_plan_within(graph, cover, cost_limit):
                    return graph
        return capped(math.inf, math.inf)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "graph"}

    def state_to_hash(self) -> dict[str, Any]:
        return {name: value for name, value in super().state_to_hash().items() if name not in _DERIVED}

    def planner(self) -> "Planner":
        """Make a planner, which turns sets of candidates into plans."""
        from bfpa_ray.problems.location.capacity.planner import Planner

        return Planner(self.graph)

    def deliveries(self, open_sites: Indices) -> Deliveries | None:
        """Work out who serves whom.

        Returns None if these sites cannot serve everyone or, with single sourcing, if no way for them to was found.
        """
        candidates = np.flatnonzero(np.isin(self.candidates, open_sites))
        plan = self.planner().plan(candidates)
        is_feasible = plan.cost < self.graph.penalty
        return self.deliveries_of(plan) if is_feasible else None

    def deliveries_of(self, plan: Plan) -> Deliveries:
        """Turn a plan's links into deliveries, whose sites have the instance's own numbers."""
        sites = self.graph.site[plan.links]
        customers = self.graph.customer[plan.links]
        return Deliveries(self.candidates[sites], customers.astype(np.int64), plan.shares)

    def cost_of(self, open_sites: Indices, deliveries: Deliveries) -> float:
        """Sum up the cost of some sites and their deliveries, from the user's own numbers."""
        service = self.service.costs(deliveries.sites, deliveries.customers) * deliveries.shares
        return math.fsum([*self.fixed_costs[open_sites].tolist(), *service.tolist()])

    def check_precision(self, cost: float) -> None:
        if 0 < cost < _LEAST_TOTAL_COST:
            raise InputError(
                f"{self.name}: costs as small as {cost:.3g} cannot be told apart under capacities. "
                f"Multiply all costs by one factor, so that a plan costs more than {_LEAST_TOTAL_COST:g}."
            )

    def assignment(self, open_sites: Indices) -> Indices:
        deliveries = self.deliveries(open_sites)
        return deliveries.main_sites() if deliveries else np.full(self.n_customers, NOWHERE)

    def assignment_to_keep(self, solution: Indices) -> Indices | None:
        """Return each customer's site, if a stored run needs that for its cost to be checked."""
        return self.assignment(solution) if self.sourcing == "single" else None

    def tables(self, interfaces: Collection[Interface]) -> dict[Interface, Any]:
        # The number of sites is checked only now. If a user asks for several, the others may well be enough.
        shortage.check_totals(self, self.quantities, self.graph.most)
        shortage.check_regions(self, self.graph)
        is_real = self.graph.site < self.n_bits  # The other links go to a dummy site, for demand that is not met.
        dearest_link = self.graph.cost.max(where=is_real, initial=0.0)
        self.check_precision(max(self.graph.fixed.max(), dearest_link))
        return {interface: self.graph for interface in interfaces if interface in self.offers}

    def scorer(self, interface: Interface, tables: Any) -> Scorer:
        from bfpa_ray.problems.location.capacity.objective import new_flow_state

        vars(self).setdefault("graph", tables)  # A worker need not make its own to decode.
        return Scorer(new_flow_state(tables))

    def scorers_worth_keeping(self, interface: Interface) -> int:
        return 1

    def work_each(self, interface: Interface) -> float:
        return 2e-6 + 5e-7 * self.n_customers + 1e-7 * self.n_bits

    def _cost(self, sites: Indices) -> float:
        deliveries = self.deliveries(sites) if self._is_allowed(sites) else None
        return self.cost_of(sites, deliveries) if deliveries else math.inf


def _has_plan_within(graph: FlowGraph, cover: Indices, cost_limit: float) -> bool:
    """Tell whether these sites, filled up with the largest others, give a plan with no cost above `cost_limit`."""
    from bfpa_ray.problems.location.capacity.planner import Planner

    is_in_cover = np.isin(np.arange(len(graph.fixed)), cover)
    ranked = largest_first(graph.capacity[:-1], is_in_cover)
    affordable = ranked[graph.fixed[ranked] <= cost_limit]
    plan = Planner(graph).plan(np.sort(affordable[: graph.most]))
    return plan.cost < graph.penalty and graph.cost[plan.links].max() <= cost_limit
