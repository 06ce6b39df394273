"""The final: more runs for the trials that may be best, on the problems where they differ, to choose the winner.

A trial's own runs cannot tell one miss in a hundred from one in five hundred, and the best value is mostly luck.
So the final goes in rounds, and each gives its runs to those that lead by then. One that falters makes way for any
other, even one that was pruned for being a little slow.

A round's *field* is the finalists that get runs in it. A *miss* is a run that does not reach its target. A *stratum* is
a finalist's runs on one problem, as a rule. Trial 0 is the *base* setting, which the study starts from. The
*verdict* follows the final, and compares the winner with the base setting on fresh seeds.
"""

import heapq
import logging
from collections.abc import Sequence
from dataclasses import replace
from functools import reduce
from typing import NamedTuple

import numpy as np

from bfpa_ray.core.arrays import Floats
from bfpa_ray.tuning.evaluator import Evaluator, OutOfTime, SettingFailed, SettingRuns
from bfpa_ray.tuning.front import best_first
from bfpa_ray.tuning.options import FINALISTS
from bfpa_ray.tuning.plan import StudyPlan
from bfpa_ray.tuning.scores import score_of
from bfpa_ray.tuning.trial_runs import TrialRuns
from bfpa_ray.tuning.trials import Trial

_ROUNDS = 16
_FIRST_FIELD_SIZE = 16
_LAST_FIELD_SIZE = 2
# What a miss counts at least, in budgets. It is three times the trials' penalty, by which a fast setting that misses
# one run in 300 ties with a slower one that never does.
_MISS_PENALTY = 30.0
# A finalist is ranked by its score plus so many of its own standard errors, so that rare misses count against it.
_OWN_ERRORS = 4
# At the end, so many pooled standard errors are added too, since a finalist with few runs may have had no miss yet.
_POOLED_ERRORS = 2
_ADDED_VARIANCE_SHARE = 0.1  # Of the mean variance, so that a problem with no miss yet still gets some runs.
_SHARE_OF_UNPRUNED = 0.55
_LEAST_MULTIPLE = 4
_REPLICATES_OF_AN_INHERITED = 60  # The most for each finalist that an earlier experiment can ask for.

log = logging.getLogger(__name__)


class FinalistResult(NamedTuple):
    """How a finalist did, over the runs of its trial and of the final."""

    trial: int
    runs: int
    score: float
    standard_error: float


class _Stratum:
    """A finalist's runs on some problems: those of its trial, and then further ones on the final's seed."""

    def __init__(self, of_trial: SettingRuns, further: SettingRuns | None) -> None:
        self._requests = [of_trial, further] if further else [of_trial]
        self.problem_count = len(of_trial.cells)

    def replicates(self) -> int:
        return sum(request.replicates for request in self._requests)

    def extend(self, evaluator: Evaluator, replicates: int) -> None:
        last = self._requests[-1]
        evaluator.extend(last, last.replicates + replicates - self.replicates())

    def requests(self) -> list[SettingRuns]:
        return [request for request in self._requests if request.replicates]

    def runs(self, evaluator: Evaluator) -> TrialRuns:
        return reduce(TrialRuns.followed_by, map(evaluator.runs, self.requests()))


class _Finalist:
    """A trial's runs in strata, each of which can be given more replicates by itself.

    Attributes:
        replicates: Of each stratum when it was last scored, as are its `scores` and their standard `errors`.
    """

    def __init__(self, number: int, strata: list[_Stratum]) -> None:
        self.number = number
        self.strata = strata
        self.replicates, self.scores, self.errors = np.zeros((3, len(strata)))

    def result(self) -> FinalistResult:
        runs = int(self.replicates.sum()) * self.strata[0].problem_count
        return FinalistResult(self.number, runs, float(self.scores.mean()), _error_of_mean(self.errors**2))

    def upper_bound(self) -> float:
        """Return its score plus some standard errors, by which the finalists are ordered."""
        return float(self.scores.mean()) + _OWN_ERRORS * _error_of_mean(self.errors**2)

    def requests(self) -> list[SettingRuns]:
        return [request for stratum in self.strata for request in stratum.requests()]


def finalists_of(trials: Sequence[Trial], plan: StudyPlan) -> list[Trial]:
    """List trial 0, and the best of the others that have different settings."""
    finalists = {plan.base: trials[0]}
    for trial in best_first(trial for trial in trials if trial.values):
        if len(finalists) > (plan.options.finalists or FINALISTS):
            break
        finalists.setdefault(plan.settings(trial.point), trial)
    return [*finalists.values()]


def replicates_saved(trials: Sequence[Trial], plan: StudyPlan) -> int:
    """Count the replicates that pruning has left for the final.

    The trials and the final together get `_SHARE_OF_UNPRUNED` of those of a study without pruning. So studies with the
    same options take about the same runs.
    """
    own_trials = [trials[0], *trials[1 + len(plan.inherited_points()) :]]
    unpruned = len(own_trials) * plan.repetition.replicates
    return round(_SHARE_OF_UNPRUNED * unpruned) - sum(map(plan.replicates_of, own_trials))


def runs_for_final(saved: int, finalists: int, plan: StudyPlan) -> int:
    """Give the final the replicates that pruning has `saved`, within limits.

    On each problem, it gets at least `_LEAST_MULTIPLE` times the verdict's replicates, and at most the verdict's
    replicates for each finalist. Settings that are inherited from an earlier experiment may need more.
    """
    verdict_replicates = plan.verdict_replicates()
    replicates = min(max(saved, _LEAST_MULTIPLE * verdict_replicates), finalists * verdict_replicates)
    if plan.inheritance:
        replicates = max(replicates, min(plan.inheritance.final_replicates, finalists * _REPLICATES_OF_AN_INHERITED))
    return len(plan.problems) * replicates


def hold_final(plan: StudyPlan, evaluator: Evaluator, trials: Sequence[Trial], runs: int) -> list[FinalistResult]:
    """Spend some runs on the finalists. Return the results of those that got any, with the winner's first.

    A finalist whose runs raise drops out. If the evaluator's deadline passes, the rounds so far decide.
    """
    finalists = [_Finalist(trial.number, _strata(plan, evaluator, trial)) for trial in trials]
    _score(finalists, plan, evaluator)
    rounds = min(_ROUNDS, max(1, runs // (_LAST_FIELD_SIZE * len(plan.problems))))
    replicates = runs // finalists[0].strata[0].problem_count
    # The best of a sweep have had few runs and no pruning, so their order says little, and all of them begin.
    reruns_inherited = plan.inheritance and plan.inheritance.final_replicates
    first_size = max(_FIRST_FIELD_SIZE, len(finalists)) if reruns_inherited else _FIRST_FIELD_SIZE
    entered: dict[_Finalist, None] = {}
    for round_ in range(rounds):
        # The field shrinks geometrically, down to its last size in the last round.
        size = round(_LAST_FIELD_SIZE * (first_size / _LAST_FIELD_SIZE) ** ((rounds - 1 - round_) / (_ROUNDS - 1)))
        field = sorted(finalists, key=_Finalist.upper_bound)[:size]
        entered |= dict.fromkeys(field)
        deviations = np.sqrt(_variances([*entered]))
        each = replicates // (rounds - round_) // len(field)
        for finalist in field:
            counts = allocated(finalist.replicates, deviations, each)
            for stratum, count in zip(finalist.strata, counts, strict=True):
                stratum.extend(evaluator, count)
        replicates -= each * len(field)
        try:
            failed = [finalist for finalist in field if _fails(finalist, evaluator)]
        except OutOfTime:
            evaluator.withdraw()
            break
        for finalist in failed:
            finalists.remove(finalist)
            field.remove(finalist)
            del entered[finalist]
        # A target that is only the best cost so far moves when a run beats it, which changes every score.
        has_moved = evaluator.move_targets([request for finalist in field for request in finalist.requests()])
        _score(finalists if has_moved else field, plan, evaluator)
    ranked = [*entered] or finalists
    variances = _variances(ranked)

    def final_rank(finalist: _Finalist) -> tuple[float, int]:
        margin = _POOLED_ERRORS * _error_of_mean(variances / finalist.replicates)
        return finalist.upper_bound() + margin, finalist.number

    return [finalist.result() for finalist in sorted(ranked, key=final_rank)]


def _fails(finalist: _Finalist, evaluator: Evaluator) -> bool:
    """Wait for a finalist's runs, and tell whether any has failed. The study cannot do without trial 0."""
    try:
        for stratum in finalist.strata:
            stratum.runs(evaluator)
    except SettingFailed:
        if not finalist.number:
            raise
        log.warning("Some runs of trial %d have failed, so it is out of the final.", finalist.number)
        return True
    return False


def allocated(replicates: Floats, deviations: Floats, more: int) -> list[int]:
    """Add some replicates to strata, so that each comes as near as it can to a share like its deviation (Neyman)."""
    counts = [int(count) for count in replicates]
    weights = deviations.tolist() if deviations.all() else [1.0] * len(counts)
    neediest = sorted(
        (count / weight, index) for index, (count, weight) in enumerate(zip(counts, weights, strict=True))
    )
    for _ in range(more):
        index = neediest[0][1]
        counts[index] += 1
        heapq.heapreplace(neediest, (counts[index] / weights[index], index))
    return counts


def _strata(plan: StudyPlan, evaluator: Evaluator, trial: Trial) -> list[_Stratum]:
    """Split a trial's runs by problem. A user's scoring function, though, must be given the same replicates of each."""

    def requests(replicates: int, seed: int) -> list[SettingRuns]:
        whole = evaluator.enter(plan.settings(trial.point), plan.problems, replicates, seed)
        return [whole] if plan.objectives[0].function else whole.by_problem()

    seeds = evaluator.seeds
    of_trial = requests(plan.replicates_of(trial), seeds.trials)
    if seeds.final == seeds.trials:
        return [_Stratum(request, None) for request in of_trial]
    return [*map(_Stratum, of_trial, requests(0, seeds.final))]


def _score(finalists: Sequence[_Finalist], plan: StudyPlan, evaluator: Evaluator) -> None:
    """Bring the finalists' scores and standard errors up to date."""
    objective = replace(plan.objectives[0], miss_penalty=_MISS_PENALTY)
    for finalist in finalists:
        for index, stratum in enumerate(finalist.strata):
            score = score_of(objective, stratum.runs(evaluator))
            finalist.replicates[index] = stratum.replicates()
            finalist.scores[index] = score.value
            finalist.errors[index] = score.standard_error()


def _variances(finalists: Sequence[_Finalist]) -> Floats:
    """Pool the variance of one replicate in each stratum."""
    replicates, errors = np.array([(finalist.replicates, finalist.errors) for finalist in finalists]).swapaxes(0, 1)
    freedom = replicates - 1
    variances: Floats = (freedom * replicates * errors**2).sum(axis=0) / np.maximum(freedom.sum(axis=0), 1)
    return variances + _ADDED_VARIANCE_SHARE * variances.mean()


def _error_of_mean(variances: Floats) -> float:
    return float(np.sqrt(variances.sum())) / len(variances)
