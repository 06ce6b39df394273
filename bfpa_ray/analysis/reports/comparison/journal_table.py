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
from bfpa_ray.analysis.statistics.runs import TIE_DECIMALS, Runs
from bfpa_ray.analysis.statistics.tally import Tally
from bfpa_ray.core.arrays import Floats
from bfpa_ray.core.wording import counted

_USUAL_STATISTICS = ("mean", "std", "gap", "hits")
_COST_STATISTICS = {"best": "best", "mean": "mean", "median": "median", "worst": "worst", "std": "standard deviation"}
_SIGNS = "+=−"


class _Statistic(NamedTuple):
    value: float = math.nan
    demerit: float = math.nan  # Lowest for the best setting, which is in bold. With NaN it never is.


class _Cell(NamedTuple):
    value: float
    show: Format
    is_bold: bool
    mark: str  # The sign of a test, or nothing.


def journal_table(
    runs: Runs, settings: list[int], instance_tests: Sequence[InstanceTest], options: ReportOptions, note_on_signs: str
) -> Table:
    """Tabulate some settings, of which the first is the control.

    Each test gives a sign: + if the control is significantly better than the rival setting, − if it is worse, = if
    neither is shown, and ? if the runs are too few.
    """
    content = _Content(runs, settings, instance_tests, options)
    result = content.with_statistics_as_rows() if options.statistics_as == "rows" else content.with_settings_as_rows()
    label_meanings = [
        f"{runs.labels[setting]} is {values}." for setting in settings if (values := runs.unlabelled_values(setting))
    ]
    result.note = " ".join(filter(None, [*content.description(), note_on_signs, *label_meanings]))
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
        run_counts = {pair: len(rows) for pair, rows in runs.groups.items() if pair[1] in settings}
        self._instances = sorted({instance for instance, _ in run_counts})
        self._fewest_runs = min(run_counts.values())
        self._most_runs = max(run_counts.values())
        self._has_equal_runs = self._fewest_runs == self._most_runs
        wanted = options.statistics or _USUAL_STATISTICS
        self._has_optimum = "optimum" in wanted
        self._statistics = [name for name in wanted if name != "optimum"]
        if not runs.has_target[self._instances].any():
            self._statistics = [name for name in self._statistics if name != "hits"] or ["mean"]
        self._cost_formats = cost_formats(runs, options.decimals)
        self._other_formats = {
            "gap": gap_format(options.decimals),
            "hits": table.count if self._has_equal_runs else hit_share,
        }
        renamed = {"gap": "gap %", "hits": "hits" if self._has_equal_runs else "hit %"}
        self._headings = [renamed.get(name, name) for name in self._statistics]
        # The signs of the tests stand beside this statistic.
        self._marked = "mean" if "mean" in self._statistics else self._statistics[0]

    def with_statistics_as_rows(self) -> Table:
        """Lay out a column for each setting, and for each instance a block with a row for each statistic."""
        result = self._empty_table(Column("statistic", heading=""), self._labels, len(self._statistics))
        result.key_columns = result.block_columns + 1
        for instance in self._instances:
            for heading, cells in zip(self._headings, self._cells(instance), strict=True):
                self._add_row(result, instance, heading, cells)
        if self._signs:
            blanks = [""] * result.key_columns  # They reach to the end of the control's column.
            result.footer = [["+/=/−", *blanks, *map(self._totals, self._settings[1:])]]
        return result

    def with_settings_as_rows(self) -> Table:
        """Lay out a column for each statistic, and for each instance a block with a row for each setting."""
        result = self._empty_table(Column("setting"), self._headings, len(self._settings))
        for instance in self._instances:
            for label, *cells in zip(self._labels, *self._cells(instance), strict=True):
                self._add_row(result, instance, label, cells)
        if self._signs:
            for label, setting in zip(self._labels[1:], self._settings[1:], strict=True):
                totals = [self._totals(setting) if name == self._marked else "" for name in self._statistics]
                blanks = [""] * result.block_columns
                result.footer.append([*blanks, table.printable(label), *totals])
            result.footer[0][0] = "+/=/−"
        return result

    def description(self) -> list[str]:
        """Say what the numbers are, in sentences for the caption."""
        parts = []
        if of_cost := [_COST_STATISTICS[name] for name in self._statistics if name in _COST_STATISTICS]:
            parts.append(f"the {_listed(of_cost, ' and ')} of the cost")
        if "gap" in self._statistics:
            parts.append(f"the mean gap to {self._runs.targets.reference(self._instances)}")
        if "hits" in self._statistics:
            parts.append("the hits of the target")
        if self._has_equal_runs:
            parts[0] += f" in {counted(self._most_runs, 'run')}"
        else:
            parts[0] += f" in {self._fewest_runs:,} to {self._most_runs:,} runs"
        sentences = [f"The {_listed(parts, ', and ').removeprefix('the ')}."]
        if len(self._settings) > 1 and self._statistics != ["std"]:
            sentences.append("The best on each instance are in bold.")
        if len(self._settings) < len(self._runs.settings):
            sentences.append(f"These are {len(self._settings):,} of {len(self._runs.settings):,} settings.")
        return sentences

    def _empty_table(self, key: Column, names: list[str], block_rows: int) -> Table:
        """Make the columns: the instance, perhaps its optimum, `key`, and one for each name.

        `key` tells apart the rows of an instance's block. The columns before it are the table's `block_columns`.
        """
        columns = [Column("instance")]
        if self._has_optimum:
            known = [instance for instance in self._instances if self._optimum(instance) is not None]
            heading = "optimum" if self._runs.targets.is_proven[known].all() else "best known"
            columns.append(Column("optimum", table.cost, heading))
        values = [Column(name, table.cost) for name in names]
        return Table(
            "comparison", "Comparison", [*columns, key, *values], block_rows=block_rows, block_columns=len(columns)
        )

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
            statistics = [summary.get(name, _Statistic()) for summary in summaries]
            demerits = np.array([statistic.demerit for statistic in statistics], float)
            best = best_places(demerits) if len(self._settings) > 1 else []
            show = self._other_formats.get(name, self._cost_formats[instance])
            signs = self._signs if name == self._marked else {}
            row = []
            for place, setting in enumerate(self._settings):
                mark = signs.get((instance, setting), "")
                row.append(_Cell(float(statistics[place].value), show, is_bold=place in best, mark=mark))
            cells.append(row)
        return cells

    def _summary(self, instance: int, setting: int) -> dict[str, _Statistic]:
        """Work out every statistic of a setting on an instance, if it has runs there."""
        runs = self._runs
        rows = runs.groups.get((instance, setting))
        if rows is None:
            return {}
        costs = runs.column("cost")[rows]
        gaps = runs.gap[rows]
        tally = Tally()
        tally.add(costs, gaps)
        best, mean, worst, std = tally.best_mean_worst_std(bool(runs.column("maximize")[rows[0]]))
        mean_gap = runs.mean_gaps[instance, setting]
        summary = {
            "best": _Statistic(best, gaps.min().round(TIE_DECIMALS)),
            "mean": _Statistic(mean, mean_gap),
            "median": _Statistic(np.median(costs), np.median(gaps).round(TIE_DECIMALS)),
            "worst": _Statistic(worst, gaps.max().round(TIE_DECIMALS)),
            "std": _Statistic(std),
            "gap": _Statistic(100 * mean_gap, mean_gap),
        }
        if runs.has_target[instance]:
            hits = int(runs.hit[rows].sum())
            shown = hits if self._has_equal_runs else 100 * hits / len(rows)
            summary["hits"] = _Statistic(shown, -shown if hits else math.nan)
        return summary

    def _totals(self, setting: int) -> str:
        """Count a setting's signs over the instances, as in 3/1/0."""
        counts = Counter(sign for (_, rival), sign in self._signs.items() if rival == setting)
        return "/".join(str(counts[sign]) for sign in _SIGNS)


def _listed(parts: Sequence[str], before_last: str) -> str:
    *first, last = parts
    return ", ".join(first) + before_last + last if first else last
