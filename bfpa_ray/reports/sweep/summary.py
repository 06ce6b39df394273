"""The table that ends `bfpa run`. It reads one file at a time, so memory does not grow with the runs."""

import math

import numpy as np

from bfpa_ray.algorithms.settings import Settings
from bfpa_ray.experiment.cell import problem_key, settings_json
from bfpa_ray.experiment.experiment import Experiment
from bfpa_ray.files import StoragePath
from bfpa_ray.reports import table
from bfpa_ray.reports.table import Column, Table
from bfpa_ray.results.datasets import read_parts, rows_by_value
from bfpa_ray.results.labels import read_labels
from bfpa_ray.statistics.labels import for_display, instance_labels, setting_labels, short_labels
from bfpa_ray.statistics.tally import Tally

_MOST_SETTINGS_LISTED = 40  # Past this, only a report makes sense of them.
COST_COLUMNS = [Column(name, table.cost) for name in ("best", "mean", "worst", "std")]


def summarise(experiment: Experiment, folder: StoragePath) -> Table:
    tallies: dict[str, Tally] = {}
    for part in read_parts(folder, "runs", ["cell", "replicate", "cost", "gap"]):
        replicates, costs, gaps = (part[name].to_numpy() for name in ("replicate", "cost", "gap"))
        for cell_id, rows in rows_by_value(part["cell"]):
            if len(rows := rows[replicates[rows] < experiment.repetition.replicates]):
                tallies.setdefault(cell_id, Tally()).add(costs[rows], gaps[rows])

    problems = {problem_key(problem): problem for problem in experiment.problems}
    names = dict(
        zip(problems, instance_labels([(one.name, one.fingerprint) for one in problems.values()]), strict=True)
    )
    cells = [cell for cell in experiment.cells() if cell.id in tallies]
    columns = [
        Column("instance"),
        Column("setting"),
        *COST_COLUMNS,
        Column("hits", str),
        Column("gap %", table.three_places),
    ]
    summary = Table("summary", f"{sum(tallies[cell.id].runs for cell in cells):,} runs in {folder}", columns)
    hits = judged = 0
    labels = _labels(list(dict.fromkeys(cell.settings for cell in cells)), read_labels(folder))
    for cell in cells:
        tally, problem = tallies[cell.id], problems[cell.problem_key]
        against_goal = (
            (None, None) if np.isnan(tally.gaps) else (f"{tally.hits}/{tally.runs}", 100 * tally.gaps / tally.runs)
        )
        summary.rows.append(
            [
                names[cell.problem_key],
                labels[cell.settings],
                *tally.best_mean_worst_std(problem.maximize),
                *against_goal,
            ]
        )
        hits, judged = hits + tally.hits, judged + tally.runs * (against_goal[0] is not None)
    if judged:
        summary.note = f"{hits:,} of {judged:,} runs reached the best-known value."
    if any(tallies[cell.id].high == math.inf for cell in cells):
        summary.note += " A cost of inf is a run that ended with no feasible solution."
    if len(labels) > _MOST_SETTINGS_LISTED:
        summary.printed = _MOST_SETTINGS_LISTED // 2
    return summary.without_empty_columns()


def _labels(settings: list[Settings], given: dict[str, str]) -> dict[Settings, str]:
    """Name settings as a report does if the user has labelled any. Otherwise spell them out, as there is no key."""
    shown, labels = (
        for_display([one.as_dict() for one in settings]),
        [given.get(settings_json(one)) for one in settings if given],
    )
    return dict(zip(settings, short_labels(shown, labels) if any(labels) else setting_labels(shown), strict=True))
