"""The runs of some folders, grouped by instance and by setting."""

import copy
import json
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa

from bfpa_ray.analysis.statistics.estimates import Estimate, expected_effort
from bfpa_ray.analysis.statistics.gathering import NUMBERS, gather
from bfpa_ray.analysis.statistics.labels import (
    OTHER_TOOL,
    for_display,
    instance_labels,
    setting_labels,
    short_labels,
    value_order,
)
from bfpa_ray.analysis.statistics.other_tools import OtherRuns
from bfpa_ray.analysis.statistics.targets import OptimumFinder, Targets
from bfpa_ray.core.arrays import Floats, Indices
from bfpa_ray.core.files import StoragePath
from bfpa_ray.core.wording import natural_order
from bfpa_ray.runner.results.datasets import rows_by_value
from bfpa_ray.runner.results.selection import Selection


class Runs:
    """Some runs, grouped. `groups[instance, setting]` gives row numbers into `column(name)`, `gap` and `hit`.

    `has_target` tells for each instance whether it has a true target. Where it has none, gaps are measured from the
    best of these runs, and no run is a hit.
    """

    def __init__(
        self,
        folders: Sequence[StoragePath],
        cells: Sequence[str] | None = None,
        loose: Sequence[pa.Table | OtherRuns] = (),
        selection: Selection | None = None,
        pool: bool = False,
        find_optimum: OptimumFinder | None = None,
        only_current: bool = False,
    ) -> None:
        """Read the runs of some folders. `loose` are runs from no folder, and so without traces.

        Unless the sources are pooled, a setting of one is not the same as that of another. With `only_current`, the
        runs of an instance or an algorithm that has changed since are left out. `left_out` then says so, and `doubts`
        says where that cannot be told.
        """
        self.folders = folders
        gathered = gather(folders, loose, cells, selection or Selection(None), pool, only_current)
        self.table, self.folder_of, names, labels, self.remarks, versions, printed = gathered
        self.left_out = versions.notes
        self.doubts = versions.doubts
        self.cuts: dict[int, int] = {}  # By instance: the evaluations at which a report compares unequal budgets.
        self._columns = {name: self.table[name].to_numpy() for name in NUMBERS}
        as_one = np.zeros_like(self.folder_of)
        instances, self.instance_of = self._distinct(["instance", "instance_hash"], as_one)
        self.instances = instance_labels([(name, digest) for _, name, digest in instances])
        settings, self.setting_of = self._distinct(["settings"], as_one if pool else self.folder_of)
        self.settings = for_display([json.loads(text) for _, text in settings])
        self.full_labels = setting_labels(self.settings)
        ours, theirs = (
            {one["algorithm"] for one in self.settings if (OTHER_TOOL in one) == side} for side in (False, True)
        )
        if not pool and (not loose or ours & theirs or len(set(self.full_labels)) < len(self.full_labels)):
            self.settings = [one | {"folder": names[at]} for one, (at, _) in zip(self.settings, settings, strict=True)]
            self.full_labels = setting_labels(self.settings)
        self.labels = short_labels(self.settings, [labels[at].get(text) for at, text in settings])
        self.groups = self._grouped()
        self.targets = Targets(self.table, self.instance_of, self.instances, find_optimum, printed)
        self.goals = self.targets.goals
        self.has_target = self.targets.is_true
        self.gap = self.targets.gap
        self.hit = self.targets.hit
        self.remarks += self.targets.remarks

    def __len__(self) -> int:
        return len(self.table)

    def column(self, name: str) -> np.ndarray:
        return self._columns[name]

    def revised(self, rows: Indices, setting_of: Indices, columns: Mapping[str, np.ndarray]) -> "Runs":
        """Copy some runs into these settings, with other values in some columns. The names and the targets stay."""
        runs = copy.copy(self)
        for name in ("mean_gaps", "streams", "sizes"):
            vars(runs).pop(name, None)
        runs.table = self.table.take(rows)
        for name, values in columns.items():
            runs.table = runs.table.set_column(runs.table.column_names.index(name), name, pa.array(values))
        runs._columns = {name: runs.table[name].to_numpy() for name in NUMBERS}
        runs.folder_of = self.folder_of[rows]
        runs.instance_of = self.instance_of[rows]
        runs.setting_of = setting_of
        runs.groups = runs._grouped()
        runs.gap = runs.gaps_of(np.arange(len(rows)), runs.column("cost"))
        runs.hit = (runs.gap <= 0) & runs.has_target[runs.instance_of]
        return runs

    def of_settings(self, settings: Sequence[int]) -> "Runs":
        """Return the runs of some settings, which are given in ascending order and keep their names."""
        rows = np.flatnonzero(np.isin(self.setting_of, settings))
        runs = self.revised(rows, np.searchsorted(settings, self.setting_of[rows]), {})
        runs.settings = [self.settings[setting] for setting in settings]
        runs.labels = [self.labels[setting] for setting in settings]
        runs.full_labels = [self.full_labels[setting] for setting in settings]
        return runs

    def effort(self, rows: Indices, unit: str) -> Estimate:
        """Estimate the expected evaluations or seconds to the target; NaN for runs that have no true target."""
        if not self.has_target[self.instance_of[rows]].all():
            return Estimate(np.nan)
        hits = self.hit[rows]
        spent = np.where(hits, self.column(f"{unit}_to_best")[rows], self.column(unit)[rows])
        return Estimate(np.nan) if np.isnan(spent).any() else expected_effort(spent, hits)

    def has_traces(self, pair: tuple[int, int]) -> bool:
        return pair in self.groups and self.folder_of[self.groups[pair][0]] < len(self.folders)

    def group_means(self, values: Floats) -> Floats:
        """Average a value of each run as instances by settings, with NaN where there are no runs."""
        means = np.full((len(self.instances), len(self.settings)), np.nan)
        for pair, rows in self.groups.items():
            means[pair] = values[rows].mean()
        return means

    @cached_property
    def mean_gaps(self) -> Floats:
        """The mean gaps as instances by settings, with NaN where there are no runs."""
        return self.group_means(self.gap).round(13)  # So that equal means tie, in whatever order they were summed.

    @cached_property
    def streams(self) -> Indices:
        """A number for each run's seed and replicate; -1 for another tool's run, which shares nobody's."""
        seeds = np.unique(self.column("seed"), return_inverse=True)[1]
        return np.nan_to_num(seeds * 2.0**24 + self.column("replicate"), nan=-1).astype(np.int64)

    def paired_gaps(self, first: Indices, second: Indices) -> tuple[Floats, Floats]:
        """Return the gaps of those runs of two groups that met the same random numbers."""
        shared, own, other = np.intersect1d(self.streams[first], self.streams[second], return_indices=True)
        return self.gap[first[own[shared >= 0]]], self.gap[second[other[shared >= 0]]]

    def gaps_of(self, rows: Indices, costs: Floats) -> Floats:
        """Return the gaps that some runs would have with these costs."""
        gaps = np.empty(len(rows))
        for instance, own in rows_by_value(pa.array(self.instance_of[rows])):
            gaps[own] = self.goals[instance].gaps(costs[own], bool(self.column("maximize")[rows[own[0]]]))
        return gaps

    def key(self, setting: int) -> str:
        """Spell out what a setting's label does not say of how it differs from the others."""
        said = {*self.labels[setting].lower().split(), "default"}
        return " ".join(word for word in self.full_labels[setting].split() if word.lower() not in said)

    @cached_property
    def sizes(self) -> Floats:
        """Each instance's number of bits; NaN where another tool does not say."""
        sizes = np.full(len(self.instances), np.nan)
        np.fmax.at(sizes, self.instance_of, self.column("sites").astype(float))
        return sizes

    def best_first(self) -> list[int]:
        """List the settings in order of their mean excess over the best setting of each instance."""
        gaps = np.minimum(self.mean_gaps, 1e300)
        return np.argsort(np.nanmean(gaps - np.nanmin(gaps, axis=1, keepdims=True), axis=0), kind="stable").tolist()

    def _grouped(self) -> dict[tuple[int, int], Indices]:
        pairs = rows_by_value(pa.array(self.instance_of * len(self.settings) + self.setting_of))
        return {divmod(code, len(self.settings)): rows for code, rows in sorted(pairs)}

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


def _order(key: tuple[Any, ...], names: list[str]) -> Any:
    if names != ["settings"]:
        return natural_order(key[1]), key[2]
    return key[0], [(name, *value_order(value)) for name, value in json.loads(key[1]).items()]
