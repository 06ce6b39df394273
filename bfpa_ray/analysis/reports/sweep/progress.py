"""How the runs went: convergence, diversity, and the time to many targets."""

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
    BREAKS,
    Curves,
    Styles,
    known_line,
    mark_cut,
    notes_on_steps,
    with_breaks,
)
from bfpa_ray.analysis.reports.sweep.time_to_target import running_times_table, targets_of, time_to_target_plot
from bfpa_ray.analysis.statistics.convergence import FAR_APART, Curve, Known, most_runs_a_curve, quartiles, read_curves
from bfpa_ray.analysis.statistics.pairwise import compared_settings
from bfpa_ray.analysis.statistics.ranking import MOST_COMPARED, Ranking
from bfpa_ray.analysis.statistics.runs import Runs
from bfpa_ray.core.arrays import Floats

_MOST_DRAWN = 60
_MOST_BANDS = 4


def progress_section(runs: Runs, ranking: Ranking) -> Section | None:
    styles = _styles(runs, ranking.order[:_MOST_DRAWN])
    instances = sorted({pair[0] for pair in runs.groups if pair[1] in styles and runs.has_traces(pair)})
    traced = [(at, one) for at in instances[:MOST_INSTANCES] for one in styles if runs.has_traces((at, one))]
    curves = read_curves(runs, traced) if traced else {}
    targets = targets_of(runs, curves)
    limits = []
    if len(styles) > MOST_COMPARED:
        limits.append(f"The best {MOST_COMPARED} settings are coloured.")
    if len(runs.settings) > _MOST_DRAWN:
        limits.append(f"The best {_MOST_DRAWN} are drawn.")
    if curves and len(instances) > MOST_INSTANCES:
        limits.append(f"The first {MOST_INSTANCES} instances are shown.")
    if any(len(runs.groups[pair]) > most_runs_a_curve(len(traced)) for pair in curves):
        limits.append(f"A curve rests on at most {most_runs_a_curve(len(traced)):,} runs.")
    plots = (
        _convergence_plot(runs, curves, styles),
        _diversity_plot(runs, curves, styles),
        time_to_target_plot(runs, curves, targets, styles),
    )
    section = Section("Progress of the search", is_printed=False)
    section.plots += [plot._replace(caption=" ".join([plot.caption, *limits])) for plot in plots if plot]
    if not runs.has_target.all():
        section.paragraphs.append(
            "Times to a target leave out the instances that have none. Give an instance its best_known to get them."
        )
    compared = compared_settings(runs, ranking, MOST_COMPARED)
    exact = [pair for pair in curves if pair[0] in targets and pair[1] in compared and curves[pair].is_exact()]
    if exact:
        section.tables.append(running_times_table(runs, exact, targets))
    section.plots += island_plots(runs, ranking.order) + quantity_plots(runs, ranking.order)
    return section if section.plots else None


def _convergence_plot(runs: Runs, curves: Curves, styles: Styles) -> Plot | None:
    if not curves:
        return None
    instances = {instance for instance, _ in curves}
    has_bands = len(styles) <= _MOST_BANDS
    captions = [f"The median over the runs of the best cost so far, as a gap from {runs.targets.reference(instances)}."]
    if has_bands:
        captions.append("A band spans the middle half of the runs.")
    captions += notes_on_steps(curves)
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
            "is a spike. Runs with --log-islands get a section that is free of both faults."
        )
    if not all(_diversity_line(curve)[2].after.all() for curve in spaced.values()):
        captions.append(BREAKS)
    figure = _by_instance(runs, spaced, styles, _draw_diversity, "mean diversity")
    return Plot("diversity", "Diversity", figure, " ".join(captions))


def _styles(runs: Runs, order: list[int]) -> Styles:
    styles = {}
    for rank, setting in enumerate(order):
        label = figures.text(runs.labels[setting], 90) or None
        styles[setting] = figures.line_style(rank) | {"label": label, "zorder": 3}
        if rank >= MOST_COMPARED:
            styles[setting] = {"color": figures.GREY, "linewidth": 0.6, "label": "other settings", "zorder": 1}
    return styles


def _by_instance(
    runs: Runs, curves: Curves, styles: Styles, draw: Callable[[Axes, list[tuple[Curve, Any]]], None], label: str
) -> Figure:
    instances = sorted({instance for instance, _ in curves})
    figure, panels = figures.panels(len(instances))
    for instance, axes in zip(instances, panels, strict=True):
        axes.set(title=figures.text(runs.instances[instance], 32), xscale="log")
        draw(axes, [(curves[instance, one], style) for one, style in styles.items() if (instance, one) in curves])
        if instance in runs.cuts:
            mark_cut(axes, runs.cuts[instance])
    figures.label_panels(panels, "evaluations", label)
    figures.shared_legend(figure)
    return figure


def _draw_convergence(has_bands: bool, axes: Axes, lines: list[tuple[Curve, Any]]) -> None:
    for curve, style in lines:
        low, median, high = 100 * quartiles(curve.gaps)
        # A slope would show gaps that the runs had not yet reached.
        known_line(axes, curve.evaluations, median, curve.known, drawstyle="steps-post", **style)
        if has_bands:
            x, low = with_breaks(curve.evaluations, low, curve.known)
            _, high = with_breaks(curve.evaluations, high, curve.known)
            axes.fill_between(x, low, high, step="post", color=style["color"], alpha=0.15, linewidth=0)
    figures.gap_scale(axes)


def _draw_diversity(axes: Axes, lines: list[tuple[Curve, Any]]) -> None:
    for curve, style in lines:
        known_line(axes, *_diversity_line(curve), **style)


def _diversity_line(curve: Curve) -> tuple[Floats, Floats, Known]:
    is_measured = ~np.isnan(curve.diversity)
    evaluations = curve.evaluations[is_measured]
    is_near = np.append(evaluations[1:] <= FAR_APART * evaluations[:-1], True)
    return evaluations, curve.diversity[is_measured], Known(at=np.ones(len(evaluations), bool), after=is_near)
