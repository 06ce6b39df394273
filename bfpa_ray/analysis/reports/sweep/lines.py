"""Lines from traces, which break off where the traces do not tell their course.

A `Known` says for each point of a curve whether the traces tell its value (`at`), and its course up to the next point
(`after`). A curve is *exact* if its runs logged every improvement.
"""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from bfpa_ray.analysis.statistics.convergence import FAR_APART, Curve, Known
from bfpa_ray.analysis.statistics.runs import InstanceAndSetting
from bfpa_ray.core.arrays import Floats

Curves = dict[InstanceAndSetting, Curve]
Styles = dict[int, dict[str, Any]]  # The keywords for Matplotlib's lines, by setting.

NOTE_ON_BREAKS = (
    f"A line is left out between two dots whose evaluations are more than {FAR_APART} times apart, "
    "since the traces do not say what happened there."
)


def notes_on_sparse_traces(curves: Curves) -> list[str]:
    """Return the sentences that a caption needs if these curves are drawn as steps by `draw_where_known`."""
    notes = []
    if not all(curve.is_exact() for curve in curves.values()):
        notes.append("A step holds the last row of the traces, so the runs may have improved before it ends.")
    if not all(curve.known.after.all() for curve in curves.values()):
        notes.append(NOTE_ON_BREAKS)
    return notes


def mark_cut(axes: Axes, evaluations: int) -> None:
    """Mark the evaluations at which settings with unequal budgets were compared."""
    axes.axvline(evaluations, color="#777777", linestyle=":", linewidth=1, zorder=2, label="compared here")


def draw_where_known(axes: Axes, x: Floats, y: Floats, known: Known, **style: Any) -> None:
    """Draw a line only where it is known. Where it breaks off or begins again, it has a dot."""
    is_break = ~known.after[:-1]
    ends_a_line = np.append(is_break, len(x) == 1)  # A lone point would otherwise not show.
    begins_a_line = np.append(False, is_break)
    has_dot = known.at & (ends_a_line | begins_a_line)
    axes.plot(*with_breaks(x, y, known), **style)
    if has_dot.any():
        axes.plot(x[has_dot], y[has_dot], "o", color=style["color"], markersize=3, zorder=style.get("zorder"))


def with_breaks(x: Floats, y: Floats, known: Known) -> tuple[Floats, Floats]:
    """Insert NaN, at which Matplotlib lifts the pen, wherever a curve is not known."""
    breaks = np.flatnonzero(~known.after[:-1]) + 1
    known_y = np.where(known.at, y, np.nan)
    return np.insert(x, breaks, x[breaks - 1]), np.insert(known_y, breaks, np.nan)
