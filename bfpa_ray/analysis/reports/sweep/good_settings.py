"""Where a large sweep's good settings lie: in words, as a table, and in parallel coordinates.

A *factor* is a parameter that varies: its *levels* are its values, and its `codes` give each setting's place among
those. The *design* is the settings that have the best one's parameters, its `members`, with their factors.
"""

import math
from collections import Counter

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from bfpa_ray.analysis.reports import figures
from bfpa_ray.analysis.reports.figures import Plot
from bfpa_ray.analysis.reports.page import Section
from bfpa_ray.analysis.reports.table import Column, Table
from bfpa_ray.analysis.statistics.factors import Factor, design_around
from bfpa_ray.analysis.statistics.labels import show_value
from bfpa_ray.analysis.statistics.range_ends import crowded_end
from bfpa_ray.analysis.statistics.ranking import Ranking
from bfpa_ray.analysis.statistics.runs import Runs
from bfpa_ray.core.arrays import Floats, Indices, Mask

_LEAST_SETTINGS = 16
_MOST_FACTORS_DRAWN = 12
_MOST_OTHERS_DRAWN = 400
_MOST_TICKS = 8
_JITTER = 0.025  # Of an axis's height. Lines through one level of a grid would hide each other.


def add_good_settings(section: Section, runs: Runs, ranking: Ranking) -> None:
    """Put where the good settings lie ahead of a section's other tables and figures, if the sweep is large enough."""
    design = design_around(runs.settings, ranking.order[0])
    if len(design.members) < _LEAST_SETTINGS or not design.factors:
        return
    good = _good_among(design.members, ranking)
    if 2 * len(good) > len(design.members):  # Most settings are as good as the best.
        return
    is_good = np.isin(np.arange(len(design.members)), good)
    ends = {
        factor.name: crowded_end(factor.name, factor.numbers()[factor.codes], is_good, len(design.factors))
        for factor in design.factors
        if factor.is_numeric()
    }
    if crowded := [f"the {end} end of {name}" for name, end in ends.items() if end]:
        section.paragraphs.append(
            f"Most of the best {len(good):,} settings lie at {' and '.join(crowded)}. "
            "Better ones may lie beyond what was tried, so widen the range."
        )
    section.tables.insert(0, _table(design.factors, good, ends))
    if len(design.factors) > 1:
        section.plots.insert(0, _parallel_coordinates(design.factors[:_MOST_FACTORS_DRAWN], good, is_good))


def _good_among(members: Indices, ranking: Ranking) -> Indices:
    """List the places of the best of some settings, best first: the root of their number, and all that tie."""
    place_of = {setting: place for place, setting in enumerate(members.tolist())}
    order = [setting for setting in ranking.order if setting in place_of]
    means = {entry.setting: entry.mean.value for entry in (*ranking.by_gap, *ranking.entries)}
    count = round(math.sqrt(len(order)))
    # Ties are in the order of the settings' values, so a cut through them would favour the low ones.
    while count < len(order) and math.isclose(means[order[count]], means[order[count - 1]], rel_tol=1e-12):
        count += 1
    return np.array([place_of[setting] for setting in order[:count]])


def _table(factors: list[Factor], good: Indices, ends: dict[str, str | None]) -> Table:
    names = ["parameter", "best", f"the best {len(good):,} settings", "tried", "at an end"]
    result = Table("good-settings", "Where the good settings lie", [*map(Column, names)])
    result.note = "A range holds the middle 90% of those settings' values."
    if not all(factor.is_numeric() for factor in factors):
        result.note += " Words have their counts in brackets."
    for factor in factors:
        codes = factor.codes[good]
        if factor.is_numeric():
            low = int(np.quantile(codes, 0.05, method="lower"))
            high = int(np.quantile(codes, 0.95, method="higher"))
            span = _span(factor, low, high)
            tried = _span(factor, 0, len(factor.levels) - 1)
        else:
            counts = Counter(codes.tolist()).most_common()
            span = ", ".join(f"{show_value(factor.levels[code])} ({count})" for code, count in counts)
            tried = f"{len(factor.levels):,} values"
        result.rows.append([factor.name, show_value(factor.levels[codes[0]]), span, tried, ends.get(factor.name)])
    return result.without_empty_columns()


def _span(factor: Factor, low: int, high: int) -> str:
    """Write the range between two levels of a numeric factor."""
    return _short(factor, low) if low == high else f"{_short(factor, low)} to {_short(factor, high)}"


def _short(factor: Factor, code: int) -> str:
    level = factor.levels[code]
    if not factor.is_continuous() or isinstance(level, int):
        return show_value(level)
    unit = "n" if str(level).endswith("n") else ""
    return f"{float(str(level).removesuffix('n')):.3g}{unit}"


def _parallel_coordinates(factors: list[Factor], good: Indices, is_good: Mask) -> Plot:
    """Draw each setting as a line across an axis for each factor. Its levels are evenly spaced along that."""
    rng = np.random.default_rng(0)
    heights = np.column_stack([_heights(factor, rng) for factor in factors])
    heights[good[0]] = [factor.codes[good[0]] / (len(factor.levels) - 1) for factor in factors]
    lines = np.stack([np.broadcast_to(np.arange(len(factors)), heights.shape), heights], axis=-1)
    others = rng.permutation(np.flatnonzero(~is_good))[:_MOST_OTHERS_DRAWN]
    figure, (axes,) = figures.panels(1, height=2.4)
    figure.set_figwidth(min(11.0, max(7.0, 1.4 * len(factors))))
    faint = min(0.6, 40 / len(others) + 0.1)
    axes.add_collection(LineCollection([*lines[others]], colors=figures.GREY, lw=0.6, alpha=faint, label="others"))
    label = f"the best {len(good):,}"
    axes.add_collection(LineCollection([*lines[good]], colors=figures.COLOURS[0], lw=1, alpha=0.55, label=label))
    axes.plot(*lines[good[0]].T, color=figures.COLOURS[1], lw=2.2, marker="o", label="the best")
    for place, factor in enumerate(factors):
        _draw_axis(axes, place, factor)
    axes.set_xticks(range(len(factors)), [figures.text(factor.name, 20) for factor in factors])
    axes.set(xlim=(-0.45, len(factors) - 0.85), ylim=(-0.06, 1.06), yticks=[], xlabel="parameter", ylabel="value")
    axes.spines[["left", "bottom"]].set_visible(False)
    axes.tick_params(length=0)
    figures.shared_legend(figure)
    caption = "Each line is a setting. Where the blue lines gather, that parameter matters."
    if len(others) < (~is_good).sum():
        caption += f" Of the others, {len(others)} are drawn."
    return Plot("good-settings", "Where the good settings lie", figure, caption)


def _heights(factor: Factor, rng: np.random.Generator) -> Floats:
    heights = factor.codes / (len(factor.levels) - 1)
    return heights if factor.is_continuous() else heights + rng.uniform(-_JITTER, _JITTER, len(heights))


def _draw_axis(axes: Axes, place: int, factor: Factor) -> None:
    last = len(factor.levels) - 1
    axes.vlines(place, 0, 1, color="black", lw=0.8)
    codes = range(last + 1) if last < _MOST_TICKS else np.linspace(0, last, 6).round().astype(int).tolist()
    backing = {"facecolor": "white", "edgecolor": "none", "alpha": 0.8, "pad": 0.8}
    for code in codes:
        axes.annotate(
            figures.text(_short(factor, code), 14),
            (place, code / last),
            xytext=(-5, 0),
            textcoords="offset points",
            ha="right",
            va="center",
            fontsize=8,
            bbox=backing,
        )
