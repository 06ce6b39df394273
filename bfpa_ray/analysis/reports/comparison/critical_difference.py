"""The critical-difference diagram, as Demšar (2006) draws it."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from bfpa_ray.analysis.reports import figures
from bfpa_ray.analysis.reports.figures import Plot
from bfpa_ray.analysis.reports.table import significance_level, wrapped
from bfpa_ray.analysis.statistics.significance import Friedman
from bfpa_ray.core.arrays import Floats

_MOST_DRAWN = 12
_BEST_DRAWN = 6
_LINE = 0.135  # The inches of a line of text, which is the unit of the y axis.
_BAR_STEP = 0.55
_LABEL_WIDTH = 15


def critical_difference_plot(test: Friedman, labels: Sequence[str], order: Sequence[int], level: float) -> Plot:
    """Draw the mean ranks of the settings, best first in `order`, with a bar through each group not told apart."""
    later = np.linspace(0, len(order) - 1, _MOST_DRAWN - _BEST_DRAWN + 1)[1:].round().astype(int)
    drawn = [*order] if len(order) <= _MOST_DRAWN else [order[at] for at in sorted({*range(_BEST_DRAWN), *later})]
    ranks = test.ranks[drawn]
    reach = test.critical_difference(level)
    low = 1
    high = len(labels)
    edge = max(high, low + reach)
    figure = Figure()
    axes = figure.add_axes((0.24, 0, 0.52, 1))
    _draw_scale(axes, low, high, edge, reach)
    groups = _groups(ranks, reach)
    for row, (first, last) in enumerate(groups, 1):
        ends = ranks[[first, last]] + np.array([-0.012, 0.012]) * (edge - low)
        axes.plot(ends, [row * _BAR_STEP] * 2, color="black", lw=2.6, solid_capstyle="butt", clip_on=False)
    half = math.ceil(len(drawn) / 2)
    bottom = 0.0
    for side, settings in ((1, drawn[:half]), (0, drawn[half:][::-1])):  # The best are on the right.
        depth = (len(groups) + 1) * _BAR_STEP
        for setting in settings:
            lines = wrapped(figures.text(labels[setting], 44), _LABEL_WIDTH)
            middle = depth + len(lines) / 2
            depth = depth + len(lines) + 0.3
            end = (low - 0.03 * (edge - low)) if side else (edge + 0.03 * (edge - low))
            axes.plot([test.ranks[setting]] * 2 + [end], [0, middle, middle], color="black", lw=0.7, clip_on=False)
            axes.annotate(
                "\n".join(lines),
                (end, middle),
                (3 if side else -3, 0),
                textcoords="offset points",
                annotation_clip=False,
                ha="left" if side else "right",
                va="center",
                fontsize=8,
                fontweight="bold" if setting == order[0] else "normal",
            )
        bottom = max(bottom, depth)
    axes.set(xlim=(edge, low), ylim=(bottom, -3.8))
    axes.set_axis_off()
    figure.set_size_inches(6.5, (bottom + 3.8) * _LINE)
    caption = (
        "The scale is the mean rank over the instances, and the best setting is in bold. A bar joins settings that "
        f"Nemenyi's test, which compares all pairs at {significance_level(level)}, does not tell apart: their ranks "
        "are within the critical difference, CD."
    )
    if 0 < (spread := float(np.ptp(test.ranks))) <= reach:
        needed = math.floor(test.blocks * (reach / spread) ** 2) + 1
        caption += (
            f" Here that is all of them; at these ranks, the first and the last would part at {needed:,} instances."
        )
    caption += f" Shown are the best {_BEST_DRAWN} settings, and some at equal steps down to the last." * (
        len(drawn) < len(labels)
    )
    return Plot("critical-difference", "Critical difference", figure, caption)


def _groups(ranks: Floats, reach: float) -> list[tuple[int, int]]:
    """List the longest stretches of ascending ranks that lie within `reach`, by their first and last places."""
    ends = (np.searchsorted(ranks, ranks + reach, side="right") - 1).tolist()
    return [(first, last) for first, last in enumerate(ends) if last > first and (first == 0 or last > ends[first - 1])]


def _draw_scale(axes: Axes, low: int, high: int, edge: float, reach: float) -> None:
    ticks = MaxNLocator(max(2, round((8 if edge < 10 else 4) * (high - low) / (edge - low))), integer=True)
    shown = sorted({low, *(max(low, tick) for tick in ticks.tick_values(low, high) if tick <= high)})
    axes.plot([low, high], [0, 0], color="black", lw=0.9, clip_on=False)
    axes.vlines(shown, 0, -0.4, color="black", lw=0.9, clip_on=False)
    for tick in shown:
        axes.text(tick, -0.55, f"{tick:g}", ha="center", va="bottom", fontsize=8)
    axes.plot([edge, edge - reach], [-2.2, -2.2], "|-", color="black", lw=0.9, clip_on=False)
    axes.text(edge - reach / 2, -2.45, f"CD = {reach:.2f}", ha="center", va="bottom", fontsize=8)
