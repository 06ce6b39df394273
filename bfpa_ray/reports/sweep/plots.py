"""Figures of how runs went: convergence, diversity, time to target, and heat maps of grids."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bfpa_ray.arrays import Floats
from bfpa_ray.reports import figures
from bfpa_ray.reports.figures import Plot
from bfpa_ray.reports.islands.plots import island_plots
from bfpa_ray.statistics.convergence import MOST_RUNS_A_CURVE, Curve, quartiles, read_curves
from bfpa_ray.statistics.labels import show_value, varying
from bfpa_ray.statistics.runs import Runs, value_order

MOST_INSTANCES, MOST_COLOURED, MOST_DRAWN, MOST_HEAT_MAPS = 24, 6, 60, 6


def run_plots(runs: Runs) -> list[Plot]:
    order = runs.best_first()[:MOST_DRAWN]
    styles = _styles(runs, order)
    instances = sorted({pair[0] for pair in runs.groups if pair[1] in styles and runs.has_traces(pair)})[
        :MOST_INSTANCES
    ]
    traced = [(at, one) for at in instances for one in styles if runs.has_traces((at, one))]
    curves = read_curves(runs, traced) if traced else {}
    instances = sorted({instance for instance, _ in curves})
    limits = f" The best {MOST_COLOURED} by mean gap are coloured." if len(order) > MOST_COLOURED else ""
    limits += f" The best {MOST_DRAWN} are drawn." if len(runs.settings) > MOST_DRAWN else ""
    cut = f" The first {MOST_INSTANCES} instances are shown." if len(runs.instances) > MOST_INSTANCES else ""
    if any(len(runs.groups[pair]) > MOST_RUNS_A_CURVE for pair in curves):
        cut += f" A curve rests on at most {MOST_RUNS_A_CURVE:,} runs."

    def by_instance(draw: Callable[[Axes, Curve, dict[str, Any]], None], label: str) -> Figure:
        figure, panels = figures.panels(len(instances))
        for instance, axes in zip(instances, panels, strict=True):
            axes.set(title=figures.text(runs.instances[instance], 32), xscale="log")
            for setting, style in styles.items():
                if (instance, setting) in curves:
                    draw(axes, curves[instance, setting], style)
            if draw is _draw_convergence:
                figures.gap_scale(axes)
        figures.label_panels(panels, "evaluations", label)
        figures.shared_legend(figure)
        return figure

    plots = []
    if curves:
        plots += [
            Plot(
                "convergence",
                "Convergence",
                by_instance(_draw_convergence, "gap to the target (%)"),
                "The median of the best gap so far; bands span the middle half of the runs." + limits + cut,
            ),
            Plot(
                "diversity",
                "Diversity",
                by_instance(_draw_diversity, "diversity"),
                "The mean share of bits in which two members of an island differ." + limits + cut,
            ),
        ]
    if units := [unit for unit in ("evaluations", "seconds") if any(_is_timed(runs, one, unit) for one in styles)]:
        caption = "The share of runs, over all instances, that had reached the target." + limits
        plots.append(Plot("time-to-target", "Time to target", _time_to_target(runs, styles, units), caption))
    return [*plots, *island_plots(runs), *_heat_maps(runs)]


def _is_timed(runs: Runs, setting: int, unit: str) -> bool:
    """Tell whether runs record their effort. Another tool's runs may not say what they spent."""
    own = runs.setting_of == setting
    return not np.isnan(runs.column(unit)[own] + runs.column(f"{unit}_to_best")[own]).any()


def _styles(runs: Runs, order: list[int]) -> dict[int, dict[str, Any]]:
    styles = {}
    for rank, setting in enumerate(order):
        label = figures.text(runs.labels[setting], 90) or None
        styles[setting] = figures.line_style(rank) | {"label": label, "zorder": 3}
        if rank >= MOST_COLOURED:
            styles[setting] = {"color": figures.GREY, "linewidth": 0.6, "label": "other settings", "zorder": 1}
    return styles


def _draw_convergence(axes: Axes, curve: Curve, style: dict[str, Any]) -> None:
    low, median, high = 100 * quartiles(curve.gaps)
    axes.plot(curve.evaluations, median, marker="o" if len(median) == 1 else None, **style)
    if style["color"] != figures.GREY:
        axes.fill_between(curve.evaluations, low, high, color=style["color"], alpha=0.15, linewidth=0)


def _draw_diversity(axes: Axes, curve: Curve, style: dict[str, Any]) -> None:
    axes.plot(curve.evaluations, curve.diversity, marker="o" if len(curve.diversity) == 1 else None, **style)


def _time_to_target(runs: Runs, styles: dict[int, dict[str, Any]], units: list[str]) -> Figure:
    figure, panels = figures.panels(len(units), height=3.0)
    figure.set_figwidth(10)
    for unit, axes in zip(units, panels, strict=True):
        for setting, style in styles.items():
            if not _is_timed(runs, setting, unit):
                continue
            own = runs.setting_of == setting
            spent = np.sort(runs.column(f"{unit}_to_best")[own & runs.hit])
            kept = np.unique(np.linspace(0, len(spent) - 1, min(300, len(spent))).astype(int))
            end = runs.column(unit)[own].max()
            x = [spent[0] if len(spent) else runs.column(f"{unit}_to_best")[own].min(), *spent[kept], end]
            axes.step(np.maximum(x, 1e-7), np.array([0, *(kept + 1), len(spent)]) / own.sum(), where="post", **style)
        axes.set(xscale="log", xlabel=unit, ylabel="share of runs at the target", ylim=(-0.02, 1.02))
    figures.shared_legend(figure)
    return figure


def _heat_maps(runs: Runs) -> Iterator[Plot]:
    gaps = 100 * runs.mean_gaps()
    axes_of = {
        name: sorted({one.get(name) for one in runs.settings}, key=value_order) for name in varying(runs.settings)
    }
    pairs = list(itertools.combinations(axes_of, 2))[:MOST_HEAT_MAPS]
    if pairs:
        figure, panels = figures.panels(len(pairs), most_columns=3 if len(pairs) != 4 else 2, height=3.2)
        for (down, across), axes in zip(pairs, panels, strict=True):
            sums, counts = np.zeros((2, len(axes_of[down]), len(axes_of[across])))
            for setting, column in zip(runs.settings, gaps.T, strict=True):
                cell = axes_of[down].index(setting.get(down)), axes_of[across].index(setting.get(across))
                sums[cell] += np.nansum(column)
                counts[cell] += np.count_nonzero(~np.isnan(column))
            _heat_map(axes, sums / np.where(counts, counts, np.nan), axes_of[down], axes_of[across])
            axes.set(ylabel=down, xlabel=across)
        yield Plot("grid", "The grid", figure, "The mean gap, over the instances and all other settings.")
    elif len(axes_of) == 1:
        ((name, values),) = axes_of.items()
        shown = runs.instances[:MOST_INSTANCES]
        figure, (axes,) = figures.panels(1, height=0.6 + 0.28 * len(shown))
        figure.set_figwidth(10 if len(values) > 6 else 7)
        columns = [next(at for at, one in enumerate(runs.settings) if one.get(name) == value) for value in values]
        _heat_map(axes, gaps[: len(shown), columns], shown, values)
        axes.set(ylabel="instance", xlabel=name)
        yield Plot("grid", "The grid", figure, "The mean gap.")


def _heat_map(axes: Axes, values: Floats, down: Sequence[Any], across: Sequence[Any]) -> None:
    values = np.where(np.isfinite(values), values, np.nan)
    norm = figures.colour_scale(values)
    axes.pcolormesh(values, cmap=figures.COLOUR_MAP, norm=norm, rasterized=values.size > 2000)
    figures.colour_bar(axes.figure, axes, norm, "mean gap (%)")
    axes.invert_yaxis()
    width = axes.figure.get_figwidth() / axes.get_gridspec().ncols - 1.6  # type: ignore[union-attr]
    for axis, labels, most in ((axes.yaxis, down, 24), (axes.xaxis, across, int(4 * width))):
        at = np.arange(0, len(labels), -(-len(labels) // most))
        axis.set_ticks(
            at + 0.5, [figures.text("-" if labels[one] is None else show_value(labels[one]), 28) for one in at.tolist()]
        )
    if sum(len(label.get_text()) + 1 for label in axes.get_xticklabels()) > 12 * width:
        axes.tick_params(axis="x", labelrotation=90)
    if len(across) <= 2.2 * width and len(down) <= 24:
        for (row, column), value in np.ndenumerate(values):
            if not np.isnan(value):
                colour = "white" if norm(value) < 0.6 else "black"
                shown = f"{value:.0f}" if abs(value) >= 10 else f"{value:.2g}"
                axes.text(column + 0.5, row + 0.5, shown, ha="center", va="center", color=colour, fontsize=7.5)
