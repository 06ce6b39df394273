"""Simulated annealing, for a number of sites, coverage and large maps. Each turn starts from the incumbent."""

import math

from bfpa_ray.problems.location.interfaces import ALLOCATION
from bfpa_ray.problems.location.solving.parallel import Runner

# After its descent, a run of 16 (2^k - 1) sweeps ends with a round.
_FIRST_SWEEPS = 16
_DESCENT = 4
_LONGEST_ROUND = 1 << 16


class AnnealingTurns:
    def __init__(self, runner: Runner) -> None:
        self._runner = runner
        self._is_cover = runner.instance.service.cost_function.is_cover()
        self.work_a_sweep = runner.instance.n_bits * runner.instance.work_each(ALLOCATION)
        self.first_work = 4 * _FIRST_SWEEPS * self.work_a_sweep

    def begin(self) -> None:
        """Find a first plan, in at most half the time that is left."""
        self._run(_FIRST_SWEEPS, 0.0, self._runner.rule.seconds_left() / 2)

    def take_turn(self, work: float) -> None:
        self._run(round(work / self.work_a_sweep) - _FIRST_SWEEPS + _DESCENT, work, math.inf)

    def _run(self, sweeps: int, work: float, seconds: float) -> None:
        runner = self._runner
        settings = {"algorithm": "annealing", "iterations": sweeps}
        # Overlapping circles join a whole map into one part, so coverage gains most from two long rounds.
        if self._is_cover and sweeps > _FIRST_SWEEPS:
            settings["first_sweeps"] = min(_LONGEST_ROUND, (sweeps - _DESCENT) // 2)
        runner.run([runner.incumbent.sites], work, seconds, target=runner.rule.target(), **settings)
