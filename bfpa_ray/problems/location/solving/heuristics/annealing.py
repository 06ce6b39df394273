"""Simulated annealing, for a number of sites, coverage and large maps. Each turn starts from the incumbent.

A *sweep* tries a move at every site, and a *round* is the sweeps of one cooling. A solve goes in *stages* of growing
work, in each of which this search has a turn.
"""

import math

from bfpa_ray.problems.location.interfaces import ALLOCATION
from bfpa_ray.problems.location.solving.parallel import HeuristicRunner

# A run is a descent and then rounds of growing length. With 16 (2^k - 1) sweeps after the descent, no round is cut off.
_FIRST_SWEEPS = 16
_DESCENT_SWEEPS = 4
_LONGEST_ROUND = 1 << 16  # In sweeps.


class AnnealingSearch:
    """Gives simulated annealing its turns in the stages of a solve.

    Attributes:
        work_per_sweep: The work of trying a move at every site.
        first_work: The work of the first stage.
    """

    def __init__(self, runner: HeuristicRunner) -> None:
        self._runner = runner
        self._is_cover = runner.instance.service.cost_function.is_cover()
        self.work_per_sweep = runner.instance.n_bits * runner.instance.work_each(ALLOCATION)
        self.first_work = 4 * _FIRST_SWEEPS * self.work_per_sweep

    def begin(self) -> None:
        """Find a first plan, in at most half the time that is left."""
        self._run(_FIRST_SWEEPS, work=0.0, seconds=self._runner.rule.seconds_left() / 2)

    def take_turn(self, work: float) -> None:
        sweeps = round(work / self.work_per_sweep) - _FIRST_SWEEPS + _DESCENT_SWEEPS
        self._run(sweeps, work)

    def _run(self, sweeps: int, work: float, seconds: float = math.inf) -> None:
        runner = self._runner
        settings = {"algorithm": "annealing", "iterations": sweeps, "target": runner.rule.target()}
        # A round's gains are kept region by region. Overlapping circles join a whole map into one region, so coverage
        # gains most from two long rounds.
        if self._is_cover and sweeps > _FIRST_SWEEPS:
            settings["first_sweeps"] = min(_LONGEST_ROUND, (sweeps - _DESCENT_SWEEPS) // 2)
        runner.run([runner.incumbent.sites], work, seconds, **settings)
