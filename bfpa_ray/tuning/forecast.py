"""What a study would take, judged from the runs of some random settings of its space."""

from dataclasses import replace

from bfpa_ray.runner.experiment.experiment import Experiment
from bfpa_ray.runner.runtime.forecast import Forecast, forecast_of_runs
from bfpa_ray.search.algorithms.varying import with_values
from bfpa_ray.tuning.explanation import most_replicates_to_explain
from bfpa_ray.tuning.final import runs_for_final
from bfpa_ray.tuning.options import FINALISTS
from bfpa_ray.tuning.plan import StudyPlan
from bfpa_ray.tuning.samplers.sampler import Sampler
from bfpa_ray.tuning.trials import Trial

_SAMPLED_SETTINGS = 12


def forecast_study(plan: StudyPlan) -> Forecast:
    """Estimate the most that a whole study takes, which is if no trial is pruned. It writes nothing."""
    sampler = Sampler(plan)
    settings = [plan.base]
    for number in range(1, min(plan.trials, _SAMPLED_SETTINGS)):
        settings.append(plan.settings(sampler.draw_allowed(Trial(number, {}, 0)) or {}))
    if plan.base.target is None and all(problem.goal for problem in plan.problems):
        settings = [with_values(setting, {"target": "best-known"}) for setting in settings]
    sample = forecast_of_runs(Experiment(plan.problems, settings, replace(plan.repetition, replicates=1)))
    runs = _most_runs(plan)
    scale = runs / sample.runs  # For the time, and for `size`, which is the bytes stored.
    return sample._replace(runs=runs, seconds=scale * sample.seconds, size=scale * sample.size, may_be_less=True)


def _most_runs(plan: StudyPlan) -> int:
    """Count the runs of unpruned trials, and of all that follows them.

    The *final* gives the best trials more runs, to choose the winner. The *verdict* compares that with the starting
    setting on fresh seeds, and the *explanation* finds which of its values matter.
    """
    problems = len(plan.problems)
    replicates = plan.repetition.replicates
    new_trials = plan.trials - len(plan.inherited_points())
    finalists = min(plan.trials, 1 + (plan.options.finalists or FINALISTS))
    final = runs_for_final(saved=0, finalists=finalists, plan=plan)
    judged = 2 if len(plan.objectives) == 1 else min(finalists, plan.options.finalists or finalists)
    verdict = judged * plan.verdict_replicates() * (problems + len(plan.held_out))
    explanation = most_replicates_to_explain(plan) * problems if plan.options.explain else 0
    return new_trials * replicates * problems + final + verdict + explanation
