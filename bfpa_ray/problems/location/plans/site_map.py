"""The map of open sites and assignments."""

import math
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from scipy.spatial import KDTree

from bfpa_ray.analysis.reports import figures
from bfpa_ray.core.arrays import Floats, Indices, Mask
from bfpa_ray.problems.location.instance import Instance
from bfpa_ray.problems.location.service.base import NOWHERE

_MOST_LABELS = 40
_MOST_LINES = 1500
_MOST_CLOSED_SITES = 1500
_PALETTE = np.array(["#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#7B52AB", "#8C8C1E", "#8C564B"])
_UNCOVERED_COLOUR = "#C4C4C4"
_BEHIND_LABELS = {"boxstyle": "round,pad=0.15", "fc": "white", "ec": "none", "alpha": 0.4}  # Customers show through.
_MOST_SHARE_LEFT_OUT = 0.03  # Of the customers, for a frame that fits the others much better.
_LONG_SIDE_INCHES = 10.0
_SHORTEST_SIDE_INCHES = 3.5
_MOST_HEIGHT_INCHES = 8
_MARGINS_INCHES = np.array([0.7, 1.5])  # For the axes' labels, the title and the legend.


class _Frame(NamedTuple):
    """The region that a map shows, from its `low` to its `high` corner, and its width and height on paper."""

    low: Floats
    high: Floats
    inches: Floats

    def contains(self, points: Floats) -> Mask:
        return _is_within(points, self.low, self.high)


def draw_map(instance: Instance, opened: Indices, assignment: Indices, title_ending: str) -> Figure:
    """Draw the open sites and each customer's site, under a title that ends in `title_ending`."""
    assert instance.geography is not None
    sites, customers, spherical = instance.geography
    aspect = 1.0  # How much longer a unit of y is drawn than one of x.
    if spherical:
        sites, customers = _unwrap_longitudes(sites, customers)
        # Away from the equator, a degree of longitude is shorter than one of latitude.
        latitude = math.radians(np.median(customers[:, 1]))
        aspect = 1 / max(0.1, math.cos(latitude))

    is_served = assignment != NOWHERE
    line_ends = np.where(is_served[:, None], sites[assignment], customers)
    frame = _choose_frame(customers, sites[opened], line_ends, aspect)
    site_colours = _choose_colours(sites[opened] * (1, aspect))
    customer_colours = np.where(is_served, site_colours[np.searchsorted(opened, assignment)], _UNCOVERED_COLOUR)
    closed_sites = np.delete(sites, opened, axis=0)
    demand_varies = instance.demand is not None and bool(np.ptp(instance.demand))

    with figures.styled():
        figure = Figure(figsize=frame.inches + _MARGINS_INCHES, layout="constrained")
        axes = _add_axes(figure, frame, aspect, spherical)
        _draw_customers(axes, customers, line_ends, customer_colours, instance.demand if demand_varies else None)
        sizing = " and sized by demand" if demand_varies else ""
        legend = [_legend_entry(f"customer, in its site's colour{sizing}", marker="o", colour="#666666")]
        if not is_served.all():
            legend.append(_legend_entry("not covered", marker="o", colour=_UNCOVERED_COLOUR))
        if 0 < len(closed_sites) <= _MOST_CLOSED_SITES:
            _draw_closed_sites(axes, closed_sites)
            legend.append(_legend_entry("closed site", marker="s", colour="none"))
        _draw_open_sites(axes, sites[opened], site_colours)
        legend.append(Line2D([], [], ls="", marker="s", mfc="#999999", mec="black", ms=8, label="open site"))
        if len(opened) <= _MOST_LABELS:
            for site in opened:
                _draw_label(axes, instance.site_label(site), sites[site])

        title = f"{figures.text(instance.name)}: {len(opened):,} of {len(sites):,} sites open, {title_ending}"
        if outside := np.count_nonzero(~frame.contains(customers)):
            title += f"\n{outside:,} far {'customers lie' if outside > 1 else 'customer lies'} outside the frame"
        axes.set_title(title)
        legend_columns = 4 if frame.inches[0] > 6 else 1
        figure.legend(handles=legend, loc="outside lower center", ncols=legend_columns, frameon=False)
    return figure


def _add_axes(figure: Figure, frame: _Frame, aspect: float, spherical: bool) -> Axes:
    axes = figure.add_subplot(
        xlim=(frame.low[0], frame.high[0]),
        ylim=(frame.low[1], frame.high[1]),
        aspect=aspect,
        xlabel="longitude" if spherical else "x",
        ylabel="latitude" if spherical else "y",
    )
    if spherical and frame.high[0] > 180:
        axes.xaxis.set_major_formatter(lambda east, _: _format_longitude(east))
    return axes


def _format_longitude(east: float) -> str:
    longitude = east - 360 if east > 180 else east
    return f"{longitude:g}".replace("-", "−")


def _draw_customers(axes: Axes, points: Floats, line_ends: Floats, colours: np.ndarray, demand: Floats | None) -> None:
    """Draw the customers, sized by any `demand`. If they are few enough, each gets a line to its site."""
    is_crowded = len(points) > _MOST_LINES
    if not is_crowded:
        lines = list(np.stack([points, line_ends], axis=1))
        axes.add_collection(LineCollection(lines, colors=colours, lw=0.5, alpha=0.45))
    areas = np.full(len(points), _marker_area(len(points), largest=24, few=500))
    if demand is not None:
        areas = np.clip(areas * demand / demand.mean(), areas / 3, 400)
    order = np.argsort(-areas, kind="stable")  # Small ones go on top.
    x, y = points[order].T
    axes.scatter(x, y, s=areas[order], c=colours[order], alpha=0.75, linewidths=0, zorder=3, rasterized=is_crowded)


def _draw_closed_sites(axes: Axes, points: Floats) -> None:
    area = _marker_area(len(points), largest=28, few=100)
    axes.scatter(points[:, 0], points[:, 1], s=area, marker="s", fc="none", ec="#888888", lw=0.5)


def _draw_open_sites(axes: Axes, points: Floats, colours: np.ndarray) -> None:
    area = max(8, _marker_area(len(points), largest=60, few=30))
    outline = min(0.9, area / 30)
    axes.scatter(points[:, 0], points[:, 1], s=area, marker="s", c=colours, ec="black", lw=outline, zorder=4)


def _draw_label(axes: Axes, label: str | int, point: Floats) -> None:
    text = figures.text(label, 24)
    axes.annotate(text, tuple(point), xytext=(6, 6), textcoords="offset points", bbox=_BEHIND_LABELS, zorder=5)


def _legend_entry(label: str, marker: str, colour: str) -> Line2D:
    return Line2D([], [], ls="", marker=marker, mfc=colour, mec="#666666", label=label)


def _marker_area(count: int, largest: float, few: int) -> float:
    """Choose the area of each of `count` markers. Up to `few` get the `largest`, and more get less."""
    return largest * min(1.0, math.sqrt(few / count))


def _choose_colours(sites: Floats) -> np.ndarray:
    """Colour the open sites. Each site takes the colour that is furthest from it so far, so that neighbours differ."""
    n_neighbours = min(len(sites), 4 * len(_PALETTE))
    _, nearest = KDTree(sites).query(sites, list(range(1, n_neighbours + 1)))
    chosen = np.full(len(sites), -1)
    for site, neighbours in enumerate(nearest):
        around = chosen[neighbours].tolist()
        ranks = [around.index(colour) if colour in around else len(around) for colour in range(len(_PALETTE))]
        chosen[site] = ranks.index(max(ranks))
    return _PALETTE[chosen]


def _choose_frame(customers: Floats, sites: Floats, line_ends: Floats, aspect: float) -> _Frame:
    points = _points_to_show(customers, sites, line_ends)
    centre = (points.min(axis=0) + points.max(axis=0)) / 2
    extent = np.ptp(points, axis=0) * (1, aspect)
    units_per_inch = 1.1 * (extent.max() or 1.0) / _LONG_SIDE_INCHES
    inches = np.maximum(extent / units_per_inch + 0.09 * _LONG_SIDE_INCHES, _SHORTEST_SIDE_INCHES)
    half_extent = inches * units_per_inch / (1, aspect) / 2
    shrinkage = min(1.0, _MOST_HEIGHT_INCHES / inches[1])
    return _Frame(centre - half_extent, centre + half_extent, inches * shrinkage)


def _points_to_show(customers: Floats, sites: Floats, line_ends: Floats) -> Floats:
    """Return the customers and their sites, but for a few far customers if that halves the area."""
    low, high = np.quantile(customers, [_MOST_SHARE_LEFT_OUT, 1 - _MOST_SHARE_LEFT_OUT], axis=0)
    margin = (high - low).max() / 4
    is_near = _is_within(customers, low - margin, high + margin)
    all_points = np.concatenate([customers, sites])
    near_points = np.concatenate([customers[is_near], line_ends[is_near]])
    few_are_far = np.count_nonzero(~is_near) <= _MOST_SHARE_LEFT_OUT * len(customers)
    if few_are_far and np.ptp(near_points, axis=0).prod() < np.ptp(all_points, axis=0).prod() / 2:
        return near_points
    return all_points


def _is_within(points: Floats, low: Floats, high: Floats) -> Mask:
    return np.all((points >= low) & (points <= high), axis=1)


def _unwrap_longitudes(sites: Floats, customers: Floats) -> tuple[Floats, Floats]:
    """Keep a region that straddles the date line in one piece."""
    points = np.concatenate([sites, customers])
    if np.ptp(points[:, 0] % 360) < np.ptp(points[:, 0]) - 1:
        points[:, 0] %= 360
    return points[: len(sites)], points[len(sites) :]
