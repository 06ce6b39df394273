"""Bringing the sites and the customers into one coordinate system, where a table states its own.

Points are *spherical* if they are degrees of longitude and latitude. To *doubt* input, or to ask about it, is to refuse
it and name the option for each reading.
"""

from typing import NamedTuple

import numpy as np

from bfpa_ray.core.doubts import refuse_doubtful
from bfpa_ray.core.reading.gis.systems import WGS84, System, label_of
from bfpa_ray.core.reading.sheets.columns import normalised
from bfpa_ray.core.wording import spell
from bfpa_ray.errors import InputError
from bfpa_ray.problems.location.doubts.places import share_a_region
from bfpa_ray.problems.location.tables.points import Points

_MOST_DISTORTION = 0.03  # As a share of a distance. The usual projections of whole continents stay within this.
_NEGLIGIBLE_DEGREES = 3e-5  # About three metres.
_SHORT_UNITS = {"metre": "m", "meter": "m", "kilometre": "km", "foot": "ft", "us survey foot": "ft"}


class CommonSystem(NamedTuple):
    """The points of two tables, both on the sphere or both on one plane.

    Attributes:
        unit: That of the plane; empty if it is not known.
        distortion: The greatest share by which distances are wrong on a plane that both tables were on, and that was
            given up for that reason.
    """

    sites: Points
    customers: Points
    unit: str = ""
    unit_in_km: float | None = None
    distortion: float = 0.0


def in_common_system(sites: Points, customers: Points) -> CommonSystem:
    """Put two tables' points on the plane that they share, if it keeps distances true, and otherwise into degrees."""
    sites = _with_degrees_stated(sites)
    customers = _with_degrees_stated(customers)
    if not sites.system:
        sites = _with_likeliest_system(sites, customers)
    elif not customers.system:
        customers = _with_likeliest_system(customers, sites)
    site_system = _look_up_system(sites)
    customer_system = _look_up_system(customers)
    for points, system in ((sites, site_system), (customers, customer_system)):
        if system and system.has_x_to_the_north():
            _doubt_axes(points)

    distortion = 0.0
    if site_system and customer_system and site_system.equals(customer_system):
        if site_system.is_degrees:
            return CommonSystem(sites._replace(spherical=True), customers._replace(spherical=True))
        if site_system.is_plane:
            on_plane = CommonSystem(sites._replace(spherical=False), customers._replace(spherical=False))
            if not site_system.is_on_earth:
                return on_plane
            distortion = max(site_system.distortion(sites.values), site_system.distortion(customers.values))
            if distortion <= _MOST_DISTORTION:
                unit = _SHORT_UNITS.get(site_system.unit.lower(), site_system.unit)
                return on_plane._replace(unit=unit, unit_in_km=site_system.unit_in_km if unit else None)
    return CommonSystem(_in_degrees(sites, site_system), _in_degrees(customers, customer_system), distortion=distortion)


def _with_degrees_stated(points: Points) -> Points:
    return points._replace(system=WGS84) if points.spherical and not points.system else points


def _look_up_system(points: Points) -> System | None:
    """Ask pyproj about a table's system; but return None for plain degrees, which need no library."""
    return None if points.system == WGS84 else System(points.system or "", points.table.sheet.path)


def _with_likeliest_system(points: Points, other: Points) -> Points:
    """Give a table that states no system that of the other one, or degrees. Ask, unless that is evident."""
    table = points.table
    other_path = other.table.sheet.path
    other_system = other.system or ""
    is_degrees = points.could_be_degrees() and (other_system == WGS84 or not other.could_be_degrees())
    if not is_degrees and other_system == WGS84:
        raise InputError(
            f"{table.sheet.path}: its coordinates are not degrees, as those of {other_path} are. Name their "
            f"coordinate system, as in {_spell_system(points, 'EPSG:3857')}."
        )
    system = WGS84 if is_degrees else other_system
    is_evident = system == other_system and share_a_region(points.values, other.values)
    if is_evident or (is_degrees and table.sheet.is_geojson):
        table.notes.append(f"its coordinates are in {'degrees' if is_degrees else label_of(system)}")
    else:
        likeliest = "degrees" if is_degrees else f"that of {other_path}"
        code = system if label_of(system) == system else "CODE"
        refuse_doubtful(
            f"{table.sheet.path}: states no coordinate system. If it is in {likeliest}, give "
            f"{_spell_system(points, code)}; otherwise give that flag with its own system."
        )
    return points._replace(system=system)


def _doubt_axes(points: Points) -> None:
    """Ask about columns x and y in a system whose x is the northing. Surveyors write them so, and a GIS does not."""
    table = points.table
    if not table.is_inferred("x") or normalised(table.name_of("x")) in ("easting", "rechtswert"):
        return
    x = table.choice_of("x")
    y = table.choice_of("y")
    refuse_doubtful(
        f"{table.sheet.path}: in {label_of(points.system or '')}, x is the northing, but a GIS writes the easting "
        f"there. Give {spell('columns', f'x={y},y={x}')} if {table.label_of('x')} is the northing, or "
        f"{spell('columns', f'x={x},y={y}')} if it is the easting. Or name the two columns easting and northing."
    )


def _in_degrees(points: Points, system: System | None) -> Points:
    if system is None:
        return points._replace(spherical=True)
    values = system.in_degrees(points.values) if system.is_on_earth else np.full_like(points.values, np.inf)
    is_on_earth = np.isfinite(values).all(axis=1)
    if not is_on_earth.all():
        file_and_line = points.table.sheet.file_and_line(int(is_on_earth.argmin()))
        raise InputError(
            f"{file_and_line}: the point is no place on Earth in {label_of(points.system or '')}. Mend it, or name the "
            f"right system by {_spell_system(points, 'CODE')}."
        )
    is_near = np.abs(values - points.values).max() < _NEGLIGIBLE_DEGREES  # As NAD83 and ETRS89 are.
    # They are ordered, in that the longitude is known to come first.
    return points._replace(values=points.values if is_near else values, spherical=True, is_ordered=True)


def _spell_system(points: Points, code: str) -> str:
    """Write the option that names the coordinate system of one table."""
    return spell("crs", f"{points.table.role}s={code}")
