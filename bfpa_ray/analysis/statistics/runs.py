"""The runs of some folders, grouped by instance and by setting."""

import copy
import json
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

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
from bfpa_ray.analysis.statistics.significance import without_infinities
from bfpa_ray.analysis.statistics.targets import OptimumFinder, Targets
from bfpa_ray.core.arrays import Floats, Indices
from bfpa_ray.core.files import StoragePath
from bfpa_ray.core.wording import natural_order
from bfpa_ray.runner.results.datasets import rows_by_value
from bfpa_ray.runner.results.selection import Selection

TIE_DECIMALS = 13  # Means are rounded to these, so that equal ones tie in whatever order they were summed.

InstanceAndSetting = tuple[int, int]  # Their indices.


class _InstanceKey(NamedTuple):
    name: str
    fingerprint: str


class _SettingKey(NamedTuple):
    source: int  # The number of the folder, table or file that its runs are from.
    text: str  # Its JSON.


class Runs:
    """Some runs, grouped by instance and by setting. Runs, instances and settings each go by a number from 0.

    Attributes:
        folders: The results folders that were read.
        table: A row for each run. `column` gives one of its numeric columns.
        groups: The rows of each instance and setting that has any.
        instance_of: Each run's instance.
        setting_of: Each run's setting.
        folder_of: Each run's source. Numbers beyond `folders` are tables and other tools' files.
        instances: The label of each instance.
        settings: The values of each setting, fit to show.
        setting_texts: The JSON of each, as it is stored.
        labels: A short name for each setting.
        full_labels: For each setting, all that tells it from the others.
        targets: What gaps are measured from. The next four are its attributes, under shorter names.
        goals: For each instance, the value that its gaps are measured from.
        has_target: For each instance, whether that is a true target, which is known, proved or given. If not, it is
            the best of these runs.
        gap: Each run's gap.
        hit: For each run, whether it reached a true target.
        compared_at: By instance, the evaluations at which a report compares unequal budgets.
        remarks: What readers should know of how the runs were read.
        left_out: Sentences on the runs of old versions that were left out.
        doubts: Sentences on the versions of which it cannot be told which is the current one.
    """

    def __init__(
        self,
        folders: Sequence[StoragePath],
        cells: Sequence[str] | None = None,
        tables_and_files: Sequence[pa.Table | OtherRuns] = (),
        selection: Selection | None = None,
        pool: bool = False,
        find_optimum: OptimumFinder | None = None,
        only_current: bool = False,
    ) -> None:
        """Read the runs of some folders and tables.

        Args:
            folders: Results folders.
            cells: The ids of the cells to read; by default all. A cell is an instance with a setting and a seed.
            tables_and_files: Runs from no folder, and so without traces.
            selection: The conditions that runs must meet.
            pool: Whether the sources are one experiment. If not, a setting of one is not the same as that of another.
            find_optimum: Proves the optimum of an instance that has no best-known value.
            only_current: Whether to leave out the runs of an instance or an algorithm that has changed since.
        """
        gathered = gather(folders, tables_and_files, cells, selection or Selection(None), pool, only_current)
        self.folders = folders
        self.table = gathered.table
        self._columns = _numeric_columns(self.table)
        self.folder_of = gathered.source_of
        self.left_out = gathered.versions.notes
        self.doubts = gathered.versions.doubts
        self.compared_at: dict[int, int] = {}

        instance_keys, self.instance_of = _number_instances(self.table)
        self.instances = instance_labels(instance_keys)
        source_of = np.zeros_like(self.folder_of) if pool else self.folder_of
        setting_keys, self.setting_of = _number_settings(self.table, source_of)
        self.setting_texts = [key.text for key in setting_keys]
        self.settings = for_display([*map(json.loads, self.setting_texts)])
        self.full_labels = setting_labels(self.settings)
        if not pool and (not tables_and_files or self._has_ambiguous_labels()):
            for setting, key in zip(self.settings, setting_keys, strict=True):
                setting["folder"] = gathered.names[key.source]
            self.full_labels = setting_labels(self.settings)
        user_labels = [gathered.labels[key.source].get(key.text) for key in setting_keys]
        self.labels = short_labels(self.settings, user_labels)
        self.groups = self._grouped()

        self.targets = Targets(self.table, self.instance_of, self.instances, find_optimum, gathered.printed)
        self.goals = self.targets.goals
        self.has_target = self.targets.is_true
        self.gap = self.targets.gap
        self.hit = self.targets.hit
        self.remarks = gathered.remarks + self.targets.remarks

    def __len__(self) -> int:
        return len(self.table)

    def column(self, name: str) -> np.ndarray:
        return self._columns[name]

    def signs(self, rows: Indices) -> Floats:
        """Return for some runs the factor that turns a cost into a loss, of which lower is always better."""
        return np.where(self.column("maximize")[rows], -1.0, 1.0)

    def revised(self, rows: Indices, setting_of: Indices, columns: Mapping[str, np.ndarray]) -> "Runs":
        """Copy some runs into these settings, with other values in some columns. The names and the targets stay."""
        runs = copy.copy(self)
        runs._forget_cached_properties()
        runs.table = self.table.take(rows)
        for name, values in columns.items():
            runs.table = runs.table.set_column(runs.table.column_names.index(name), name, pa.array(values))
        runs._columns = _numeric_columns(runs.table)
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
        runs.setting_texts = [self.setting_texts[setting] for setting in settings]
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

    def has_traces(self, pair: InstanceAndSetting) -> bool:
        """Tell whether an instance and a setting have runs in a folder, which is where any traces would be."""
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
        return self.group_means(self.gap).round(TIE_DECIMALS)

    @cached_property
    def random_stream_of(self) -> Indices:
        """A number for each run's seed and replicate; -1 for another tool's run, which shares nobody's."""
        _, seeds = np.unique(self.column("seed"), return_inverse=True)
        return np.nan_to_num(seeds * 2.0**24 + self.column("replicate"), nan=-1).astype(np.int64)

    def paired_gaps(self, first: Indices, second: Indices) -> tuple[Floats, Floats]:
        """Return the gaps of those runs of two groups that met the same random numbers."""
        shared, in_first, in_second = np.intersect1d(
            self.random_stream_of[first], self.random_stream_of[second], return_indices=True
        )
        is_ours = shared >= 0
        return self.gap[first[in_first[is_ours]]], self.gap[second[in_second[is_ours]]]

    def gaps_of(self, rows: Indices, costs: Floats) -> Floats:
        """Return the gaps that some runs would have with these costs."""
        gaps = np.empty(len(rows))
        for instance, places in rows_by_value(pa.array(self.instance_of[rows])):
            maximize = bool(self.column("maximize")[rows[places[0]]])
            gaps[places] = self.goals[instance].gaps(costs[places], maximize)
        return gaps

    def unlabelled_values(self, setting: int) -> str:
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
        gaps = without_infinities(self.mean_gaps)
        excess = gaps - np.nanmin(gaps, axis=1, keepdims=True)
        return np.argsort(np.nanmean(excess, axis=0), kind="stable").tolist()

    def _has_ambiguous_labels(self) -> bool:
        """Tell whether two settings have one label, or another tool has an algorithm by the name of one of ours."""
        ours = {setting["algorithm"] for setting in self.settings if OTHER_TOOL not in setting}
        theirs = {setting["algorithm"] for setting in self.settings if OTHER_TOOL in setting}
        return bool(ours & theirs) or len(set(self.full_labels)) < len(self.full_labels)

    def _grouped(self) -> dict[InstanceAndSetting, Indices]:
        pairs = rows_by_value(pa.array(self.instance_of * len(self.settings) + self.setting_of))
        return {divmod(code, len(self.settings)): rows for code, rows in sorted(pairs)}

    def _forget_cached_properties(self) -> None:
        for name, attribute in vars(Runs).items():
            if isinstance(attribute, cached_property):
                vars(self).pop(name, None)


def _numeric_columns(table: pa.Table) -> dict[str, np.ndarray]:
    return {name: table[name].to_numpy() for name in NUMBERS}


def _number_instances(table: pa.Table) -> tuple[list[_InstanceKey], Indices]:
    """List the instances in the natural order of their names, and give each run its place in that list."""
    names = table["instance"].combine_chunks()
    hashes = table["instance_hash"].combine_chunks()
    codes = names.indices.to_numpy().astype(np.int64) * len(hashes.dictionary) + hashes.indices.to_numpy()
    return _numbered(
        codes,
        key_of_row=lambda row: _InstanceKey(names[row].as_py(), hashes[row].as_py()),
        sort_key=lambda key: (natural_order(key.name), key.fingerprint),
    )


def _number_settings(table: pa.Table, source_of: Indices) -> tuple[list[_SettingKey], Indices]:
    """List the settings in the order of their sources and their values, and give each run its place in that list."""
    texts = table["settings"].combine_chunks()

    def sort_key(key: _SettingKey) -> Any:
        return key.source, [(name, value_order(value)) for name, value in json.loads(key.text).items()]

    return _numbered(
        source_of * len(texts.dictionary) + texts.indices.to_numpy(),
        key_of_row=lambda row: _SettingKey(int(source_of[row]), texts[row].as_py()),
        sort_key=sort_key,
    )


def _numbered(
    codes: Indices, key_of_row: Callable[[int], Any], sort_key: Callable[[Any], Any]
) -> tuple[list[Any], Indices]:
    """Make a key for each set of rows with one code. Return the keys in order, and each row's place among them."""
    groups = [(key_of_row(rows[0]), rows) for _, rows in rows_by_value(pa.array(codes))]
    groups.sort(key=lambda group: sort_key(group[0]))
    numbers = np.zeros(len(codes), np.int64)
    for number, (_, rows) in enumerate(groups):
        numbers[rows] = number
    return [key for key, _ in groups], numbers
