"""Large neighbourhood search for single sourcing. A region of the plan is solved as a small instance of its own.

A *dummy site* is always open, and takes whatever demand the real ones cannot, at a penalty. A customer's *price*
is its Lagrange multiplier. An *assigner* makes plans of sets of sites, and searches for assignments to the most
promising ones. A graph's `least` and `most` limit the number of open sites, and `fixed` has their fixed costs.
"""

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
# A link is kept if it costs no more than this many times the customer's price, or its present link.
_LINK_COST_FACTOR = 1.2
_WORK_PER_SITE = 8e-4
_WORK_TO_SET_UP = 2e-3
_TURNS = 2  # Of the assigner and of the branch and bound, in a region.


class RegionSearch:
    """Frees the open sites near a random customer, and solves their customers' part of the instance anew.

    The regions grow whenever a whole round of them has gained nothing.

    Args:
        assigner: That of the whole instance. Its incumbent is the plan to improve.
        relaxation: That of the whole instance. The prices at its root say which links are worth keeping.
        seed: The root of the random streams.
        should_stop: Ends the search early.
    """

    def __init__(
        self, assigner: FlowAssigner, relaxation: CapacitatedRelaxation, seed: int, should_stop: Callable[[], bool]
    ) -> None:
        self._assigner = assigner
        self._graph = assigner.graph
        self._incumbent = assigner.incumbent
        self._relaxation = relaxation
        self._should_stop = should_stop
        self._rng = np.random.default_rng(seed)
        self._usual_size = float(_LEAST_SITES)
        self._sites_without_gain = 0  # The sum of the sizes of the regions since the last gain.

    def improve(self, work: float) -> None:
        """Solve regions for about so much work, if the plan has enough sites for two of them."""
        incumbent = self._incumbent
        while work > 0 and incumbent.plan and len(incumbent.plan.sites) >= 2 * _LEAST_SITES and not self._should_stop():
            plan = incumbent.plan
            n_open = len(plan.sites)
            size = min(round(self._usual_size * self._rng.uniform(0.8, 1.25)), 2 * n_open // 3)
            work -= self._reassign(plan, freed=self._sites_near_a_random_customer(plan, size))
            has_gained = incumbent.cost != plan.cost
            self._sites_without_gain = 0 if has_gained else self._sites_without_gain + size
            if self._sites_without_gain > min(n_open, 8 * size):
                self._usual_size = min(1.15 * self._usual_size, n_open)
                self._sites_without_gain = 0

    def _sites_near_a_random_customer(self, plan: Plan, count: int) -> Indices:
        graph = self._graph
        customer = self._rng.integers(len(graph.demand))
        dummy_link = graph.first_link[customer + 1] - 1
        nearest_first = graph.site[graph.first_link[customer] : dummy_link].astype(np.int64)
        return nearest_first[np.isin(nearest_first, plan.sites)][:count]

    def _reassign(self, plan: Plan, freed: Indices) -> float:
        """Reassign these sites' customers, also to the spare room of the sites that stay open. Return the work."""
        graph = self._graph
        customers = np.flatnonzero(np.isin(graph.site[plan.links], freed))
        if not len(customers):
            return _WORK_TO_SET_UP
        kept_links = np.delete(plan.links, customers)
        kept_sites = np.setdiff1d(plan.sites, freed)
        room = graph.capacity.copy()
        np.subtract.at(room, graph.site[kept_links], graph.demand[graph.customer[kept_links]])
        links = self._near_links(plan, customers)
        links = links[room[graph.site[links]] >= graph.demand[graph.customer[links]]]
        sites = np.union1d(graph.site[links].astype(np.int64), freed)

        region = _region_graph(graph, links, sites, customers, room, kept_sites)
        cost_to_beat = math.fsum(graph.cost[plan.links[customers]]) + math.fsum(graph.fixed[freed])
        better_plan, work = self._solve(region, cost_to_beat, work=_WORK_PER_SITE * len(freed) ** 1.5)
        if better_plan:
            # In the region's graph, each earlier customer has one more link, which leads to the dummy site.
            positions = better_plan.links - np.arange(len(customers))
            new_links = plan.links.copy()
            new_links[customers] = links[positions]
            new_sites = np.union1d(kept_sites, sites[better_plan.sites])
            self._assigner.keep(plan_of(graph, new_sites, new_links, plan.shares))
        return _WORK_TO_SET_UP + work

    def _solve(self, region: FlowGraph, cost_to_beat: float, work: float) -> tuple[Plan | None, float]:
        """Search a region briefly. Return any cheaper plan that is found, and the work that was really done."""
        incumbent = Incumbent(cost_to_beat)
        incumbent.is_whole = self._incumbent.is_whole  # Whether every plan costs a whole number.
        assigner = FlowAssigner(region, incumbent, int(self._rng.integers(2**31)), self._should_stop)
        relaxation = CapacitatedRelaxation(region, incumbent, assigner)
        relaxation.root_ascents = relaxation.root_ascents[:1]
        tree = Tree(relaxation, incumbent, self._should_stop)
        tree.climb_root()
        for _ in range(_TURNS):
            assigner.search_promising_sets(work / _TURNS)
            tree.branch(work / _TURNS)
        assigner.search_promising_sets(work)
        return incumbent.plan, relaxation.work()

    def _near_links(self, plan: Plan, customers: Indices) -> Indices:
        """List those links of these customers that are cheap enough to be worth trying."""
        graph = self._graph
        prices = self._relaxation.root.prices[customers]
        highest_costs = _LINK_COST_FACTOR * np.maximum(prices, graph.cost[plan.links[customers]])
        first_links = graph.first_link[customers]
        dummy_links = graph.first_link[customers + 1] - 1
        links = []
        for first, dummy, highest_cost in zip(first_links, dummy_links, highest_costs, strict=True):
            count = np.searchsorted(graph.cost[first:dummy], highest_cost, "right")
            links.append(np.arange(first, first + count))
        return np.concatenate(links)


def _region_graph(
    graph: FlowGraph, links: Indices, sites: Indices, customers: Indices, room: Indices, kept_sites: Indices
) -> FlowGraph:
    """Cut a region out of a graph, and number its sites and customers from 0.

    Args:
        graph: The whole instance.
        links: The region's links.
        sites: The region's sites, in order.
        customers: The region's customers, in order.
        room: The capacity that the other customers leave at each site of the whole instance.
        kept_sites: The sites that stay open in any case, so that the region need not pay for them.
    """
    pairs = Pairs(
        sites=np.searchsorted(sites, graph.site[links]),
        customers=np.searchsorted(customers, graph.customer[links]),
        costs=graph.cost[links],
    )
    is_kept = np.isin(sites, kept_sites)
    n_open_outside = len(kept_sites) - int(is_kept.sum())
    demand = graph.demand[customers]
    return flow_graph(
        pairs,
        np.where(is_kept, 0.0, graph.fixed[sites]),
        is_kept | graph.is_forced[sites],
        Count(max(1, graph.least - n_open_outside), graph.most - n_open_outside),
        Quantities(demand, np.minimum(room[sites], demand.sum())),
        is_single=True,
    )
