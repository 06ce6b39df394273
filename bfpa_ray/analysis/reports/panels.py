"""Each panel of a figure on its own, as wide as a journal's column, with its labels, legend and colour bar."""

import math
import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FixedLocator
from matplotlib.transforms import Bbox

from bfpa_ray.analysis.reports import figures
from bfpa_ray.analysis.reports.figures import COLOUR_BAR, Plot

COLUMN_WIDTH = 3.4  # In inches, as are all lengths here.
_HEIGHT = 1.7
_LEAST_WIDTH = 1.0
_PAD = 0.04
_COLOUR_BAR_WIDTH = 0.1


def single_panels(plot: Plot) -> Iterator[tuple[str, bytes]]:
    """Draw each panel as a PDF, and yield it with a name for its file. The figure is left as it was."""
    figure = plot.figure
    bars = [vars(axes).get(COLOUR_BAR) for axes in figure.axes]
    panels = [axes for axes in figure.axes if axes not in bars]
    slugs = ["-".join(re.findall(r"[a-z0-9]+", _subject(axes, panels).lower()))[:60] for axes in panels]
    for number, (axes, slug) in enumerate(zip(panels, slugs, strict=True), 1):
        with figures.styled(), _alone(figure, axes):
            content = figures.drawn(figure, "pdf")
        if len(panels) == 1:
            yield plot.name, content
        else:
            is_distinct = slug and slugs.count(slug) == 1
            yield f"{plot.name}-{slug if is_distinct else number}", content


def _subject(axes: Axes, panels: list[Axes]) -> str:
    """Say what tells a panel from the others: its title, or else the labels that not all of them share."""
    labels = (getter(axes) for getter in (Axes.get_ylabel, Axes.get_xlabel) if len({*map(getter, panels)}) > 1)
    return axes.get_title() or re.sub(r"\(.*?\)", "", " ".join(labels))


@contextmanager
def _alone(figure: Figure, axes: Axes) -> Iterator[None]:
    """Rearrange a figure around one panel, for the time being. That is much faster than making another."""
    bar = vars(axes).get(COLOUR_BAR)
    shown_axes = [axes, *([bar] if bar else [])]
    size = figure.get_size_inches()
    positions = [shown.get_position(original=True) for shown in shown_axes]
    labels = axes.xaxis.label, axes.yaxis.label
    visible: dict[Any, bool] = {artist: artist.get_visible() for artist in (*figure.axes, *figure.legends, *labels)}
    # A panel with a row for each thing needs all its height.
    has_rows = isinstance(axes.yaxis.get_major_locator(), FixedLocator) or not axes.axison
    height = positions[0].height * size[1] if has_rows else _HEIGHT
    figure.set_layout_engine("none")
    had_tick_labels = axes.yaxis.get_tick_params().get("labelleft", True)
    axes.tick_params(labelleft=True)
    for artist in visible:
        artist.set_visible(artist in shown_axes or artist in labels)
    legend = _legend(figure, axes)
    try:
        _arrange(figure, shown_axes, height, legend.get_window_extent().height / figure.dpi if legend else 0)
        yield
    finally:
        if legend:
            legend.remove()
        figure.set_size_inches(*size)
        axes.tick_params(labelleft=had_tick_labels)
        for shown, position in zip(shown_axes, positions, strict=True):
            shown.set_position(position)
        for artist, was_visible in visible.items():
            artist.set_visible(was_visible)


def _legend(figure: Figure, axes: Axes) -> Any:
    """Add a small legend of one panel's entries below it, if it has any."""
    entries = figures.legend_entries([axes])
    if not entries:
        return None
    most_columns = max(1, int(COLUMN_WIDTH * 17 / (max(map(len, entries)) + 7)))
    columns = math.ceil(len(entries) / math.ceil(len(entries) / most_columns))
    options: Any = {"fontsize": 7.5, "borderaxespad": 0, "columnspacing": 1, "labelspacing": 0.25}
    return figure.legend(entries.values(), entries.keys(), loc="lower center", ncols=columns, **options)


def _arrange(figure: Figure, shown_axes: list[Axes], height: float, legend_height: float) -> None:
    """Give the panel all the width that its labels leave."""

    def place(left: float, bottom: float, width: float) -> None:
        boxes = (
            Bbox.from_bounds(left, bottom, width, height),
            Bbox.from_bounds(left + width + _COLOUR_BAR_WIDTH, bottom, _COLOUR_BAR_WIDTH, height),
        )
        for axes, box in zip(shown_axes, boxes, strict=False):
            axes.set_position(box.transformed(figure.dpi_scale_trans + figure.transFigure.inverted()))

    width = COLUMN_WIDTH - 0.4 - 0.5 * len(shown_axes)  # A first guess, at which the ticks are nearly the final ones.
    place(0, 0, width)
    boxes_with_labels = [box for axes in shown_axes if (box := axes.get_tightbbox())]
    extent = Bbox.union(boxes_with_labels).transformed(figure.dpi_scale_trans.inverted())
    margins = extent.width - width + 3 * _PAD
    width = max(_LEAST_WIDTH, COLUMN_WIDTH - margins)
    figure.set_size_inches(width + margins, extent.height + legend_height + 2 * _PAD)
    place(_PAD - extent.x0, _PAD + legend_height - extent.y0, width)
