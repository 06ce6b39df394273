"""Choosing what a study takes over from an earlier experiment: which settings become trials, and which runs count.

A *point* is a value for each dimension of the study's space. A *cell* is an instance with a setting and a seed. A
setting's *key* is its JSON without a target. The *final* gives the best trials, the *finalists*, more runs to choose
the winner.
"""

import json
import math
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from bfpa_ray.errors import InputError
from bfpa_ray.runner.experiment.cell import cell_id, json_with_target, problem_key, settings_json
from bfpa_ray.runner.results.datasets import read_part, read_parts, rows_by_value
from bfpa_ray.runner.results.records import SCORED_COLUMNS
from bfpa_ray.runner.results.schema import EARLIER_RUNS, RUNS
from bfpa_ray.search.algorithms.settings import MIGRATION_DEFAULTS
from bfpa_ray.tuning.earlier import Earlier
from bfpa_ray.tuning.inheritance import Inheritance
from bfpa_ray.tuning.options import FINALISTS
from bfpa_ray.tuning.plan import StudyPlan
from bfpa_ray.tuning.targets import Targets
from bfpa_ray.tuning.trials import Point

_COLUMNS = ["cell", "instance", "instance_hash", "settings", "seed", "replicate", *SCORED_COLUMNS]
_MOST_SETTINGS = 10_000  # The best so many are looked at, and have their runs kept.
# The best so many get all the runs that a trial would. The others make do with those that they have, until the final.
_MOST_RUN_ANEW = 7
_WORSE_FOR_THE_SAMPLER = 20  # Beside the best, so that it knows where not to look.


def inheritance_from(earlier: Earlier, plan: StudyPlan) -> Inheritance:
    """Choose what a new study takes over."""
    settings = earlier.settings[:_MOST_SETTINGS]
    runs = _runs_of(earlier, {json_with_target(json.dumps(setting), None) for setting in settings}, plan)
    stored = _replicates_by_key(reusable(runs, plan), plan)
    has_new_trials = plan.options.trials > 0
    best_count = plan.options.finalists or FINALISTS
    best: list[tuple[Point, int]] = []  # Each with its most replicates.
    worse: list[tuple[Point, int]] = []
    for key, point in _distinct_points(settings, plan):
        may_cost_runs = len(best) < (_MOST_RUN_ANEW if has_new_trials or key in stored else best_count)
        if may_cost_runs and len(best) < best_count:
            best.append((point, 0))
        elif key in stored:
            (best if len(best) < best_count else worse).append((point, stored[key]))
    spread = np.unique(np.linspace(0, len(worse) - 1, _WORSE_FOR_THE_SAMPLER).astype(int))
    chosen = best + [worse[index] for index in spread if worse and has_new_trials]
    # A study's best have been through a final already. Otherwise this one's may take as much work as the earlier.
    needs_long_final = earlier.is_sweep or not has_new_trials
    final_replicates = len(earlier.settings) * earlier.defaults["replicates"] if needs_long_final else 0
    return Inheritance(
        name=earlier.folder.resolve().name,
        is_of_sweep=earlier.is_sweep,
        size=earlier.size,
        best=earlier.best,
        defaults=earlier.defaults,
        points=[point for point, _ in chosen],
        most_replicates=[replicates for _, replicates in chosen],
        final_replicates=final_replicates,
        runs=runs,
    )


def _replicates_by_key(runs: pa.Table, plan: StudyPlan) -> dict[str, int]:
    """Count for each setting the replicates that it has had on an average instance of the study's, if any."""
    counts: Counter[str] = Counter()
    for text, rows in rows_by_value(runs["settings"]):
        counts[json_with_target(text, None)] += len(rows)
    return {key: math.ceil(count / len(plan.problems)) for key, count in counts.items()}


def reusable(runs: pa.Table, plan: StudyPlan) -> pa.Table:
    """Pick the earlier runs that can stand for a study's own, and give them the ids of its cells.

    A study stops its runs at the best-known value, where a sweep's may go on. Up to there the two are the same run, so
    they have the same score unless the longer one beats that value. A user's own score may also look at the totals
    of work, which differ for every hit.
    """
    targets = Targets(plan, keep_up=True)
    has_users_score = any(objective.function for objective in plan.objectives)
    problem_keys = pc.binary_join_element_wise(runs["instance_hash"], runs["instance"], "/")
    cells = np.empty(len(runs), object)
    is_reusable = np.zeros(len(runs), bool)
    for problem in plan.problems:
        stop = targets.stop_of(problem, plan.base)
        goal = plan.known_goal(problem)
        best_known = problem.goal.value if stop == "best-known" and problem.goal else None
        of_problem = np.flatnonzero(pc.equal(problem_keys, problem_key(problem)).to_numpy())
        own = runs.take(of_problem)
        gaps = goal.gaps(own["cost"].to_numpy(), problem.maximize) if goal else np.ones(len(own))
        scores_alike = gaps > 0 if has_users_score else gaps >= 0
        stored_cells = own["cell"].to_numpy()
        for text, rows in rows_by_value(own["settings"]):
            cell = cell_id(problem_key(problem), json_with_target(text, stop), plan.repetition.seed, best_known)
            never_stopped = "target" not in json.loads(text)
            cells[of_problem[rows]] = cell
            is_reusable[of_problem[rows]] = (stored_cells[rows] == cell) | (never_stopped & scores_alike[rows])
    kept = runs.filter(is_reusable).set_column(0, "cell", pa.array(cells[is_reusable], pa.string()))
    # A study in a sweep's folder has some runs twice: the sweep's, and its own copy of them.
    numbered = kept.append_column("row", pa.array(np.arange(len(kept))))
    return kept.take(numbered.group_by(["cell", "replicate"]).aggregate([("row", "min")])["row_min"])


def _runs_of(earlier: Earlier, keys: set[str], plan: StudyPlan) -> pa.Table:
    """Read the runs that some settings have had on the study's instances and seed, and any that those reused."""
    folder = earlier.folder
    fingerprints = pa.array([problem.fingerprint for problem in plan.problems])
    tables = [RUNS.empty_table().select(_COLUMNS)]
    inherited = [read_part(folder / EARLIER_RUNS)] if (folder / EARLIER_RUNS).exists() else []
    for parts in (read_parts(folder, "runs", _COLUMNS), inherited):
        for part in parts:
            has_seed = pc.equal(part["seed"], plan.repetition.seed)
            runs = part.filter(pc.and_(has_seed, pc.is_in(part["instance_hash"], fingerprints)))
            texts = [text for text in runs["settings"].unique().to_pylist() if json_with_target(text, None) in keys]
            tables.append(runs.filter(pc.is_in(runs["settings"], pa.array(texts, pa.string()))).select(_COLUMNS))
    return pa.concat_tables(tables)


def _distinct_points(settings: list[dict[str, Any]], plan: StudyPlan) -> Iterator[tuple[str, Point]]:
    """Yield the allowed point nearest to each setting, with its key. Repeats and trial 0 are left out."""
    seen = {json_with_target(settings_json(plan.base), None)}
    for setting in settings:
        values = MIGRATION_DEFAULTS | setting
        point = plan.active(
            {dimension.name: dimension.nearest_to(values.get(dimension.name)) for dimension in plan.space}
        )
        with suppress(InputError):  # Its values may not go with those that this study holds fixed.
            key = json_with_target(settings_json(plan.settings(point)), None)
            if key not in seen and plan.allows(point):
                seen.add(key)
                yield key, point
