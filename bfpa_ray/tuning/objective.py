"""The score of one run. Lower is better, and no score depends on an instance's scale of costs."""

from typing import NamedTuple

import numpy as np

from bfpa_ray.algorithms.registry import definition_of
from bfpa_ray.algorithms.settings import Settings
from bfpa_ray.algorithms.setup import make_setup
from bfpa_ray.arrays import Floats
from bfpa_ray.problems.goal import Goal
from bfpa_ray.problems.problem import Problem

MISS_PENALTY = 10.0  # In budgets, as in the PAR10 score of algorithm configuration.
_SMALL_GAP = 1e-4
_INFEASIBLE_GAP = 1e6
MEANINGS = {
    "effort": "share of the budget used to reach the target; a miss counts 10, and more the wider it is",
    "gap": "gap to the target, in percent",
    "hits": "share of runs that miss the target",
}


class Scores(NamedTuple):
    """Each has a row for each problem and a column for each replicate."""

    score: Floats
    gap: Floats
    effort: Floats  # To the best solution, in the algorithm's own unit.


def score_runs(
    objective: str, problem: Problem, goal: Goal, settings: Settings, costs: Floats, efforts: Floats
) -> Scores:
    gaps = np.minimum(goal.gaps(costs, problem.maximize), _INFEASIBLE_GAP)
    if objective == "effort":
        setup = make_setup(settings, problem)
        budget = setup.moves if definition_of(settings.algorithm).effort == "moves" else setup.planned_evaluations()
        # Misses are graded by their gap, so that settings differ even where none reaches the target.
        missed = MISS_PENALTY * (1 + np.log10(1 + np.maximum(gaps, 0) / _SMALL_GAP))
        return Scores(np.where(gaps <= 0, efforts / budget, missed).round(12), gaps, efforts)
    return Scores(100 * gaps if objective == "gap" else (gaps > 0).astype(float), gaps, efforts)
