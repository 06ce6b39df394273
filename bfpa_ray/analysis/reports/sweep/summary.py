"""The table that ends `bfpa run`. It reads one file at a time, so memory does not grow with the runs."""

import math
from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from bfpa_ray.analysis.reports import table
from bfpa_ray.analysis.reports.table import Column, Table
from bfpa_ray.analysis.statistics.labels import for_display, instance_labels, setting_labels, short_labels
from bfpa_ray.analysis.statistics.tally import Tally
from bfpa_ray.core.arrays import Floats, Indices
from bfpa_ray.core.files import StoragePath
from bfpa_ray.runner.experiment.cell import problem_key, settings_json
from bfpa_ray.runner.experiment.cells import ABSENT
from bfpa_ray.runner.experiment.experiment import Experiment
from bfpa_ray.runner.results.datasets import read_parts
from bfpa_ray.runner.results.labels import read_labels
from bfpa_ray.runner.results.run_index import coded_cells
from bfpa_ray.search.algorithms.settings import Settings

_MOST_SETTINGS_LISTED = 40  # Past this, only a report makes sense of them.
_CELLS_COMPARED = 500  # With those that are listed, to find what tells settings apart.
COST_COLUMNS = [Column(name, table.cost) for name in ("best", "mean", "worst", "std")]


def summarise(experiment: Experiment, folder: StoragePath) -> Table:
    cells = experiment.cells()
    printed = _MOST_SETTINGS_LISTED // 2 if cells.setting_count() > _MOST_SETTINGS_LISTED else table.MAX_TERMINAL_ROWS
    tallies = defaultdict[int, Tally](Tally)
    has_runs = np.zeros(len(cells), bool)
    runs = hits = judged = infeasible = 0
    for places, costs, gaps in _own_runs(experiment, folder):
        has_runs[places] = True
        runs = runs + len(places)
        infeasible = infeasible + int((costs == math.inf).sum())
        hits = hits + int((gaps <= 0).sum())
        judged = judged + int((~np.isnan(gaps)).sum())
        # A cell that is not among the first now cannot be so later.
        for place in np.intersect1d(np.flatnonzero(has_runs)[:printed], places).tolist():
            tallies[place].add(costs[places == place], gaps[places == place])

    problems = {problem_key(problem): problem for problem in experiment.problems}
    names = dict(
        zip(problems, instance_labels([(one.name, one.fingerprint) for one in problems.values()]), strict=True)
    )
    listed = {place: cells.at(place) for place in sorted(tallies)[:printed]}
    columns = [
        Column("instance"),
        Column("setting"),
        *COST_COLUMNS,
        Column("hits", str),
        Column("gap %", table.three_places),
    ]
    summary = Table("summary", f"{runs:,} runs in {folder}", columns, printed=printed)
    summary.unlisted = int(has_runs.sum()) - len(listed)
    others = np.random.default_rng(0).permutation(np.flatnonzero(has_runs))[:_CELLS_COMPARED]
    compared = [*listed.values(), *map(cells.at, np.sort(others))]
    labels = _labels(list(dict.fromkeys(cell.settings for cell in compared)), read_labels(folder))
    for place, cell in listed.items():
        tally = tallies[place]
        problem = problems[cell.problem_key]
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
    if judged:
        summary.note = f"{hits:,} of {judged:,} runs reached the best-known value."
    if infeasible:
        summary.note += " A cost of inf is a run that ended with no feasible solution."
    return summary.without_empty_columns()


def _own_runs(experiment: Experiment, folder: StoragePath) -> Iterator[tuple[Indices, Floats, Floats]]:
    """Read the experiment's runs a part at a time: the places of their cells, their costs and their gaps."""
    for part in filter(len, read_parts(folder, "runs", ["cell", "replicate", "cost", "gap"])):
        ids, codes = coded_cells(part)
        places = experiment.cells().places_of(ids)[codes]
        is_own = (places != ABSENT) & (part["replicate"].to_numpy() < experiment.repetition.replicates)
        yield places[is_own], part["cost"].to_numpy()[is_own], part["gap"].to_numpy()[is_own]


def _labels(settings: list[Settings], given: dict[str, str]) -> dict[Settings, str]:
    """Name settings as a report does if the user has labelled any. Otherwise spell them out, as there is no key."""
    shown = for_display([one.as_dict() for one in settings])
    labels = [given.get(settings_json(one)) for one in settings if given]
    return dict(zip(settings, short_labels(shown, labels) if any(labels) else setting_labels(shown), strict=True))
