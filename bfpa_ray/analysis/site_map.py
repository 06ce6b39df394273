"""The map of open sites and assignments."""

import math

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from bfpa_ray.analysis import figures
from bfpa_ray.solving.solution import Solution

_MOST_LABELS = 40


def draw_map(solution: Solution) -> Figure:
    instance, opened = solution.instance, np.array(solution.site_numbers)
    assert instance.geography is not None
    sites, customers, spherical = instance.geography
    if spherical:
        sites, customers = _unwrapped(sites, customers)
    blue, orange = figures.COLOURS[:2]
    small = min(1.0, math.sqrt(300 / len(customers)))
    with figures.styled():
        figure = Figure(figsize=(8, 7.5), layout="constrained")
        axes = figure.add_subplot()
        links = np.stack([customers, sites[instance.assignment(opened)]], axis=1)
        axes.add_collection(LineCollection(list(links), colors=blue, linewidths=0.6, alpha=0.5, label="assignment"))
        closed = np.delete(sites, opened, axis=0)
        axes.scatter(
            closed[:, 0], closed[:, 1], s=28 * small, marker="s", fc="none", ec="#888888", lw=0.6, label="closed site"
        )
        axes.scatter(customers[:, 0], customers[:, 1], s=12 * small, color=blue, label="customer")
        axes.scatter(
            sites[opened, 0],
            sites[opened, 1],
            s=30 + 40 * small,
            marker="s",
            color=orange,
            ec="white",
            label="open site",
            zorder=3,
        )
        for site in opened if len(opened) <= _MOST_LABELS else ():
            label = figures.text(instance.site_label(site), 24)
            backing = {"boxstyle": "round,pad=0.15", "fc": "white", "ec": "none", "alpha": 0.8}
            axes.annotate(label, tuple(sites[site]), (6, 6), textcoords="offset points", bbox=backing)
        stretch = 1 / max(0.1, math.cos(math.radians(customers[:, 1].mean()))) if spherical else 1
        axes.set_aspect(stretch, adjustable="datalim")
        axes.set(xlabel="longitude" if spherical else "x", ylabel="latitude" if spherical else "y")
        axes.set_title(
            f"{figures.text(instance.name)}: {len(opened)} of {len(sites)} sites open, cost {solution.cost:,.2f}"
        )
        figures.shared_legend(figure)
    return figure


def _unwrapped(sites: np.ndarray, customers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Keep a region that straddles the date line in one piece."""
    points = np.concatenate([sites, customers])
    if np.ptp(points[:, 0] % 360) < np.ptp(points[:, 0]) - 1:
        points[:, 0] %= 360
    return points[: len(sites)], points[len(sites) :]
