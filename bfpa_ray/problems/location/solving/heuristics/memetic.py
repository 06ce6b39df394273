"""The memetic search, for the plain problem and for capacities."""

import math
from collections.abc import Iterable

import numpy as np

from bfpa_ray.core.compiled.bits import ones_of
from bfpa_ray.problems.location.interfaces import NEIGHBOURHOOD
from bfpa_ray.problems.location.solving.parallel import Runner
from bfpa_ray.search.islands.snapshot import Snapshot

_WORK_AN_ITERATION = 0.002
_WORK_A_LINK = 1.5e-7
_FIRST_SHARE = 0.1  # Of the time left, at most.
_FIRST_MEMBERS = 5
_PATIENCE_WITH_CAPACITIES = 20


class MemeticTurns:
    """The search of the plain problem. Each turn goes on with the members of the one before."""

    def __init__(self, runner: Runner) -> None:
        self._runner = runner
        self.work_an_iteration = _WORK_AN_ITERATION + _WORK_A_LINK * len(runner.tables.site)
        self._last: Snapshot | None = None

    def begin(self) -> None:
        """Find a first plan, as the best of a few local searches."""
        self._run(0.0, _FIRST_SHARE * self._runner.rule.seconds_left(), iterations=0, pop_size=_FIRST_MEMBERS)

    def take_turn(self, work: float) -> None:
        self._run(
            work, math.inf, iterations=math.ceil(work / self.work_an_iteration), target=self._runner.rule.target()
        )

    def _run(self, work: float, seconds: float, **settings: float) -> None:
        members = [self._runner.incumbent.sites]
        if self._last:  # The incumbent takes the place of the worst.
            island = min(self._last.islands.values(), key=lambda island: island.costs.min())
            members += map(ones_of, island.members[np.argsort(island.costs, kind="stable")[:-1]])
        self._last = self._runner.run(members, work, seconds, algorithm="memetic", **settings)


def improve_elite(runner: Runner, elite: Iterable[tuple[int, ...]], work: float) -> None:
    """Take a turn with capacities, from the best sets of sites so far."""
    moves = math.ceil(work / runner.instance.work_each(NEIGHBOURHOOD))
    runner.run(
        map(np.array, elite), work, 2 * work, algorithm="memetic", moves=moves, patience=_PATIENCE_WITH_CAPACITIES
    )
