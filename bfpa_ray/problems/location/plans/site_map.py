"""The map of open sites and assignments."""

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from scipy.spatial import KDTree

from bfpa_ray.analysis.reports import figures
from bfpa_ray.core.arrays import Floats, Indices
from bfpa_ray.problems.location.instance import Instance
from bfpa_ray.problems.location.service.base import NOWHERE

_MOST_LABELS = 40
_MOST_LINES = 1500
_MOST_CLOSED_SITES = 1500
_PALETTE = np.array(["#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#7B52AB", "#8C8C1E", "#8C564B"])
_UNCOVERED = "#C4C4C4"
_BEHIND_LABELS = {"boxstyle": "round,pad=0.15", "fc": "white", "ec": "none", "alpha": 0.4}  # Customers show through.
_MOST_LEFT_OUT = 0.03  # Of the customers, for a frame that fits the others much better.
# In inches.
_LONG_SIDE = 10.0
_SHORTEST_SIDE = 3.5


def draw_map(instance: Instance, opened: Indices, assignment: Indices, result: str) -> Figure:
    """Draw the open sites and each customer's site, under a title that ends in `result`."""
    assert instance.geography is not None
    sites, customers, spherical = instance.geography
    sites, customers = _unwrapped(sites, customers) if spherical else (sites, customers)
    stretch = 1 / max(0.1, math.cos(math.radians(np.median(customers[:, 1])))) if spherical else 1
    serving = np.searchsorted(opened, assignment)
    is_served = assignment != NOWHERE
    their_sites = np.where(is_served[:, None], sites[assignment], customers)
    low, high, inches = _frame(customers, sites[opened], their_sites, stretch)
    colours = _colours(sites[opened] * (1, stretch))
    demand = instance.demand
    has_sizes = demand is not None and bool(np.ptp(demand))
    with figures.styled():
        figure = Figure(figsize=inches + np.array([0.7, 1.5]), layout="constrained")
        axes = figure.add_subplot(xlim=(low[0], high[0]), ylim=(low[1], high[1]), aspect=stretch)
        their_colours = np.where(is_served, colours[serving], _UNCOVERED)
        _draw_customers(axes, customers, their_sites, their_colours, demand if has_sizes else None)
        keys = [("o", "#666666", f"customer, in its site's colour{' and sized by demand' * has_sizes}")]
        keys += [("o", _UNCOVERED, "not covered")] * (not is_served.all())
        if 0 < len(closed := np.delete(sites, opened, axis=0)) <= _MOST_CLOSED_SITES:
            axes.scatter(
                closed[:, 0], closed[:, 1], s=_area(len(closed), 28, 100), marker="s", fc="none", ec="#888888", lw=0.5
            )
            keys.append(("s", "none", "closed site"))
        size = max(8, _area(len(opened), 60, 30))
        axes.scatter(
            sites[opened, 0],
            sites[opened, 1],
            s=size,
            marker="s",
            c=colours,
            ec="black",
            lw=min(0.9, size / 30),
            zorder=4,
        )
        for site in opened if len(opened) <= _MOST_LABELS else ():
            label = figures.text(instance.site_label(site), 24)
            axes.annotate(label, tuple(sites[site]), (6, 6), textcoords="offset points", bbox=_BEHIND_LABELS, zorder=5)
        title = f"{figures.text(instance.name)}: {len(opened):,} of {len(sites):,} sites open, {result}"
        if outside := np.count_nonzero(((customers < low) | (customers > high)).any(axis=1)):
            title += f"\n{outside:,} far customer{'s lie' if outside > 1 else ' lies'} outside the frame"
        axes.set(title=title, xlabel="longitude" if spherical else "x", ylabel="latitude" if spherical else "y")
        if spherical and high[0] > 180:
            axes.xaxis.set_major_formatter(lambda east, _: f"{east - 360 * (east > 180):g}".replace("-", "−"))
        handles = [
            Line2D([], [], ls="", marker=marker, mfc=face, mec="#666666", label=text) for marker, face, text in keys
        ]
        handles.append(Line2D([], [], ls="", marker="s", mfc="#999999", mec="black", ms=8, label="open site"))
        figure.legend(handles=handles, loc="outside lower center", ncols=4 if inches[0] > 6 else 1, frameon=False)
    return figure


def _draw_customers(
    axes: Axes, points: Floats, their_sites: Floats, colours: np.ndarray, demand: Floats | None
) -> None:
    if len(points) <= _MOST_LINES:
        axes.add_collection(
            LineCollection(list(np.stack([points, their_sites], axis=1)), colors=colours, lw=0.5, alpha=0.45)
        )
    areas = np.full(len(points), _area(len(points), 24, 500))
    if demand is not None:
        areas = np.clip(areas * demand / demand.mean(), areas / 3, 400)
    order = np.argsort(-areas, kind="stable")  # Small ones go on top.
    style = {"alpha": 0.75, "linewidths": 0, "zorder": 3, "rasterized": len(points) > _MOST_LINES}
    axes.scatter(points[order, 0], points[order, 1], s=areas[order], c=colours[order], **style)  # type: ignore[arg-type]


def _area(count: int, largest: float, few: int) -> float:
    return largest * min(1.0, math.sqrt(few / count))


def _colours(sites: Floats) -> np.ndarray:
    """Colour the open sites. Each site takes the colour that is furthest from it so far, so that neighbours differ."""
    nearest = KDTree(sites).query(sites, [*range(1, min(len(sites), 4 * len(_PALETTE)) + 1)])[1]
    chosen = np.full(len(sites), -1)
    for site, neighbours in enumerate(nearest):
        around = chosen[neighbours].tolist()
        chosen[site] = max(range(len(_PALETTE)), key=lambda one: around.index(one) if one in around else len(around))
    return _PALETTE[chosen]


def _frame(customers: Floats, sites: Floats, their_sites: Floats, stretch: float) -> tuple[Floats, Floats, Floats]:
    """Choose the map's corners and its size in inches.

    It holds the customers and their sites, but for a few far ones.
    """
    low, high = np.quantile(customers, [_MOST_LEFT_OUT, 1 - _MOST_LEFT_OUT], axis=0)
    reach = (high - low).max() / 4
    is_near = ((customers >= low - reach) & (customers <= high + reach)).all(axis=1)
    points = np.concatenate([customers, sites])
    near = np.concatenate([customers[is_near], their_sites[is_near]])
    is_few = np.count_nonzero(~is_near) <= _MOST_LEFT_OUT * len(customers)
    if is_few and np.ptp(near, axis=0).prod() < np.ptp(points, axis=0).prod() / 2:
        points = near
    centre = (points.min(axis=0) + points.max(axis=0)) / 2
    extent = np.ptp(points, axis=0) * (1, stretch)
    unit = 1.1 * (extent.max() or 1.0) / _LONG_SIDE
    inches = np.maximum(extent / unit + 0.09 * _LONG_SIDE, _SHORTEST_SIDE)
    half = inches * unit / (1, stretch) / 2
    return centre - half, centre + half, inches * min(1.0, 8 / inches[1])


def _unwrapped(sites: np.ndarray, customers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Keep a region that straddles the date line in one piece."""
    points = np.concatenate([sites, customers])
    if np.ptp(points[:, 0] % 360) < np.ptp(points[:, 0]) - 1:
        points[:, 0] %= 360
    return points[: len(sites)], points[len(sites) :]
