"""From a set of sites to a plan: each customer to its cheapest site, or with capacities by a min-cost flow.

Sites are numbered among those that may open. The incumbent's *cutoff* is the bound from which a set is of no interest.
"""

import math
from collections.abc import Callable

import numpy as np

from bfpa_ray.core.arrays import Indices
from bfpa_ray.problems.location.capacity.graph import FlowGraph
from bfpa_ray.problems.location.capacity.planner import Planner, plan_of
from bfpa_ray.problems.location.capacity.quantities import largest_first
from bfpa_ray.problems.location.instance import Instance
from bfpa_ray.problems.location.plan import Plan
from bfpa_ray.problems.location.solving.heuristics.halving import SuccessiveHalving
from bfpa_ray.problems.location.solving.incumbent import Incumbent

_WORK_PER_CUSTOMER_IN_A_MATRIX = 5e-8
_WORK_PER_CUSTOMER_WITHOUT_A_MATRIX = 1e-6
_WORK_PER_CUSTOMER_AND_FLOW = 1e-6
_WORK_PER_CUSTOMER_AND_SWEEP = 7e-8
_WORK_PER_CALL = 1e-4
_ELITE_SIZE = 5


class CheapestAssigner:
    """Makes plans without capacities, in which each customer goes to its cheapest open site."""

    def __init__(self, instance: Instance, incumbent: Incumbent) -> None:
        self._instance = instance
        self._incumbent = incumbent
        self.work = 0.0
        has_matrix = instance.service.can_afford_matrix()
        work_per_customer = _WORK_PER_CUSTOMER_IN_A_MATRIX if has_matrix else _WORK_PER_CUSTOMER_WITHOUT_A_MATRIX
        self._work_per_plan = work_per_customer * instance.n_customers

    def try_sites(self, sites: Indices) -> float:
        """Offer the incumbent the plan that opens these sites, and return its cost."""
        self.work += self._work_per_plan
        _, cost = self._instance.decode(sites, math.nan)
        self._incumbent.offer(Plan(sites, cost))
        return cost


class FlowAssigner:
    """Makes plans within capacities, by a min-cost flow from the open sites to the customers.

    With single sourcing a flow is only a bound, and an assignment must be searched for, in *sweeps* over the customers.
    Sets of sites *race* for that search: those that do best go up a *level*, at which they get more sweeps.

    Args:
        graph: The instance. Its last site is a dummy, which takes unserved demand at a cost of `penalty` or more.
        incumbent: Is offered the plans.
        seed: The root of the random streams of the searches for an assignment.
        should_stop: Ends such a search early.
        true_cost: Prices a plan on the user's own numbers, since the graph may have lowered some costs.

    Attributes:
        halving: The sets of sites that wait for a search of their assignment.
        elite: The best few sets of sites, with their costs.
        work: All the work that it has done.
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
        self.halving = SuccessiveHalving()
        self.elite: dict[tuple[int, ...], float] = {}
        self.work = 0.0
        self._seed = seed
        self._should_stop = should_stop
        self._true_cost = true_cost
        self._bounds: dict[bytes, float] = {}  # Of the sets that have been tried.
        self._work_per_flow = _WORK_PER_CALL + _WORK_PER_CUSTOMER_AND_FLOW * len(graph.demand)

    def try_sites(self, sites: Indices) -> float:
        """Return a bound for the plans that open just these sites, and follow the set up if it is promising.

        With split demand, its flow is then offered as a plan. With single sourcing, it enters the race.
        """
        graph = self.graph
        if not graph.least <= len(sites) <= graph.most or sum(graph.capacity[sites].tolist()) < graph.total_demand:
            return math.inf
        key = sites.astype(np.int32).tobytes()
        if key in self._bounds:
            return self._bounds[key]
        self.work += self._work_per_flow
        cutoff = self.incumbent.cutoff()
        cost = self.planner.split_cost(sites, cutoff)
        # The flow is the cheapest only at unit costs that are rounded to multiples of `tick`.
        bound = cost * (1 - 1e-14) - graph.tick * (graph.total_demand + len(graph.demand))
        self._bounds[key] = bound
        is_feasible = cost < graph.penalty
        if is_feasible and graph.is_single and bound < cutoff:
            self.halving.add(sites, cost, bound)
        elif is_feasible and not graph.is_single and cost < self.incumbent.cost:
            self.keep(self.planner.flows(sites))
        return bound

    def try_assignment(self, sites: Indices, serving: Indices) -> None:
        """Keep the plan in which each customer has its site in `serving`, if that is feasible."""
        graph = self.graph
        links = np.flatnonzero(graph.site == serving[graph.customer])
        if len(links) != len(serving) or not np.isin(serving, sites).all():
            return
        loads = np.bincount(serving, graph.demand, minlength=len(graph.capacity))
        if (loads <= graph.capacity).all():
            self.keep(plan_of(graph, sites, links, shares=np.ones(len(links))))

    def try_the_largest_sites(self) -> None:
        """Try the set that is likeliest to be feasible, so that there is an answer however short the time."""
        capacities = self.graph.capacity[:-1]  # The last is the dummy site's.
        largest = largest_first(capacities, self.graph.is_forced)[: self.graph.most]
        self.keep(self.planner.plan(np.sort(largest)))

    def adopt(self, plan: Plan) -> None:
        """Take over the sites of a plan that another search has scored."""
        if plan.cost < math.inf:
            bound = self.try_sites(plan.sites)
            if self.graph.is_single and plan.cost < self.incumbent.cost:
                self.keep(self.planner.assignment(plan.sites))
                self.halving.add(plan.sites, plan.cost, bound, level=1)

    def search_promising_sets(self, work: float) -> None:
        """Search for the assignments of the most promising sets. While there is no plan, it does not stop early."""
        work_limit = self.work + work
        work_per_sweep = _WORK_PER_CUSTOMER_AND_SWEEP * len(self.graph.demand)
        while self.work < work_limit and not (self.incumbent.plan and self._should_stop()):
            site_set = self.halving.take_next(self.incumbent.cutoff(), most_sweeps=work / work_per_sweep)
            if site_set is None:
                break
            plan = self.planner.assignment(site_set.sites, site_set.effort(self._seed), self._should_stop)
            self.keep(plan)
            # The cost that a set enters with is that of a flow, which no assignment need reach.
            best_cost = min(plan.cost, site_set.cost) if site_set.level else plan.cost
            self.halving.add(site_set.sites, best_cost, site_set.bound, site_set.level + 1)
            self.work += work_per_sweep * site_set.sweeps() + self._work_per_flow

    def keep(self, plan: Plan) -> None:
        """Offer a plan to the elite and to the incumbent, if it is feasible."""
        if plan.cost < self.graph.penalty:
            sites = tuple(plan.sites.tolist())
            self.elite[sites] = min(plan.cost, self.elite.get(sites, math.inf))
            cheapest_first = sorted(self.elite.items(), key=lambda entry: entry[1])
            self.elite = dict(cheapest_first[:_ELITE_SIZE])
            if plan.cost < self.incumbent.cost:
                self.incumbent.offer(plan._replace(cost=self._true_cost(plan)))
