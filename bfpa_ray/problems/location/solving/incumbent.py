"""The best plan so far, the best bound, and their history."""

import math
from collections.abc import Callable

import numpy as np

from bfpa_ray.problems.location.plan import Plan
from bfpa_ray.search.goal import RELATIVE_TOLERANCE

_LARGEST_EXACT_SUM = 2.0**53


class Incumbent:
    """Only a plan that costs less than `cost` is of interest, even before there is one."""

    def __init__(self, cost: float = math.inf, seconds: Callable[[], float] = lambda: 0.0) -> None:
        self.plan: Plan | None = None
        self.cost = cost
        self.bound = 0.0
        self._seconds = seconds
        self.sites = np.zeros(0, np.int64)  # The plan's; until there is one, those of the last try.
        self.is_whole = False  # Whether every plan's cost is a whole number.
        self.history: list[tuple[float, float, float]] = []  # Seconds, cost and bound.

    def offer(self, plan: Plan, wins_ties: bool = False) -> None:
        if wins_ties and plan.cost == self.cost:
            self.plan = plan
            self.sites = plan.sites
        if plan.cost < self.cost or not self.plan:
            self.sites = plan.sites
        if plan.cost < self.cost:
            self.plan = plan
            self.cost = plan.cost
            self._record()

    def offer_bound(self, bound: float) -> None:
        bound = min(bound, self.cost)
        if bound > self.bound:
            self.bound = float(math.ceil(bound)) if self.is_whole else bound
            self._record()

    def is_exact(self) -> bool:
        """Tell whether "optimal" holds to the last unit, and not only within a tolerance."""
        return self.is_whole and self.cost < _LARGEST_EXACT_SUM

    def cutoff(self) -> float:
        """Give the bound at which a set of plans can hold no better one."""
        return math.nextafter(self.cost - 1, math.inf) if self.is_exact() else self.cost * (1 - RELATIVE_TOLERANCE / 2)

    def is_closed(self) -> bool:
        """Tell whether the bound shows the plan to be optimal or, if there is no plan, that there can be none."""
        return self.bound >= self.cutoff()

    def _record(self) -> None:
        if self.plan:
            seconds = self._seconds()
            # A bound may rise thousands of times a second. Of two rises that are close together, the later will do.
            if len(self.history) > 1 and self.history[-2][1] == self.cost and seconds < 1.02 * self.history[-2][0]:
                self.history.pop()
            self.history.append((seconds, self.cost, min(self.bound, self.cost)))
