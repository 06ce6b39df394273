"""Doubts about coordinates."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from bfpa_ray.core.arrays import Floats
from bfpa_ray.problems.location.doubts.subject import Finding, Subject

_MOST_SAMPLED = 2000
# In widths of the map.
_WORLDS_APART = 20
_STRAY_APART = 3
_SCALES_APART = 1000  # A degree is about 100,000 metres.


class _Box(NamedTuple):
    low: Floats
    high: Floats

    @classmethod
    def around(cls, points: Floats) -> "_Box":
        return cls(points.min(axis=0), points.max(axis=0))

    def width(self) -> float:
        return float((self.high - self.low).max())

    def gap_to(self, other: "_Box") -> float:
        return float(np.maximum(self.low - other.high, other.low - self.high).max().clip(0))

    def __str__(self) -> str:
        return "({:.8g}, {:.8g})".format(*((self.low + self.high) / 2).round(0 if self.high.max() > 1000 else 2))


def is_placed_like_a_region(points: Floats) -> bool:
    """Tell whether points lie away from 0, 0 or span the world, as degrees do. Made-up maps start near 0, 0.

    Points with a gazetteer's four to eight decimals need not lie as far from it.
    """
    points = _sample(points)
    box = _Box.around(points)
    is_whole_world = box.low[0] < -100 and box.high[0] > 100
    is_surveyed = ((points.round(8) == points) & (points.round(3) != points)).mean() > 0.5
    least_gap = box.width() * (0.2 if is_surveyed else 0.75)
    return bool(is_whole_world or box.gap_to(_Box.around(np.zeros((1, 2)))) > least_gap)


def share_a_region(first: Floats, second: Floats) -> bool:
    """Tell whether two tables' points overlap, or nearly so, which two coordinate systems seldom let them."""
    boxes = [_Box.around(_sample(points)) for points in (first, second)]
    return boxes[0].gap_to(boxes[1]) <= max(box.width() for box in boxes) / 4


def different_worlds(subject: Subject) -> Iterator[Finding]:
    if not subject.geography:
        return
    sites, customers = (_sample(points) for points in subject.geography[:2])
    boxes = [_Box.around(sites), _Box.around(customers)]
    is_spherical = subject.geography.spherical
    where = f"{subject.name}: the sites lie around {boxes[0]} and the customers around {boxes[1]}"
    if is_spherical:  # The date line is no gap.
        customers = customers - np.outer(np.round((customers[:, 0] - sites[0, 0]) / 360), [360, 0])
    gap = boxes[0].gap_to(_Box.around(customers))
    width = max(box.width() for box in boxes)
    is_far = gap > _WORLDS_APART * width > 0 and min(len(sites), len(customers)) > 1
    if not is_spherical and gap:
        sizes = [np.abs(points).max() for points in (sites, customers)]
        (small, near), (large, far) = sorted(zip(sizes, ("sites", "customers"), strict=True))
        if _could_be_degrees(sites if near == "sites" else customers) and large > _SCALES_APART * small:
            yield Finding(
                f"{where}, so the {near} seem to be in degrees and the {far} in metres. Name both coordinate systems, "
                f"as in --crs {near}=EPSG:4326,{far}=EPSG:3857.",
                "far-apart",
            )
            return
    could_be_swapped = is_spherical or (_could_be_degrees(sites) and _could_be_degrees(customers) and gap > width)
    if could_be_swapped and gap > width / 4 > 0 and not boxes[0].gap_to(_Box.around(customers[:, ::-1])):
        axes = "latitude and longitude" if is_spherical else "x and y"
        yield Finding(f"{where}, as if one table had {axes} swapped. If so, swap those in its header.", "far-apart")
    elif is_far:
        yield Finding(
            f"{where}, {gap / width:,.0f} times as far apart as either is wide. Look for a missing minus sign, or name "
            "two coordinate systems by --crs sites=CODE,customers=CODE.",
            "far-apart",
        )


def degrees_on_a_plane(subject: Subject) -> Iterator[Finding]:
    """Doubt x and y that have the range and the decimals of degrees."""
    if not subject.geography or not subject.guessed_axes:
        return
    points = np.vstack([_sample(points) for points in subject.geography[:2]])
    x, y = subject.guessed_axes
    if _could_be_degrees(points) and is_placed_like_a_region(points):
        orders = [(x, y, points[:, 1]), (y, x, points[:, 0])]
        flags = [f"--columns longitude={lon},latitude={lat}" for lon, lat, north in orders if np.abs(north).max() <= 90]
        yield Finding(
            f"{subject.name}: x and y look like degrees, which a plane would measure wrongly. If they are degrees, "
            f"give {' or '.join(flags)}; --columns x={x},y={y} takes them as a plane.",
            None,
        )


def places_at_the_origin(subject: Subject) -> Iterator[Finding]:
    if not subject.geography:
        return
    for role, points in zip(("site", "customer"), subject.geography[:2], strict=True):
        on_axis = np.flatnonzero(points[:, 0] == 0)
        strays = on_axis[points[on_axis, 1] == 0]
        strays = np.intersect1d(strays, subject.candidates) if role == "site" else strays
        if not len(strays):
            continue
        others = np.vstack([_sample(one) for one in subject.geography[:2] if one.any()] or [points])
        box = _Box.around(others)
        is_far = box.gap_to(_Box.around(points[strays])) > _STRAY_APART * box.width() > 0
        if is_far or (subject.geography.spherical and _could_be_degrees(others)):
            more = f", as do {len(strays) - 1:,} more" * (len(strays) > 1)
            yield Finding(
                f"{subject.place(role, strays[0])} lies at 0, 0{more}. Programs put an address there if they cannot "
                "find it. Give it its coordinates, or delete the row.",
                "origin",
            )


def _sample(points: Floats) -> Floats:
    """Take enough points to show where a table lies. Those at 0, 0 may not belong to it."""
    points = points[:: 1 + len(points) // _MOST_SAMPLED]
    is_elsewhere = points.any(axis=1)
    return points[is_elsewhere] if is_elsewhere.any() else points


def _could_be_degrees(points: Floats) -> bool:
    """Tell whether points are within the range of degrees, in either order, and mostly have two decimals or more."""
    lesser, greater = sorted(np.abs(points).max(axis=0))
    return bool(lesser <= 90 and greater <= 180 and (points.round(1) != points).mean() > 0.5)
