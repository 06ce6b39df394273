"""The table that a journal prints: some statistics of each setting on each instance, with the signs of the tests."""

import math
from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from bfpa_ray.analysis.reports import table
from bfpa_ray.analysis.reports.comparison.decimals import Format, cost_formats, gap_format, hit_share
from bfpa_ray.analysis.reports.comparison.options import ReportOptions
from bfpa_ray.analysis.reports.table import Column, Table
from bfpa_ray.analysis.statistics.pairwise import InstanceTest
from bfpa_ray.analysis.statistics.runs import Runs
from bfpa_ray.analysis.statistics.tally import Tally
from bfpa_ray.core.arrays import Floats

_USUAL_STATISTICS = ("mean", "std", "gap", "hits")
_OF_THE_COST = {"best": "best", "mean": "mean", "median": "median", "worst": "worst", "std": "standard deviation"}
_SIGNS = "+=−"


class _Cell(NamedTuple):
    value: float
    show: Format
    is_bold: bool
    mark: str


def journal_table(
    runs: Runs, settings: list[int], instance_tests: Sequence[InstanceTest], options: ReportOptions, note_on_signs: str
) -> Table:
    """Tabulate some settings, of which the first is the control. Each of the `duels` gives a sign."""
    content = _Content(runs, settings, instance_tests, options)
    result = content.with_statistics_as_rows() if options.statistics_as == "rows" else content.with_settings_as_rows()
    keys = [f"{runs.labels[setting]} is {runs.key(setting)}." for setting in settings if runs.key(setting)]
    result.note = " ".join(filter(None, [*content.description(), note_on_signs, *keys]))
    return result


def best_places(values: Floats) -> list[int]:
    """List the places of the least value, unless that is not finite."""
    least = values.min(where=~np.isnan(values), initial=math.inf)
    return np.flatnonzero(np.isfinite(values) & (values == least)).tolist()


class _Content:
    """The cells of the table, which can be laid out either way."""

    def __init__(
        self, runs: Runs, settings: list[int], instance_tests: Sequence[InstanceTest], options: ReportOptions
    ) -> None:
        self._runs = runs
        self._settings = settings
        self._labels = [runs.labels[setting] or runs.settings[setting]["algorithm"] for setting in settings]
        self._signs = {
            (instance_test.instance, instance_test.rival): instance_test.sign for instance_test in instance_tests
        }
        sizes = {pair: len(rows) for pair, rows in runs.groups.items() if pair[1] in settings}
        self._instances = sorted({instance for instance, _ in sizes})
        self._sizes = sorted(set(sizes.values()))
        wanted = options.statistics or _USUAL_STATISTICS
        self._has_optimum = "optimum" in wanted
        self._statistics = [name for name in wanted if name != "optimum"]
        if not runs.has_target[self._instances].any():
            self._statistics = [name for name in self._statistics if name != "hits"] or ["mean"]
        self._cost_formats = cost_formats(runs, options.decimals)
        has_equal_sizes = len(self._sizes) == 1
        self._other_formats = {
            "gap": gap_format(options.decimals),
            "hits": table.count if has_equal_sizes else hit_share,
        }
        renamed = {"gap": "gap %", "hits": "hits" if has_equal_sizes else "hit %"}
        self._headings = [renamed.get(name, name) for name in self._statistics]
        self._marked = "mean" if "mean" in self._statistics else self._statistics[0]

    def with_statistics_as_rows(self) -> Table:
        result = self._empty_table(Column("statistic", heading=""), self._labels, len(self._statistics))
        result.key_columns = result.block_columns + 1
        for instance in self._instances:
            for heading, cells in zip(self._headings, self._cells(instance), strict=True):
                self._add_row(result, instance, heading, cells)
        if self._signs:
            result.footer = [["+/=/−", *[""] * result.key_columns, *map(self._totals, self._settings[1:])]]
        return result

    def with_settings_as_rows(self) -> Table:
        result = self._empty_table(Column("setting"), self._headings, len(self._settings))
        for instance in self._instances:
            for label, *cells in zip(self._labels, *self._cells(instance), strict=True):
                self._add_row(result, instance, label, cells)
        if self._signs:
            for label, setting in zip(self._labels[1:], self._settings[1:], strict=True):
                totals = [self._totals(setting) if name == self._marked else "" for name in self._statistics]
                result.footer.append([*[""] * result.block_columns, table.printable(label), *totals])
            result.footer[0][0] = "+/=/−"
        return result

    def description(self) -> list[str]:
        """Say what the numbers are, in sentences for the caption."""
        span = " to ".join(f"{size:,}" for size in sorted({self._sizes[0], self._sizes[-1]}))
        parts = []
        if of_cost := [_OF_THE_COST[name] for name in self._statistics if name in _OF_THE_COST]:
            parts.append(f"the {_listed(of_cost, ' and ')} of the cost")
        if "gap" in self._statistics:
            parts.append(f"the mean gap to {self._runs.targets.reference(self._instances)}")
        if "hits" in self._statistics:
            parts.append("the hits of the target")
        parts[0] += f" in {span} {'runs' if self._sizes[-1] > 1 else 'run'}"
        sentences = [f"T{_listed(parts, ', and ')[1:]}."]
        if len(self._settings) > 1 and self._statistics != ["std"]:
            sentences.append("The best on each instance are in bold.")
        if len(self._settings) < len(self._runs.settings):
            sentences.append(f"These are {len(self._settings):,} of {len(self._runs.settings):,} settings.")
        return sentences

    def _empty_table(self, key: Column, names: list[str], block: int) -> Table:
        columns = [Column("instance")]
        if self._has_optimum:
            known = [instance for instance in self._instances if self._optimum(instance) is not None]
            heading = "optimum" if self._runs.targets.is_proven[known].all() else "best known"
            columns.append(Column("optimum", table.cost, heading))
        values = [Column(name, table.cost) for name in names]
        return Table("comparison", "Comparison", [*columns, key, *values], block=block, block_columns=len(columns))

    def _add_row(self, result: Table, instance: int, key: str, cells: Sequence[_Cell]) -> None:
        number = len(result.rows)
        row: list[Any] = [self._runs.instances[instance]]
        if self._has_optimum:
            result.formats[number, len(row)] = self._cost_formats[instance]
            row.append(self._optimum(instance))
        row.append(key)
        for cell in cells:
            place = (number, len(row))
            result.formats[place] = cell.show
            if cell.is_bold:
                result.bold.add(place)
            if cell.mark:
                result.marks[place] = cell.mark
            row.append(cell.value)
        result.rows.append(row)

    def _optimum(self, instance: int) -> float | None:
        """Return the proven or best-known cost. The best of these runs is neither, nor is a target to stop at."""
        runs = self._runs
        is_stated = not np.isnan(runs.column("best_known")[runs.instance_of == instance]).all()
        return runs.goals[instance].value if is_stated or runs.targets.is_proven[instance] else None

    def _cells(self, instance: int) -> list[list[_Cell]]:
        """Return an instance's cells, as statistics by settings."""
        summaries = [self._summary(instance, setting) for setting in self._settings]
        cells = []
        for name in self._statistics:
            values, demerits = np.array([summary.get(name, (math.nan, math.nan)) for summary in summaries], float).T
            best = best_places(demerits) if len(self._settings) > 1 else []
            show = self._other_formats.get(name, self._cost_formats[instance])
            signs = self._signs if name == self._marked else {}
            cells.append(
                [
                    _Cell(float(values[place]), show, place in best, signs.get((instance, setting), ""))
                    for place, setting in enumerate(self._settings)
                ]
            )
        return cells

    def _summary(self, instance: int, setting: int) -> dict[str, tuple[float, float]]:
        """Return each statistic with a number that is lowest for the best setting, or NaN if it is never in bold."""
        runs = self._runs
        if (rows := runs.groups.get((instance, setting))) is None:
            return {}
        costs = runs.column("cost")[rows]
        gaps = runs.gap[rows]
        tally = Tally()
        tally.add(costs, gaps)
        best, mean, worst, std = tally.best_mean_worst_std(bool(runs.column("maximize")[rows[0]]))
        mean_gap = runs.mean_gaps[instance, setting]
        summary = {
            "best": (best, gaps.min().round(13)),
            "mean": (mean, mean_gap),
            "median": (np.median(costs), np.median(gaps).round(13)),
            "worst": (worst, gaps.max().round(13)),
            "std": (std, math.nan),
            "gap": (100 * mean_gap, mean_gap),
        }
        if runs.has_target[instance]:
            hits = int(runs.hit[rows].sum())
            shown = hits if len(self._sizes) == 1 else 100 * hits / len(rows)
            summary["hits"] = (shown, -shown if hits else math.nan)
        return summary

    def _totals(self, setting: int) -> str:
        counts = Counter(sign for (_, rival), sign in self._signs.items() if rival == setting)
        return "/".join(str(counts[sign]) for sign in _SIGNS)


def _listed(parts: Sequence[str], before_last: str) -> str:
    *first, last = parts
    return ", ".join(first) + before_last + last if first else last
