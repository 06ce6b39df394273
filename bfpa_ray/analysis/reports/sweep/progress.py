"""How the runs went: convergence, diversity, and the time to many targets.

A curve is *exact* if its runs logged every improvement. Otherwise its traces are *spaced*, with rows at set iterations,
and only those record diversity. A `Known` says where they tell a line's course: `at` each point, and `after` it.
A *quantity* is a number of its own that an algorithm records in its trace.
"""

import itertools
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bfpa_ray.analysis.reports import figures
from bfpa_ray.analysis.reports.figures import MOST_INSTANCES, Plot
from bfpa_ray.analysis.reports.islands.behaviour import quantity_plots
from bfpa_ray.analysis.reports.islands.plots import island_plots
from bfpa_ray.analysis.reports.page import Section
from bfpa_ray.analysis.reports.sweep.lines import (
    NOTE_ON_BREAKS,
    Curves,
    Styles,
    draw_where_known,
    mark_cut,
    notes_on_sparse_traces,
    with_breaks,
)
from bfpa_ray.analysis.reports.sweep.time_to_target import running_times_table, targets_of, time_to_target_plot
from bfpa_ray.analysis.statistics.convergence import (
    FAR_APART,
    Curve,
    Known,
    most_runs_per_curve,
    quartiles,
    read_curves,
)
from bfpa_ray.analysis.statistics.pairwise import compared_settings
from bfpa_ray.analysis.statistics.ranking import MOST_COMPARED, Ranking
from bfpa_ray.analysis.statistics.runs import Runs
from bfpa_ray.core.arrays import Floats
from bfpa_ray.core.wording import spell

_MOST_DRAWN = 60  # Settings.
_MOST_BANDS = 4  # With more settings, no line gets a band of its quartiles.

_Lines = list[tuple[Curve, dict[str, Any]]]  # The curves of one panel, each with its style.


def progress_section(runs: Runs, ranking: Ranking) -> Section | None:
    """Make the section of curves, if the runs allow any."""
    styles = _styles(runs, ranking.order[:_MOST_DRAWN])
    stored = [pair for pair in runs.groups if runs.has_traces(pair)]
    instances = sorted({instance for instance, setting in stored if setting in styles})
    traced = [pair for pair in itertools.product(instances[:MOST_INSTANCES], styles) if runs.has_traces(pair)]
    curves = read_curves(runs, traced) if traced else {}
    targets = targets_of(runs, curves)
    section = Section("Progress of the search", is_in_terminal=False)
    if not runs.has_target.all():
        section.paragraphs.append(
            "Times to a target leave out the instances that have none. Give an instance its best_known to get them."
        )

    plots = (
        _convergence_plot(runs, curves, styles),
        _diversity_plot(runs, curves, styles),
        time_to_target_plot(runs, curves, targets, styles),
    )
    omission_notes = _notes_on_omissions(runs, curves, styles, len(instances), most_runs_per_curve(len(traced)))
    section.plots += [plot._replace(caption=" ".join([plot.caption, *omission_notes])) for plot in plots if plot]

    compared = compared_settings(runs, ranking, MOST_COMPARED)
    exact = [
        (instance, setting)
        for (instance, setting), curve in curves.items()
        if instance in targets and setting in compared and curve.is_exact()
    ]
    if exact:
        section.tables.append(running_times_table(runs, exact, targets))
    section.plots += island_plots(runs, ranking.order) + quantity_plots(runs, ranking.order)
    return section if section.plots else None


def _notes_on_omissions(runs: Runs, curves: Curves, styles: Styles, traced_instances: int, most_runs: int) -> list[str]:
    """Say in sentences for a caption which settings, instances and runs the figures leave out."""
    notes = []
    if len(styles) > MOST_COMPARED:
        notes.append(f"The best {MOST_COMPARED} settings are coloured.")
    if len(runs.settings) > _MOST_DRAWN:
        notes.append(f"The best {_MOST_DRAWN} are drawn.")
    if curves and traced_instances > MOST_INSTANCES:
        notes.append(f"The first {MOST_INSTANCES} instances are shown.")
    if any(len(runs.groups[pair]) > most_runs for pair in curves):
        notes.append(f"A curve rests on at most {most_runs:,} runs.")
    return notes


def _convergence_plot(runs: Runs, curves: Curves, styles: Styles) -> Plot | None:
    if not curves:
        return None
    instances = {instance for instance, _ in curves}
    has_bands = len(styles) <= _MOST_BANDS
    captions = [f"The median over the runs of the best cost so far, as a gap from {runs.targets.reference(instances)}."]
    if has_bands:
        captions.append("A band spans the middle half of the runs.")
    captions += notes_on_sparse_traces(curves)
    label = f"median {runs.targets.axis_label(instances)}"
    figure = _by_instance(runs, curves, styles, partial(_draw_convergence, has_bands), label)
    return Plot("convergence", "Convergence", figure, " ".join(captions))


def _diversity_plot(runs: Runs, curves: Curves, styles: Styles) -> Plot | None:
    spaced = {pair: curve for pair, curve in curves.items() if not curve.is_exact()}
    if not spaced:
        return None
    captions = [
        "The share of bits in which two members of an island differ, as a mean over the islands and the runs that "
        "had not yet ended."
    ]
    if any(runs.settings[setting]["islands"] > 1 for _, setting in spaced):
        captions.append(
            "This says nothing of how much the islands differ from each other, and a row just after a migration "
            f"is a spike. Runs with {spell('log_islands', True)} get a section that is free of both faults."
        )
    if not all(known.after.all() for _, _, known in map(_diversity_line, spaced.values())):
        captions.append(NOTE_ON_BREAKS)
    figure = _by_instance(runs, spaced, styles, _draw_diversity, "mean diversity")
    return Plot("diversity", "Diversity", figure, " ".join(captions))


def _styles(runs: Runs, order: list[int]) -> Styles:
    """Give the best settings a colour each, and draw the others in grey behind them."""
    styles = {}
    for rank, setting in enumerate(order):
        if rank < MOST_COMPARED:
            label = figures.text(runs.labels[setting], 90) or None
            styles[setting] = figures.line_style(rank) | {"label": label, "zorder": 3}
        else:
            styles[setting] = {"color": figures.GREY, "linewidth": 0.6, "label": "other settings", "zorder": 1}
    return styles


def _by_instance(
    runs: Runs, curves: Curves, styles: Styles, draw: Callable[[Axes, _Lines], None], label: str
) -> Figure:
    """Make a figure with a panel for each instance, which `draw` fills. `label` is that of the y axes."""
    instances = sorted({instance for instance, _ in curves})
    figure, panels = figures.panels(len(instances))
    for instance, axes in zip(instances, panels, strict=True):
        axes.set(title=figures.text(runs.instances[instance], 32), xscale="log")
        settings = [setting for setting in styles if (instance, setting) in curves]
        draw(axes, [(curves[instance, setting], styles[setting]) for setting in settings])
        if instance in runs.compared_at:  # It has the evaluations at which unequal budgets were compared.
            mark_cut(axes, runs.compared_at[instance])
    figures.label_panels(panels, "evaluations", label)
    figures.shared_legend(figure)
    return figure


def _draw_convergence(has_bands: bool, axes: Axes, lines: _Lines) -> None:
    for curve, style in lines:
        low, median, high = 100 * quartiles(curve.gaps)
        # A slope would show gaps that the runs had not yet reached.
        draw_where_known(axes, curve.evaluations, median, curve.known, drawstyle="steps-post", **style)
        if has_bands:
            x, low = with_breaks(curve.evaluations, low, curve.known)
            _, high = with_breaks(curve.evaluations, high, curve.known)
            axes.fill_between(x, low, high, step="post", color=style["color"], alpha=0.15, linewidth=0)
    figures.gap_scale(axes)


def _draw_diversity(axes: Axes, lines: _Lines) -> None:
    for curve, style in lines:
        draw_where_known(axes, *_diversity_line(curve), **style)


def _diversity_line(curve: Curve) -> tuple[Floats, Floats, Known]:
    """Return the evaluations and the diversity at which that was measured, and where the line between is known."""
    is_measured = ~np.isnan(curve.diversity)
    evaluations = curve.evaluations[is_measured]
    is_near = np.append(evaluations[1:] <= FAR_APART * evaluations[:-1], True)
    return evaluations, curve.diversity[is_measured], Known(at=np.ones(len(evaluations), bool), after=is_near)
