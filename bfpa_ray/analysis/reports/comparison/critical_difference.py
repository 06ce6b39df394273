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
_BAR_STEP = 0.55  # The lines from one group's bar to the next.
_SCALE_HEIGHT = 3.8  # The lines above the scale, for its numbers and the critical difference.
_LABEL_WIDTH = 15  # In characters.


def critical_difference_plot(test: Friedman, labels: Sequence[str], order: Sequence[int], level: float) -> Plot:
    """Draw the mean ranks of the settings, best first in `order`, with a bar through each group not told apart.

    The x axis is the rank, with the best on the right. The y axis counts lines of text, downwards from the scale.
    """
    drawn = _settings_to_draw(order)
    difference = test.critical_difference(level)
    left_edge = max(len(labels), 1 + difference)  # The critical difference may be longer than the scale.
    span = left_edge - 1
    figure = Figure()
    axes = figure.add_axes((0.24, 0, 0.52, 1))
    _draw_scale(axes, len(labels), left_edge, difference)

    ranks = test.ranks[drawn]
    groups = _groups(ranks, difference)
    for row, (first, last) in enumerate(groups, 1):
        ends = [ranks[first] - 0.012 * span, ranks[last] + 0.012 * span]
        axes.plot(ends, [row * _BAR_STEP] * 2, color="black", lw=2.6, solid_capstyle="butt", clip_on=False)

    half = math.ceil(len(drawn) / 2)
    bottom = 0.0
    for is_right, settings in ((True, drawn[:half]), (False, drawn[half:][::-1])):
        x = 1 - 0.03 * span if is_right else left_edge + 0.03 * span
        top = (len(groups) + 1) * _BAR_STEP
        for setting in settings:
            lines = wrapped(figures.text(labels[setting], 44), _LABEL_WIDTH)
            y = top + len(lines) / 2
            rank = test.ranks[setting]
            axes.plot([rank, rank, x], [0, y, y], color="black", lw=0.7, clip_on=False)
            _write_label(axes, "\n".join(lines), (x, y), is_right=is_right, is_bold=setting == order[0])
            top = top + len(lines) + 0.3
        bottom = max(bottom, top)
    axes.set(xlim=(left_edge, 1), ylim=(bottom, -_SCALE_HEIGHT))
    axes.set_axis_off()
    figure.set_size_inches(6.5, (bottom + _SCALE_HEIGHT) * _LINE)
    caption = _caption(test, difference, level, is_abridged=len(drawn) < len(labels))
    return Plot("critical-difference", "Critical difference", figure, caption)


def _settings_to_draw(order: Sequence[int]) -> list[int]:
    """Choose all the settings or, of too many, the best few and some at equal steps down to the last."""
    if len(order) <= _MOST_DRAWN:
        return list(order)
    later = np.linspace(0, len(order) - 1, _MOST_DRAWN - _BEST_DRAWN + 1)[1:].round().astype(int)
    return [order[place] for place in sorted({*range(_BEST_DRAWN), *later})]


def _write_label(axes: Axes, text: str, line_end: tuple[float, float], is_right: bool, is_bold: bool) -> None:
    axes.annotate(
        text,
        line_end,
        (3 if is_right else -3, 0),
        textcoords="offset points",
        annotation_clip=False,
        ha="left" if is_right else "right",
        va="center",
        fontsize=8,
        fontweight="bold" if is_bold else "normal",
    )


def _caption(test: Friedman, difference: float, level: float, is_abridged: bool) -> str:
    caption = (
        "The scale is the mean rank over the instances, and the best setting is in bold. A bar joins settings that "
        f"Nemenyi's test, which compares all pairs at {significance_level(level)}, does not tell apart: their ranks "
        "are within the critical difference, CD."
    )
    spread = float(np.ptp(test.ranks))
    if 0 < spread <= difference:
        # The blocks of Friedman's test are the instances.
        needed = math.floor(test.blocks * (difference / spread) ** 2) + 1
        caption += (
            f" Here that is all of them; at these ranks, the first and the last would part at {needed:,} instances."
        )
    if is_abridged:
        caption += f" Shown are the best {_BEST_DRAWN} settings, and some at equal steps down to the last."
    return caption


def _groups(ranks: Floats, difference: float) -> list[tuple[int, int]]:
    """List the longest stretches of ascending ranks that lie within `difference`, by their first and last places."""
    groups: list[tuple[int, int]] = []
    lasts = np.searchsorted(ranks, ranks + difference, side="right") - 1
    for first, last in enumerate(lasts.tolist()):
        is_within_previous = first > 0 and last <= lasts[first - 1]
        if last > first and not is_within_previous:
            groups.append((first, last))
    return groups


def _draw_scale(axes: Axes, worst_rank: int, left_edge: float, difference: float) -> None:
    """Draw the scale of ranks, and above its left end a line as long as the critical difference."""
    intervals_in_full_width = 8 if left_edge < 10 else 4
    intervals = max(2, round(intervals_in_full_width * (worst_rank - 1) / (left_edge - 1)))
    candidates = MaxNLocator(intervals, integer=True).tick_values(1, worst_rank)
    ticks = [1, *(tick for tick in candidates if 1 < tick <= worst_rank)]
    axes.plot([1, worst_rank], [0, 0], color="black", lw=0.9, clip_on=False)
    axes.vlines(ticks, 0, -0.4, color="black", lw=0.9, clip_on=False)
    for tick in ticks:
        axes.text(tick, -0.55, f"{tick:g}", ha="center", va="bottom", fontsize=8)
    axes.plot([left_edge, left_edge - difference], [-2.2, -2.2], "|-", color="black", lw=0.9, clip_on=False)
    axes.text(left_edge - difference / 2, -2.45, f"CD = {difference:.2f}", ha="center", va="bottom", fontsize=8)
