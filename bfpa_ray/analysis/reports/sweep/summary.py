"""The table that ends `bfpa run`. It reads one file at a time, so memory does not grow with the runs.

A *cell* is an instance with a setting and a seed. Its *place* is its index among the experiment's cells.
"""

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
_CELLS_COMPARED = 500  # So many are compared with those that are listed, to find what tells settings apart.
COST_COLUMNS = [Column(name, table.cost) for name in ("best", "mean", "worst", "std")]


class _Totals:
    """Counts over all the runs of an experiment.

    Attributes:
        runs: The number of each cell's runs.
        costs: The sum of each cell's costs.
        judged: How many runs have a best-known value to be compared with.
    """

    def __init__(self, cells: int) -> None:
        self.runs = np.zeros(cells, np.int64)
        self.costs = np.zeros(cells)
        self.hits = 0
        self.judged = 0
        self.infeasible = 0

    def add(self, places: Indices, costs: Floats, gaps: Floats) -> None:
        """Count some runs. `places` are those of their cells."""
        np.add.at(self.runs, places, 1)
        np.add.at(self.costs, places, costs)
        self.infeasible += int((costs == math.inf).sum())
        self.hits += int((gaps <= 0).sum())
        self.judged += int((~np.isnan(gaps)).sum())

    def cells_to_list(self, experiment: Experiment, most: int) -> list[int]:
        """List the cells that have runs; or, if they are too many, those of each instance with the best mean cost."""
        with_runs = np.flatnonzero(self.runs)
        if len(with_runs) <= most:
            return with_runs.tolist()
        problems = experiment.problems
        signs = np.array([[-1.0 if problem.maximize else 1.0] for problem in problems])
        means = np.where(self.runs > 0, self.costs / np.maximum(self.runs, 1), np.nan).reshape(len(problems), -1)
        best = np.argsort(signs * means, axis=1, kind="stable")[:, : max(1, most // len(problems))]
        places = (best + means.shape[1] * np.arange(len(problems))[:, None]).ravel()
        return places[self.runs[places] > 0][: table.MAX_TERMINAL_ROWS].tolist()


def summarise(experiment: Experiment, folder: StoragePath) -> Table:
    """Tabulate the costs and the hits of an experiment's cells, or of the best ones, from the runs of a folder."""
    cells = experiment.cells()
    most_rows = _MOST_SETTINGS_LISTED // 2 if cells.setting_count() > _MOST_SETTINGS_LISTED else table.MAX_TERMINAL_ROWS
    totals = _Totals(len(cells))
    for places, costs, gaps in _runs_of(experiment, folder):
        totals.add(places, costs, gaps)
    listed = {place: cells.at(place) for place in totals.cells_to_list(experiment, most_rows)}
    tallies = defaultdict[int, Tally](Tally)
    for places, costs, gaps in _runs_of(experiment, folder):
        for place in np.intersect1d([*listed], places).astype(int).tolist():
            tallies[place].add(costs[places == place], gaps[places == place])

    problems = {problem_key(problem): problem for problem in experiment.problems}
    names = instance_labels([(problem.name, problem.fingerprint) for problem in problems.values()])
    name_of = dict(zip(problems, names, strict=True))
    sampled = np.random.default_rng(0).permutation(np.flatnonzero(totals.runs))[:_CELLS_COMPARED]
    compared = [*listed.values(), *map(cells.at, np.sort(sampled))]
    label_of = _labels(list(dict.fromkeys(cell.settings for cell in compared)), read_labels(folder))

    columns = [Column("instance"), Column("setting"), *COST_COLUMNS]
    columns += [Column("hits", str), Column("gap %", table.three_places)]
    summary = Table("summary", f"{totals.runs.sum():,} runs in {folder}", columns)
    summary.unlisted = int(np.count_nonzero(totals.runs)) - len(listed)
    for place, cell in listed.items():
        tally = tallies[place]
        statistics = tally.best_mean_worst_std(problems[cell.problem_key].maximize)
        summary.rows.append([name_of[cell.problem_key], label_of[cell.settings], *statistics, *_hits_and_gap(tally)])
    notes = []
    if summary.unlisted and cells.setting_count() > 1:
        notes.append("These are the settings with the best mean on each instance.")
    if totals.judged:
        notes.append(f"{totals.hits:,} of {totals.judged:,} runs reached the best-known value.")
    if totals.infeasible:
        notes.append("A cost of inf is a run that ended with no feasible solution.")
    summary.note = " ".join(notes)
    return summary.without_empty_columns()


def _hits_and_gap(tally: Tally) -> tuple[str | None, float | None]:
    if np.isnan(tally.gaps):  # That is the sum of the gaps, and NaN if the instance has no best-known value.
        return None, None
    return f"{tally.hits}/{tally.runs}", 100 * tally.gaps / tally.runs


def _runs_of(experiment: Experiment, folder: StoragePath) -> Iterator[tuple[Indices, Floats, Floats]]:
    """Read the experiment's runs a part at a time: the places of their cells, their costs and their gaps."""
    for part in filter(len, read_parts(folder, "runs", ["cell", "replicate", "cost", "gap"])):
        ids, codes = coded_cells(part)
        places = experiment.cells().places_of(ids)[codes]
        is_wanted = (places != ABSENT) & (part["replicate"].to_numpy() < experiment.repetition.replicates)
        yield places[is_wanted], part["cost"].to_numpy()[is_wanted], part["gap"].to_numpy()[is_wanted]


def _labels(settings: list[Settings], stored_labels: dict[str, str]) -> dict[Settings, str]:
    """Name settings as a report does if the user has labelled any. Otherwise spell them out, as no table will."""
    shown = for_display([setting.as_dict() for setting in settings])
    user_labels = [stored_labels.get(settings_json(setting)) for setting in settings] if stored_labels else []
    labels = short_labels(shown, user_labels) if any(user_labels) else setting_labels(shown)
    return dict(zip(settings, labels, strict=True))
