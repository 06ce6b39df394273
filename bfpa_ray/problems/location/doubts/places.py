"""Signs of a mistake in coordinates."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from bfpa_ray.core.arrays import Floats
from bfpa_ray.core.wording import spell
from bfpa_ray.problems.location.doubts.parts import Finding, InstanceParts

_MOST_SAMPLED = 2000
_FAR_TABLE_WIDTHS = 20  # The gap between the sites and the customers, in widths of the map.
_FAR_ORIGIN_WIDTHS = 3  # The gap between 0, 0 and the other places, in widths of the map.
_LEAST_METRES_PER_DEGREE = 1000  # A degree is about 100,000 metres.


class _Box(NamedTuple):
    """A bounding box. As text it is its centre."""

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
        decimals = 0 if self.high.max() > 1000 else 2
        x, y = ((self.low + self.high) / 2).round(decimals)
        return f"({x:.8g}, {y:.8g})"


_ORIGIN = _Box(np.zeros(2), np.zeros(2))


def is_placed_like_a_region(points: Floats) -> bool:
    """Tell whether points lie away from 0, 0 or span the world, as degrees do. Made-up maps start near 0, 0.

    Points with a gazetteer's four to eight decimals need not lie as far from it.
    """
    points = _sample(points)
    box = _Box.around(points)
    is_whole_world = box.low[0] < -100 and box.high[0] > 100
    has_four_to_eight_decimals = (points.round(8) == points) & (points.round(3) != points)
    is_surveyed = has_four_to_eight_decimals.mean() > 0.5
    least_gap = box.width() * (0.2 if is_surveyed else 0.75)
    return bool(is_whole_world or box.gap_to(_ORIGIN) > least_gap)


def share_a_region(first: Floats, second: Floats) -> bool:
    """Tell whether two tables' points overlap, or nearly so, which two coordinate systems seldom let them."""
    first_box = _Box.around(_sample(first))
    second_box = _Box.around(_sample(second))
    return first_box.gap_to(second_box) <= max(first_box.width(), second_box.width()) / 4


def tables_far_apart(parts: InstanceParts) -> Iterator[Finding]:
    """Doubt sites that lie far from the customers, as they do with two units, swapped axes or a lost minus sign."""
    if not parts.geography:
        return
    sites = _sample(parts.geography.sites)
    customers = _sample(parts.geography.customers)
    site_box = _Box.around(sites)
    customer_box = _Box.around(customers)
    positions = f"{parts.name}: the sites lie around {site_box} and the customers around {customer_box}"
    width = max(site_box.width(), customer_box.width())

    is_spherical = parts.geography.spherical
    if is_spherical:  # The date line is no gap.
        turns = np.round((customers[:, 0] - sites[0, 0]) / 360)
        customers = customers - np.outer(turns, [360, 0])
    gap = site_box.gap_to(_Box.around(customers))

    if not is_spherical and gap and (cause := _degrees_beside_metres(sites, customers)):
        yield Finding(f"{positions}, so {cause}", "far-apart")
        return
    could_be_swapped = is_spherical or (_could_be_degrees(sites) and _could_be_degrees(customers) and gap > width)
    overlap_if_swapped = not site_box.gap_to(_Box.around(customers[:, ::-1]))
    if could_be_swapped and gap > width / 4 > 0 and overlap_if_swapped:
        axes = "latitude and longitude" if is_spherical else "x and y"
        yield Finding(f"{positions}, as if one table had {axes} swapped. If so, swap those in its header.", "far-apart")
    elif gap > _FAR_TABLE_WIDTHS * width > 0 and min(len(sites), len(customers)) > 1:
        yield Finding(
            f"{positions}, {gap / width:,.0f} times as far apart as either is wide. Look for a missing minus sign, or "
            f"name two coordinate systems by {spell('crs', 'sites=CODE,customers=CODE')}.",
            "far-apart",
        )


def _degrees_beside_metres(sites: Floats, customers: Floats) -> str | None:
    """Say which table seems to be in degrees and which in metres, and what to do, if their sizes suggest that."""
    points = {"sites": sites, "customers": customers}
    sizes = {table: np.abs(values).max() for table, values in points.items()}
    smaller, larger = sorted(sizes, key=sizes.__getitem__)
    if not (_could_be_degrees(points[smaller]) and sizes[larger] > _LEAST_METRES_PER_DEGREE * sizes[smaller]):
        return None
    example = spell("crs", f"{smaller}=EPSG:4326,{larger}=EPSG:3857")
    return (
        f"the {smaller} seem to be in degrees and the {larger} in metres. Name both coordinate systems, "
        f"as in {example}."
    )


def degrees_on_a_plane(parts: InstanceParts) -> Iterator[Finding]:
    """Doubt x and y that have the range and the decimals of degrees."""
    if not parts.geography or not parts.guessed_axes:
        return
    points = np.vstack([_sample(parts.geography.sites), _sample(parts.geography.customers)])
    if not (_could_be_degrees(points) and is_placed_like_a_region(points)):
        return
    x, y = parts.guessed_axes  # The names of the two columns, which alone put them on a plane.
    as_degrees = [
        spell("columns", f"longitude={longitude},latitude={latitude}")
        for longitude, latitude, latitudes in ((x, y, points[:, 1]), (y, x, points[:, 0]))
        if np.abs(latitudes).max() <= 90
    ]
    as_plane = spell("columns", f"x={x},y={y}")
    yield Finding(
        f"{parts.name}: x and y look like degrees, which a plane would measure wrongly. If they are degrees, "
        f"give {' or '.join(as_degrees)}; {as_plane} takes them as a plane.",
        None,
    )


def places_at_the_origin(parts: InstanceParts) -> Iterator[Finding]:
    """Doubt a place at 0, 0 that does not belong with the rest. Geocoders put there what they cannot find."""
    if not parts.geography:
        return
    tables = {"site": parts.geography.sites, "customer": parts.geography.customers}
    for role, points in tables.items():
        on_axis = np.flatnonzero(points[:, 0] == 0)
        strays = on_axis[points[on_axis, 1] == 0]
        if role == "site":
            strays = np.intersect1d(strays, parts.candidates)
        if not len(strays):
            continue
        samples = [_sample(table) for table in tables.values() if table.any()]
        others = np.vstack(samples) if samples else points
        box = _Box.around(others)
        is_far = box.gap_to(_ORIGIN) > _FAR_ORIGIN_WIDTHS * box.width() > 0
        if is_far or (parts.geography.spherical and _could_be_degrees(others)):
            more = f", as do {len(strays) - 1:,} more" if len(strays) > 1 else ""
            yield Finding(
                f"{parts.describe(role, strays[0])} lies at 0, 0{more}. Programs put an address there if they cannot "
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
