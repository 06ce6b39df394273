"""The verdict: chosen trials against the base setting, on seeds that played no part in choosing them.

The *base* setting is the one that the study starts from, as trial 0.
"""

import itertools
import logging
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from bfpa_ray.search.algorithms.settings import Settings
from bfpa_ray.search.problem import Problem
from bfpa_ray.tuning.evaluator import Evaluator, OutOfTime
from bfpa_ray.tuning.objective import Objective
from bfpa_ray.tuning.plan import StudyPlan
from bfpa_ray.tuning.scores import Estimate, score_of
from bfpa_ray.tuning.trial_runs import TrialRuns

_LEAST_REPLICATES = 2

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Comparison:
    """A trial against trial 0, paired by instance and seed. A negative `difference` is an improvement."""

    instances: str  # "training" or "held-out".
    trial: int
    chosen: bool  # Whether it is the study's winner.
    runs: int
    score: float
    hit_rate: float
    gap: float
    effort: float  # Mean evaluations to the target, or moves if the budget is in those, over the hits.
    difference: float  # In score.
    low: float  # The 95% confidence interval of the difference.
    high: float
    outcome: str  # "better", "worse", "no significant difference" or "base setting".
    scores: tuple[Estimate, ...] = ()  # Under two objectives, each with its 95% interval.


def fresh_runs(
    evaluator: Evaluator, settings: Sequence[Settings], problems: Sequence[Problem], replicates: int
) -> list[TrialRuns]:
    """Run some settings on the fresh seeds, and measure them all against the same targets."""
    requests = [evaluator.enter(setting, problems, replicates, evaluator.seeds.verdict) for setting in settings]
    evaluator.move_targets(requests)  # Where no best value is known, the target is the best cost so far.
    return [*map(evaluator.runs, requests)]


def verdict_on(
    plan: StudyPlan, evaluator: Evaluator, judged: Mapping[int, Settings], chosen: int, is_timed: bool
) -> list[Comparison]:
    """Compare some trials with trial 0, which is the first of them.

    The intervals are over the replicates, so they speak of these problems and not of others like them. If the study
    `is_timed`, the replicates are doubled in turn, and the last that were ready by the evaluator's deadline count.
    Without any, there are no rows.
    """
    counts = [plan.verdict_replicates()]
    while is_timed and counts[0] > _LEAST_REPLICATES:
        counts.insert(0, max(_LEAST_REPLICATES, counts[0] // 2))
    groups = {"training": plan.problems, "held-out": plan.held_out}
    verdicts: dict[str, list[Comparison]] = {}
    try:
        for replicates, (name, problems) in itertools.product(counts, groups.items()):
            if problems:
                runs = fresh_runs(evaluator, [*judged.values()], problems, replicates)
                verdicts[name] = [
                    _compare(name, number, number == chosen, trial_runs, runs[0], plan.objectives)
                    for number, trial_runs in zip(judged, runs, strict=True)
                ]
    except OutOfTime:
        evaluator.withdraw()
        if unjudged := [name for name, problems in groups.items() if problems and name not in verdicts]:
            log.warning("No time was left to judge the winner on the %s instances.", " or ".join(unjudged))
    return [row for rows in verdicts.values() for row in rows]


def _compare(
    instances: str, trial: int, chosen: bool, trial_runs: TrialRuns, base: TrialRuns, objectives: Sequence[Objective]
) -> Comparison:
    score = score_of(objectives[0], trial_runs)
    difference, low, high = score.estimate(score_of(objectives[0], base)) if trial else (0.0, 0.0, 0.0)
    hits = trial_runs.gaps <= 0
    return Comparison(
        instances,
        trial,
        chosen,
        runs=hits.size,
        score=score.value,
        hit_rate=float(hits.mean()),
        gap=float(trial_runs.gaps.mean()),
        effort=float(np.mean(trial_runs.efforts()[hits])) if hits.any() else math.nan,
        difference=difference,
        low=low,
        high=high,
        outcome=_outcome(low, high) if trial else "base setting",
        scores=tuple(score_of(objective, trial_runs).estimate() for objective in objectives)
        if len(objectives) > 1
        else (),
    )


def _outcome(low: float, high: float) -> str:
    """Say what the interval of a difference from the base setting shows."""
    if high < 0:
        return "better"
    return "worse" if low > 0 else "no significant difference"
