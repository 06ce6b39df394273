"""The memetic search, for the plain problem and for capacities."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from bfpa_ray.algorithms.settings import Settings
from bfpa_ray.arrays import Indices
from bfpa_ray.compiled.bits import ones_of
from bfpa_ray.islands.snapshot import Snapshot
from bfpa_ray.problems.location.instance import Instance
from bfpa_ray.problems.location.plan import Plan
from bfpa_ray.problems.problem import Interface
from bfpa_ray.solving.heuristics.assignment import FlowAssigner
from bfpa_ray.solving.incumbent import Incumbent
from bfpa_ray.solving.parallel import Runner

_WORK_AN_ITERATION, _WORK_A_LINK = 0.002, 1.5e-7
_FIRST_SHARE = 0.1  # Of the time left, at most.
_FIRST_MEMBERS, _PATIENCE_WITH_CAPACITIES = 5, 20


class Memetic:
    """For the plain problem. Each turn goes on with the members of the one before."""

    def __init__(self, instance: Instance, incumbent: Incumbent, runner: Runner, links: int) -> None:
        self.work_an_iteration = _WORK_AN_ITERATION + _WORK_A_LINK * links
        self._instance, self._incumbent, self._runner = instance, incumbent, runner
        self._last: Snapshot | None = None

    def begin(self) -> None:
        """Find a first plan, as the best of a few local searches."""
        settings = _settings(self._instance, self._members(), iterations=0, pop_size=_FIRST_MEMBERS)
        self._last = self._runner.run(settings, 0.0, self._offer, _FIRST_SHARE * self._runner.rule.seconds_left())

    def take_turn(self, work: float) -> None:
        iterations = math.ceil(work / self.work_an_iteration)
        settings = _settings(self._instance, self._members(), iterations=iterations, target=self._runner.rule.target())
        self._last = self._runner.run(settings, work, self._offer)

    def _members(self) -> list[Indices]:
        """List the incumbent, and the best island's members but for its worst."""
        members = [self._incumbent.plan.sites] if self._incumbent.plan else []
        if self._last:
            island = min(self._last.islands.values(), key=lambda island: island.costs.min())
            members += [
                ones for ones in map(ones_of, island.members[np.argsort(island.costs, kind="stable")[:-1]]) if len(ones)
            ]
        return members

    def _offer(self, sites: Indices, cost: float) -> None:
        self._incumbent.offer(Plan(np.searchsorted(self._instance.candidates, sites), cost))


def improve_elite(instance: Instance, assigner: FlowAssigner, runner: Runner, work: float) -> None:
    """Take a turn with capacities, from the best sets of sites so far."""

    def offer(sites: Indices, cost: float) -> None:
        assigner.adopt(np.searchsorted(instance.candidates, sites), cost)

    moves = math.ceil(work / instance.work_each(Interface.NEIGHBOURHOOD))
    settings = _settings(instance, map(np.array, assigner.elite), moves=moves, patience=_PATIENCE_WITH_CAPACITIES)
    runner.run(settings, work, offer, 2 * work)


def _settings(instance: Instance, members: Iterable[Indices], **others: Any) -> Settings:
    start = [instance.candidates[sites].tolist() for sites in members]
    return Settings(algorithm="memetic", start=start or None, **others)
