"""What follows a study's trials: the final and the verdict.

The *final* gives the best trials more runs, to choose the winner. The *verdict* then compares it, on fresh seeds, with
the *base* setting, which the study starts from as trial 0. Under two objectives the Pareto *front* replaces the final.
A trial's *point* is the values that were drawn for it.
"""

import logging
from collections.abc import Sequence
from typing import NamedTuple

from optuna.trial import TrialState

from bfpa_ray.core.wording import counted
from bfpa_ray.search.algorithms.settings import Settings
from bfpa_ray.search.algorithms.varying import with_values
from bfpa_ray.tuning.evaluator import Evaluator
from bfpa_ray.tuning.final import FinalistResult, finalists_of, hold_final, runs_for_final
from bfpa_ray.tuning.front import by_crowding_distance, front_of
from bfpa_ray.tuning.plan import StudyPlan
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


def conclude(plan: StudyPlan, evaluator: Evaluator, trials: Sequence[Trial]) -> Conclusion:
    """Choose the winner, and judge it. Under two objectives it is that end of the front which is best in the first."""
    if len(plan.objectives) > 1:
        whole_front = front_of(trial for trial in trials if trial.state == TrialState.COMPLETE)
        judged = front_of(by_crowding_distance(whole_front)[: plan.options.finalists])
        final = []
        winner = judged[0]
        front = {trial.number: plan.settings(trial.point) for trial in judged}
        log.info("Rerunning the front's %s on fresh seeds.", counted(len(judged), "setting"))
    else:
        finalists = finalists_of(trials, plan)
        front = {}
        runs = runs_for_final(trials, len(finalists), plan) if len(finalists) > 1 else 0
        log.info("The final has %s and %s.", counted(len(finalists), "setting"), counted(runs, "run"))
        final = hold_final(plan, evaluator, finalists, runs)
        # If the base setting wins, the verdict shows how near the best of the others came.
        winner = trials[final[0].trial]
        judged = [trials[result.trial] for result in final if result.trial][:1]
    settings = {0: plan.base} | {trial.number: plan.settings(trial.point) for trial in judged}
    verdict = verdict_on(plan, evaluator, settings, winner.number)
    front = {number: _for_any_instance(setting) for number, setting in front.items()}
    return Conclusion(winner, _for_any_instance(plan.settings(winner.point)), final, front, verdict)


def _for_any_instance(settings: Settings) -> Settings:
    """Drop a target that is a cost of the training instance, since it would cut short the runs of another."""
    return with_values(settings, {"target": None}) if isinstance(settings.target, float) else settings
