"""Annealing, for a number of sites, coverage and large maps. Each turn starts from the incumbent."""

import math

import numpy as np

from bfpa_ray.algorithms.settings import Settings
from bfpa_ray.arrays import Indices
from bfpa_ray.problems.location.instance import Instance
from bfpa_ray.problems.location.plan import Plan
from bfpa_ray.problems.problem import Interface
from bfpa_ray.solving.incumbent import Incumbent
from bfpa_ray.solving.parallel import Runner

_FIRST_SWEEPS, _DESCENT = 16, 4  # After its descent, a run of 16 (2^k - 1) sweeps ends with a round.
_LONGEST_ROUND = 1 << 16


class Annealing:
    def __init__(self, instance: Instance, incumbent: Incumbent, runner: Runner) -> None:
        self._instance, self._incumbent, self._runner = instance, incumbent, runner
        self.work_a_sweep = instance.n_bits * instance.work_each(Interface.ALLOCATION)
        self.first_work = 4 * _FIRST_SWEEPS * self.work_a_sweep
        self.best_try = np.zeros(0, np.int64)  # The sites of the last turn, even if they leave someone unserved.

    def begin(self) -> None:
        """Find a first plan, in at most half the time that is left."""
        self._run(_FIRST_SWEEPS, 0.0, self._runner.rule.seconds_left() / 2)

    def take_turn(self, work: float) -> None:
        self._run(round(work / self.work_a_sweep) - _FIRST_SWEEPS + _DESCENT, work, math.inf)

    def _run(self, sweeps: int, work: float, seconds: float) -> None:
        # Overlapping circles join a whole map into one part, so coverage gains most from long rounds.
        has_two_rounds = self._instance.service.tariff.is_cover() and sweeps > _FIRST_SWEEPS
        start = self._instance.candidates[self._incumbent.plan.sites] if self._incumbent.plan else self.best_try
        settings = Settings(
            algorithm="annealing",
            iterations=sweeps,
            first_sweeps=min(_LONGEST_ROUND, (sweeps - _DESCENT) // 2) if has_two_rounds else None,
            target=self._runner.rule.target(),
            start=[start.tolist()] if len(start) else None,
        )
        self._runner.run(settings, work, self._offer, seconds)

    def _offer(self, sites: Indices, cost: float) -> None:
        self.best_try = sites
        self._incumbent.offer(Plan(np.searchsorted(self._instance.candidates, sites), cost))
