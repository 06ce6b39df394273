"""The runs of some folders, grouped by instance and by setting."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from bfpa_ray.analysis.labels import instance_labels, setting_labels
from bfpa_ray.analysis.statistics import Estimate, expected_effort
from bfpa_ray.arrays import Floats, Indices
from bfpa_ray.inputs.sources import natural_order
from bfpa_ray.problems.goal import Goal
from bfpa_ray.results.datasets import read_results
from bfpa_ray.results.store import rows_by_value

_TEXT = ["run_id", "cell", "instance", "instance_hash", "settings"]
_NUMBERS = ["seed", "replicate", "islands", "cost", "best_known", "gap", "maximize"]
_NUMBERS += ["evaluations", "evaluations_to_best", "seconds", "seconds_to_best"]


class Runs:
    """`groups[instance, setting]` gives row numbers into `column(name)`, `gap` and `hit`.

    Where an instance has no best-known value, the best of these runs is its target.
    """

    def __init__(self, folders: Sequence[Path], cells: Sequence[str] | None = None) -> None:
        tables = [read_results(folder, columns=_TEXT + _NUMBERS) for folder in folders]
        if cells is not None:
            tables = [table.filter(pc.is_in(table["cell"], pa.array(cells, pa.string()))) for table in tables]
        self.folders, self.table = folders, pa.concat_tables(tables).combine_chunks()
        self.folder_of = np.repeat(np.arange(len(folders)), [len(table) for table in tables])
        self._columns = {name: self.table[name].to_numpy() for name in _NUMBERS}

        instances, self.instance_of = self._distinct(["instance", "instance_hash"], np.zeros_like(self.folder_of))
        self.instances = instance_labels([(name, digest) for _, name, digest in instances])
        settings, self.setting_of = self._distinct(["settings"], self.folder_of)
        names = folder_labels(folders)
        self.settings: list[dict[str, Any]] = [json.loads(text) | {"folder": names[at]} for at, text in settings]
        self.labels = setting_labels(self.settings)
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
        """Expected evaluations or seconds to the target."""
        hits = self.hit[rows]
        return expected_effort(np.where(hits, self.column(f"{unit}_to_best")[rows], self.column(unit)[rows]), hits)

    def mean_gaps(self) -> Floats:
        """Instances by settings, with NaN where there are no runs."""
        means = np.full((len(self.instances), len(self.settings)), np.nan)
        for pair, rows in self.groups.items():
            means[pair] = self.gap[rows].mean()
        return means.round(13)  # So that equal means tie, in whatever order they were summed.

    def paired_gaps(self, first: Indices, second: Indices) -> tuple[Floats, Floats]:
        """The gaps of those runs of two groups that met the same random numbers."""
        seeds, replicates = self.column("seed"), self.column("replicate")
        own, other = ({(seeds[row], replicates[row]): row for row in rows} for rows in (first, second))
        shared = sorted(own.keys() & other.keys())
        return self.gap[[own[key] for key in shared]], self.gap[[other[key] for key in shared]]

    def best_first(self) -> list[int]:
        """The settings in order of their mean excess over the best setting of each instance."""
        gaps = np.minimum(self.mean_gaps(), 1e300)
        return np.argsort(np.nanmean(gaps - np.nanmin(gaps, axis=1, keepdims=True), axis=0), kind="stable").tolist()

    def _distinct(self, names: list[str], prefix: Indices) -> tuple[list[tuple[Any, ...]], Indices]:
        joined = pc.binary_join_element_wise(pa.array(prefix).cast(pa.string()), *self.table.select(names).columns, "/")
        found = [
            ((int(prefix[rows[0]]), *(self.table[name][rows[0]].as_py() for name in names)), rows)
            for _, rows in rows_by_value(joined)
        ]
        found.sort(key=lambda pair: _order(pair[0], names))
        codes = np.zeros(len(self), np.int64)
        for code, (_, rows) in enumerate(found):
            codes[rows] = code
        return [key for key, _ in found], codes

    def _gaps(self) -> Floats:
        gaps, costs, known = self.column("gap").copy(), self.column("cost"), self.column("best_known")
        for instance, rows in sorted(rows_by_value(pa.array(self.instance_of))):
            maximize = bool(self.column("maximize")[rows[0]])
            if len(np.unique(known[rows])) == 1 and not np.isnan(known[rows[0]]):
                self.goals.append(Goal.exactly(known[rows[0]]))
                continue
            best = costs[rows].max() if maximize else costs[rows].min()
            self.goals.append(goal := Goal.exactly(best if np.isfinite(best) else 0))
            self.without_best_known.append(self.instances[instance])
            gaps[rows] = [goal.gap(cost, maximize) for cost in costs[rows].tolist()]
        return gaps


def _order(key: tuple[Any, ...], names: list[str]) -> Any:
    if names != ["settings"]:
        return natural_order(key[1]), key[2]
    return key[0], [(name, *value_order(value)) for name, value in json.loads(key[1]).items()]


def value_order(value: Any) -> tuple[int, float, str]:
    """Sorts a setting's values: numbers, then multiples of n, then words."""
    if isinstance(value, int | float):
        return 0, value, ""
    return (1, float(value[:-1]), "") if str(value)[:1].isdigit() and value.endswith("n") else (2, 0, str(value))


def folder_labels(folders: Sequence[Path]) -> list[str]:
    names = [folder.resolve().name for folder in folders]
    return names if len(set(names)) == len(names) else [*map(str, folders)]
