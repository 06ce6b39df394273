"""How the runs went: convergence, diversity, and the time to many targets."""

from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bfpa_ray.arrays import Floats
from bfpa_ray.reports import figures, table
from bfpa_ray.reports.figures import MOST_INSTANCES, Plot
from bfpa_ray.reports.islands.behaviour import quantity_plots
from bfpa_ray.reports.islands.plots import island_plots
from bfpa_ray.reports.page import Section
from bfpa_ray.reports.table import Column, Table
from bfpa_ray.statistics.convergence import (
    TARGETS,
    Curve,
    most_runs_a_curve,
    quartiles,
    read_curves,
    share_of_targets,
    target_gaps,
)
from bfpa_ray.statistics.estimates import expected_effort
from bfpa_ray.statistics.running_times import running_times
from bfpa_ray.statistics.runs import Runs
from bfpa_ray.statistics.standing import MOST_COMPARED, Standing, evaluations_compare

_MOST_DRAWN, _MOST_BANDS = 60, 4
_LEAST_SHARE_TIMED = 0.1

Curves = dict[tuple[int, int], Curve]
Styles = dict[int, dict[str, Any]]


def progress_section(runs: Runs, standing: Standing) -> Section | None:
    styles = _styles(runs, standing.order[:_MOST_DRAWN])
    instances = sorted({pair[0] for pair in runs.groups if pair[1] in styles and runs.has_traces(pair)})
    traced = [(at, one) for at in instances[:MOST_INSTANCES] for one in styles if runs.has_traces((at, one))]
    curves = read_curves(runs, traced) if traced else {}
    limits = f" The best {MOST_COMPARED} settings are coloured." * (len(styles) > MOST_COMPARED)
    limits += f" The best {_MOST_DRAWN} are drawn." * (len(runs.settings) > _MOST_DRAWN)
    cut = f" The first {MOST_INSTANCES} instances are shown." * (len(instances) > MOST_INSTANCES)
    if any(len(runs.groups[pair]) > most_runs_a_curve(len(traced)) for pair in curves):
        cut += f" A curve rests on at most {most_runs_a_curve(len(traced)):,} runs."
    section = Section("Progress of the search", is_printed=False)
    if curves:
        caption = "The median of the best gap so far."
        caption += " A band spans the middle half of the runs." * (len(styles) <= _MOST_BANDS)
        figure = _by_instance(runs, curves, styles, _draw_convergence, "gap to the target (%)")
        section.plots.append(Plot("convergence", "Convergence", figure, caption + limits + cut))
    if spaced := {pair: curve for pair, curve in curves.items() if not curve.is_exact()}:
        caption = "The mean share of bits in which two members of an island differ."
        if any(runs.settings[setting]["islands"] > 1 for _, setting in spaced):
            caption += (
                " This says nothing of how much the islands differ from each other, and a row just after a migration "
                "is a spike. Runs with --log-islands get a section that is free of both faults."
            )
        figure = _by_instance(runs, spaced, styles, _draw_diversity, "diversity")
        section.plots.append(Plot("diversity", "Diversity", figure, caption + limits + cut))
    targets = {
        at: target_gaps([curves[pair] for pair in curves if pair[0] == at])
        for at in sorted({pair[0] for pair in curves})
    }
    if plot := _time_to_target(runs, curves, targets, styles):
        section.plots.append(plot._replace(caption=plot.caption + limits + cut * bool(curves)))
    if exact := [pair for pair in curves if pair[1] in standing.compared and curves[pair].is_exact()]:
        section.tables.append(_running_times(runs, exact, targets))
    section.plots += island_plots(runs, standing.order) + quantity_plots(runs, standing.order)
    return section if section.plots else None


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
    figures.label_panels(panels, "evaluations", label)
    figures.shared_legend(figure)
    return figure


def _draw_convergence(axes: Axes, lines: list[tuple[Curve, Any]]) -> None:
    for curve, style in lines:
        low, median, high = 100 * quartiles(curve.gaps)
        axes.plot(curve.evaluations, median, marker="o" if len(median) == 1 else None, **style)
        if len(lines) <= _MOST_BANDS:
            axes.fill_between(curve.evaluations, low, high, color=style["color"], alpha=0.15, linewidth=0)
    figures.gap_scale(axes)


def _draw_diversity(axes: Axes, lines: list[tuple[Curve, Any]]) -> None:
    for curve, style in lines:
        known = ~np.isnan(curve.diversity)
        axes.plot(curve.evaluations[known], curve.diversity[known], marker="o" if known.sum() == 1 else None, **style)


def _time_to_target(runs: Runs, curves: Curves, targets: dict[int, Floats], styles: Styles) -> Plot | None:
    """Draw the time to many targets where there are traces, and to the last one where that adds something."""
    traced = {setting: style for setting, style in styles.items() if any((at, setting) in curves for at in targets)}
    shared = [at for at in targets if all((at, setting) in curves for setting in traced)]
    is_enough = bool(shared) and len(traced) == len(styles)
    units = ["evaluations"] * (not is_enough)
    units += ["seconds"] * (not is_enough or not evaluations_compare([runs.settings[one] for one in styles]))
    units = [unit for unit in units if any(_is_timed(runs, setting, unit) for setting in styles)]
    if shared and max(runs.hit[runs.setting_of == setting].mean() for setting in styles) < _LEAST_SHARE_TIMED:
        units = []  # Their lines would be flat.
    if not shared and not units:
        return None
    figure, panels = figures.panels(bool(shared) + len(units), height=2.8)
    captions = []
    if shared:
        axes = panels.pop(0)
        for setting, style in traced.items():
            line = share_of_targets([curves[at, setting] for at in shared], [targets[at] for at in shared])
            axes.step(*line, where="post", **style)
        axes.set(xscale="log", xlabel="evaluations", ylabel="share of targets reached", ylim=(-0.02, 1.02))
        captions.append(
            f"Each instance has {TARGETS} targets, from the gap at which runs begin down to 0, in equal ratios. A line "
            "is the share of all pairs of a run and a target that had been reached."
        )
        if not all(curve.is_exact() for curve in curves.values()):
            captions.append("Spaced traces notice that up to a quarter late; --traces improvements is exact.")
    for unit, axes in zip(units, panels, strict=True):
        _draw_last_target(axes, runs, unit, styles)
    captions += ["A run is at the target once its gap is 0."] * bool(units)
    figures.shared_legend(figure)
    return Plot("time-to-target", "Time to the targets", figure, " ".join(captions))


def _is_timed(runs: Runs, setting: int, unit: str) -> bool:
    """Tell whether runs record their effort. Another tool's runs may not say what they spent."""
    own = runs.setting_of == setting
    return not np.isnan(runs.column(unit)[own] + runs.column(f"{unit}_to_best")[own]).any()


def _draw_last_target(axes: Axes, runs: Runs, unit: str, styles: Styles) -> None:
    shared = np.isnan(runs.mean_gaps[:, [*styles]]).sum(axis=1) == 0
    for setting, style in styles.items():
        own = (runs.setting_of == setting) & (shared[runs.instance_of] | ~shared.any())
        if _is_timed(runs, setting, unit):
            spent = np.sort(runs.column(f"{unit}_to_best")[own & runs.hit])
            kept = np.unique(np.linspace(0, len(spent) - 1, min(300, len(spent))).astype(int))
            end = runs.column(unit)[own].max()
            x = [spent[0] if len(spent) else runs.column(f"{unit}_to_best")[own].min(), *spent[kept], end]
            axes.step(np.maximum(x, 1e-7), np.array([0, *(kept + 1), len(spent)]) / own.sum(), where="post", **style)
    axes.set(xscale="log", xlabel=unit, ylabel="share of runs at the target", ylim=(-0.02, 1.02))


def _running_times(runs: Runs, pairs: list[tuple[int, int]], targets: dict[int, Floats]) -> Table:
    columns = [Column("instance"), Column("setting"), Column("gap %", table.brief), Column("cost", table.cost)]
    columns += [Column("runs", table.count), Column("hits", table.count), Column("evaluations", table.brief)]
    result = Table("running-times", "Expected running times to each target", columns, printed=0)
    result.note = "Evaluations are all that the runs spent before reaching that cost, over the number that reached it."
    by_instance = np.array([targets.get(at, np.zeros(TARGETS)) for at in range(len(runs.instances))])
    groups = [runs.groups[pair] for pair in pairs]
    times = np.split(running_times(runs, np.concatenate(groups), by_instance), np.cumsum([*map(len, groups)])[:-1])
    for (instance, setting), rows, own in zip(pairs, groups, times, strict=True):
        goal, is_traced = runs.goals[instance].value, ~np.isnan(own[:, 0])
        scale = (abs(goal) or 1) * (-1 if runs.column("maximize")[rows[0]] else 1)
        for gap, reached in reversed(dict(zip(targets[instance], own[is_traced].T, strict=True)).items()):
            hits = np.isfinite(reached)
            effort = expected_effort(np.where(hits, reached, runs.column("evaluations")[rows[is_traced]]), hits)
            names = runs.instances[instance], runs.labels[setting]
            result.rows.append([*names, 100 * gap, goal + gap * scale, len(hits), int(hits.sum()), effort])
    return result
