"""The final: the best trials against the base setting, on seeds that played no part in choosing them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from optuna.trial import TrialState
from scipy import stats

from bfpa_ray.algorithms.settings import Settings
from bfpa_ray.arrays import Floats
from bfpa_ray.problems.problem import Problem
from bfpa_ray.tuning.evaluator import Evaluator
from bfpa_ray.tuning.objective import Scores
from bfpa_ray.tuning.plan import StudyPlan
from bfpa_ray.tuning.trials import Trial

# The final has two rounds: one to choose among the finalists, and one to judge that choice without bias.
_CHOOSING_SEED_OFFSET, _JUDGING_SEED_OFFSET = 2**41, 2**42


@dataclass(frozen=True)
class Comparison:
    """A trial against trial 0, paired by instance and seed. A negative `difference` is an improvement."""

    instances: str  # "training" or "held-out".
    trial: int
    chosen: bool
    runs: int
    score: float
    hit_rate: float
    gap: float
    effort: float  # Mean evaluations (memetic: moves) to the target, over the runs that reached it.
    difference: float
    low: float  # The 95% confidence interval of the difference.
    high: float
    outcome: str


def finalists_of(trials: list[Trial], plan: StudyPlan) -> dict[int, Settings]:
    finalists = {0: plan.base}
    complete = [trial for trial in trials if trial.state == TrialState.COMPLETE]
    for trial in sorted(complete, key=lambda trial: (trial.value, trial.number)):
        if len(finalists) <= plan.options.finalists and plan.settings(trial.point) not in finalists.values():
            finalists[trial.number] = plan.settings(trial.point)
    return finalists


def hold_final(plan: StudyPlan, evaluator: Evaluator, finalists: dict[int, Settings]) -> tuple[int, list[Comparison]]:
    """Rerun the finalists, which start with trial 0. Return the chosen trial, and how each fares."""
    replicates = plan.options.final_replicates or 2 * plan.repetition.replicates

    def play(problems: Sequence[Problem], offset: int) -> dict[int, Scores]:
        seed = plan.repetition.seed + offset
        evaluations = {number: evaluator.enter(one, problems, replicates, seed) for number, one in finalists.items()}
        return {number: evaluator.scores(evaluation) for number, evaluation in evaluations.items()}

    choosing = play(plan.problems, _CHOOSING_SEED_OFFSET)
    chosen = min(choosing, key=lambda number: choosing[number].score.mean())
    comparisons = []
    for name, problems in (("training", plan.problems), ("held-out", plan.held_out)):
        results = play(problems, _JUDGING_SEED_OFFSET) if problems else {}
        comparisons += [_compare(name, number, number == chosen, one, results[0]) for number, one in results.items()]
    return chosen, comparisons


def paired_interval(differences: Floats) -> tuple[float, float, float]:
    """Return the mean and its 95% interval. A replicate's mean over the instances is one independent observation."""
    by_replicate = differences.mean(axis=0)
    mean, count = float(by_replicate.mean()), len(by_replicate)
    margin = float(stats.t.ppf(0.975, count - 1) * by_replicate.std(ddof=1)) / math.sqrt(count)
    return mean, mean - margin, mean + margin


def _compare(instances: str, trial: int, chosen: bool, own: Scores, base: Scores) -> Comparison:
    difference, low, high = paired_interval(own.score - base.score)
    outcome = "better" if high < 0 else "worse" if low > 0 else "no significant difference"
    hits = own.gap <= 0
    return Comparison(
        instances,
        trial,
        chosen,
        runs=own.score.size,
        score=float(own.score.mean()),
        hit_rate=float(hits.mean()),
        gap=float(own.gap.mean()),
        effort=float(np.mean(own.effort[hits])) if hits.any() else math.nan,
        difference=difference,
        low=low,
        high=high,
        outcome=outcome if trial else "base setting",
    )
