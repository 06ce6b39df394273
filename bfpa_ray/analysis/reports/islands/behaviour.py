"""What islands do: how alike they grow, and how the best solution spreads among them.

It reads three logs: `diversity` has rows over a run's course, `islands` says when each island got its run's best cost
and from which other, and `quantities` has the numbers that users' algorithms traced. A *pair* is an instance with a
setting.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bfpa_ray.analysis.reports import figures, table
from bfpa_ray.analysis.reports.figures import MOST_INSTANCES, Plot
from bfpa_ray.analysis.reports.page import Section
from bfpa_ray.analysis.reports.table import Column, Table
from bfpa_ray.analysis.statistics.estimates import mean_of
from bfpa_ray.analysis.statistics.islands import (
    InstanceAndSetting,
    last_of_each_run,
    mean_by_iteration,
    rows_by_pair,
    spread_of,
)
from bfpa_ray.analysis.statistics.labels import OTHER_TOOL
from bfpa_ray.analysis.statistics.ranking import MOST_COMPARED
from bfpa_ray.analysis.statistics.runs import Runs

_MOST_SETTINGS = 40
_MOST_SINGLE_RUNS = 6  # That get a panel of their own.
_MOST_QUANTITIES = 6
_DIVERSITIES = {
    "between": "The mean share of bits in which members of two different islands differ, before each migration.",
    "within": "The same for two members of one island. Arrivals raise it, so it says little of the whole.",
}

Rows = Mapping[InstanceAndSetting, pa.Table]


def behaviour_section(runs: Runs, order: Sequence[int], labels: Sequence[str]) -> Section | None:
    """Make the section on the first settings in `order` whose runs logged their islands."""
    ours = [setting for setting in order if OTHER_TOOL not in runs.settings[setting]]
    settings = [setting for setting in ours if runs.settings[setting].get("islands", 1) > 1][:_MOST_SETTINGS]
    pairs = _pairs_of(runs, settings)
    diversity, islands = (rows_by_pair(runs, pairs, dataset) for dataset in ("diversity", "islands"))
    if not diversity or not islands:
        return None
    with_logs = {setting for _, setting in diversity}
    logged = [setting for setting in settings if setting in with_logs]
    shown = [*dict.fromkeys(labels[setting] for setting in logged)][:MOST_COMPARED]
    drawn = {setting: labels[setting] for setting in logged if labels[setting] in shown}
    figure_of = partial(_by_instance, runs, drawn)
    section = Section("What islands do", [], [_takeover(runs, labels, diversity, islands)], is_in_terminal=False)
    for name, caption in _DIVERSITIES.items():
        figure = figure_of(diversity, partial(_draw_mean, name), "iteration", f"diversity {name} islands")
        section.plots.append(Plot(f"diversity-{name}", f"Diversity {name} islands", figure, caption))
    figure = figure_of(islands, _draw_growth, "iterations since it was found", "share of islands")
    caption = "The mean share of the islands that have a run's best cost, by migration or by finding it too."
    section.plots.append(Plot("takeover", "Takeover by the best solution", figure, caption))
    migrating = [
        pair for pair in islands if pair[1] in drawn and islands[pair]["from_island"].is_valid().to_numpy().any()
    ]
    if migrating:
        caption = (
            "The first replicate. A star found the run's best cost, and a line leads to an island that was sent it."
        )
        figure = _origins(runs, labels, {pair: islands[pair] for pair in migrating[:_MOST_SINGLE_RUNS]})
        section.plots.append(Plot("origins", "Where the best solution arose", figure, caption))
    return section


def quantity_plots(runs: Runs, order: Sequence[int]) -> list[Plot]:
    """Draw each quantity that users' algorithms have traced."""
    rows = rows_by_pair(runs, _pairs_of(runs, order[:MOST_COMPARED]), "quantities")
    plots = list[Plot]()
    names = dict.fromkeys(name for traced in rows.values() for name in traced["name"].unique().to_pylist())
    for name in [*names][:_MOST_QUANTITIES]:
        named = {pair: traced.filter(pc.field("name") == name) for pair, traced in rows.items()}
        with_quantity = {pair: traced for pair, traced in named.items() if len(traced)}
        labels = {setting: runs.labels[setting] for setting in order[:MOST_COMPARED]}
        figure = _by_instance(
            runs, labels, with_quantity, partial(_draw_mean, "value"), "iteration", figures.text(name)
        )
        plots.append(Plot(f"traced-{len(plots) + 1}", f"Traced: {name}", figure, "The mean over runs and islands."))
    return plots


def _pairs_of(runs: Runs, settings: Sequence[int]) -> list[InstanceAndSetting]:
    instances = range(min(len(runs.instances), MOST_INSTANCES))
    return [(instance, setting) for instance in instances for setting in settings if (instance, setting) in runs.groups]


def _takeover(runs: Runs, labels: Sequence[str], diversity: Rows, islands: Rows) -> Table:
    columns = [Column("instance"), Column("setting")]
    columns += [Column(name, table.three_places) for name in ("within", "between", "whole")]
    columns += [Column(name, table.brief) for name in ("finders", "taken over %", "takeover time")]
    result = Table("takeover", "Diversity at the end, and takeover", columns)
    result.note = (
        "Diversity is the mean share of bits in which two members differ: within an island, between islands, and in "
        "the whole run. Finders are the islands that found a run's best cost by themselves. A run is taken over once "
        "every island has that cost. The takeover time is the iterations that this took, with its 95% interval."
    )
    for pair in (pair for pair in diversity if pair in islands):
        ends = (float(last_of_each_run(diversity[pair], column.name).mean()) for column in columns[2:5])
        spreading = spread_of(islands[pair])
        times = spreading.takeover_times()
        takeover = 100 * len(times) / len(spreading.finders), mean_of(times).not_below_zero() if len(times) else None
        result.rows.append(
            [runs.instances[pair[0]], labels[pair[1]], *ends, float(spreading.finders.mean()), *takeover]
        )
    return result


def _by_instance(
    runs: Runs,
    labels: Mapping[int, str],
    rows: Rows,
    draw: Callable[[Axes, pa.Table, Any], None],
    x_label: str,
    y_label: str,
) -> Figure:
    """Make a figure with a panel for each instance, in which `draw` adds a line for each labelled setting."""
    instances = sorted({instance for instance, setting in rows if setting in labels})
    figure, panels = figures.panels(len(instances))
    for instance, axes in zip(instances, panels, strict=True):
        axes.set(title=figures.text(runs.instances[instance], 32), xscale="log")
        for setting, label in labels.items():
            if (instance, setting) in rows:
                style = figures.line_style([*dict.fromkeys(labels.values())].index(label))
                draw(axes, rows[instance, setting], style | {"label": figures.text(label, 90) or None})
    figures.label_panels(panels, x_label, y_label)
    figures.shared_legend(figure)
    return figure


def _draw_mean(column: str, axes: Axes, rows: pa.Table, style: Any) -> None:
    iterations, means = mean_by_iteration(rows, column)
    shown = iterations > 0
    axes.plot(iterations[shown], means[shown], marker="o" if shown.sum() == 1 else None, **style)


def _draw_growth(axes: Axes, rows: pa.Table, style: Any) -> None:
    """Draw the share of the islands that have the best cost, by the iterations since one first had it."""
    delays = np.sort(spread_of(rows).delays, axis=None)  # Those iterations, for each island; infinite for never.
    steps = np.unique([1, *np.maximum(1, delays[np.isfinite(delays)]), max(2, pc.max(rows["iteration"]).as_py())])
    axes.step(steps, delays.searchsorted(steps, "right") / len(delays), where="post", **style)
    axes.set_ylim(0, 1.03)


def _origins(runs: Runs, labels: Sequence[str], islands: Rows) -> Figure:
    """Draw, for the first replicate of each pair, when each island got the best cost and from which other."""
    figure, panels = figures.panels(len(islands), most_columns=3, height=2.6)
    for ((instance, setting), rows), axes in zip(islands.items(), panels, strict=True):
        first = rows.sort_by("replicate")["run_id"][0]
        islands_of_run = rows.filter(pc.equal(rows["run_id"], first)).to_pylist()
        times = {row["island"]: row["iteration"] for row in islands_of_run if row["has_best"]}
        for row in (row for row in islands_of_run if row["has_best"]):
            if (sender := row["from_island"]) is None:
                axes.plot(row["iteration"], row["island"], "*", color=figures.COLOURS[1], markersize=11, zorder=3)
            else:
                line = [times.get(sender, row["iteration"]), row["iteration"]], [sender, row["island"]]
                axes.plot(*line, "-o", color=figures.COLOURS[0], markevery=[1], linewidth=0.8)
        names = (figures.text(name, 44) for name in (runs.instances[instance], labels[setting]) if name)
        axes.set(title="\n".join(names), ylim=(-0.5, len(islands_of_run) - 0.5))
        axes.locator_params(integer=True, nbins=5)
    figures.label_panels(panels, "iteration", "island")
    return figure
