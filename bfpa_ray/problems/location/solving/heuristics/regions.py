"""Large neighbourhood search for single sourcing. A region of the plan is solved as a small instance of its own."""

import math
from collections.abc import Callable

import numpy as np

from bfpa_ray.core.arrays import Indices
from bfpa_ray.problems.location.capacity.graph import FlowGraph, flow_graph
from bfpa_ray.problems.location.capacity.planner import plan_of
from bfpa_ray.problems.location.capacity.quantities import Quantities
from bfpa_ray.problems.location.constraints import Count
from bfpa_ray.problems.location.plan import Plan
from bfpa_ray.problems.location.service.base import Pairs
from bfpa_ray.problems.location.solving.heuristics.assignment import FlowAssigner
from bfpa_ray.problems.location.solving.incumbent import Incumbent
from bfpa_ray.problems.location.solving.relaxations.capacitated import CapacitatedRelaxation
from bfpa_ray.problems.location.solving.tree import Tree

_LEAST_SITES = 6  # Open ones, in a region.
_REACH = 1.2  # A link is kept if it costs no more than this many times the customer's price, or its present link.
_WORK_A_SITE = 8e-4
_WORK_TO_SET_UP = 2e-3
_TURNS = 2


class Regions:
    """Regions around random customers. They grow whenever a whole round of them has gained nothing."""

    def __init__(
        self, whole: FlowAssigner, relaxation: CapacitatedRelaxation, seed: int, should_stop: Callable[[], bool]
    ) -> None:
        self._whole = whole
        self._relaxation = relaxation
        self._should_stop = should_stop
        self._rng = np.random.default_rng(seed)
        self._size = float(_LEAST_SITES)
        self._sites_without_gain = 0

    def improve(self, work: float) -> None:
        whole = self._whole.incumbent
        while work > 0 and whole.plan and len(whole.plan.sites) >= 2 * _LEAST_SITES and not self._should_stop():
            cost = whole.cost
            count = len(whole.plan.sites)
            size = min(round(self._size * self._rng.uniform(0.8, 1.25)), 2 * count // 3)
            work -= self._solve(whole.plan, self._sites_near_someone(whole.plan, size))
            self._sites_without_gain = self._sites_without_gain + size if whole.cost == cost else 0
            if self._sites_without_gain > min(count, 8 * size):
                self._size = min(1.15 * self._size, count)
                self._sites_without_gain = 0

    def _sites_near_someone(self, plan: Plan, count: int) -> Indices:
        graph = self._whole.graph
        customer = self._rng.integers(len(graph.demand))
        sites = graph.site[graph.first[customer] : graph.first[customer + 1] - 1].astype(np.int64)
        return sites[np.isin(sites, plan.sites)][:count]

    def _solve(self, plan: Plan, freed: Indices) -> float:
        """Reassign these sites' customers, also to the spare room of the sites that stay open. Return the work."""
        graph = self._whole.graph
        customers = np.flatnonzero(np.isin(graph.site[plan.links], freed))
        if not len(customers):
            return _WORK_TO_SET_UP
        others = np.delete(plan.links, customers)
        stay_open = np.setdiff1d(plan.sites, freed)
        room = graph.capacity.copy()
        np.subtract.at(room, graph.site[others], graph.demand[graph.customer[others]])
        links = self._near_links(plan, customers)
        links = links[room[graph.site[links]] >= graph.demand[graph.customer[links]]]
        sites = np.union1d(graph.site[links].astype(np.int64), freed)
        part = _part_of(graph, links, sites, customers, room, stay_open)
        upper = math.fsum(graph.cost[plan.links[customers]]) + math.fsum(graph.fixed[freed])
        best = Incumbent(upper)
        work = _WORK_A_SITE * len(freed) ** 1.5
        best.is_whole = self._whole.incumbent.is_whole
        assigner = FlowAssigner(part, best, int(self._rng.integers(2**31)), self._should_stop)
        relaxation = CapacitatedRelaxation(part, best, assigner)
        relaxation.root_ascents = relaxation.root_ascents[:1]
        tree = Tree(relaxation, best, self._should_stop)
        tree.climb_root()
        for _ in range(_TURNS):
            assigner.race(work / _TURNS)
            tree.branch(work / _TURNS)
        assigner.race(work)
        if best.plan:
            changed = plan.links.copy()
            changed[customers] = links[best.plan.links - np.arange(len(customers))]  # Less the dummy site's links.
            self._whole.keep(plan_of(graph, np.union1d(stay_open, sites[best.plan.sites]), changed, plan.shares))
        return _WORK_TO_SET_UP + relaxation.work()

    def _near_links(self, plan: Plan, customers: Indices) -> Indices:
        graph = self._whole.graph
        stretches = []
        dearest = _REACH * np.maximum(self._relaxation.root.prices[customers], graph.cost[plan.links[customers]])
        for first, end, cost in zip(graph.first[customers], graph.first[customers + 1] - 1, dearest, strict=True):
            stretches.append(np.arange(first, first + np.searchsorted(graph.cost[first:end], cost, "right")))
        return np.concatenate(stretches)


def _part_of(
    graph: FlowGraph, links: Indices, sites: Indices, customers: Indices, room: Indices, stay_open: Indices
) -> FlowGraph:
    is_paid = np.isin(sites, stay_open)
    demand = graph.demand[customers]
    ends = np.searchsorted(sites, graph.site[links]), np.searchsorted(customers, graph.customer[links])
    outside = len(stay_open) - int(is_paid.sum())
    return flow_graph(
        Pairs(*ends, graph.cost[links]),
        np.where(is_paid, 0.0, graph.fixed[sites]),
        is_paid | graph.is_forced[sites],
        Count(max(1, graph.least - outside), graph.most - outside),
        Quantities(demand, np.minimum(room[sites], demand.sum())),
        is_single=True,
    )
