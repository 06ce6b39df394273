"""What all figures share: a palette that colour-blind readers can tell apart, and plain-text labels."""

import io
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LogNorm, Normalize, SymLogNorm
from matplotlib.figure import Figure
from matplotlib.ticker import Locator, LogLocator, MaxNLocator, NullLocator

from bfpa_ray.analysis.reports.fonts import families
from bfpa_ray.analysis.reports.table import printable, wrapped
from bfpa_ray.core.files import StoragePath, write_bytes

# Okabe and Ito's colours, with an olive for the yellow. Line styles and markers repeat the distinction.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999933")
MOST_INSTANCES = 24  # In a figure with a panel for each.
GREY = "#BBBBBB"
COLOUR_MAP = "viridis"
COLOUR_BAR = "bfpa_colour_bar"  # The attribute in which a panel has the axes of its colour bar.
_LONGEST_ROW_LABEL = 26  # In characters on a line.
_WIDEST_GAP_RATIO = 1e6  # Of the largest gap to the least, on the logarithmic part of an axis.
_DASHES = ("-", "--", "-.", ":")
_MARKERS = "os^Dv<>P"
_STYLE: Any = {
    "font.size": 9,
    "axes.titlesize": 9.5,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "legend.frameon": False,
    "lines.linewidth": 1.4,
    "lines.markersize": 4,
    "pdf.fonttype": 42,
    "text.hinting": "no_hinting",  # So that text which was measured for a picture is as wide in a PDF.
}


class Plot(NamedTuple):
    """A figure of a report, with its title and caption."""

    name: str  # Of its files.
    title: str
    figure: Figure
    caption: str = ""


def styled() -> Any:
    """Open a block in which to build and save figures, so that the user's own Matplotlib settings are left alone."""
    return matplotlib.rc_context(_STYLE | {"font.family": families()})


def text(value: object, most: int = 60) -> str:
    """Make a label in which $ starts no formula, and which a legend does not hide for its leading underscore.

    One of more than `most` characters loses its middle.
    """
    shown = printable(value)
    shown = shown if len(shown) <= most else f"{shown[: most // 2 - 1]}…{shown[-(most // 2) :]}"
    return (" " if shown.startswith("_") else "") + shown.replace("$", r"\$")


def line_style(index: int) -> dict[str, Any]:
    """Return the colour and dashes of a panel's line with this index."""
    return {"color": COLOURS[index % len(COLOURS)], "linestyle": _DASHES[index % len(_DASHES)]}


def point_style(index: int) -> dict[str, Any]:
    """Return the colour and marker of a panel's points with this index."""
    return {"color": COLOURS[index % len(COLOURS)], "marker": _MARKERS[index % len(_MARKERS)]}


def error_bars(axes: Axes, x: Sequence[float], estimates: Sequence[Sequence[float]], index: int, label: str) -> None:
    """Draw a line through some values, each given with the two ends of its interval. `index` chooses the style."""
    if len(x):
        value, low, high = np.where(np.isfinite(estimates), estimates, np.nan).T
        reach = np.nan_to_num(np.abs([value - low, high - value]))
        style = line_style(index) | point_style(index)
        axes.errorbar(x, value, reach, elinewidth=0.8, linewidth=1.1, label=label, **style)


def panels(count: int, most_columns: int = 4, height: float = 2.4) -> tuple[Figure, list[Axes]]:
    """Make a figure with so many panels, in rows of nearly equal length. `height` is that of a row, in inches."""
    columns = math.ceil(count / math.ceil(count / most_columns))
    rows = math.ceil(count / columns)
    size = (max(7.0, min(11.0, 3.6 * columns)), rows * height + (1.6 if count == 1 else 0.9))
    figure = Figure(figsize=size, layout="constrained")
    return figure, [figure.add_subplot(rows, columns, index + 1) for index in range(count)]


def label_panels(axes: Sequence[Axes], x: str, y: str) -> None:
    """Label the left column and the lowest panel of each column. The others show their labels when on their own."""
    columns = axes[0].get_gridspec().ncols  # type: ignore[union-attr]
    for index, panel in enumerate(axes):
        panel.set_xlabel(x, visible=index >= len(axes) - columns)
        panel.set_ylabel(y, visible=index % columns == 0)


def label_rows(axes: Axes, names: Sequence[str]) -> None:
    """Give a panel a row for each name, from the top down. Long names take two small lines, to fit a column."""
    lines = [wrapped(text(name, 2 * _LONGEST_ROW_LABEL), _LONGEST_ROW_LABEL) for name in names]
    size = 7.5 if max(map(len, lines)) > 1 else None
    axes.set_yticks(range(len(names)), ["\n".join(label_lines) for label_lines in lines], fontsize=size, linespacing=1)
    axes.set_ylim(len(names) - 0.4, -0.6)


def gap_scale(axes: Axes) -> None:
    """Fit a logarithmic y axis to what has been plotted. If that reaches zero, the axis is linear next to it."""
    low, high = axes.dataLim.intervaly
    if 0 < low <= high < _WIDEST_GAP_RATIO * low:
        margin = max((high / low) ** 0.05, 1.02)
        axes.set_ylim(low / margin, high * margin)
        axes.set_yscale("log")
        return
    # The linear part ends just below the least value that is not zero, so no decade stays empty.
    sizes = [size for size in (axes.dataLim.minposy, abs(low), abs(high)) if 0 < size < math.inf] or [1.0]
    least = max(min(sizes), max(sizes) / _WIDEST_GAP_RATIO)
    threshold = 10.0 ** math.floor(math.log10(least) + 1e-6)  # In single precision, 1% is a little less than that.
    axes.set_yscale("symlog", linthresh=threshold, linscale=0.4)
    axes.set_ylim(min(1.3 * low, -0.2 * threshold), max(1.3 * high, threshold))
    axes.yaxis.set_major_formatter("{x:g}")


def colour_scale(values: np.ndarray) -> Normalize:
    """Choose a colour scale, which is logarithmic where values span more than a decade and a half."""
    finite = values[np.isfinite(values)]
    low, high = (float(finite.min()), float(finite.max())) if len(finite) else (0.0, 1.0)
    least = max(float(finite.min(where=finite > 0, initial=math.inf)), high / 1e4)
    if high > 30 * least:
        return LogNorm(low, high) if low >= least else SymLogNorm(10 ** math.floor(math.log10(least)), 0.5, low, high)
    return Normalize(low, high if high > low else low + 1)


def colour_bar(figure: Any, axes: Axes | Sequence[Axes], norm: Normalize, label: str) -> None:
    """Add a colour bar beside some panels, which keep it when they are saved on their own."""
    bar = figure.colorbar(ScalarMappable(norm, COLOUR_MAP), ax=axes, label=label, format="%g")
    for panel in [axes] if isinstance(axes, Axes) else axes:
        vars(panel)[COLOUR_BAR] = bar.ax


def legend_entries(panels: Sequence[Axes]) -> dict[str, Any]:
    """Map each label in some panels to one thing drawn with it."""
    return {label: handle for axes in panels for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)}


def shared_legend(figure: Figure) -> None:
    """Put one legend for all the panels below them."""
    if entries := legend_entries(figure.axes):
        columns = max(1, min(len(entries), int(figure.get_figwidth() * 13 / (max(map(len, entries)) + 8))))
        figure.set_figheight(figure.get_figheight() + 0.2 * (math.ceil(len(entries) / columns) - 1))
        figure.legend(entries.values(), entries.keys(), loc="outside lower center", ncols=columns)


def drawn(figure: Figure, format: str) -> bytes:
    """Return the content of a figure's file, in a format such as png or pdf."""
    buffer = io.BytesIO()
    with styled():
        _tidy_log_ticks(figure)
        figure.savefig(buffer, format=format, dpi=130)
    figure.set_layout_engine("none")  # Laying out is half the cost, and once is enough.
    return buffer.getvalue()


def _tidy_log_ticks(figure: Figure) -> None:
    """Give log scales a few ticks, with plain numbers. Matplotlib's own overlap on a short scale, and are slow."""
    for axis in (axis for axes in figure.axes for axis in (axes.xaxis, axes.yaxis)):
        if axis.get_scale() == "log" and isinstance(axis.get_major_locator(), LogLocator):
            low, high = sorted(axis.get_view_interval())
            axis.set_major_locator(_log_locator(low, high))
            axis.set_minor_locator(NullLocator())
            if low > 1e-5 and high < 1e15:
                axis.set_major_formatter(lambda value, _: _compact(value))


def _log_locator(low: float, high: float) -> Locator:
    """Choose the more ticks in a decade, the shorter a scale is."""
    for least_ratio, steps in ((100, (1,)), (15, (1, 3)), (5, (1, 2, 5))):
        if high > least_ratio * low:
            return LogLocator(subs=steps)
    return MaxNLocator(4)


def _compact(value: float) -> str:
    """Write a tick's number, with a letter for thousands and above."""
    for size, letter in ((1e12, "T"), (1e9, "G"), (1e6, "M"), (1e3, "k")):
        if value >= size:
            return f"{value / size:.10g}{letter}"
    return f"{value:.10g}"


def save(figure: Figure, *paths: StoragePath) -> bytes:
    """Write a figure in the format of each path's ending, and return the first file's content."""
    contents = [drawn(figure, path.suffix[1:]) for path in paths]
    for path, content in zip(paths, contents, strict=True):
        write_bytes(path, content)
    return contents[0]
