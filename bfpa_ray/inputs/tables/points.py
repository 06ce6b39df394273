"""Where sites and customers are: from two columns, or from one that holds both numbers."""

import re
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from bfpa_ray.arrays import Floats
from bfpa_ray.errors import InputError, quoted
from bfpa_ray.inputs.tables.listing import Listing
from bfpa_ray.inputs.tables.names import plain
from bfpa_ray.inputs.tables.roles import POINT_ROLES, Choices, Ground
from bfpa_ray.problems.location.service.points import Geography
from bfpa_ray.wording import logger

log = logger(__name__)

_NUMBER = r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?"
_WKT = (
    rf"(?i)^(?:SRID=\d+;)?\s*(?:MULTI)?POINT\s*Z?M?\s*\(+\s*(?P<a>{_NUMBER})\s+(?P<b>{_NUMBER})(?:\s+{_NUMBER})*\s*\)+$"
)
_PAIR = rf"^[(\[]?\s*(?P<a>{_NUMBER})°?\s*[,; ]\s*(?P<b>{_NUMBER})°?\s*[)\]]?$"
# 12,5 and 1 200 are numbers; a pair has brackets, a space after its comma, or two decimal points.
_SURELY_A_PAIR = r"^[(\[]|[,;]\s|\..*\.[^,]*$|;"
_PLANAR, _SPHERICAL = ("x", "y"), ("longitude", "latitude")


class _Points(NamedTuple):
    """Rows of (x, y) or of (longitude, latitude), as far as is known."""

    values: Floats
    spherical: bool | None
    is_ordered: bool = True


def point_column(listing: Listing) -> int | None:
    for at in listing.unused():
        if pa.types.is_string((head := listing.sheet.columns[at][:20]).type):
            is_pair = pc.and_(pc.match_substring_regex(head, _PAIR), pc.match_substring_regex(head, _SURELY_A_PAIR))
            if 2 * pc.sum(pc.or_(is_pair, pc.match_substring_regex(head, _WKT))).as_py() > len(head):
                return at
    return None


def has_points(listing: Listing) -> bool:
    return bool(_pairs_in(listing) or listing.roles.keys() & set(POINT_ROLES))


def geography_of(sites: Listing, customers: Listing, chosen: Choices) -> Geography | None:
    """Read a point for each row of the tables of sites and customers."""
    if not has_points(sites) or not has_points(customers):
        return None
    pairs = [
        pair for pair in (_PLANAR, _SPHERICAL) if all(pair in (_pairs_in(one) or [pair]) for one in (sites, customers))
    ]
    pairs = [pair for pair in pairs if chosen.keys() & set(pair)] or pairs
    if len(pairs) > 1 and (_pairs_in(sites) or _pairs_in(customers)):
        raise InputError(
            f"{sites.sheet.path}: has both x/y and latitude/longitude. Choose with --columns x=NAME or latitude=NAME."
        )
    if not pairs:
        return None
    found = [_points_in(one, pairs[0]) for one in (sites, customers)]
    if len(stated := {points.spherical for points in found} - {None}) > 1:
        return None
    spherical = next(iter(stated)) if stated else all(_could_be_degrees(points) for points in found)
    if spherical and not stated and not (_is_geojson(sites) or _is_geojson(customers)):
        sheet, (at, _) = sites.sheet, _column_of(sites)
        log.warning(
            "%s: %s is taken to be in degrees. If it is on a plane, give --columns xy=%s.",
            *(sheet.path, sheet.label(at), sheet.choice(at)),
        )
    if not spherical:
        return Geography(found[0].values, found[1].values, spherical=False)
    values = [
        _longitude_first(one, own, other)
        for one, own, other in zip((sites, customers), found, found[::-1], strict=True)
    ]
    return Geography(values[0], values[1], spherical=True)


def _is_geojson(listing: Listing) -> bool:
    """Tell whether a table is GeoJSON, which has degrees by definition."""
    return listing.sheet.path.suffix.endswith("json") and _column_of(listing)[1] == "geometry"


def _pairs_in(listing: Listing) -> list[tuple[str, str]]:
    return [pair for pair in (_PLANAR, _SPHERICAL) if all(axis in listing for axis in pair)]


def _column_of(listing: Listing) -> tuple[int, str]:
    at = next(listing.roles[role] for role in POINT_ROLES if role in listing)
    return at, plain(listing.header[at])


def _points_in(listing: Listing, pair: tuple[str, str]) -> _Points:
    if pair in _pairs_in(listing):
        for axis in {*_PLANAR, *_SPHERICAL} - set(pair):
            listing.drop(axis)
        return _Points(np.column_stack([listing.numbers(axis) for axis in pair]), pair == _SPHERICAL)
    (at, name), role = _column_of(listing), next(role for role in POINT_ROLES if role in listing)
    cells = listing.sheet.columns[at].cast(pa.string()).fill_null("")
    is_wkt = bool(re.match(_WKT, cells[0].as_py()))
    parts = pc.extract_regex(cells, _WKT if is_wkt else _PAIR)
    for row in np.flatnonzero(parts.is_null().to_numpy(zero_copy_only=False))[:1]:
        raise InputError(
            f"{listing.sheet.place(row)}: {listing.sheet.label(at)} is {quoted(cells[row])}, which is not a point."
        )
    values = np.column_stack([pc.utf8_ltrim(parts.field(part), "+").cast(pa.float64()).to_numpy() for part in "ab"])
    if listing.grounds[role] != Ground.CHOSEN:
        is_lat_lon, is_lon_lat = (re.search(order, name) for order in ("lat.*(lon|lng)", "(lon|lng).*lat"))
        if not (is_lat_lon or is_lon_lat or name.endswith("xy")):
            return _Points(values, None, is_ordered=is_wkt)
        role = "xy" if name.endswith("xy") else "lon_lat" if is_wkt or is_lon_lat else "lat_lon"
    return _Points(values[:, ::-1] if role == "lat_lon" else values, role != "xy")


def _could_be_degrees(points: _Points) -> bool:
    first, second = np.abs(points.values).max(axis=0)
    return bool((first <= 360 and second <= 90) or (not points.is_ordered and first <= 90 and second <= 360))


def _longitude_first(listing: Listing, own: _Points, other: _Points) -> Floats:
    """Tell whether pairs of degrees have the longitude first.

    People write the latitude first, and programs the longitude. The ranges, or the other table, may tell which.
    """
    values = own.values
    if not own.is_ordered:
        beyond = np.abs(values).max(axis=0) > 90
        if beyond.any():
            values = values[:, ::-1] if beyond[1] else values
        elif other.is_ordered:
            centre = np.median(other.values, axis=0)
            values = min(values[:, ::-1], values, key=lambda one: float(np.abs(np.median(one, axis=0) - centre).sum()))
        else:
            values, at = values[:, ::-1], _column_of(listing)[0]
            log.warning(
                "%s: %s is taken as latitude, then longitude. For the other order give --columns lon_lat=%s.",
                *(listing.sheet.path, listing.sheet.label(at), listing.sheet.choice(at)),
            )
    for role in [role for role in POINT_ROLES if role in listing and not _pairs_in(listing)]:
        at, ground = listing.roles[role], listing.grounds[role]
        listing.drop(role)
        listing.assign("lon_lat" if values.strides[1] > 0 else "lat_lon", at, ground)
    return np.column_stack([listing.checked(axis, column) for axis, column in zip(_SPHERICAL, values.T, strict=True)])
