"""What a journal prints: instances by settings, with a test against the control on each instance, and box plots."""

import math
from collections import Counter
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cbook import boxplot_stats

from bfpa_ray.arrays import Floats
from bfpa_ray.reports import figures, table
from bfpa_ray.reports.figures import MOST_INSTANCES, Plot
from bfpa_ray.reports.page import Section
from bfpa_ray.reports.table import Column, Table
from bfpa_ray.statistics.duels import Duel, duels_with_control
from bfpa_ray.statistics.runs import Runs
from bfpa_ray.statistics.standing import MOST_COMPARED, Standing
from bfpa_ray.statistics.tally import Tally

_STATISTICS = {"mean": table.cost, "std": table.cost, "gap %": table.gap, "hits": table.count}
_MOST_OUTLIERS = 100


def by_instance_section(runs: Runs, standing: Standing) -> Section:
    section = Section("By instance", is_printed=1 < len(runs.settings) <= MOST_COMPARED)
    duels = duels_with_control(runs, standing)
    if duels:
        section.paragraphs.append(_summary(runs, standing, duels))
    section.tables += [_comparison(runs, standing, duels), _mean_costs(runs, standing)]
    if duels:
        section.tables.append(_tests(runs, standing, duels))
    if len(duels) and len(runs.settings) == 2:
        section.tables += _tests_of_two(runs, standing, duels)
    if max(map(len, runs.groups.values())) > 1:
        section.plots.append(_box_plots(runs, standing))
    return section


def _summary(runs: Runs, standing: Standing, duels: list[Duel]) -> str:
    signs, control = Counter(duel.sign() for duel in duels), runs.labels[standing.control]
    text = f"On which instances does {control} differ from the others?"
    if signs["?"] < len(duels):
        text += f" Of {len(duels)} comparisons, it is significantly better in {signs['+']} and worse in {signs['−']}."
    if signs["?"]:
        which = "These tests" if signs["?"] == len(duels) else f"The {signs['?']} tests that are marked ?"
        needed = max(duel.needed for duel in duels if duel.sign() == "?")
        text += f" {which} cannot find any difference with so few runs; they need at least {needed} replicates."
    return text


def _comparison(runs: Runs, standing: Standing, duels: list[Duel]) -> Table:
    settings = standing.compared
    columns = [Column("instance"), Column("statistic", heading="")]
    columns += [Column(runs.labels[one] or runs.settings[one]["algorithm"], table.cost) for one in settings]
    result = Table("comparison", "Comparison", columns, block=len(_STATISTICS))
    signs = {(duel.instance, duel.rival): duel.sign() for duel in duels}
    signs = {} if set(signs.values()) == {"?"} else signs
    shown = [at for at in range(len(runs.instances)) if any((at, one) in runs.groups for one in settings)]
    sizes = {len(runs.groups[at, one]) for at in shown for one in settings if (at, one) in runs.groups}
    for instance in shown:
        first = len(result.rows)
        cells = np.array([_statistics(runs, instance, setting, len(sizes) > 1) for setting in settings]).T
        for (name, show), values in zip(_STATISTICS.items(), cells.tolist(), strict=True):
            name, show = ("hit %", table.brief) if name == "hits" and len(sizes) > 1 else (name, show)
            result.formats[len(result.rows)] = show
            result.rows.append([runs.instances[instance], name, *values])
        if len(settings) > 1:
            best = _least(runs.mean_gaps[instance, settings])
            result.bold |= {(first + row, 2 + at) for row in (0, 2) for at in best}
            result.bold |= {(first + 3, 2 + at) for at in _least(-cells[3]) if cells[3, at]}
        result.marks |= {
            (first, 2 + at): signs[instance, one] for at, one in enumerate(settings) if (instance, one) in signs
        }
    totals = Counter((rival, sign) for (_, rival), sign in signs.items())
    if signs:
        result.footer = [
            ["+/=/−", "", "", *("/".join(str(totals[one, sign]) for sign in "+=−") for one in settings[1:])]
        ]
    result.note = _comparison_note(runs, standing, duels if signs else [], sizes)
    return result


def _statistics(runs: Runs, instance: int, setting: int, as_share: bool) -> list[float]:
    if (rows := runs.groups.get((instance, setting))) is None:
        return [math.nan] * len(_STATISTICS)
    tally = Tally()
    tally.add(runs.column("cost")[rows], runs.gap[rows])
    _, mean, _, std = tally.best_mean_worst_std(False)
    return [mean, std, 100 * runs.mean_gaps[instance, setting], tally.hits * (100 / len(rows) if as_share else 1)]


def _least(values: Floats) -> list[int]:
    return np.flatnonzero(
        np.isfinite(values) & (values == values.min(where=~np.isnan(values), initial=math.inf))
    ).tolist()


def _comparison_note(runs: Runs, standing: Standing, duels: list[Duel], sizes: set[int]) -> str:
    settings = standing.compared
    span = " to ".join(f"{size:,}" for size in sorted({min(sizes), max(sizes)}))
    note = f"The mean and standard deviation of the cost in {span} run{'s' * (max(sizes) > 1)}, the mean gap to the "
    note += "target, and the runs that reached it." + " The best of a row is in bold." * (len(settings) > 1)
    if len(settings) < len(runs.settings):
        note += f" These are {len(settings)} of {len(runs.settings):,} settings."
    if duels:
        names = {True: "Wilcoxon's signed-rank test", False: "Wilcoxon's rank-sum test"}
        tests = " or ".join(names[is_paired] for is_paired in sorted({duel.is_paired for duel in duels}))
        note += (
            f" A + says that {runs.labels[standing.control]} is significantly better than that column, a − that it is "
            f"worse, and = that neither was shown, by {tests} at the 5% level with Holm's correction over the table."
        )
    return note + "".join(f" {runs.labels[one]} is {runs.key(one)}." for one in settings if runs.key(one))


def _mean_costs(runs: Runs, standing: Standing) -> Table:
    settings = standing.compared
    columns = [Column("instance"), Column("target", table.cost)]
    result = Table(
        "means", "Mean cost", columns + [Column(runs.labels[one], table.cost) for one in settings], printed=0
    )
    result.note = "The best of each row is in bold."
    for instance, name in enumerate(runs.instances):
        groups = [runs.groups.get((instance, setting)) for setting in settings]
        means = [None if rows is None else runs.column("cost")[rows].mean() for rows in groups]
        result.rows.append([name, runs.goals[instance].value, *means])
        result.bold |= {(instance, len(columns) + at) for at in _least(runs.mean_gaps[instance, settings])}
    return result


def _tests(runs: Runs, standing: Standing, duels: list[Duel]) -> Table:
    columns = [Column("instance"), Column("setting"), Column("runs", table.count), Column("A12", "{:.2f}".format)]
    columns += [table.p_column(), Column("Holm", table.p_value), Column("the control is")]
    control = runs.labels[standing.control]
    result = Table("tests", f"Tests and effect sizes on each instance, against {control}", columns, printed=0)
    result.note = f"A12 is the chance that a run of {control} ends better than one of that setting, with ties as half."
    words = {"+": "better", "−": "worse", "=": "not shown to differ", "?": "too few runs"}
    for one in duels:
        names = runs.instances[one.instance], runs.labels[one.rival]
        result.rows.append([*names, one.runs, one.a12, one.p, one.holm, words[one.sign()]])
    return result


def _tests_of_two(runs: Runs, standing: Standing, duels: list[Duel]) -> list[Table]:
    """Tabulate the same tests for just two settings, with the pairs that each wins or with both gaps."""
    tests = [table.p_column(), Column("Holm", table.p_value)]
    counts = [Column(name, table.count) for name in ("pairs", "first wins", "second wins")]
    gaps = [Column(name, table.brief) for name in ("first gap %", "second gap %")]
    paired = Table("wilcoxon", "Wilcoxon's test, paired by seed", [Column("instance"), *counts, *tests])
    unpaired = Table("mann-whitney", "The Mann-Whitney test, unpaired", [Column("instance"), *gaps, *tests])
    for one in duels:
        wins = (one.wins, one.losses) if standing.control == 0 else (one.losses, one.wins)
        measures = [one.runs, *wins] if one.is_paired else 100 * runs.mean_gaps[one.instance]
        (paired if one.is_paired else unpaired).rows.append([runs.instances[one.instance], *measures, one.p, one.holm])
    for result in (paired, unpaired):
        result.note, result.printed = f"First: {runs.labels[0]}. Second: {runs.labels[1]}.", 0
    return [one for one in (paired, unpaired) if one.rows]


def _box_plots(runs: Runs, standing: Standing) -> Plot:
    settings = standing.compared
    instances = sorted({instance for instance, setting in runs.groups if setting in settings})[:MOST_INSTANCES]
    if standing.is_by_effort():  # Only a hit has an effort to the target.
        settings = [entry.setting for entry in standing.ranking[:MOST_COMPARED]]
        instances = standing.instances[:MOST_INSTANCES]
    labels = [runs.labels[setting] for setting in settings]
    columns, row_height = (3, 0.27) if max(map(len, labels)) > 14 else (4, 0.2)
    figure, panels = figures.panels(len(instances), columns, 0.5 + row_height * len(settings))
    for number, (instance, axes) in enumerate(zip(instances, panels, strict=True)):
        for place, setting in enumerate(settings):
            if (instance, setting) in runs.groups:
                _draw_box(
                    axes, place, standing.measure.values[runs.groups[instance, setting]], standing.order.index(setting)
                )
        if not axes.dataLim.intervalx.any():  # Every run hit.
            axes.set_xlim(-0.05, 1)
        figures.label_rows(axes, labels)
        axes.set_title(figures.text(runs.instances[instance], 32))
        axes.xaxis.set_major_formatter("{x:,.6g}")
        axes.locator_params(axis="x", nbins=3 if standing.is_by_effort() else 4)
        axes.tick_params(labelleft=number % axes.get_gridspec().ncols == 0)  # type: ignore[union-attr]
    figures.label_panels(panels, standing.measure.axis_label().removeprefix("mean "), "")
    caption = "A box spans the middle half of the runs, with a line at the median and a diamond at the mean. "
    caption += "Whiskers reach up to 1.5 times its length, and further runs are dots."
    caption += f" The first {MOST_INSTANCES} instances are shown." * (len(runs.instances) > MOST_INSTANCES)
    return Plot("boxes", "The spread of the runs", figure, caption)


def _draw_box(axes: Axes, place: int, values: Floats, rank: int) -> None:
    if not len(values := values[np.isfinite(values)]):
        return
    box: Any = boxplot_stats(values)[0]
    outliers, colour = np.unique(box["fliers"]), figures.COLOURS[rank] if rank < MOST_COMPARED else figures.GREY
    outliers = outliers[np.linspace(0, len(outliers) - 1, min(len(outliers), _MOST_OUTLIERS)).astype(int)]
    # Matplotlib's own box has a dozen parts, which for two hundred boxes takes seconds to draw.
    whiskers = [box["whislo"], box["q1"], math.nan, box["q3"], box["whishi"]]
    axes.plot(whiskers, [place] * len(whiskers), "|-", color="black", lw=0.7, zorder=1)
    axes.barh(place, box["q3"] - box["q1"], 0.6, box["q1"], color=(colour, 0.6), ec="black", lw=0.6, zorder=2)
    axes.plot([box["med"]] * 2, [place - 0.3, place + 0.3], color="black", lw=1.2)
    axes.plot(box["mean"], place, "D", color="white", mec="black", mew=0.6, markersize=3.5)
    axes.plot(outliers, np.full(len(outliers), place), ".", color="black", markersize=2.5)
    axes.use_sticky_edges = False
