"""With single sourcing, a set of sites is only as good as the assignment that is found for it.

So sets race, by successive halving (Karnin, Koren and Somekh). All levels get about the same time. Each has four times
the effort of the one below, and takes the best set from there that it has not yet had.
Effort is counted in *sweeps* of simulated annealing over the customers, and a *round* is the sweeps of one cooling.

This is hardest where capacities are so tight that the best plan needs an almost perfect packing of the customers.
"""

import heapq
import itertools
from typing import NamedTuple

from bfpa_ray.core.arrays import Indices
from bfpa_ray.problems.location.capacity.planner import Effort

_FIRST_SWEEPS = 100
_GROWTH = 4
_LONGEST_ROUND = 1600  # In sweeps.
_LEVELS = 8


class SiteSet(NamedTuple):
    """A set of sites that is waiting for a search of its assignment.

    Attributes:
        cost: Its best cost at the levels below, or at the first level its cost with split demand.
        serial_number: Breaks ties between costs, and seeds the search.
        level: The level that it waits at, from 0.
        bound: No assignment to these sites costs less.
        sites: The open sites.
    """

    cost: float
    serial_number: int
    level: int
    bound: float
    sites: Indices

    def sweeps(self) -> int:
        """Count the sweeps that a search at its level has in all."""
        return int(_FIRST_SWEEPS * _GROWTH**self.level)

    def effort(self, seed: int) -> Effort:
        """Divide the sweeps into rounds. Above the first level, there are at least two."""
        fewest_rounds = 2 if self.level else 1
        sweeps = min(self.sweeps() // fewest_rounds, _LONGEST_ROUND)
        return Effort(sweeps, rounds=self.sweeps() // sweeps, seed=seed * 2**32 + self.serial_number)


class SuccessiveHalving:
    """Decides which set of sites gets the next search for an assignment, and at which level of effort."""

    def __init__(self) -> None:
        self._queues: list[list[SiteSet]] = [[] for _ in range(_LEVELS)]  # A heap for each level, the cheapest first.
        self._sweeps_spent = [0] * _LEVELS
        self._serial_numbers = itertools.count()

    def add(self, sites: Indices, cost: float, bound: float, level: int = 0) -> None:
        """Let a set wait at a level. One that has passed the last level drops out."""
        if level < _LEVELS:
            heapq.heappush(self._queues[level], SiteSet(cost, next(self._serial_numbers), level, bound, sites))

    def take_next(self, cutoff: float, most_sweeps: float) -> SiteSet | None:
        """Take the best set of the level that has had the fewest sweeps, or return None if no set waits.

        Sets whose bound reaches the cost `cutoff` drop out. Levels above the first that need more than `most_sweeps`
        must wait.
        """
        for queue in self._queues:
            while queue and queue[0].bound >= cutoff:
                heapq.heappop(queue)
        most_sweeps = max(_FIRST_SWEEPS, most_sweeps)
        leaders = [queue[0] for queue in self._queues if queue and queue[0].sweeps() <= most_sweeps]
        if not leaders:
            return None
        chosen = min(leaders, key=lambda leader: self._sweeps_spent[leader.level] + leader.sweeps())
        self._sweeps_spent[chosen.level] += chosen.sweeps()
        return heapq.heappop(self._queues[chosen.level])

    def is_empty(self) -> bool:
        return not any(self._queues)
