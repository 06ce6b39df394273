"""Heat maps of two parameters at a time."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from bfpa_ray.analysis.reports import figures
from bfpa_ray.analysis.reports.figures import MOST_INSTANCES, Plot
from bfpa_ray.analysis.statistics.effects import Analysis
from bfpa_ray.analysis.statistics.factors import Factor, FactorDesign, like_with_like
from bfpa_ray.analysis.statistics.labels import show_value
from bfpa_ray.analysis.statistics.ranking import Measure
from bfpa_ray.analysis.statistics.runs import Runs
from bfpa_ray.core.arrays import Floats, Indices

_MOST_MAPS = 6
_MOST_BINS = 8
_MOST_COLUMNS = 40
_SETTINGS_A_BIN = 5


def grid_maps(runs: Runs, design: FactorDesign, names: Sequence[str], measure: Measure) -> list[Plot]:
    """Map each pair of the first parameters in `names`; or, if there is only one, that against the instances."""
    means = runs.group_means(measure.values)[:, design.members]
    factors = design.factors
    if len(factors) == 1 and len(factors[0].levels) <= _MOST_COLUMNS:
        (factor,) = factors
        shown = runs.instances[:MOST_INSTANCES]
        figure, (axes,) = figures.panels(1, height=0.28 * len(shown) - 0.4)
        figure.set_figwidth(10 if len(factor.levels) > 6 else 7)
        _draw(axes, means[: len(shown), np.argsort(factor.codes)], shown, factor.levels, measure)
        axes.set(ylabel="instance", xlabel=factor.name)
        return [Plot("grid", "The grid", figure, f"The {measure.name}. A hatched cell has no value.")]
    # Settings that differ in everything, such as several studies' winners, would leave the maps all but empty.
    if len(factors) < 2 or len(design.members) <= max(len(factor.levels) for factor in factors):
        return []

    def values_of(pair: tuple[int, int], cells: Indices, size: int) -> Floats:
        others = [np.zeros_like(cells), *(one.codes for at, one in enumerate(factors) if at not in pair)]
        contexts = np.unique(np.column_stack(others), axis=0, return_inverse=True)[1].ravel()
        contexts = contexts + (contexts.max() + 1) * np.arange(len(means))[:, None]
        return like_with_like(means.ravel(), np.tile(cells, len(means)), contexts.ravel(), size)

    caption = f"The {measure.name}, over the same instances and the same values of the other parameters in every cell "
    caption += "of a map. A cell that lacks some of those is hatched."
    return [Plot("grid", "The grid", _maps(factors, {}, names, values_of, measure), caption)]


def sample_maps(analysis: Analysis, means: Floats, names: Sequence[str], measure: Measure) -> list[Plot]:
    """Map each pair of the first parameters in `names`, with continuous ones cut into ranges."""
    factors = []
    edges = {}
    for factor in analysis.design.factors:
        if factor.is_continuous() and (numbers := factor.numbers()) is not None:
            bins = int(np.clip(math.sqrt(len(means) / _SETTINGS_A_BIN), 2, _MOST_BINS))
            starts = np.unique(np.sort(factor.codes)[np.arange(bins) * len(means) // bins])
            edges[factor.name] = factor.axis_label(), [float(f"{edge:.2g}") for edge in numbers[[*starts, -1]]]
            factor = Factor(factor.name, [*starts], np.searchsorted(starts, factor.codes, "right") - 1)
        factors.append(factor)

    def values_of(pair: tuple[int, int], cells: Indices, size: int) -> Floats:
        counts = np.bincount(cells, minlength=size)
        values = np.bincount(cells, analysis.means_with_only(pair, means), size) / np.where(counts, counts, np.nan)
        return np.maximum(values, means.min())

    caption = f"The {measure.name} of the settings in each range, less the effects of their other parameters. "
    caption += "A hatched cell has no setting."
    return [Plot("grid", "Two parameters at a time", _maps(factors, edges, names, values_of, measure), caption)]


def _maps(
    factors: list[Factor],
    edges: Mapping[str, tuple[str, list[float]]],
    names: Sequence[str],
    values_of: Callable[[tuple[int, int], Indices, int], Floats],
    measure: Measure,
) -> Figure:
    """Draw a map for each pair. `edges` has the axis label and the ends of the ranges, for factors that have those."""
    order = sorted(range(len(factors)), key=lambda at: names.index(factors[at].name))
    pairs = [(order[one], order[other]) for other in range(len(order)) for one in range(other)][:_MOST_MAPS]
    figure, panels = figures.panels(len(pairs), most_columns=3 if len(pairs) != 4 else 2, height=2.7)
    for pair, axes in zip(pairs, panels, strict=True):
        down = factors[pair[0]]
        across = factors[pair[1]]
        shape = len(down.levels), len(across.levels)
        values = values_of(pair, down.codes * shape[1] + across.codes, math.prod(shape)).reshape(shape)
        (y_label, rows), (x_label, columns) = (edges.get(one.name, (one.name, one.levels)) for one in (down, across))
        _draw(axes, values, rows, columns, measure)
        axes.set(ylabel=y_label, xlabel=x_label)
    return figure


def _draw(axes: Axes, values: Floats, down: Sequence[Any], across: Sequence[Any], measure: Measure) -> None:
    """Draw one map. An axis has a label for each cell, or for each edge."""
    values = np.where(np.isfinite(values), values, np.nan)
    norm = figures.colour_scale(values)
    if np.isnan(values).any():
        axes.add_patch(
            Rectangle((0, 0), *values.shape[::-1], fill=False, hatch="////", color=figures.GREY, lw=0, zorder=0)
        )
    axes.pcolormesh(values, cmap=figures.COLOUR_MAP, norm=norm, rasterized=values.size > 2000)
    figures.colour_bar(axes.figure, axes, norm, measure.axis_label())
    axes.invert_yaxis()
    width = axes.figure.get_figwidth() / axes.get_gridspec().ncols - 1.6  # type: ignore[union-attr]
    for axis, labels, most, cells in zip(
        (axes.yaxis, axes.xaxis), (down, across), (24, int(4 * width)), values.shape, strict=True
    ):
        at = np.arange(0, len(labels), -(-len(labels) // most))
        axis.set_ticks(
            at + 0.5 * (len(labels) == cells), [figures.text(show_value(labels[one]), 28) for one in at.tolist()]
        )
    if sum(len(label.get_text()) + 1 for label in axes.get_xticklabels()) > 12 * width:
        axes.tick_params(axis="x", labelrotation=90)
    if len(across) <= 2.2 * width and len(down) <= 24:
        for (row, column), value in np.ndenumerate(values):
            if not np.isnan(value):
                colour = "white" if norm(value) < 0.6 else "black"
                shown = f"{value:.0f}" if abs(value) >= 10 else f"{value:.2g}"
                axes.text(column + 0.5, row + 0.5, shown, ha="center", va="center", color=colour, fontsize=7.5)
