"""Heat maps of a measure over two parameters at a time, for the settings of a grid or of a sample.

A *measure* is a number of each run, such as its gap. A *factor* is a parameter that varies: its `levels` are its
values, and its `codes` give each setting's place among those. A *design* is some settings, its `members`, with their
factors.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.colors import Normalize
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
_MOST_COLUMNS = 40  # In the map of one parameter against the instances.
_MOST_RANGES = 8  # Into which a continuous parameter is cut.
_SETTINGS_PER_CELL = 5  # What that cutting aims at.
_MOST_ROW_LABELS = 24
_MARGINS = 1.6  # The inches of a panel that its labels and its colour bar take.
# What fits into an inch of a map's width.
_LABELS_PER_INCH = 4
_CHARACTERS_PER_INCH = 12
_NUMBERS_PER_INCH = 2.2


class _Side(NamedTuple):
    """The rows or the columns of a map.

    Attributes:
        title: The label of the axis.
        labels: One for each cell; or, where cells are ranges, one more, for their edges.
        size: The number of cells.
        codes: For each setting, the cell that it falls into. For rows of instances, it is each instance's.
    """

    title: str
    labels: Sequence[Any]
    size: int
    codes: Indices


class _Map(NamedTuple):
    rows: _Side
    columns: _Side
    values: Floats  # As rows by columns. NaN is a cell without a value.


def grid_maps(runs: Runs, design: FactorDesign, names: Sequence[str], measure: Measure) -> list[Plot]:
    """Map pairs of a grid's parameters; or, if it has only one, that against the instances.

    `names` are those of the parameters, with the most important first.
    """
    means = runs.group_means(measure.values)[:, design.members]
    factors = design.factors
    if len(factors) == 1 and len(factors[0].levels) <= _MOST_COLUMNS:
        return [_map_against_instances(runs.instances, factors[0], means, measure)]
    # Settings that differ in everything, such as several studies' winners, would leave the maps all but empty.
    if len(factors) < 2 or len(design.members) <= max(len(factor.levels) for factor in factors):
        return []
    maps = [_grid_map(factors, pair, means) for pair in _most_important_pairs(factors, names)]
    caption = (
        f"The {measure.name}, over the same instances and the same values of the other parameters in every cell of a "
        "map. A cell that lacks some of those is hatched."
    )
    return [Plot("grid", "The grid", _figure_of(maps, measure), caption)]


def sample_maps(analysis: Analysis, means: Floats, names: Sequence[str], measure: Measure) -> list[Plot]:
    """Map pairs of a sample's parameters, with continuous ones cut into ranges.

    `means` are those of the analysed settings, and `names` those of the parameters, with the most important first.
    """
    maps = [_sample_map(analysis, pair, means) for pair in _most_important_pairs(analysis.design.factors, names)]
    caption = (
        f"The {measure.name} of the settings in each range, less the effects of their other parameters. A hatched cell "
        "has no setting."
    )
    return [Plot("grid", "Two parameters at a time", _figure_of(maps, measure), caption)]


def _most_important_pairs(factors: Sequence[Factor], names: Sequence[str]) -> list[tuple[int, int]]:
    """Choose pairs of places among the factors: that of the first two in `names`, then those with the third, etc."""
    order = sorted(range(len(factors)), key=lambda place: names.index(factors[place].name))
    pairs = [(earlier, later) for rank, later in enumerate(order) for earlier in order[:rank]]
    return pairs[:_MOST_MAPS]


def _map_against_instances(instances: Sequence[str], factor: Factor, means: Floats, measure: Measure) -> Plot:
    """Draw a row for each instance and a column for each level. `means` are instances by settings."""
    shown = instances[:MOST_INSTANCES]
    rows = _Side("instance", shown, size=len(shown), codes=np.arange(len(shown)))
    values = means[: len(shown), np.argsort(factor.codes)]
    figure, (axes,) = figures.panels(1, height=0.28 * len(shown) - 0.4)
    figure.set_figwidth(10 if len(factor.levels) > 6 else 7)
    _draw(axes, _Map(rows, _side_of_levels(factor), values), measure)
    return Plot("grid", "The grid", figure, f"The {measure.name}. A hatched cell has no value.")


def _grid_map(factors: Sequence[Factor], pair: tuple[int, int], means: Floats) -> _Map:
    """Average the settings in each cell, over the same contexts in all. `means` are instances by settings.

    A context is an instance, together with a level of each factor that is not in the pair.
    """
    rows = _side_of_levels(factors[pair[0]])
    columns = _side_of_levels(factors[pair[1]])
    instances, settings = means.shape
    other_codes = [factor.codes for place, factor in enumerate(factors) if place not in pair]
    other_levels = np.column_stack(other_codes or [np.zeros(settings, np.int64)])
    combinations, combination_of = np.unique(other_levels, axis=0, return_inverse=True)
    contexts = np.arange(instances)[:, None] * len(combinations) + combination_of.ravel()
    cells = np.tile(_cell_of_each_setting(rows, columns), instances)
    values = like_with_like(means.ravel(), cells, contexts.ravel(), size=rows.size * columns.size)
    return _Map(rows, columns, values.reshape(rows.size, columns.size))


def _sample_map(analysis: Analysis, pair: tuple[int, int], means: Floats) -> _Map:
    """Average the settings in each cell, once the effects of the other factors are taken from their means."""
    factors = [analysis.design.factors[place] for place in pair]
    rows, columns = [
        _side_of_ranges(factor) if factor.is_continuous() else _side_of_levels(factor) for factor in factors
    ]
    cells = _cell_of_each_setting(rows, columns)
    size = rows.size * columns.size
    sums = np.bincount(cells, weights=analysis.means_with_only(pair, means), minlength=size)
    counts = np.bincount(cells, minlength=size)
    values = sums / np.where(counts, counts, np.nan)
    values = np.maximum(values, means.min())  # The model must not make a cell better than any setting was.
    return _Map(rows, columns, values.reshape(rows.size, columns.size))


def _side_of_levels(factor: Factor) -> _Side:
    return _Side(factor.name, factor.levels, size=len(factor.levels), codes=factor.codes)


def _side_of_ranges(factor: Factor) -> _Side:
    """Cut a continuous factor into ranges that have about equally many settings."""
    settings = len(factor.codes)
    ranges = int(np.clip(math.sqrt(settings / _SETTINGS_PER_CELL), 2, _MOST_RANGES))
    first_levels = np.unique(np.sort(factor.codes)[np.arange(ranges) * settings // ranges])
    numbers = factor.numbers()
    edges = [float(f"{edge:.2g}") for edge in (*numbers[first_levels], numbers[-1])]
    codes = np.searchsorted(first_levels, factor.codes, "right") - 1
    return _Side(factor.axis_label(), edges, size=len(first_levels), codes=codes)


def _cell_of_each_setting(rows: _Side, columns: _Side) -> Indices:
    """Number the cells row by row, and give each setting's."""
    return rows.codes * columns.size + columns.codes


def _figure_of(maps: Sequence[_Map], measure: Measure) -> Figure:
    figure, panels = figures.panels(len(maps), most_columns=2 if len(maps) == 4 else 3, height=2.7)
    for axes, heat_map in zip(panels, maps, strict=True):
        _draw(axes, heat_map, measure)
    return figure


def _draw(axes: Axes, heat_map: _Map, measure: Measure) -> None:
    values = np.where(np.isfinite(heat_map.values), heat_map.values, np.nan)
    height, width = values.shape
    if np.isnan(values).any():  # The hatching lies behind the map, and shows through the cells without a value.
        axes.add_patch(Rectangle((0, 0), width, height, fill=False, hatch="////", color=figures.GREY, lw=0, zorder=0))
    norm = figures.colour_scale(values)
    axes.pcolormesh(values, cmap=figures.COLOUR_MAP, norm=norm, rasterized=values.size > 2000)
    figures.colour_bar(axes.figure, axes, norm, measure.axis_label())
    axes.invert_yaxis()

    inches = axes.figure.get_figwidth() / axes.get_gridspec().ncols - _MARGINS  # type: ignore[union-attr]
    _set_ticks(axes.yaxis, heat_map.rows.labels, height, most=_MOST_ROW_LABELS)
    _set_ticks(axes.xaxis, heat_map.columns.labels, width, most=int(_LABELS_PER_INCH * inches))
    characters = sum(len(label.get_text()) + 1 for label in axes.get_xticklabels())
    if characters > _CHARACTERS_PER_INCH * inches:
        axes.tick_params(axis="x", labelrotation=90)
    if len(heat_map.columns.labels) <= _NUMBERS_PER_INCH * inches and len(heat_map.rows.labels) <= _MOST_ROW_LABELS:
        _write_values(axes, values, norm)
    axes.set(ylabel=heat_map.rows.title, xlabel=heat_map.columns.title)


def _set_ticks(axis: Axis, labels: Sequence[Any], cells: int, most: int) -> None:
    """Show at most so many labels: in the middle of the cells, or at their edges if there is one for each edge."""
    stride = math.ceil(len(labels) / most)
    offset = 0.5 if len(labels) == cells else 0.0
    texts = [figures.text(show_value(label), 28) for label in labels[::stride]]
    axis.set_ticks(np.arange(0, len(labels), stride) + offset, texts)


def _write_values(axes: Axes, values: Floats, norm: Normalize) -> None:
    """Write each cell's value into it, in white where the cell is dark."""
    for (row, column), value in np.ndenumerate(values):
        if not np.isnan(value):
            colour = "white" if norm(value) < 0.6 else "black"
            text = f"{value:.0f}" if abs(value) >= 10 else f"{value:.2g}"
            axes.text(column + 0.5, row + 0.5, text, ha="center", va="center", color=colour, fontsize=7.5)
