"""The runs of some folders, grouped by instance and by setting."""

import itertools
import json
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from bfpa_ray.arrays import Floats, Indices
from bfpa_ray.experiment.cell import cell_id
from bfpa_ray.files import StoragePath
from bfpa_ray.inputs.sources import natural_order
from bfpa_ray.problems.best_known import goal_of
from bfpa_ray.problems.goal import Goal
from bfpa_ray.results.datasets import read_parts, rows_by_value, with_stored_types
from bfpa_ray.results.folder import read_manifest
from bfpa_ray.results.schema import RUNS
from bfpa_ray.statistics.estimates import Estimate, expected_effort
from bfpa_ray.statistics.labels import OTHER_TOOL, for_display, instance_labels, setting_labels, shortened
from bfpa_ray.statistics.other_tools import OtherRuns

_TEXT = ["run_id", "cell", "instance", "instance_hash", "settings"]
_NUMBERS = ["seed", "replicate", "islands", "cost", "best_known", "maximize"]
_NUMBERS += ["evaluations", "evaluations_to_best", "seconds", "seconds_to_best"]
COLUMNS = _TEXT + _NUMBERS


class Runs:
    """Some runs, grouped. `groups[instance, setting]` gives row numbers into `column(name)`, `gap` and `hit`.

    Where an instance has no best-known value, the best of these runs is its target.
    """

    def __init__(
        self,
        folders: Sequence[StoragePath],
        cells: Sequence[str] | None = None,
        loose: Sequence[pa.Table | OtherRuns] = (),
    ) -> None:
        """Read the runs of some folders. `loose` are runs from no folder, and so without traces."""
        tables = [*map(_stored_runs, folders)]
        tables += [_coded(with_stored_types(one.select(COLUMNS), RUNS)) for one in loose if isinstance(one, pa.Table)]
        names = folder_labels(folders) + [f"table {at + 1}" for at in range(len(tables) - len(folders))]
        self.remarks: list[str] = []
        if cells is not None:
            tables = [table.filter(pc.is_in(table["cell"], pa.array(cells, pa.string()))) for table in tables]
        else:
            tables = [*map(self._without_outdated_targets, tables)]
        stored = pa.concat_tables([_coded(RUNS.empty_table().select(COLUMNS)), *tables])
        for other in (one for one in loose if isinstance(one, OtherRuns)):
            tables.append(_coded(other.table(with_stored_types(stored, RUNS))))
            names.append(other.label)
            self.remarks += other.remarks
        self.folders, self.table = folders, pa.concat_tables(tables).combine_chunks()
        self.folder_of = np.repeat(np.arange(len(tables)), [len(table) for table in tables])
        self._columns = {name: self.table[name].to_numpy() for name in _NUMBERS}

        instances, self.instance_of = self._distinct(["instance", "instance_hash"], np.zeros_like(self.folder_of))
        self.instances = instance_labels([(name, digest) for _, name, digest in instances])
        settings, self.setting_of = self._distinct(["settings"], self.folder_of)
        self.settings = for_display([json.loads(text) for _, text in settings])
        self.full_labels = setting_labels(self.settings)
        ours, theirs = (
            {one["algorithm"] for one in self.settings if (OTHER_TOOL in one) == side} for side in (False, True)
        )
        if not loose or ours & theirs or len(set(self.full_labels)) < len(self.full_labels):
            self.settings = [one | {"folder": names[at]} for one, (at, _) in zip(self.settings, settings, strict=True)]
            self.full_labels = setting_labels(self.settings)
        self.labels = shortened(self.full_labels, self.settings)
        pairs = rows_by_value(pa.array(self.instance_of * len(settings) + self.setting_of))
        self.groups: dict[tuple[int, int], Indices] = {
            divmod(code, len(settings)): rows for code, rows in sorted(pairs)
        }
        self.goals: list[Goal] = []
        self.without_best_known: list[str] = []
        self.gap = self._gaps()
        self.hit = self.gap <= 0

    def __len__(self) -> int:
        return len(self.table)

    def column(self, name: str) -> np.ndarray:
        return self._columns[name]

    def effort(self, rows: Indices, unit: str) -> Estimate:
        """Estimate the expected evaluations or seconds to the target."""
        hits = self.hit[rows]
        spent = np.where(hits, self.column(f"{unit}_to_best")[rows], self.column(unit)[rows])
        return Estimate(np.nan) if np.isnan(spent).any() else expected_effort(spent, hits)

    def has_traces(self, pair: tuple[int, int]) -> bool:
        return pair in self.groups and self.folder_of[self.groups[pair][0]] < len(self.folders)

    def mean_gaps(self) -> Floats:
        """Return the mean gaps as instances by settings, with NaN where there are no runs."""
        means = np.full((len(self.instances), len(self.settings)), np.nan)
        for pair, rows in self.groups.items():
            means[pair] = self.gap[rows].mean()
        return means.round(13)  # So that equal means tie, in whatever order they were summed.

    def paired_gaps(self, first: Indices, second: Indices) -> tuple[Floats, Floats]:
        """Return the gaps of those runs of two groups that met the same random numbers."""
        seeds, replicates = self.column("seed"), self.column("replicate")
        own, other = ({(seeds[row], replicates[row]): row for row in rows} for rows in (first, second))
        shared = sorted(own.keys() & other.keys())
        return self.gap[[own[key] for key in shared]], self.gap[[other[key] for key in shared]]

    def best_first(self) -> list[int]:
        """List the settings in order of their mean excess over the best setting of each instance."""
        gaps = np.minimum(self.mean_gaps(), 1e300)
        return np.argsort(np.nanmean(gaps - np.nanmin(gaps, axis=1, keepdims=True), axis=0), kind="stable").tolist()

    def _distinct(self, names: list[str], prefix: Indices) -> tuple[list[tuple[Any, ...]], Indices]:
        joined = prefix
        for column in (self.table[name].combine_chunks() for name in names):
            joined = joined * len(column.dictionary) + column.indices.to_numpy()
        found = [
            ((int(prefix[rows[0]]), *(self.table[name][rows[0]].as_py() for name in names)), rows)
            for _, rows in rows_by_value(pa.array(joined))
        ]
        found.sort(key=lambda pair: _order(pair[0], names))
        codes = np.zeros(len(self), np.int64)
        for code, (_, rows) in enumerate(found):
            codes[rows] = code
        return [key for key, _ in found], codes

    def _gaps(self) -> Floats:
        gaps, costs, known = np.empty(len(self)), self.column("cost"), self.column("best_known")
        for instance, rows in sorted(rows_by_value(pa.array(self.instance_of))):
            maximize, name = bool(self.column("maximize")[rows[0]]), self.instances[instance]
            best_of = np.max if maximize else np.min
            stated = np.unique(known[rows][~np.isnan(known[rows])])
            if len(stated) > 1:
                self.remarks.append(f"The runs of {name} have different best-known values; the best is the target.")
            elif not len(stated):
                self.without_best_known.append(name)
            value = best_of(stated if len(stated) else costs[rows])
            published = goal_of(self.table["instance_hash"][rows[0]].as_py())
            given = Goal.exactly(value if np.isfinite(value) else 0)
            self.goals.append(published if published and published.value == value else given)
            gaps[rows] = self.goals[-1].gaps(costs[rows], maximize)
        return gaps

    def _without_outdated_targets(self, table: pa.Table) -> pa.Table:
        """Leave out the runs whose target is out of date.

        Runs that stopped at a best-known value which has been corrected since have the same settings as new ones.
        """
        current = np.ones(len(table), bool)
        for cell, rows in rows_by_value(table["cell"]):
            if '"target": "best-known"' in table["settings"][rows[0]].as_py():
                (row,) = table.slice(rows[0], 1).to_pylist()
                key = f"{row['instance_hash']}/{row['instance']}"
                current[rows] = cell == cell_id(key, row["settings"], row["seed"], row["best_known"])
        if current.all():
            return table
        self.remarks.append(f"{(~current).sum():,} runs aimed at an earlier best-known value, and are left out.")
        return table.filter(current)


def _stored_runs(folder: StoragePath) -> pa.Table:
    read_manifest(folder)
    parts = [RUNS.empty_table().select(COLUMNS)], read_parts(folder, "runs", COLUMNS)
    return pa.concat_tables(_coded(part.select(COLUMNS)) for part in itertools.chain(*parts)).combine_chunks()


def _coded(runs: pa.Table) -> pa.Table:
    """Encode a table's texts as numbers.

    Texts that repeat are held once. They would be most of the memory that a million runs take.
    """
    for name in set(_TEXT) - {"run_id"}:
        runs = runs.set_column(COLUMNS.index(name), name, runs[name].dictionary_encode())
    return runs


def _order(key: tuple[Any, ...], names: list[str]) -> Any:
    if names != ["settings"]:
        return natural_order(key[1]), key[2]
    return key[0], [(name, *value_order(value)) for name, value in json.loads(key[1]).items()]


def value_order(value: Any) -> tuple[int, float, str]:
    """Make a key that sorts a setting's values: numbers, then multiples of n, then words."""
    if isinstance(value, int | float):
        return 0, value, ""
    return (1, float(value[:-1]), "") if re.fullmatch(r"\d+(\.\d+)?(e-?\d+)?n", str(value)) else (2, 0, str(value))


def folder_labels(folders: Sequence[StoragePath]) -> list[str]:
    names = [folder.resolve().name for folder in folders]
    return names if len(set(names)) == len(names) else [*map(str, folders)]
