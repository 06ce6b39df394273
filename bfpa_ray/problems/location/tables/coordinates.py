"""The points of the sites and of the customers together: whether they are degrees, and how distances are measured.

A *role* is what a column holds: an axis such as "x", or both coordinates, as "xy", "lon_lat" and "lat_lon" do. `chosen`
has the user's name of a column for some roles. A *system* is a coordinate system, and *shapes* are a GIS file's
geometries. Points are *ordered* if it is known which coordinate comes first. A table's own `role` is "site" or
"customer".
"""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from bfpa_ray.core.arrays import Floats
from bfpa_ray.core.doubts import refuse_doubtful
from bfpa_ray.core.reading.gis.systems import WGS84, label_of, system_named
from bfpa_ray.core.wording import spell
from bfpa_ray.errors import InputError
from bfpa_ray.problems.location.doubts.advice import spell_column
from bfpa_ray.problems.location.doubts.places import is_placed_like_a_region
from bfpa_ray.problems.location.instance import check_size
from bfpa_ray.problems.location.service.points import Geography, PointService
from bfpa_ray.problems.location.tables.ids import SitesOrCustomers
from bfpa_ray.problems.location.tables.network import Network
from bfpa_ray.problems.location.tables.place_table import PlaceTable
from bfpa_ray.problems.location.tables.points import PLANAR, SPHERICAL, Axes, Points, axes_in, point_role, read_points
from bfpa_ray.problems.location.tables.reprojection import CommonSystem, in_common_system
from bfpa_ray.problems.location.tables.roles import POINT_ROLES, Choices
from bfpa_ray.problems.location.tables.spec import EITHER_TABLE

_ROUNDING_IN_WORDS = {"none": "", "floor": " rounded down", "nearest": " rounded to whole numbers"}


class Coordinates(NamedTuple):
    """The points of both tables in one coordinate system, and what is known of its distances.

    Attributes:
        systems: The names of the systems that were stated, other than plain degrees.
        unit: That of distances; empty if it is not known.
        guessed_axes: How the option `columns` names x and y, if only their names put them on a plane.
        distortion: The share by which distances are wrong on a plane that both tables were on, and that was given up
            for that reason.
    """

    geography: Geography
    systems: list[str]
    unit: str
    unit_in_km: float | None
    guessed_axes: tuple[str, str] | None = None
    distortion: float = 0.0


def read_coordinates(
    sites: PlaceTable, customers: PlaceTable, chosen: Choices, given_systems: Mapping[str, str]
) -> Coordinates:
    """Read a point for each row of the two tables. `given_systems` is the value of the option `crs`."""
    tables = [sites, customers]
    _prefer_shapes(tables, chosen)
    shared_axes = _shared_axes(tables, chosen)
    point_sets = [read_points(table, shared_axes or axes_in(table)[0]) for table in tables]
    point_sets = _with_given_systems(point_sets, given_systems)
    stated = [points.system for points in point_sets if points.system]
    systems = list(dict.fromkeys(label_of(system) for system in stated if system != WGS84))

    are_mixed = {points.spherical for points in point_sets} == {True, False}
    common = in_common_system(*point_sets) if stated or are_mixed else _without_a_system(point_sets)
    if common.sites.spherical:
        site_points = _longitude_first(common.sites, common.customers)
        customer_points = _longitude_first(common.customers, common.sites)
        geography = Geography(site_points, customer_points, spherical=True)
        return Coordinates(geography, systems, unit="km", unit_in_km=1.0, distortion=common.distortion)
    geography = Geography(common.sites.values, common.customers.values, spherical=False)
    guessed_axes = None if systems else _guessed_axes(tables, chosen)
    return Coordinates(geography, systems, common.unit, common.unit_in_km, guessed_axes)


def from_coordinates(
    sites: SitesOrCustomers, customers: SitesOrCustomers, coordinates: Coordinates, rounding: str
) -> Network:
    """Make the network whose costs are the distances between points."""
    check_size(sites.file_and_line(0), sites.count, customers.count, as_matrix=False)
    if coordinates.geography.spherical:
        summary = "great-circle km"
    elif coordinates.unit:
        summary = f"Euclidean distance in {coordinates.unit}"
    else:
        summary = "Euclidean distance"
    summary += _ROUNDING_IN_WORDS[rounding]
    if coordinates.systems:
        summary += f" (from {' and '.join(coordinates.systems)})"
    service = PointService(coordinates.geography, rounding).with_lengths_as_distances(coordinates.unit)
    return Network(sites, customers, service, summary)


def _prefer_shapes(tables: Sequence[PlaceTable], chosen: Choices) -> None:
    """Use a table's shapes in place of its x and y, unless both tables have those and they may be of another system."""
    with_shapes_and_xy = [table for table in tables if table.shape_column() is not None and PLANAR in axes_in(table)]
    if not with_shapes_and_xy or chosen.keys() & set(PLANAR):
        return

    def may_be_of_another_system(table: PlaceTable) -> bool:
        system = table.sheet.system
        return system is None or (system == WGS84 and np.abs(table.numbers("y")).max() > 90)

    if all(map(may_be_of_another_system, with_shapes_and_xy)) and all(PLANAR in axes_in(table) for table in tables):
        return
    for table in with_shapes_and_xy:
        table.drop("x")
        table.drop("y")
        if not axes_in(table):
            table.assign("xy", table.shape_column() or 0)


def _shared_axes(tables: Sequence[PlaceTable], chosen: Choices) -> Axes | None:
    """Choose the pair of axes that every table with two columns of coordinates has; None if they differ."""
    axes_of_each = [axes_in(table) for table in tables if axes_in(table)]
    shared = [axes for axes in (PLANAR, SPHERICAL) if all(axes in available for available in axes_of_each)]
    shared = [axes for axes in shared if chosen.keys() & set(axes)] or shared
    if len(shared) > 1 and axes_of_each:
        raise InputError(
            f"{tables[0].sheet.path}: has both x/y and latitude/longitude. Choose with {spell_column('x', 'NAME')} or "
            f"{spell_column('latitude', 'NAME')}."
        )
    return shared[0] if shared else None


def _with_given_systems(point_sets: list[Points], given_systems: Mapping[str, str]) -> list[Points]:
    """Apply the user's coordinate systems, and drop a file's claim of degrees that its numbers refute."""
    settled = []
    is_general_system_used = False
    for points in point_sets:
        table_kind = f"{points.table.role}s"
        is_refuted = points.system == WGS84 and not points.could_be_degrees()
        lacks_system = (points.system is None or is_refuted) and not points.spherical
        system = points.system
        if table_kind in given_systems:
            system = system_named(given_systems[table_kind])
        elif lacks_system and EITHER_TABLE in given_systems:
            system = system_named(given_systems[EITHER_TABLE])
            is_general_system_used = True
        elif is_refuted:
            refuse_doubtful(
                f"{points.table.sheet.path}: claims to be in degrees, but is not. Give "
                f"{spell('crs', f'{table_kind}=CODE')} with its true system, or "
                f"{spell_column('xy', _choice_of_cells(point_sets))} for a plane."
            )
            system = None
        settled.append(points._replace(system=system))
    if EITHER_TABLE in given_systems and not is_general_system_used:
        code = given_systems[EITHER_TABLE]
        raise InputError(
            f"{spell('crs', code)} is for a table that states no coordinate system, and both do. To overrule one, "
            f"give {spell('crs', f'sites={code}')} or {spell('crs', f'customers={code}')}."
        )
    return settled


def _without_a_system(point_sets: list[Points]) -> CommonSystem:
    """Tell whether points are degrees where no system is stated: by their columns' names, or else by their range."""
    by_names = [points.spherical for points in point_sets if points.spherical is not None]
    spherical = by_names[0] if by_names else all(points.could_be_degrees() for points in point_sets)
    if spherical and not by_names and not _are_evidently_degrees(point_sets):
        table = point_sets[0].table
        column_names = _choice_of_cells(point_sets)
        as_degrees = spell_column("lon_lat", column_names)
        if not all(points.is_ordered for points in point_sets):
            as_degrees += f" or {spell_column('lat_lon', column_names)}"
        refuse_doubtful(
            f"{table.sheet.path}: {table.label_of(point_role(table))} could be on a plane or in degrees. Give "
            f"{spell_column('xy', column_names)} for a plane, and {as_degrees} for degrees."
        )
    sites, customers = (points._replace(spherical=spherical) for points in point_sets)
    return CommonSystem(sites, customers)


def _are_evidently_degrees(point_sets: list[Points]) -> bool:
    if any(points.table.sheet.is_geojson for points in point_sets):
        return True
    has_fractions = any((points.values % 1).any() for points in point_sets)
    return has_fractions and all(is_placed_like_a_region(points.values) for points in point_sets)


def _longitude_first(points: Points, other: Points) -> Floats:
    """Return a table's degrees with the longitude first, and refuse any that are out of range."""
    table = points.table
    values = points.values
    if not points.is_ordered and _has_latitude_first(points, other):
        values = values[:, ::-1]
    if not axes_in(table):
        # The summary names the order in the cells. Swapping, here or in reading, leaves a view that runs backwards.
        role_as_read = "lon_lat" if values.strides[1] > 0 else "lat_lon"
        for role in [role for role in POINT_ROLES if role in table]:
            column = table.roles[role]
            evidence = table.evidence[role]
            table.drop(role)
            table.assign(role_as_read, column, evidence)
    longitudes, latitudes = values.T
    return np.column_stack([table.checked("longitude", longitudes), table.checked("latitude", latitudes)])


def _has_latitude_first(points: Points, other: Points) -> bool:
    """Tell the order of pairs of degrees.

    People write the latitude first, and programs the longitude. The ranges, or the other table, may tell which.
    """
    is_past_a_pole = np.abs(points.values).max(axis=0) > 90
    if is_past_a_pole.any():
        return bool(is_past_a_pole[1])
    if other.is_ordered:
        centre = np.median(points.values, axis=0)
        other_centre = np.median(other.values, axis=0)
        return bool(np.abs(centre[::-1] - other_centre).sum() <= np.abs(centre - other_centre).sum())
    table = points.table
    column_names = _choice_of_cells([points, other])
    refuse_doubtful(
        f"{table.sheet.path}: {table.label_of(point_role(table))} could have the latitude or the longitude first. "
        f"Give {spell_column('lat_lon', column_names)} or {spell_column('lon_lat', column_names)} to say which."
    )
    return True


def _guessed_axes(tables: Sequence[PlaceTable], chosen: Choices) -> tuple[str, str] | None:
    """Say how the option `columns` names the columns x and y, unless there are none or the user chose them."""
    if chosen.keys() & {"x", "y", "xy"}:
        return None
    x, y = (_joined(table.choice_of(axis) for table in tables if axis in table) for axis in PLANAR)
    return (x, y) if x and y else None


def _choice_of_cells(point_sets: Iterable[Points]) -> str:
    """Say how the option `columns` names the columns that hold both coordinates in one cell."""
    tables = [points.table for points in point_sets if not axes_in(points.table)]
    return _joined(table.choice_of(point_role(table)) for table in tables)


def _joined(names: Iterable[str]) -> str:
    """Write one choice that fits the columns of these names in several tables."""
    return "|".join(dict.fromkeys(names))
