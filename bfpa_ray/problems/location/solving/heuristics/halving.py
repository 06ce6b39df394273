"""With single sourcing, a set of sites is only as good as the assignment that is found for it.

So sets race, by successive halving (Karnin, Koren and Somekh). All levels get about the same time. Each has four times
the effort of the one below, and takes the best set from there that it has not yet had.
"""

import heapq
import itertools
from collections import defaultdict
from typing import NamedTuple

from bfpa_ray.core.arrays import Indices
from bfpa_ray.problems.location.capacity.planner import Effort

_FIRST_SWEEPS = 100
_GROWTH = 4
_LONGEST_ROUND = 1600
_LEVELS = 8


class Entrant(NamedTuple):
    """A set of sites that is waiting to run at a level."""

    standing: float  # Its cost at the level below.
    number: int
    level: int
    bound: float
    sites: Indices

    def sweeps(self) -> int:
        return int(_FIRST_SWEEPS * _GROWTH**self.level)

    def effort(self, seed: int) -> Effort:
        sweeps = min(self.sweeps() // (2 if self.level else 1), _LONGEST_ROUND)
        return Effort(sweeps, self.sweeps() // sweeps, seed * 2**32 + self.number)


class Halving:
    def __init__(self) -> None:
        self._waiting: list[list[Entrant]] = [[] for _ in range(_LEVELS)]
        self._sweeps: dict[int, int] = defaultdict(int)  # By level.
        self._numbers = itertools.count()

    def enter(self, sites: Indices, standing: float, bound: float, level: int = 0) -> None:
        if level < _LEVELS:
            heapq.heappush(self._waiting[level], Entrant(standing, next(self._numbers), level, bound, sites))

    def next_entrant(self, cutoff: float, most_sweeps: float) -> Entrant | None:
        """Take the set whose level has had the least work. Sets whose bound is at the cutoff drop out."""
        for waiting in self._waiting:
            while waiting and waiting[0].bound >= cutoff:
                heapq.heappop(waiting)
        entrants = [
            waiting[0]
            for waiting in self._waiting
            if waiting and waiting[0].sweeps() <= max(_FIRST_SWEEPS, most_sweeps)
        ]
        if not entrants:
            return None
        entrant = min(entrants, key=lambda entrant: self._sweeps[entrant.level] + entrant.sweeps())
        self._sweeps[entrant.level] += entrant.sweeps()
        return heapq.heappop(self._waiting[entrant.level])

    def is_empty(self) -> bool:
        return not any(self._waiting)
