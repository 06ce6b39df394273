"""The cost that counts as a hit on each problem."""

from collections.abc import Sequence

import numpy as np

from bfpa_ray.core.arrays import Floats
from bfpa_ray.errors import RunError
from bfpa_ray.runner.experiment.cell import problem_key
from bfpa_ray.search.algorithms.settings import Settings
from bfpa_ray.search.goal import Goal
from bfpa_ray.search.problem import Problem
from bfpa_ray.tuning.plan import StudyPlan


class Targets:
    """Each problem's target. Where no best value is known, it is the best of the runs so far, starting with a pilot's.

    A *pilot* is some runs of a strong setting. Such a target *keeps up*. No run stops at it, so a run can be scored
    again when it moves. Without `keep_up`, it stays at the pilot's cost.

    Attributes:
        goals: The present targets, by the problems' keys.
        pilots: The best cost of each pilot, by the same keys.
        times_moved: How often a target has moved.
    """

    def __init__(self, plan: StudyPlan, keep_up: bool) -> None:
        self._plan = plan
        self._keep_up = keep_up
        self.goals: dict[str, Goal] = {}
        self.pilots: dict[str, float] = {}
        self.times_moved = 0
        for problem in (*plan.problems, *plan.held_out):
            if goal := plan.known_goal(problem):
                self.goals[problem_key(problem)] = goal

    def can_move(self) -> bool:
        return self._keep_up and bool(self.pilots)

    def start_from(self, problem: Problem, pilot_costs: Floats) -> None:
        """Make the best of a pilot's costs the first target of a problem."""
        if not np.isfinite(best := _best(problem, pilot_costs)):
            raise RunError(f"{problem.name}: no pilot run found a feasible solution. Give it a best_known value.")
        self.goals[problem_key(problem)] = Goal.exactly(best)
        self.pilots[problem_key(problem)] = best

    def keep_up(self, problems: Sequence[Problem], costs: Floats) -> None:
        """Move each target that the costs in its row beat."""
        for problem, row in zip(problems, costs, strict=True):
            key = problem_key(problem)
            best = _best(problem, row)
            if self._keep_up and key in self.pilots and self.goals[key].gap(best, problem.maximize) < 0:
                self.goals[key] = Goal.exactly(best)
                self.times_moved += 1

    def stop_of(self, problem: Problem, settings: Settings) -> float | str | None:
        """Choose the cost at which a run stops. Runs stop as soon as their score is known."""
        if problem.goal and not isinstance(settings.target, float):
            return "best-known"
        if self._keep_up or self._plan.objectives[0].name == "gap":
            return settings.target
        return self.goals[problem_key(problem)].value


def _best(problem: Problem, costs: Floats) -> float:
    return float(costs.max() if problem.maximize else costs.min())
