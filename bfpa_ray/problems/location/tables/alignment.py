"""Bringing the sites and the customers into one coordinate system, where a table states its own."""

from typing import NamedTuple

import numpy as np

from bfpa_ray.core.arrays import Floats
from bfpa_ray.core.doubts import doubt
from bfpa_ray.core.reading.gis.systems import DEGREES, System, label_of
from bfpa_ray.core.reading.sheets.columns import plain
from bfpa_ray.errors import InputError
from bfpa_ray.problems.location.doubts.places import share_a_region
from bfpa_ray.problems.location.tables.roles import Ground
from bfpa_ray.problems.location.tables.roster import Roster

_MOST_DISTORTION = 0.03  # The usual projections of whole continents stay within this.
_NEGLIGIBLE_DEGREES = 3e-5  # About three metres.
_SHORT_UNITS = {"metre": "m", "meter": "m", "kilometre": "km", "foot": "ft", "us survey foot": "ft"}


class Points(NamedTuple):
    """A row of (x, y) or of (longitude, latitude) for each row of a table, as far as is known."""

    roster: Roster
    values: Floats
    spherical: bool | None
    is_ordered: bool = True
    system: str | None = None  # If the file or the user states one.

    def could_be_degrees(self) -> bool:
        first, second = np.abs(self.values).max(axis=0)
        return bool((first <= 360 and second <= 90) or (not self.is_ordered and first <= 90 and second <= 360))


class Alignment(NamedTuple):
    points: list[Points]  # Both on the sphere, or both on one plane.
    unit: str = ""  # Of the plane.
    unit_in_km: float | None = None
    distortion: float = 0.0  # Of a plane that both tables were on, and that was given up for it.


def aligned(tables: list[Points]) -> Alignment:
    """Put two tables' points on the plane that they share, if it keeps distances true, and otherwise into degrees."""
    tables = [one if one.system else _with_likeliest_system(one, other) for one, other in (tables, tables[::-1])]
    systems = [None if one.system == DEGREES else System(one.system or "", one.roster.sheet.path) for one in tables]
    for points, system in zip(tables, systems, strict=True):
        if system and system.has_x_to_the_north():
            _doubt_axes(points)
    first, second = systems
    distortion = 0.0
    if first and second and first.is_degrees and first.equals(second):
        return Alignment(_as_they_are(tables, True))
    if first and second and first.is_plane and first.equals(second):
        distortion = max(first.distortion(one.values) for one in tables) if first.is_on_earth else 0.0
        if distortion <= _MOST_DISTORTION:
            unit = _SHORT_UNITS.get(first.unit.lower(), first.unit) if first.is_on_earth else ""
            return Alignment(_as_they_are(tables, False), unit, first.unit_in_km if unit else None)
    in_degrees = [_in_degrees(points, system) for points, system in zip(tables, systems, strict=True)]
    return Alignment(in_degrees, distortion=distortion)


def _with_likeliest_system(points: Points, other: Points) -> Points:
    if points.spherical:
        return points._replace(system=DEGREES)
    roster = points.roster
    stated = other.system or ""
    is_degrees = points.could_be_degrees() and (stated == DEGREES or not other.could_be_degrees())
    if not is_degrees and stated == DEGREES:
        raise InputError(
            f"{roster.sheet.path}: its coordinates are not degrees, as those of {other.roster.sheet.path} are. Name "
            f"their coordinate system, as in --crs {roster.role}s=EPSG:3857."
        )
    system = DEGREES if is_degrees else stated
    is_evident = system == stated and share_a_region(points.values, other.values)
    if is_evident or (is_degrees and roster.sheet.is_geojson):
        roster.notes.append(f"its coordinates are in {'degrees' if is_degrees else label_of(system)}")
    else:
        likeliest = "degrees" if is_degrees else f"that of {other.roster.sheet.path}"
        code = system if label_of(system) == system else "CODE"
        doubt(
            f"{roster.sheet.path}: states no coordinate system. If it is in {likeliest}, give --crs "
            f"{roster.role}s={code}; otherwise give that flag with its own system."
        )
    return points._replace(system=system)


def _doubt_axes(points: Points) -> None:
    """Ask about columns x and y in a system whose x is the northing. Surveyors write them so, and a GIS does not."""
    roster = points.roster
    if roster.grounds.get("x", Ground.CHOSEN) == Ground.CHOSEN:
        return
    if plain(roster.header[roster.roles["x"]]) in ("easting", "rechtswert"):
        return
    x, y = (roster.sheet.choice(roster.roles[axis]) for axis in "xy")
    doubt(
        f"{roster.sheet.path}: in {label_of(points.system or '')}, x is the northing, but a GIS writes the easting "
        f"there. Give --columns x={y},y={x} if {roster.sheet.label(roster.roles['x'])} is the northing, or "
        f"--columns x={x},y={y} if it is the easting. Or name the two columns easting and northing."
    )


def _as_they_are(tables: list[Points], spherical: bool) -> list[Points]:
    return [one._replace(spherical=spherical) for one in tables]


def _in_degrees(points: Points, system: System | None) -> Points:
    if system is None:
        return points._replace(spherical=True)
    values = system.in_degrees(points.values) if system.is_on_earth else np.full_like(points.values, np.inf)
    for row in np.flatnonzero(~np.isfinite(values).all(axis=1))[:1]:
        raise InputError(
            f"{points.roster.sheet.place(row)}: the point is no place on Earth in {label_of(points.system or '')}. "
            f"Mend it, or name the right system by --crs {points.roster.role}s=CODE."
        )
    is_near = np.abs(values - points.values).max() < _NEGLIGIBLE_DEGREES  # As NAD83 and ETRS89 are.
    return points._replace(values=points.values if is_near else values, spherical=True, is_ordered=True)
