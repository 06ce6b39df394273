"""The best plan so far, the best bound, and their history."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bfpa_ray.problems.location.plan import Plan
from bfpa_ray.search.goal import RELATIVE_TOLERANCE

_LARGEST_EXACT_SUM = 2.0**53
_CLOSE_IN_TIME = 1.02  # The ratio of the times of two entries in the history.


class Improvement(NamedTuple):
    """The cost and the bound at a moment when one of them got better."""

    seconds: float
    cost: float
    bound: float


class Incumbent:
    """Keeps the best of the plans and of the lower bounds that the parts of a solver offer it.

    Args:
        cost: Only a plan that costs less than this is of interest.
        seconds: Tells the time, for the history.

    Attributes:
        plan: The best plan, or None until one is found.
        cost: The plan's cost. Until there is a plan, the cost that one must beat.
        bound: No plan costs less.
        sites: The plan's sites. Until there is a plan, those of the last try.
        is_whole: Whether every plan's cost is a whole number, so that bounds may be rounded up.
        history: The improvements since the first plan.
    """

    def __init__(self, cost: float = math.inf, seconds: Callable[[], float] = lambda: 0.0) -> None:
        self.plan: Plan | None = None
        self.cost = cost
        self.bound = 0.0
        self.sites = np.zeros(0, np.int64)
        self.is_whole = False
        self.history: list[Improvement] = []
        self._seconds = seconds

    def offer(self, plan: Plan, wins_ties: bool = False) -> None:
        """Take a plan if it is cheaper than the best so far, or with `wins_ties` also if it costs the same."""
        if plan.cost < self.cost:
            self.plan = plan
            self.sites = plan.sites
            self.cost = plan.cost
            self._record()
        elif wins_ties and plan.cost == self.cost:
            self.plan = plan
            self.sites = plan.sites
        elif not self.plan:
            self.sites = plan.sites

    def offer_bound(self, bound: float) -> None:
        """Take a lower bound if it is higher than the best so far."""
        bound = min(bound, self.cost)
        if bound > self.bound:
            self.bound = float(math.ceil(bound)) if self.is_whole else bound
            self._record()

    def is_exact(self) -> bool:
        """Tell whether "optimal" holds to the last unit, and not only within a tolerance."""
        return self.is_whole and self.cost < _LARGEST_EXACT_SUM

    def cutoff(self) -> float:
        """Give the bound at which a set of plans can hold no better one."""
        if self.is_exact():
            return math.nextafter(self.cost - 1, math.inf)
        return self.cost * (1 - RELATIVE_TOLERANCE / 2)

    def is_gap_closed(self) -> bool:
        """Tell whether the bound shows the plan to be optimal or, if there is no plan, that there can be none."""
        return self.bound >= self.cutoff()

    def _record(self) -> None:
        if not self.plan:
            return
        seconds = self._seconds()
        if len(self.history) > 1:
            # A bound may rise thousands of times a second. Of two rises that are close together, the later will do.
            last_but_one = self.history[-2]
            if last_but_one.cost == self.cost and seconds < _CLOSE_IN_TIME * last_but_one.seconds:
                self.history.pop()
        self.history.append(Improvement(seconds, self.cost, min(self.bound, self.cost)))
