"""From a set of sites to a plan: each customer to its cheapest site, or with capacities by a min-cost flow."""

import math
from collections.abc import Callable

import numpy as np

from bfpa_ray.core.arrays import Indices
from bfpa_ray.problems.location.capacity.graph import FlowGraph
from bfpa_ray.problems.location.capacity.planner import Planner, plan_of
from bfpa_ray.problems.location.capacity.quantities import largest_first
from bfpa_ray.problems.location.instance import Instance
from bfpa_ray.problems.location.plan import Plan
from bfpa_ray.problems.location.solving.heuristics.halving import Halving
from bfpa_ray.problems.location.solving.incumbent import Incumbent

_WORK_A_CUSTOMER_AND_FLOW = 1e-6
_WORK_A_CUSTOMER_AND_SWEEP = 7e-8
_WORK_A_CALL = 1e-4
_ELITE = 5


class CheapestAssigner:
    def __init__(self, instance: Instance, incumbent: Incumbent) -> None:
        self._instance = instance
        self._incumbent = incumbent
        self.work = 0.0
        self._work_a_customer = 5e-8 if instance.service.holds_every_pair() else 1e-6

    def try_sites(self, sites: Indices) -> float:
        self.work += self._work_a_customer * self._instance.n_customers
        cost = self._instance.decode(sites, math.nan)[1]
        self._incumbent.offer(Plan(sites, cost))
        return cost


class FlowAssigner:
    """With single sourcing a flow is only a bound, and sets of sites race for the search of an assignment.

    `true_cost` prices a plan, since the graph may have lowered some costs.
    """

    def __init__(
        self,
        graph: FlowGraph,
        incumbent: Incumbent,
        seed: int,
        should_stop: Callable[[], bool],
        true_cost: Callable[[Plan], float] = lambda plan: plan.cost,
    ) -> None:
        self.graph = graph
        self.incumbent = incumbent
        self.planner = Planner(graph)
        self.halving = Halving()
        self._seed = seed
        self._should_stop = should_stop
        self._true_cost = true_cost
        self.elite: dict[tuple[int, ...], float] = {}  # The best sets of sites, and their costs.
        self._bounds: dict[bytes, float] = {}  # Of the sets that have been tried.
        self.work = 0.0
        self._work_a_flow = _WORK_A_CALL + _WORK_A_CUSTOMER_AND_FLOW * len(graph.demand)

    def try_sites(self, sites: Indices) -> float:
        graph = self.graph
        key = sites.astype(np.int32).tobytes()
        cutoff = self.incumbent.cutoff()
        if not graph.least <= len(sites) <= graph.most or sum(graph.capacity[sites].tolist()) < graph.total_demand:
            return math.inf
        if key not in self._bounds:
            self.work += self._work_a_flow
            cost = self.planner.split_cost(sites, cutoff)
            self._bounds[key] = cost * (1 - 1e-14) - graph.tick * (graph.total_demand + len(graph.demand))
            if self._bounds[key] < cutoff and cost < graph.penalty and graph.is_single:
                self.halving.enter(sites, cost, self._bounds[key])
            elif cost < min(self.incumbent.cost, graph.penalty) and not graph.is_single:
                self.keep(self.planner.flows(sites))
        return self._bounds[key]

    def try_assignment(self, sites: Indices, serving: Indices) -> None:
        """Keep the plan in which each customer has the given site, if that is feasible."""
        graph = self.graph
        links = np.flatnonzero(graph.site == serving[graph.customer])
        serves_all = len(links) == len(serving) and np.isin(serving, sites).all()
        if serves_all and (np.bincount(serving, graph.demand, len(graph.capacity)) <= graph.capacity).all():
            self.keep(plan_of(graph, sites, links, np.ones(len(links))))

    def try_the_largest_sites(self) -> None:
        """Try the set that is likeliest to be feasible, so that there is an answer however short the time."""
        largest = largest_first(self.graph.capacity[:-1], self.graph.is_forced)[: self.graph.most]
        self.keep(self.planner.plan(np.sort(largest)))

    def adopt(self, plan: Plan) -> None:
        """Take over the sites of a plan that another search has scored."""
        sites, cost, *_ = plan
        if cost < math.inf:
            bound = self.try_sites(sites)
            if self.graph.is_single and cost < self.incumbent.cost:
                self.keep(self.planner.assignment(sites))
                self.halving.enter(sites, cost, bound, level=1)

    def race(self, work: float) -> None:
        """Search for the assignments of the most promising sets. While there is no plan, it does not stop early."""
        ends = self.work + work
        each = _WORK_A_CUSTOMER_AND_SWEEP * len(self.graph.demand)
        while self.work < ends and not (self.incumbent.plan and self._should_stop()):
            if not (entrant := self.halving.next_entrant(self.incumbent.cutoff(), work / each)):
                break
            plan = self.planner.assignment(entrant.sites, entrant.effort(self._seed), self._should_stop)
            self.keep(plan)
            standing = min(plan.cost, entrant.standing) if entrant.level else plan.cost
            self.halving.enter(entrant.sites, standing, entrant.bound, entrant.level + 1)
            self.work += each * entrant.sweeps() + self._work_a_flow

    def keep(self, plan: Plan) -> None:
        """Offer a plan to the elite and to the incumbent, if it is feasible."""
        if plan.cost < self.graph.penalty:
            key = tuple(plan.sites.tolist())
            self.elite[key] = min(plan.cost, self.elite.get(key, math.inf))
            self.elite = dict(sorted(self.elite.items(), key=lambda pair: pair[1])[:_ELITE])
            if plan.cost < self.incumbent.cost:
                self.incumbent.offer(plan._replace(cost=self._true_cost(plan)))
