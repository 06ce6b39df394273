"""Where sites and customers are: from two columns, or from one that holds both numbers."""

import re
import shlex
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from bfpa_ray.core.arrays import Floats
from bfpa_ray.core.doubts import doubt
from bfpa_ray.core.reading.gis.shapes import PAIR, SHAPE, SRID, WKT_POINT, points_within
from bfpa_ray.core.reading.gis.systems import DEGREES, label_of, system_named
from bfpa_ray.core.reading.sheets.columns import plain
from bfpa_ray.errors import InputError, quoted
from bfpa_ray.problems.location.doubts.places import is_placed_like_a_region
from bfpa_ray.problems.location.service.points import Geography
from bfpa_ray.problems.location.tables.alignment import Alignment, Points, aligned
from bfpa_ray.problems.location.tables.roles import POINT_ROLES, Choices, Ground
from bfpa_ray.problems.location.tables.roster import Roster

EITHER = ""  # The key of a coordinate system that is given for whichever table states none.
_PLANAR = ("x", "y")
_SPHERICAL = ("longitude", "latitude")


class Chart(NamedTuple):
    """The points of both tables, and how distances between them are measured."""

    geography: Geography
    systems: list[str]  # Those that were stated, other than plain degrees.
    unit: str
    unit_in_km: float | None
    guessed_axes: tuple[str, str] | None = None  # How --columns names x and y, if only their names put them on a plane.
    distortion: float = 0.0  # Of a plane that both tables were on, and that was given up for it.


def has_points(roster: Roster) -> bool:
    return bool(_pairs_in(roster) or roster.roles.keys() & set(POINT_ROLES))


def chart_of(sites: Roster, customers: Roster, chosen: Choices, given: Mapping[str, str]) -> Chart:
    """Read a point for each row of the two tables. `given` has the coordinate systems that the user names."""
    rosters = sites, customers
    _prefer_shapes(rosters, chosen)
    pairs = [pair for pair in (_PLANAR, _SPHERICAL) if all(pair in (_pairs_in(one) or [pair]) for one in rosters)]
    pairs = [pair for pair in pairs if chosen.keys() & set(pair)] or pairs
    if len(pairs) > 1 and (_pairs_in(sites) or _pairs_in(customers)):
        raise InputError(
            f"{sites.sheet.path}: has both x/y and latitude/longitude. Choose with --columns x=NAME or latitude=NAME."
        )
    found = _with_systems([_points_in(one, (pairs or _pairs_in(one))[0]) for one in rosters], given)
    if any(points.system for points in found) or {points.spherical for points in found} == {True, False}:
        alignment = aligned([one._replace(system=one.system or (DEGREES if one.spherical else None)) for one in found])
    else:
        alignment = Alignment(_by_their_look(found))
    systems = [*dict.fromkeys(label_of(one.system) for one in found if one.system and one.system != DEGREES)]
    first, second = alignment.points
    if first.spherical:
        geography = Geography(_longitude_first(first, second), _longitude_first(second, first), spherical=True)
        return Chart(geography, systems, "km", 1.0, distortion=alignment.distortion)
    geography = Geography(first.values, second.values, spherical=False)
    axes = None
    if not systems and not chosen.keys() & {"x", "y", "xy"}:
        axes = _choice_of("x", rosters), _choice_of("y", rosters)
    return Chart(geography, systems, alignment.unit, alignment.unit_in_km, axes if axes and all(axes) else None)


def _choice_of(role: str, rosters: Iterable[Roster]) -> str:
    """Say how --columns names the columns that have a role in these tables."""
    names = dict.fromkeys(roster.sheet.plain_choice(roster.roles[role]) for roster in rosters if role in roster)
    return shlex.quote("|".join(names)) if names else ""


def _choice_of_cells(tables: Iterable[Points]) -> str:
    """Say how --columns names the columns that hold both coordinates in one cell."""
    rosters = [points.roster for points in tables if not _pairs_in(points.roster)]
    return shlex.quote("|".join(dict.fromkeys(roster.sheet.plain_choice(_column_of(roster)[0]) for roster in rosters)))


def _prefer_shapes(rosters: tuple[Roster, Roster], chosen: Choices) -> None:
    """Use a table's shapes in place of its x and y, unless both tables have those and they may be of another system."""
    shaped = [one for one in rosters if one.shape_column() is not None and _PLANAR in _pairs_in(one)]
    if not shaped or chosen.keys() & set(_PLANAR):
        return
    are_apart = all(
        one.sheet.system is None or (one.sheet.system == DEGREES and np.abs(one.numbers("y")).max() > 90)
        for one in shaped
    )
    if not (are_apart and all(_PLANAR in _pairs_in(one) for one in rosters)):
        for roster in shaped:
            roster.drop("x")
            roster.drop("y")
            if not _pairs_in(roster):
                roster.assign("xy", roster.shape_column() or 0)


def _with_systems(found: list[Points], given: Mapping[str, str]) -> list[Points]:
    """Apply the user's coordinate systems, and drop a file's claim of degrees that its numbers refute."""
    settled = []
    unused = set(given)
    for points in found:
        path = points.roster.sheet.path
        table = f"{points.roster.role}s"
        is_refuted = points.system == DEGREES and not points.could_be_degrees()
        is_open = (points.system is None or is_refuted) and not points.spherical
        key = table if table in given else EITHER if is_open and EITHER in given else None
        if key is not None:
            unused.discard(key)
            points = points._replace(system=system_named(given[key]))
        elif is_refuted:
            doubt(
                f"{path}: claims to be in degrees, but is not. Give --crs {table}=CODE with its true system, or "
                f"--columns xy={_choice_of_cells(found)} for a plane."
            )
            points = points._replace(system=None)
        settled.append(points)
    if unused:
        raise InputError(
            f"--crs {given[EITHER]} is for a table that states no coordinate system, and both do. To overrule one, "
            f"give --crs sites={given[EITHER]} or --crs customers={given[EITHER]}."
        )
    return settled


def _by_their_look(found: list[Points]) -> list[Points]:
    """Tell whether points are degrees where no system is stated: by their columns' names, or else by their range."""
    named = {points.spherical for points in found} - {None}
    spherical = named.pop() if (is_named := bool(named)) else all(points.could_be_degrees() for points in found)
    if spherical and not is_named and not any(points.roster.sheet.is_geojson for points in found):
        has_fractions = any((points.values % 1).any() for points in found)
        if not (has_fractions and all(is_placed_like_a_region(points.values) for points in found)):
            sheet = found[0].roster.sheet
            cells = _choice_of_cells(found)
            other_order = "" if all(points.is_ordered for points in found) else f" or --columns lat_lon={cells}"
            doubt(
                f"{sheet.path}: {sheet.label(_column_of(found[0].roster)[0])} could be on a plane or in degrees. Give "
                f"--columns xy={cells} for a plane, and --columns lon_lat={cells}{other_order} for degrees."
            )
    return [points._replace(spherical=spherical) for points in found]


def _pairs_in(roster: Roster) -> list[tuple[str, str]]:
    return [pair for pair in (_PLANAR, _SPHERICAL) if all(axis in roster for axis in pair)]


def _column_of(roster: Roster) -> tuple[int, str]:
    at = next(roster.roles[role] for role in POINT_ROLES if role in roster)
    return at, plain(roster.header[at])


def _points_in(roster: Roster, pair: tuple[str, str]) -> Points:
    if pair in _pairs_in(roster):
        for axis in {*_PLANAR, *_SPHERICAL} - set(pair):
            roster.drop(axis)
        if pair == _SPHERICAL and _is_a_grid(roster):
            return Points(roster, np.column_stack([roster.unchecked(axis) for axis in pair]), spherical=False)
        return Points(roster, np.column_stack([roster.numbers(axis) for axis in pair]), pair == _SPHERICAL)
    at, name = _column_of(roster)
    role = next(role for role in POINT_ROLES if role in roster)
    cells = roster.sheet.columns[at].cast(pa.string()).fill_null("")
    are_shapes = at == roster.shape_column() or pc.any(pc.match_substring_regex(cells[:20], SHAPE)).as_py()
    values, system = _read_cells(roster, at, cells, are_shapes)
    if roster.grounds[role] != Ground.CHOSEN:
        is_lat_lon, is_lon_lat = (re.search(order, name) for order in ("lat.*(lon|lng)", "(lon|lng).*lat"))
        if system or not (is_lat_lon or is_lon_lat or name.endswith("xy")):
            return Points(roster, values, None, are_shapes, system)
        role = "xy" if name.endswith("xy") else "lon_lat" if are_shapes or is_lon_lat else "lat_lon"
    values = values[:, ::-1] if role == "lat_lon" else values
    system = None if system == DEGREES else system
    return Points(roster, values, role != "xy", system=system)


def _is_a_grid(roster: Roster) -> bool:
    """Tell whether most of the latitudes are far past any degrees, and if so, ask what they are."""
    if np.median(np.abs(roster.unchecked("latitude"))) > 360:
        x, y = (roster.sheet.choice(roster.roles[axis]) for axis in _SPHERICAL)
        doubt(
            f"{roster.sheet.path}: {roster.sheet.label(roster.roles['latitude'])} is too large for degrees. If these "
            f"are the coordinates of a grid, give --columns x={x},y={y}; if they have lost their decimal marks, put "
            "those back."
        )
        return True
    return False


def _read_cells(roster: Roster, at: int, cells: pa.Array, are_shapes: bool) -> tuple[Floats, str | None]:
    """Read the points in one column, and the coordinate system that its cells or its file state."""
    sheet = roster.sheet
    parts = pc.extract_regex(cells, WKT_POINT if are_shapes else PAIR)
    codes = {*map(int, pc.extract_regex(cells, SRID).drop_null().field("code").unique().to_pylist())} - {0}
    is_readable = pc.match_substring_regex(cells, SHAPE) if are_shapes and parts.null_count else parts.is_valid()
    for row in np.flatnonzero(~is_readable.to_numpy(zero_copy_only=False))[:1]:
        raise InputError(
            f"{sheet.place(row)}: {sheet.label(at)} is {quoted(cells[row])}, which is not a point. Fill one in, or "
            "delete the row."
        )
    if parts.null_count:
        values, more = points_within(cells.to_pylist(), lambda row: f"{sheet.place(row)}: {sheet.label(at)}")
        roster.notes.append("each shape stands for a point within it")
        codes |= more
    else:
        values = np.column_stack([pc.utf8_ltrim(parts.field(one), "+").cast(pa.float64()).to_numpy() for one in "ab"])
    if len(codes) > 1:
        raise InputError(f"{sheet.path}: {sheet.label(at)} has the SRIDs {sorted(codes)}. Convert it to one of them.")
    return values, system_named(codes.pop()) if codes else sheet.system if at == roster.shape_column() else None


def _longitude_first(own: Points, other: Points) -> Floats:
    """Tell whether pairs of degrees have the longitude first.

    People write the latitude first, and programs the longitude. The ranges, or the other table, may tell which.
    """
    roster = own.roster
    values = own.values
    if not own.is_ordered:
        beyond = np.abs(values).max(axis=0) > 90
        if beyond.any():
            values = values[:, ::-1] if beyond[1] else values
        elif other.is_ordered:
            centre = np.median(other.values, axis=0)
            values = min(values[:, ::-1], values, key=lambda one: float(np.abs(np.median(one, axis=0) - centre).sum()))
        else:
            cells = _choice_of_cells([own, other])
            doubt(
                f"{roster.sheet.path}: {roster.sheet.label(_column_of(roster)[0])} could have the latitude or the "
                f"longitude first. Give --columns lat_lon={cells} or --columns lon_lat={cells} to say which."
            )
            values = values[:, ::-1]
    for role in [role for role in POINT_ROLES if role in roster and not _pairs_in(roster)]:
        at = roster.roles[role]
        ground = roster.grounds[role]
        roster.drop(role)
        roster.assign("lon_lat" if values.strides[1] > 0 else "lat_lon", at, ground)
    return np.column_stack([roster.checked(axis, column) for axis, column in zip(_SPHERICAL, values.T, strict=True)])
