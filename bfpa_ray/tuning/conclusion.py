"""What follows a study's trials: the final and the verdict.

The *final* gives the best trials more runs, to choose the winner. The *verdict* then compares it, on fresh seeds, with
the *base* setting, which the study starts from as trial 0. Under two objectives the Pareto *front* replaces the final.
A trial's *point* is the values that were drawn for it. The *timetable* has the moment by which each part must end.
"""

import logging
from collections.abc import Sequence
from typing import NamedTuple

from optuna.trial import TrialState

from bfpa_ray.core.wording import counted
from bfpa_ray.search.algorithms.settings import Settings
from bfpa_ray.search.algorithms.varying import with_values
from bfpa_ray.tuning.evaluator import Evaluator, SettingFailed
from bfpa_ray.tuning.final import FinalistResult, finalists_of, hold_final, replicates_saved, runs_for_final
from bfpa_ray.tuning.front import by_crowding_distance, front_of
from bfpa_ray.tuning.plan import StudyPlan
from bfpa_ray.tuning.timetable import Timetable
from bfpa_ray.tuning.trials import Trial
from bfpa_ray.tuning.verdict import Comparison, verdict_on

log = logging.getLogger(__name__)


class Conclusion(NamedTuple):
    """A study's answer: the winner, how it was chosen, and how it did on fresh seeds."""

    winner: Trial
    best: Settings  # The winner's. Like those of the front, they are fit for any instance.
    final: list[FinalistResult]  # Under one objective.
    front: dict[int, Settings]  # Under two, by the trials' numbers.
    verdict: list[Comparison]


def conclude(plan: StudyPlan, evaluator: Evaluator, trials: Sequence[Trial], timetable: Timetable) -> Conclusion:
    """Choose the winner, and judge it. Under two objectives it is that end of the front which is best in the first.

    A trial whose runs raise only now makes way for the next.
    """
    final = [] if len(plan.objectives) > 1 else _final(plan, evaluator, trials, timetable)
    failed: set[int] = set()
    while True:
        final = [result for result in final if result.trial not in failed]
        if len(plan.objectives) > 1:
            judged = _front([trial for trial in trials if trial.number not in failed], plan)
            winner = judged[0]
        else:
            # If the base setting wins, the verdict shows how near the best of the others came.
            judged = [trials[result.trial] for result in final if result.trial][:1]
            winner = trials[final[0].trial if final else 0]
        settings = {trial.number: plan.settings(trial.point) for trial in judged}
        evaluator.set_deadline(timetable.end)
        try:
            verdict = verdict_on(plan, evaluator, {0: plan.base} | settings, winner.number, timetable.is_limited())
            break
        except SettingFailed as failure:
            if failure.settings == plan.base or failure.settings not in settings.values():
                raise
            number = next(number for number, setting in settings.items() if setting == failure.settings)
            log.warning("Some runs of trial %d have failed on fresh seeds, so it cannot be chosen.", number)
            failed.add(number)
    front = {number: _for_any_instance(setting) for number, setting in settings.items() if len(plan.objectives) > 1}
    return Conclusion(winner, _for_any_instance(plan.settings(winner.point)), final, front, verdict)


def _final(
    plan: StudyPlan, evaluator: Evaluator, trials: Sequence[Trial], timetable: Timetable
) -> list[FinalistResult]:
    finalists = finalists_of(trials, plan)
    runs = runs_for_final(replicates_saved(trials, plan), len(finalists), plan) if len(finalists) > 1 else 0
    runs = int(min(runs, timetable.runs_that_fit_final(evaluator.runs_done())))
    if runs:
        log.info("The final has %s and %s.", counted(len(finalists), "setting"), counted(runs, "run"))
    evaluator.set_deadline(timetable.end_of_final)
    return hold_final(plan, evaluator, finalists, runs)


def _front(trials: Sequence[Trial], plan: StudyPlan) -> list[Trial]:
    """Choose the trials of the Pareto front that the verdict reruns."""
    whole_front = front_of(trial for trial in trials if trial.state == TrialState.COMPLETE)
    front = front_of(by_crowding_distance(whole_front)[: plan.options.finalists])
    log.info("Rerunning the front's %s on fresh seeds.", counted(len(front), "setting"))
    return front


def _for_any_instance(settings: Settings) -> Settings:
    """Drop a target that is a cost of the training instance, since it would cut short the runs of another."""
    return with_values(settings, {"target": None}) if isinstance(settings.target, float) else settings
