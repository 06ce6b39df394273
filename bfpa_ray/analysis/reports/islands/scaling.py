"""Whether more islands pay: at equal evaluations, and on the clock.

A row is of one instance and one *model*: a way to split a population into islands, with a topology and an interval.
Models are tested against two baselines, `single` and `isolated`. A timing's `mark` says what spoilt it, if anything.
"""

import math
from collections import Counter
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bfpa_ray.analysis.reports import figures, table
from bfpa_ray.analysis.reports.figures import Plot
from bfpa_ray.analysis.reports.islands.workers import SERIAL_FRACTION_NOTE, warning_of_marks
from bfpa_ray.analysis.reports.page import Section
from bfpa_ray.analysis.reports.table import Column, Table
from bfpa_ray.analysis.statistics.estimates import Estimate, ratio_of, serial_fraction
from bfpa_ray.analysis.statistics.significance import pairs_needed

Row = dict[str, Any]
_MODEL_COLUMNS = {
    "instance": Column("instance"),
    "islands": Column("islands", table.count),
    "topology": Column("topology"),
    "migration_interval": Column("interval", table.count),
}
_MEASURES = {"gap": "mean gap (%)", "hit_rate": "hit rate (%)", "effort": "expected evaluations to the target"}
_TITLES = {"hit_rate": "hit %", "gap": "gap %", "effort": "evaluations to target"}
_BASELINES = {"single": "one large population", "isolated": "islands that never migrate"}
_MOST_INSTANCES = 12
_NOT_SHOWN = "not shown"
_TOO_FEW = "too few runs"


def islands_section(rows: list[Row]) -> Section:
    """Make the section on the rows of the dataset island_scaling."""
    has_target = {row["instance"]: not math.isnan(row["hit_rate"]) for row in rows}
    measures = ["hit_rate", "gap", "effort"] if any(has_target.values()) else ["gap"]
    columns = [
        *_MODEL_COLUMNS.values(),
        Column("size", table.count),
        *(Column(_TITLES[name], table.brief) for name in measures),
    ]
    result = Table("island-scaling", "Island scaling", [*columns, Column("vs one"), Column("vs isolated")])
    result.note = (
        "The size is that of each island's population. 95% intervals are in brackets. Evaluations to target are all "
        "that the runs spent, over the number of hits. The last columns compare gaps with the one large population, "
        f'and with as many islands that never migrate; "{_NOT_SHOWN}" says that the test found no difference.'
    )
    if not all(has_target.values()):
        result.note += " An instance that has no best-known value has no hits, and its gaps are from its best run."
    least_replicates = {name: _replicates_needed(rows, name) for name in _BASELINES}
    for row in rows:
        is_known = [name == "gap" or has_target[row["instance"]] for name in measures]
        measured = (_estimate(row, name) if known else None for name, known in zip(measures, is_known, strict=True))
        verdicts = (_verdict(row, name, least_replicates[name]) for name in _BASELINES)
        result.rows.append([*map(row.get, _MODEL_COLUMNS), row["pop_size"], *measured, *verdicts])
    section = Section("Islands", [_common_ground(rows)], [result])
    if "p_single" in rows[0]:  # The first two releases did not store the tests.
        section.tables.append(_tests(rows))
    for name, baseline in _BASELINES.items():
        counts = Counter(
            _verdict(row, name, least_replicates[name]) for row in rows if row["migration_interval"] is not None
        )
        if counts[_TOO_FEW]:
            section.paragraphs.append(
                f"Against {baseline}, there are too few replicates to find any difference, however large. "
                f"So many comparisons need at least {least_replicates[name]}."
            )
        elif counts:
            section.paragraphs.append(
                f"Against {baseline}, migrating islands are better in {counts['better']} of {counts.total()} cases and "
                f"worse in {counts['worse']}. In {counts[_NOT_SHOWN]} no difference is shown, which does not say that "
                "there is none."
            )
    with_target = [row for row in rows if has_target[row["instance"]]]
    for measure, label in _MEASURES.items():
        if measure in measures:
            name = f"island-{measure.replace('_', '-')}"
            title = label.removesuffix(" (%)").capitalize()
            figure = _draw_measure(rows if measure == "gap" else with_target, measure)
            section.plots.append(Plot(name, title, figure, "Bars and the band are 95% intervals."))
    return section


def _common_ground(rows: list[Row]) -> str:
    """Say what the models have in common, and what they are compared with."""
    sizes = sorted({row["pop_size"] for row in rows if row["islands"] == 1})
    members = f"{sizes[0]:,} members" if len(sizes) == 1 else f"{sizes[0]:,} to {sizes[-1]:,} members, by the instance"
    return (
        f"The one large population has {members}. The islands of each model have as many together, and the same number "
        "of evaluations."
    )


def _tests(rows: list[Row]) -> Table:
    columns = [*_MODEL_COLUMNS.values()]
    for other in ("one", "isolated"):
        columns += [Column(f"p-value vs {other}", table.p_value), Column(f"A12 vs {other}", "{:.2f}".format)]
    result = Table("island-tests", "The tests behind those verdicts", columns)
    result.note = (
        "The p-values are Wilcoxon's, paired by seed, with Holm's correction on each instance. "
        "A12 is the chance that a run of the row beats one of the other; 0.5 is no effect."
    )
    names = [*_MODEL_COLUMNS, "p_single", "a12_single", "p_isolated", "a12_isolated"]
    result.rows += [[*map(row.get, names)] for row in rows if row["islands"] > 1]
    return result


def _replicates_needed(rows: list[Row], baseline: str) -> int:
    tests = Counter(row["instance"] for row in rows if row[f"against_{baseline}"])
    return pairs_needed(max(tests.values(), default=1))


def _verdict(row: Row, baseline: str, least_replicates: int) -> str | None:
    """Read a row's verdict. The first two releases stored "same" where no difference was shown."""
    if (stored := row[f"against_{baseline}"]) in ("same", _NOT_SHOWN):
        return _NOT_SHOWN if row["runs"] >= least_replicates else _TOO_FEW
    return stored


def clock_section(rows: list[Row]) -> Section:
    """Make the section on the rows of the dataset island_clock."""
    columns = [*_MODEL_COLUMNS.values(), Column("workers", table.count), Column("hits", table.count)]
    columns += [
        Column("seconds", table.brief),
        *(Column(name, "{:.2f}".format) for name in ("speed-up", "serial fraction")),
    ]
    result = Table("island-clock", "Time to the target", [*columns, Column("mark")])
    result.note = (
        "The islands of each run worked side by side. Seconds are all that the runs took on the clock, start-up aside, "
        "over the number of hits, with the 95% interval. The speed-up is over one population on one core. "
        f"{SERIAL_FRACTION_NOTE} It is negative where islands also need fewer evaluations."
    )
    singles = {row["instance"]: _estimate(row, "seconds") for row in rows if row["islands"] == 1}
    for row in rows:
        seconds = _estimate(row, "seconds")
        speedup = ratio_of(singles[row["instance"]], seconds) if row["islands"] > 1 else None
        gain = speedup, speedup and serial_fraction(speedup.value, row["workers"])
        result.rows.append(
            [*map(row.get, _MODEL_COLUMNS), row["workers"], row["hits"], seconds, *gain, row.get("mark")]
        )
    figure, panels = _panel_for_each_instance(rows)
    for axes, panel_rows in panels.items():
        if math.isfinite(alone := panel_rows[0]["seconds"]):
            axes.axhline(alone, color="#555555", lw=1, label="one population on one core")
        counts = [row["islands"] for row in panel_rows]
        figures.error_bars(axes, counts, [_estimate(row, "seconds") for row in panel_rows], 0, "islands side by side")
        axes.set(xlim=(0.8, 1.25 * counts[-1]), ylim=(0, None))
        axes.set_xticks(
            counts, [str(row["islands"]) if row["hits"] else f"{row['islands']}\nno hits" for row in panel_rows]
        )
    figures.label_panels([*panels], "islands", "expected seconds to the target")
    figures.shared_legend(figure)
    plot = Plot("island-clock", "Time to the target on the clock", figure)
    return Section("On the clock", warning_of_marks(rows), [result.without_empty_columns()], [plot])


def _estimate(row: Row, measure: str) -> Estimate:
    """Read a value and its interval from a row. Shares are given in per cent."""
    stored = Estimate(row[measure], row[f"{measure}_low"], row[f"{measure}_high"]).not_below_zero()
    return stored.times(100) if measure in ("gap", "hit_rate") else stored


def _panel_for_each_instance(rows: list[Row], height: float = 2.4) -> tuple[Figure, dict[Axes, list[Row]]]:
    """Make a panel for each instance, with that instance's rows. The single population's is the first."""
    instances = list(dict.fromkeys(row["instance"] for row in rows))[:_MOST_INSTANCES]
    figure, panels = figures.panels(len(instances), height=height)
    rows_of = {}
    for instance, axes in zip(instances, panels, strict=True):
        axes.set(title=figures.text(instance, 32), xscale="log")
        axes.set_xticks([], minor=True)
        rows_of[axes] = [row for row in rows if row["instance"] == instance]
    return figure, rows_of


def _draw_measure(rows: list[Row], measure: str) -> Figure:
    """Draw one measure against the number of islands, with a line for each topology and interval."""
    lines = list(dict.fromkeys((row["topology"], row["migration_interval"]) for row in rows if row["islands"] > 1))
    figure, panels = _panel_for_each_instance(rows, height=2.8)
    for axes, (single, *split) in panels.items():
        alone = _estimate(single, measure)
        if math.isfinite(alone.value):
            axes.axhline(alone.value, color="#555555", lw=1, label="one large population")
            axes.axhspan(*np.nan_to_num([alone.low, alone.high], nan=alone.value), color=figures.GREY, alpha=0.35, lw=0)
        for index, (topology, interval) in enumerate(lines):
            points = [row for row in split if (row["topology"], row["migration_interval"]) == (topology, interval)]
            shifted_counts = [row["islands"] * 1.3 ** (index / len(lines) - 0.5) for row in points]
            label = f"{topology}, every {interval}" if interval else topology.replace("none", "no migration", 1)
            estimates = [_estimate(row, measure) for row in points]
            figures.error_bars(axes, shifted_counts, estimates, index, figures.text(label, 90))
        counts = sorted({row["islands"] for row in split})
        axes.set_xlim(counts[0] / 1.3, counts[-1] * 1.3)
        axes.set_xticks(counts, [*map(str, counts)])
        if measure == "effort" and any(math.isfinite(row[measure]) for row in (single, *split)):
            axes.set_yscale("log")
        elif measure == "effort":
            axes.set_yticks([])
            axes.text(0.5, 0.5, "no hits", ha="center", transform=axes.transAxes)
    figures.label_panels([*panels], "islands", _MEASURES[measure])
    figures.shared_legend(figure)
    return figure
