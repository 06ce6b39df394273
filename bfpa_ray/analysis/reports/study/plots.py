"""The pictures of a tuning study: history, importance, slices and contours."""

import contextlib
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from scipy.spatial import KDTree

from bfpa_ray.analysis.reports import figures
from bfpa_ray.analysis.reports.figures import Plot
from bfpa_ray.analysis.statistics.labels import show_value
from bfpa_ray.core.arrays import Floats

_MOST_CONTOURS = 6
_NEIGHBOURS = 8  # The nearest trials, whose median score is the height of a contour map.
_STAR: dict[str, Any] = {"marker": "*", "s": 190, "color": figures.COLOURS[1], "edgecolors": "white", "zorder": 5}

# A parameter of the study's space: its `name`, and its `choices` or its range from `low` to `high`. `log` says that the
# scale is logarithmic, and `share` that the values are multiples of n.
Dimension = dict[str, Any]


class Trials(NamedTuple):
    """A study's scored trials, as its figures need them."""

    rows: list[dict[str, Any]]  # Those with a score, which is their `value`; trial 0 first.
    space: list[Dimension]
    base: str  # What to call trial 0, which is the untuned setting.

    def column(self, name: str) -> Floats:
        """Return a column, in which what cannot be drawn is NaN."""
        values = np.array([row[name] for row in self.rows], float)
        return np.where(np.isfinite(values), values, np.nan)

    def positions(self, dimension: Dimension) -> Floats:
        """Return where each trial lies on a dimension's axis. Choices lie at 0, 1, 2 and so on."""
        if not dimension["choices"]:
            return self.column(dimension["name"])
        place = {form: index for index, choice in enumerate(dimension["choices"]) for form in (choice, str(choice))}
        return np.array([place.get(row[dimension["name"]], np.nan) for row in self.rows], float)

    def complete(self) -> np.ndarray:
        return np.array([row["state"] == "COMPLETE" for row in self.rows])

    def scatter(self, axes: Axes, x: Floats) -> None:
        """Draw each trial's score above its place in `x`."""
        values = self.column("value")
        complete = self.complete()
        style: dict[str, Any] = {"s": 12, "rasterized": len(values) > 1000}
        axes.scatter(x[~complete], values[~complete], marker="x", lw=0.7, color="#999999", label="pruned", **style)
        axes.scatter(x[complete], values[complete], color=figures.COLOURS[0], label="complete", **style)
        axes.scatter(x[:1], values[:1], label=self.base, **_STAR)
        if np.nanmin(values) > 0 and np.nanmax(values) > 10 * np.nanmin(values):
            axes.set_yscale("log")


def study_plots(trials: Trials, importance: dict[str, float]) -> list[Plot]:
    plots = [Plot("history", "History", _history(trials), "A pruned trial has the score of the runs that it got.")]
    if importance:
        plots.append(Plot("importance", "Importance", _importance(importance), "By PED-ANOVA, over the whole space."))
    can_be_drawn = {
        dimension["name"]: np.isfinite(trials.positions(dimension) + trials.column("value"))
        for dimension in trials.space
    }
    # A short study may miss an algorithm, and so its parameters.
    if tried := [dimension for dimension in trials.space if can_be_drawn[dimension["name"]].any()]:
        caption = "One parameter at a time, with every trial that has it."
        plots.append(Plot("slices", "Slices", _slices(trials, tried), caption))
    ranges = sorted(
        (dimension for dimension in trials.space if not dimension["choices"]),
        key=lambda dimension: -importance.get(dimension["name"], 0),
    )
    # Parameters of two algorithms are never in one trial.
    pairs = [(earlier, later) for index, later in enumerate(ranges) for earlier in ranges[:index]]
    pairs = [
        pair for pair in pairs if (can_be_drawn[pair[0]["name"]] & can_be_drawn[pair[1]["name"]]).sum() > _NEIGHBOURS
    ]
    if pairs := pairs[:_MOST_CONTOURS]:
        caption = f"The median score of the {_NEIGHBOURS} nearest trials; the other parameters vary freely."
        plots.append(Plot("contours", "Contours", _contours(trials, pairs), caption))
    return plots


def _history(trials: Trials) -> Figure:
    figure, (axes,) = figures.panels(1)
    numbers = trials.column("number")
    complete = trials.complete()
    trials.scatter(axes, numbers)
    best = np.fmin.accumulate(trials.column("value")[complete])
    axes.step([*numbers[complete], numbers[-1]], [*best, best[-1]], where="post", color="black", label="best so far")
    axes.set(xlabel="trial", ylabel="score")
    figures.shared_legend(figure)
    return figure


def _importance(importance: dict[str, float]) -> Figure:
    figure, (axes,) = figures.panels(1, height=0.25 * len(importance) - 0.6)
    names = sorted(importance, key=importance.__getitem__)
    axes.bar_label(axes.barh(names, [importance[name] for name in names], color=figures.COLOURS[0]), fmt=" %.2f")
    axes.set(xlabel="share of importance", ylabel="parameter")
    return figure


def _slices(trials: Trials, tried: list[Dimension]) -> Figure:
    figure, panels = figures.panels(len(tried))
    for dimension, axes in zip(tried, panels, strict=True):
        trials.scatter(axes, trials.positions(dimension))
        axes.set(xscale="log" if dimension["log"] else "linear", ylabel="score")
        _label(axes.xaxis, dimension)
    figures.shared_legend(figure)
    return figure


def _contours(trials: Trials, pairs: list[tuple[Dimension, Dimension]]) -> Figure:
    figure, panels = figures.panels(len(pairs), most_columns=3, height=2.9)
    values = trials.column("value")
    steps = np.linspace(0, 1, 40)
    norm = figures.colour_scale(values)
    mesh = np.stack(np.meshgrid(steps, steps), axis=-1)
    for (across, down), axes in zip(pairs, panels, strict=True):
        x = trials.positions(across)
        y = trials.positions(down)
        points = np.column_stack([_to_unit(x, across), _to_unit(y, down)])
        placed = np.isfinite(points).all(axis=1) & np.isfinite(values)
        surface = np.median(values[placed][KDTree(points[placed]).query(mesh, _NEIGHBOURS)[1]], axis=-1)
        levels = np.unique(norm.inverse(np.linspace(0, 1, 13)))
        with contextlib.suppress(ValueError):  # Equal scores have no contours.
            sides = _from_unit(steps, across), _from_unit(steps, down)
            axes.contourf(*sides, surface, levels, cmap=figures.COLOUR_MAP, norm=norm, extend="both")
        axes.scatter(x, y, s=3, color="white", edgecolors="black", lw=0.2, label="trial", rasterized=len(x) > 1000)
        axes.scatter(x[:1], y[:1], label=trials.base, **_STAR)
        axes.set(xscale="log" if across["log"] else "linear", yscale="log" if down["log"] else "linear")
        _label(axes.xaxis, across)
        _label(axes.yaxis, down)
    figures.colour_bar(figure, panels, norm, "score")
    figures.shared_legend(figure)
    return figure


def _to_unit(values: Floats, dimension: Dimension) -> Floats:
    """Scale values so that a dimension's range runs from 0 to 1."""
    low = dimension["low"]
    high = dimension["high"]
    with np.errstate(divide="ignore"):
        return np.log(values / low) / np.log(high / low) if dimension["log"] else (values - low) / (high - low)


def _from_unit(shares: Floats, dimension: Dimension) -> Floats:
    low = dimension["low"]
    high = dimension["high"]
    return low * (high / low) ** shares if dimension["log"] else low + (high - low) * shares


def _label(axis: Axis, dimension: Dimension) -> None:
    axis.set_label_text(f"{dimension['name']} (share of n)" if dimension["share"] else dimension["name"])
    if dimension["choices"]:
        labels = [*map(show_value, dimension["choices"])]
        axis.set_ticks(range(len(labels)), labels, rotation=45 if len("".join(labels)) > 24 else 0)
