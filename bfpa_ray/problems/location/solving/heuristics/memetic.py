"""The memetic search, for the plain problem and for capacities.

The *plain* problem has a matrix of costs, and no capacities, number of sites or radius.
"""

import math
from collections.abc import Iterable

import numpy as np

from bfpa_ray.core.compiled.bits import ones_of
from bfpa_ray.problems.location.interfaces import NEIGHBOURHOOD
from bfpa_ray.problems.location.solving.parallel import HeuristicRunner
from bfpa_ray.search.islands.snapshot import Snapshot

_WORK_PER_ITERATION = 0.002
_WORK_PER_LINK = 1.5e-7  # In each iteration.
_TIME_SHARE_FOR_A_FIRST_PLAN = 0.1  # Of the time left, at most.
_MEMBERS_FOR_A_FIRST_PLAN = 5
_PATIENCE_WITH_CAPACITIES = 20  # The iterations with no better solution, after which a run stops.


class MemeticSearch:
    """Gives the memetic algorithm its turns on the plain problem. Each goes on with the members of the one before."""

    def __init__(self, runner: HeuristicRunner) -> None:
        self._runner = runner
        n_links = len(runner.tables.site)
        self.work_per_iteration = _WORK_PER_ITERATION + _WORK_PER_LINK * n_links
        self._last_run: Snapshot | None = None

    def begin(self) -> None:
        """Find a first plan, as the best of a few local searches."""
        seconds = _TIME_SHARE_FOR_A_FIRST_PLAN * self._runner.rule.seconds_left()
        self._run(work=0.0, seconds=seconds, iterations=0, pop_size=_MEMBERS_FOR_A_FIRST_PLAN)

    def take_turn(self, work: float) -> None:
        iterations = math.ceil(work / self.work_per_iteration)
        self._run(work, iterations=iterations, target=self._runner.rule.target())

    def _run(self, work: float, seconds: float = math.inf, **settings: float) -> None:
        members = [self._runner.incumbent.sites]
        if self._last_run:
            best_island = min(self._last_run.islands.values(), key=lambda island: island.costs.min())
            best_first = np.argsort(best_island.costs, kind="stable")
            survivors = best_island.members[best_first[:-1]]  # The incumbent takes the place of the worst.
            members += [ones_of(bits) for bits in survivors]
        self._last_run = self._runner.run(members, work, seconds, algorithm="memetic", **settings)


def improve_elite(runner: HeuristicRunner, elite: Iterable[tuple[int, ...]], work: float) -> None:
    """Take a turn with capacities, from the best sets of sites so far."""
    starts = [np.array(sites) for sites in elite]
    moves = math.ceil(work / runner.instance.work_each(NEIGHBOURHOOD))
    runner.run(starts, work, seconds=2 * work, algorithm="memetic", moves=moves, patience=_PATIENCE_WITH_CAPACITIES)
