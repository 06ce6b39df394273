"""The tree and the race of one layout, and the best plan that they have found.

Its seconds are guessed from the work that is done, so that every machine decides alike.
"""

import math
from collections.abc import Callable

import numpy as np

from bfpa_ray.arrays import Indices
from bfpa_ray.problems.goal import RELATIVE_TOLERANCE
from bfpa_ray.problems.location.capacity.layout import Layout
from bfpa_ray.problems.location.capacity.planner import Plan, Planner
from bfpa_ray.problems.location.rounding import all_whole
from bfpa_ray.solving.capacities.race import Race
from bfpa_ray.solving.capacities.tree import Tree

_SECONDS_A_CUSTOMER_AND_FLOW, _SECONDS_A_CUSTOMER_AND_SWEEP, _SECONDS_A_CALL = 1e-6, 7e-8, 1e-4
_ELITE = 5


class Search:
    """It looks for plans that cost less than `upper`."""

    def __init__(self, layout: Layout, seed: int, should_stop: Callable[[], bool], upper: float = math.inf) -> None:
        self.layout, self._seed, self._should_stop = layout, seed, should_stop
        self.is_whole = layout.is_single and all_whole(layout.fixed, layout.cost[layout.site < len(layout.fixed)])
        self.planner, self.race = Planner(layout), Race()
        self.tree = Tree(layout, self.try_sites, self.cutoff, should_stop)
        self.best: Plan | None = None
        self.cost = upper
        self.elite: dict[tuple[int, ...], float] = {}  # The best sets of sites, and their costs.
        self._bounds: dict[bytes, float] = {}  # Of the sets that have been tried.
        self._seconds = 0.0

    def seconds(self) -> float:
        return self._seconds + self.tree.seconds()

    def cutoff(self) -> float:
        """What a plan must cost less than, to be worth looking for."""
        if self.cost == math.inf:
            return self.layout.penalty / 2
        return self.cost - 0.999 if self.is_whole and self.cost < 2**40 else self.cost * (1 - RELATIVE_TOLERANCE / 2)

    def branch(self, seconds: float) -> None:
        ends = self.seconds() + seconds
        while self.seconds() < ends and not self.tree.is_spent() and not self._should_stop():
            self.tree.branch()

    def run_race(self, seconds: float) -> None:
        """No candidate takes much more than all those seconds. While there is no plan, it does not stop early."""
        ends, each = self.seconds() + seconds, _SECONDS_A_CUSTOMER_AND_SWEEP * len(self.layout.demand)
        while self.seconds() < ends and not (self.cost < math.inf and self._should_stop()):
            if not (candidate := self.race.next_candidate(self.cutoff(), seconds / each)):
                break
            plan = self.planner.assignment(candidate.sites, candidate.effort(self._seed), self._should_stop)
            self.keep(plan)
            standing = min(plan.cost, candidate.standing) if candidate.level else plan.cost
            self.race.enter(candidate.sites, standing, candidate.bound, candidate.level + 1)
            self._seconds += each * candidate.sweeps() + self._seconds_a_flow()

    def try_sites(self, sites: Indices, bound: float = 0.0) -> float:
        """Returns a bound for this set, which is no lower than the given one."""
        layout, key = self.layout, sites.astype(np.int32).tobytes()
        if not layout.least <= len(sites) <= layout.most or sum(layout.capacity[sites].tolist()) < layout.total_demand:
            return math.inf
        if key not in self._bounds:
            self._seconds += self._seconds_a_flow()
            cost = self.planner.split_cost(sites, self.cutoff())
            self._bounds[key] = cost * (1 - 1e-14) - layout.tick * (layout.total_demand + len(layout.demand))
            if cost < self.cutoff() and layout.is_single:
                self.race.enter(sites, cost, self._bounds[key])
            elif cost < min(self.cost, layout.penalty):
                self.keep(self.planner.flows(sites))
        return max(bound, self._bounds[key])

    def keep(self, plan: Plan) -> None:
        if plan.cost < self.layout.penalty:
            key = tuple(plan.sites.tolist())
            self.elite[key] = min(plan.cost, self.elite.get(key, math.inf))
            self.elite = dict(sorted(self.elite.items(), key=lambda pair: pair[1])[:_ELITE])
            if plan.cost < self.cost:
                self.best, self.cost = plan, plan.cost

    def _seconds_a_flow(self) -> float:
        return _SECONDS_A_CALL + _SECONDS_A_CUSTOMER_AND_FLOW * len(self.layout.demand)
