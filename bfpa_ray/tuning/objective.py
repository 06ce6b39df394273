"""The score of one run. Lower is better, and no score depends on an instance's scale of costs."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bfpa_ray.algorithms.registry import definition_of
from bfpa_ray.algorithms.resolving import setup_for
from bfpa_ray.algorithms.settings import Settings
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
    """The scores of some runs, each with a row for each problem and a column for each replicate."""

    score: Floats
    gap: Floats
    effort: Floats  # To the best solution, in the algorithm's own unit.


class Scale(NamedTuple):
    """What one setting's runs are measured against. Each array is a column, with a row for each problem."""

    goals: Floats
    tolerances: Floats
    divisors: Floats  # Of a cost's distance from the goal. They are negative where higher is better.
    budgets: Floats
    effort: str


def scale_of(problems: Sequence[Problem], goals: Sequence[Goal], settings: Settings) -> Scale:
    effort, budgets, rows = definition_of(settings.algorithm).effort, {}, []
    for problem, goal in zip(problems, goals, strict=True):
        if problem.n_bits not in budgets:
            setup = setup_for(settings, problem.n_bits)
            budgets[problem.n_bits] = setup.moves if effort == "moves" else setup.planned_evaluations()
        rows.append((*goal, (abs(goal.value) or 1.0) * (-1 if problem.maximize else 1), budgets[problem.n_bits]))
    values, tolerances, divisors, planned = np.array(rows, float).T[:, :, None]
    return Scale(values, tolerances, divisors, planned, effort)


def score_runs(objective: str, scale: Scale, costs: Floats, efforts: Floats) -> Scores:
    distances = costs - scale.goals
    gaps = np.minimum(np.where(np.abs(distances) <= scale.tolerances, 0.0, distances / scale.divisors), _INFEASIBLE_GAP)
    if objective == "effort":
        # Misses are graded by their gap, so that settings differ even where none reaches the target.
        missed = MISS_PENALTY * (1 + np.log10(1 + np.maximum(gaps, 0) / _SMALL_GAP))
        return Scores(np.where(gaps <= 0, efforts / scale.budgets, missed).round(12), gaps, efforts)
    return Scores(100 * gaps if objective == "gap" else (gaps > 0).astype(float), gaps, efforts)
