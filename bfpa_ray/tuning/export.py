"""What a study leaves in its folder beside the runs: trials, importances, the verdict and best.toml."""

import json
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from typing import Any

import optuna
import pyarrow as pa
import tomli_w
from optuna.importance import PedAnovaImportanceEvaluator
from optuna.trial import TrialState

from bfpa_ray.algorithms.registry import definition_of, users_among
from bfpa_ray.algorithms.settings import Settings
from bfpa_ray.experiment.cell import settings_json
from bfpa_ray.experiment.space import Dimension
from bfpa_ray.files import StoragePath, write_text
from bfpa_ray.results.datasets import keep_table
from bfpa_ray.results.schema import FORMAT_VERSION, STUDY_SUMMARY
from bfpa_ray.tuning.objective import MEANINGS
from bfpa_ray.tuning.plan import StudyPlan
from bfpa_ray.tuning.trials import Trial, distribution
from bfpa_ray.tuning.verdict import Comparison

_LEAST_TRIALS_FOR_IMPORTANCE, _MOST_TRIALS_FOR_IMPORTANCE = 10, 5000


def write_trials(folder: StoragePath, trials: Sequence[Trial], plan: StudyPlan) -> pa.Table:
    points = [plan.active(trial.point) if trial.number else plan.base_point() for trial in trials]
    all_runs = len(plan.problems) * plan.repetition.replicates
    runs = [all_runs if one.state == TrialState.COMPLETE else max(one.reported, default=0) for one in trials]
    table = pa.table(
        {
            "number": pa.array([trial.number for trial in trials], pa.int64()),
            "state": pa.array([trial.state.name for trial in trials], pa.string()),
            "value": pa.array([trial.value for trial in trials], pa.float64()),
            **{one.name: _column(one, [point.get(one.name) for point in points]) for one in plan.space},
            "runs": pa.array(runs, pa.int64()),
            "settings": pa.array(
                [one.settings or settings_json(plan.settings(one.point)) for one in trials], pa.string()
            ),
        }
    )
    keep_table(folder, "trials", table)
    return table


def write_summary(folder: StoragePath, trials: Sequence[Trial], plan: StudyPlan, verdict: Sequence[Comparison]) -> None:
    """Write all that a report needs, so that reading a study takes no Optuna."""
    summary = {
        "format": FORMAT_VERSION,
        "objective": plan.options.objective,
        "meaning": MEANINGS[plan.options.objective],
        "effort": definition_of(plan.base.algorithm).effort,
        "base_is_paper": _searches_as_in_paper(plan.base),
        "space": [dimension.describe() for dimension in plan.space],
        "importance": _importances(trials, plan),
        "verdict": [{key: None if value != value else value for key, value in asdict(one).items()} for one in verdict],
    }
    write_text(folder / STUDY_SUMMARY, json.dumps(summary, indent=1) + "\n")


def write_best(folder: StoragePath, number: int, settings: Settings, sources: Mapping[str, Any]) -> None:
    heading = f"# Trial {number}. Run it with: bfpa run --config best.toml --out DIR\n"
    if settings.portable()["algorithm"] in users_among([settings.algorithm]):
        heading += "# First put the algorithm's class into a file, and name it below as FILE.py:NAME.\n"
    write_text(folder / "best.toml", heading + tomli_w.dumps({**sources, **settings.portable()}))


def _searches_as_in_paper(settings: Settings) -> bool:
    names = ("algorithm", "p", "xover_prob", "phi", "step_size", "pop_size", "schedule", "islands", "start")
    return all(getattr(settings, name) == getattr(Settings(), name) for name in names)


def _column(dimension: Dimension, values: list[Any]) -> pa.Array:
    if any(isinstance(value, str | bool) for value in (*dimension.choices, *values)):
        return pa.array([None if value is None else str(value) for value in values], pa.string())
    return pa.array(values, pa.int64() if dimension.whole else pa.float64())


def _importances(trials: Sequence[Trial], plan: StudyPlan) -> dict[str, float]:
    """Work out how much each parameter matters.

    Pruned trials count with the score that they had; without them only the good region would be seen.
    """
    space = {dimension.name: distribution(dimension) for dimension in plan.space}
    scored = [trial for trial in trials if trial.value is not None and plan.is_whole(trial.point)]
    if len(scored) < _LEAST_TRIALS_FOR_IMPORTANCE or len({trial.value for trial in scored}) < 2:
        return {}
    scored = scored[:: -(-len(scored) // _MOST_TRIALS_FOR_IMPORTANCE)]
    study = optuna.create_study()
    for trial in scored:
        point = plan.active(trial.point)
        kinds = {name: space[name] for name in point}
        study.add_trial(optuna.create_trial(params=point, distributions=kinds, value=trial.value))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        # Against the whole space, not the trials: a sampler that homes in would hide what matters most.
        evaluator = PedAnovaImportanceEvaluator(evaluate_on_local=False)
        return {
            name: float(share)
            for name, share in optuna.importance.get_param_importances(study, evaluator=evaluator).items()
        }
