"""What a journal prints: instances by settings, with a test against the control on each instance, and box plots."""

import math
from collections import Counter
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cbook import boxplot_stats

from bfpa_ray.analysis.reports import figures, table
from bfpa_ray.analysis.reports.comparison.decimals import cost_formats
from bfpa_ray.analysis.reports.comparison.journal_table import best_places, journal_table
from bfpa_ray.analysis.reports.comparison.options import DEFAULT_OPTIONS, ReportOptions
from bfpa_ray.analysis.reports.figures import MOST_INSTANCES, Plot
from bfpa_ray.analysis.reports.page import Section
from bfpa_ray.analysis.reports.table import Column, Table
from bfpa_ray.analysis.statistics.pairwise import (
    MOST_COMPARED_UNASKED,
    InstanceTest,
    against_control_by_instance,
    compared_settings,
    instances_of_control,
)
from bfpa_ray.analysis.statistics.ranking import MOST_COMPARED, Ranking
from bfpa_ray.analysis.statistics.runs import Runs
from bfpa_ray.core.arrays import Floats
from bfpa_ray.core.wording import counted

_MOST_OUTLIERS = 100  # That are drawn beside one box.
_VERDICTS = {"+": "better", "−": "worse", "=": "not shown to differ", "?": "too few runs"}
_TEST_NAMES = {
    "signed-rank": "Wilcoxon's signed-rank test",
    "rank-sum": "Wilcoxon's rank-sum test",
    "welch": "Welch's t-test (or the permutation test, where its p-value is larger)",
}


def by_instance_section(runs: Runs, ranking: Ranking, options: ReportOptions = DEFAULT_OPTIONS) -> Section:
    """Make the section that compares the settings on each instance.

    A test's sign is its verdict on the control, as `_VERDICTS` spells out.
    """
    is_in_terminal = 1 < len(runs.settings) <= MOST_COMPARED or options.shapes_the_table()
    section = Section("By instance", is_in_terminal=is_in_terminal)
    settings = compared_settings(runs, ranking, options.compare)
    instance_tests = against_control_by_instance(runs, ranking, options.compare, options.test, options.level)
    if instance_tests:
        section.paragraphs.append(_summary(runs, ranking, instance_tests))
    has_a_verdict = any(instance_test.sign != "?" for instance_test in instance_tests)
    marked = instance_tests if has_a_verdict else []
    note_on_signs = _note_on_signs(runs, ranking, marked, options.level) if marked else ""
    section.tables.append(journal_table(runs, settings, marked, options, note_on_signs))
    section.tables.append(_mean_costs(runs, settings, options.decimals))
    if instance_tests:
        section.tables.append(_tests(runs, ranking, instance_tests, options.level))
        if len(runs.settings) == 2:
            section.tables += _tests_of_two(runs, ranking, instance_tests)
    if max(map(len, runs.groups.values())) > 1:
        section.plots.append(_box_plots(runs, ranking, settings[:MOST_COMPARED_UNASKED]))
    return section


def _summary(runs: Runs, ranking: Ranking, instance_tests: list[InstanceTest]) -> str:
    signs = Counter(instance_test.sign for instance_test in instance_tests)
    control = runs.labels[ranking.control]
    text = f"On which instances does {control} differ from the others?"
    if signs["?"] < len(instance_tests):
        count = counted(len(instance_tests), "comparison")
        text += f" Of {count}, it is significantly better in {signs['+']} and worse in {signs['−']}."
    if signs["?"]:
        which = "These tests" if signs["?"] == len(instance_tests) else f"The {signs['?']} tests that are marked ?"
        needed = max(instance_test.needed for instance_test in instance_tests if instance_test.sign == "?")
        text += f" {which} cannot find any difference with so few runs; they need at least {needed} replicates."
    return text


def _note_on_signs(runs: Runs, ranking: Ranking, instance_tests: list[InstanceTest], level: float) -> str:
    note = (
        f"A + says that {runs.labels[ranking.control]} is significantly better than that setting, a − that it is "
        f"worse, and = that neither was shown, {_method(runs, ranking, instance_tests, level)}."
    )
    if any(instance_test.sign == "?" for instance_test in instance_tests):
        note += " A ? marks too few runs to tell."
    return note


def _method(runs: Runs, ranking: Ranking, instance_tests: list[InstanceTest], level: float) -> str:
    """Name the tests that were made, their level, and what they were corrected for."""
    made = {instance_test.test for instance_test in instance_tests}
    tests = " or ".join(name for test, name in _TEST_NAMES.items() if test in made)
    text = f"by {tests} at {table.significance_level(level)}"
    comparisons = ranking.comparisons_with_control()
    instances = len(instances_of_control(runs, ranking))
    if comparisons * instances == 1:
        return text
    text += f" with Holm's correction for {comparisons * instances:,} tests"
    if comparisons == 1:
        return f"{text}, one on each instance"
    on_instances = counted(instances, "instance")
    if ranking.has_given_control:
        return f"{text}: the control against {comparisons:,} other settings on {on_instances}"
    return f"{text}: all {comparisons:,} pairs of settings on {on_instances}, since any might have come out best"


def _mean_costs(runs: Runs, settings: list[int], decimals: int | None) -> Table:
    columns = [Column("instance"), Column("target", table.cost)]
    columns += [Column(runs.labels[setting], table.cost) for setting in settings]
    result = Table(
        "means", "Mean cost", columns, note="The best of each row is in bold.", key_columns=2, terminal_rows=0
    )
    for instance, show in enumerate(cost_formats(runs, decimals)):
        groups = [runs.groups.get((instance, setting)) for setting in settings]
        means = [None if rows is None else runs.column("cost")[rows].mean() for rows in groups]
        target = runs.goals[instance].value if runs.has_target[instance] else None
        result.rows.append([runs.instances[instance], target, *means])
        result.formats |= {(instance, column): show for column in range(1, len(columns))}
        result.bold |= {(instance, 2 + place) for place in best_places(runs.mean_gaps[instance, settings])}
    return result


def _tests(runs: Runs, ranking: Ranking, instance_tests: list[InstanceTest], level: float) -> Table:
    columns = [Column("instance"), Column("setting"), Column("runs", table.count), Column("A12", "{:.2f}".format)]
    columns += [table.p_column(), Column("Holm", table.p_value), Column("the control is"), Column("test")]
    control = runs.labels[ranking.control]
    result = Table("tests", f"Tests and effect sizes on each instance, against {control}", columns, terminal_rows=0)
    result.note = f"A12 is the chance that a run of {control} ends better than one of that setting, with ties as half."
    result.note += f" The verdicts are {_method(runs, ranking, instance_tests, level)}."
    for outcome in instance_tests:
        names = [runs.instances[outcome.instance], runs.labels[outcome.rival]]
        numbers = [outcome.runs, outcome.a12, outcome.p, outcome.holm]
        result.rows.append([*names, *numbers, _VERDICTS[outcome.sign], outcome.test])
    return result


def _tests_of_two(runs: Runs, ranking: Ranking, instance_tests: list[InstanceTest]) -> list[Table]:
    """Tabulate the same tests for just two settings, with the pairs that each wins or with both gaps."""
    p_values = [table.p_column(), Column("Holm", table.p_value)]
    counts = [Column(name, table.count) for name in ("pairs", "first wins", "second wins")]
    gaps = [Column(name, table.brief) for name in ("first gap %", "second gap %")]
    paired = Table("wilcoxon", "Wilcoxon's test, paired by seed", [Column("instance"), *counts, *p_values])
    unpaired = Table("mann-whitney", "The Mann-Whitney test, unpaired", [Column("instance"), *gaps, *p_values])
    for outcome in instance_tests:
        wins = (outcome.wins, outcome.losses) if ranking.control == 0 else (outcome.losses, outcome.wins)
        name = runs.instances[outcome.instance]
        if outcome.test == "signed-rank":
            paired.rows.append([name, outcome.runs, *wins, outcome.p, outcome.holm])
        elif outcome.test == "rank-sum":
            unpaired.rows.append([name, *(100 * runs.mean_gaps[outcome.instance]), outcome.p, outcome.holm])
    for result in (paired, unpaired):
        result.note = f"First: {runs.labels[0]}. Second: {runs.labels[1]}."
        result.terminal_rows = 0
    return [result for result in (paired, unpaired) if result.rows]


def _box_plots(runs: Runs, ranking: Ranking, settings: list[int]) -> Plot:
    """Draw the ranking's `measure` of each run: its gap, or its *effort*, what it spent to reach the target."""
    instances = sorted({instance for instance, setting in runs.groups if setting in settings})[:MOST_INSTANCES]
    if ranking.is_by_effort():  # The settings that always hit are ranked by how soon, and only those are drawn.
        settings = [entry.setting for entry in ranking.entries[: len(settings)]]
        instances = ranking.instances[:MOST_INSTANCES]
    labels = [runs.labels[setting] for setting in settings]
    has_long_labels = max(map(len, labels)) > 14
    row_height = 0.27 if has_long_labels else 0.2
    figure, panels = figures.panels(
        len(instances), most_columns=3 if has_long_labels else 4, height=0.5 + row_height * len(settings)
    )
    for number, (instance, axes) in enumerate(zip(instances, panels, strict=True)):
        for place, setting in enumerate(settings):
            if (instance, setting) in runs.groups:
                values = ranking.measure.values[runs.groups[instance, setting]]
                _draw_box(axes, place, values, rank=ranking.order.index(setting))
        if not axes.dataLim.intervalx.any():  # Every run hit.
            axes.set_xlim(-0.05, 1)
        figures.label_rows(axes, labels)
        axes.set_title(figures.text(runs.instances[instance], 32))
        axes.xaxis.set_major_formatter("{x:,.6g}")
        axes.locator_params(axis="x", nbins=3 if ranking.is_by_effort() else 4)
        axes.tick_params(labelleft=number % axes.get_gridspec().ncols == 0)  # type: ignore[union-attr]
    figures.label_panels(panels, ranking.measure.axis_label().removeprefix("mean "), "")
    caption = "A box spans the middle half of the runs, with a line at the median and a diamond at the mean. "
    caption += "Whiskers reach up to 1.5 times its length, and further runs are dots."
    if len(runs.instances) > MOST_INSTANCES:
        caption += f" The first {MOST_INSTANCES} instances are shown."
    if len(settings) < len(runs.settings):
        caption += f" These are {len(settings)} of {len(runs.settings):,} settings."
    return Plot("boxes", "The spread of the runs", figure, caption)


def _draw_box(axes: Axes, place: int, values: Floats, rank: int) -> None:
    """Draw a box of the finite values in one row of a panel. The setting's rank chooses the colour."""
    values = values[np.isfinite(values)]
    if not len(values):
        return
    box: Any = boxplot_stats(values)[0]
    colour = figures.COLOURS[rank] if rank < MOST_COMPARED else figures.GREY
    outliers = np.unique(box["fliers"])
    outliers = outliers[np.linspace(0, len(outliers) - 1, min(len(outliers), _MOST_OUTLIERS)).astype(int)]
    # Matplotlib's own box has a dozen parts, which for two hundred boxes takes seconds to draw.
    whiskers = [box["whislo"], box["q1"], math.nan, box["q3"], box["whishi"]]
    axes.plot(whiskers, [place] * len(whiskers), "|-", color="black", lw=0.7, zorder=1)
    axes.barh(place, box["q3"] - box["q1"], 0.6, box["q1"], color=(colour, 0.6), ec="black", lw=0.6, zorder=2)
    axes.plot([box["med"]] * 2, [place - 0.3, place + 0.3], color="black", lw=1.2)
    axes.plot(box["mean"], place, "D", color="white", mec="black", mew=0.6, markersize=3.5)
    axes.plot(outliers, np.full(len(outliers), place), ".", color="black", markersize=2.5)
    axes.use_sticky_edges = False
