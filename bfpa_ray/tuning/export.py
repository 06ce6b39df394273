"""What a study leaves in its folder beside the runs: trials, importances, the verdict and the chosen settings.

The *final* gives the best trials more runs, to choose the winner. The *verdict* compares that, on fresh seeds, with the
*base* setting, which is trial 0. A trial's *point* is the values drawn for it, and is *active* as far as they apply.
An instance with no best-known value gets a target from *pilot* runs, which moves when a later run beats it.
"""

import json
import math
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from typing import Any

import optuna
import pyarrow as pa
from optuna.importance import PedAnovaImportanceEvaluator
from optuna.trial import TrialState

from bfpa_ray.core.files import StoragePath, write_text
from bfpa_ray.runner.experiment.cell import problem_key, settings_json
from bfpa_ray.runner.experiment.space import Dimension
from bfpa_ray.runner.results.datasets import save_pending_dataset
from bfpa_ray.runner.results.schema import FORMAT_VERSION, STUDY_SUMMARY
from bfpa_ray.search.algorithms.registry import definition_of
from bfpa_ray.search.algorithms.settings import Settings
from bfpa_ray.tuning.conclusion import Conclusion
from bfpa_ray.tuning.evaluator import Evaluator
from bfpa_ray.tuning.plan import StudyPlan
from bfpa_ray.tuning.trials import Trial, distribution

_LEAST_TRIALS_FOR_IMPORTANCE = 10
_MOST_TRIALS_FOR_IMPORTANCE = 5000


def write_trials(folder: StoragePath, trials: Sequence[Trial], plan: StudyPlan) -> pa.Table:
    """Store the table with a row for each trial, and return it.

    Its values are all against the present targets. Optuna cannot change a finished trial, so its storage has each value
    against the targets of its time.
    """
    points = [plan.active(trial.point) if trial.number else plan.base_point() for trial in trials]
    all_runs = len(plan.problems) * plan.repetition.replicates
    # `reported` has a trial's scores before it was complete, by the runs that it had then.
    runs = [all_runs if trial.state == TrialState.COMPLETE else max(trial.reported, default=0) for trial in trials]
    table = pa.table(
        {
            "number": pa.array([trial.number for trial in trials], pa.int64()),
            "state": pa.array([trial.state.name for trial in trials], pa.string()),
            **{
                name: pa.array([trial.values[index] if trial.values else None for trial in trials], pa.float64())
                for index, name in enumerate(("value", "second_value")[: len(plan.objectives)])
            },
            **{
                dimension.name: _column(dimension, [point.get(dimension.name) for point in points])
                for dimension in plan.space
            },
            "runs": pa.array(runs, pa.int64()),
            "settings": pa.array(
                [trial.settings or settings_json(plan.settings(trial.point)) for trial in trials], pa.string()
            ),
        }
    )
    save_pending_dataset(folder, "trials", table)  # It is written aside, and replaces the old table once published.
    return table


def write_summary(folder: StoragePath, plan: StudyPlan, findings: Mapping[str, Any]) -> dict[str, Any]:
    """Write all that a report needs, so that reading a study takes no Optuna. Return it as it would be read."""
    first, *second = ({"objective": objective.name, "meaning": objective.meaning()} for objective in plan.objectives)
    summary = {
        "format": FORMAT_VERSION,
        **first,
        "second": second[0] if second else None,
        "effort": definition_of(plan.base.algorithm).budget_unit,  # The unit: "evaluations" or "moves".
        "base_is_paper": _searches_as_in_paper(plan.base),
        "space": [dimension.describe() for dimension in plan.space],
        "from": plan.inheritance and {"name": plan.inheritance.name, "trials": len(plan.inherited_points())},
        "importance": {},
        "verdict": [],
        "finished": False,
    }
    text = json.dumps(summary | dict(findings), indent=1)
    write_text(folder / STUDY_SUMMARY, text + "\n")
    return json.loads(text)


def findings_of(plan: StudyPlan, trials: Sequence[Trial], conclusion: Conclusion) -> dict[str, Any]:
    """Return what the summary says of the parameters' importance, the final and the verdict."""
    rows = map(asdict, conclusion.verdict)  # JSON has no NaN, which is the one value that differs from itself.
    return {
        "winner": conclusion.winner.number,
        "importance": _importances(trials, plan),
        "verdict": [{key: None if value != value else value for key, value in row.items()} for row in rows],
        "final": [result._asdict() for result in conclusion.final],
        "front": [*conclusion.front],
        "last_error": next((trial.error for trial in reversed(trials) if trial.error), None),
    }


def runs_and_targets_of(plan: StudyPlan, evaluator: Evaluator) -> dict[str, Any]:
    """Say how many runs a study has taken, and where its targets began and ended."""
    keys = {problem.name: problem_key(problem) for problem in plan.without_goal()}
    targets = evaluator.targets
    rows = [
        {"instance": name, "pilot": targets.pilots[key], "last": targets.goals[key].value} for name, key in keys.items()
    ]
    return {**evaluator.run_counts(), "targets": rows}


def _searches_as_in_paper(settings: Settings) -> bool:
    """Tell whether a setting is that of the paper on bFPA, which the defaults follow, apart from its budget."""
    names = ("algorithm", "p", "xover_prob", "phi", "step_size", "pop_size", "schedule", "islands", "start")
    return all(getattr(settings, name) == getattr(Settings(), name) for name in names)


def _column(dimension: Dimension, values: list[Any]) -> pa.Array:
    """Make the column of a dimension's values. It is text unless all its possible values are numbers."""
    if any(isinstance(value, str | bool) for value in (*dimension.choices, *values)):
        return pa.array([None if value is None else str(value) for value in values], pa.string())
    return pa.array(values, pa.int64() if dimension.whole else pa.float64())


def _importances(trials: Sequence[Trial], plan: StudyPlan) -> dict[str, float]:
    """Work out how much each parameter matters.

    Pruned trials count with the score that they had; without them only the good region would be seen.
    """
    space = {dimension.name: distribution(dimension) for dimension in plan.space}
    scored = [
        trial
        for trial in trials
        if trial.values and math.isfinite(trial.values[0]) and plan.has_every_parameter(trial.point)
    ]
    if len(scored) < _LEAST_TRIALS_FOR_IMPORTANCE or len({trial.values[0] for trial in scored}) < 2:
        return {}
    scored = scored[:: math.ceil(len(scored) / _MOST_TRIALS_FOR_IMPORTANCE)]
    study = optuna.create_study()
    for trial in scored:
        point = plan.active(trial.point)
        distributions = {name: space[name] for name in point}
        study.add_trial(optuna.create_trial(params=point, distributions=distributions, value=trial.values[0]))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        # Against the whole space, not the trials: a sampler that homes in would hide what matters most.
        evaluator = PedAnovaImportanceEvaluator(evaluate_on_local=False)
        return {
            name: float(share)
            for name, share in optuna.importance.get_param_importances(study, evaluator=evaluator).items()
        }
