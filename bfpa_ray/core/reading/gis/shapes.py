"""A place in one cell of a table: a pair of numbers, or a shape as WKT, GeoJSON, or WKB in hexadecimal."""

import re
import struct
from collections.abc import Callable
from types import ModuleType
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from bfpa_ray.core.arrays import Floats
from bfpa_ray.core.reading.gis.libraries import library
from bfpa_ray.core.wording import quoted
from bfpa_ray.errors import InputError

_NUMBER = r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?"
WKT_POINT = (
    rf"(?i)^(?:SRID=\d+;)?\s*(?:MULTI)?POINT\s*Z?M?\s*\(+\s*(?P<a>{_NUMBER})\s+(?P<b>{_NUMBER})(?:\s+{_NUMBER})*\s*\)+$"
)
PAIR = rf"^[(\[]?\s*(?P<a>{_NUMBER})°?\s*[,; ]\s*(?P<b>{_NUMBER})°?\s*[)\]]?$"
# 12,5 and 1 200 are numbers; a pair has brackets, a space after its comma, or two decimal points.
_SURELY_A_PAIR = r"^[(\[]|[,;]\s|\..*\.[^,]*$|;"
SHAPE = (
    r"(?i)^(?:SRID=\d+;)?\s*(?:(?:MULTI)?(?:POINT|LINESTRING|POLYGON)|GEOMETRYCOLLECTION)\s*Z?M?\s*\("
    r'|^\{.*"(?:coordinates|geometries)"'
    r"|^(?:010[1-7]0000|01[0-9A-F]{2}0[37B]00|00[0-9A-F]0000)[0-9A-F]{34,}$"
)
SRID = r"(?i)^SRID=(?P<code>\d+);"
# The header of a plain point in WKB, in either byte order, with the layout of the two numbers after it.
_WKB_POINT_LAYOUTS = {b"\x01\x01\0\0\0": "<2d", b"\0\0\0\0\x01": ">2d"}
_WKB_HEADER_BYTES = 5
_WKB_POINT_BYTES = 21
_SAMPLE_ROWS = 20


def holds_places(column: pa.Array) -> bool:
    """Tell whether most of a column's first cells are shapes or pairs of numbers."""
    if not pa.types.is_string(column.type):
        return False
    sample = column[:_SAMPLE_ROWS]
    is_pair = pc.and_(pc.match_substring_regex(sample, PAIR), pc.match_substring_regex(sample, _SURELY_A_PAIR))
    is_place = pc.or_(is_pair, pc.match_substring_regex(sample, SHAPE))
    return bool(2 * pc.sum(is_place).as_py() > len(sample))


def point_text(x: float, y: float) -> str:
    """Write a point as WKT, with all its digits."""
    return f"POINT ({float(x)!r} {float(y)!r})"


def binary_text(value: bytes) -> str:
    """Write a binary cell as text. A plain point becomes WKT, so that it is read without Shapely."""
    layout = _WKB_POINT_LAYOUTS.get(value[:_WKB_HEADER_BYTES])
    if layout and len(value) == _WKB_POINT_BYTES:
        x, y = struct.unpack(layout, value[_WKB_HEADER_BYTES:])
        return point_text(x, y)
    if re.match(SHAPE, value[:_WKB_POINT_BYTES].hex()):
        return value.hex()
    return value.decode(errors="replace")


def points_within(cells: list[str], describe: Callable[[int], str]) -> tuple[Floats, set[int]]:
    """Find a point within each shape, which is its centroid if that will do. Also return the SRIDs that they state.

    `describe` names the cell in a row, for messages.
    """
    shapely = library("shapely", f"{describe(0)} holds areas or other shapes")
    with np.errstate(invalid="ignore"):
        shapes = np.array([_parse_shape(shapely, cell) for cell in cells], object)

    is_faulty = shapely.is_missing(shapes) | shapely.is_empty(shapes)
    corners, rows_of_corners = shapely.get_coordinates(shapes, return_index=True)
    is_finite = np.isfinite(corners).all(axis=1)
    is_faulty[rows_of_corners[~is_finite]] = True
    if is_faulty.any():
        row = int(is_faulty.argmax())
        raise InputError(f"{describe(row)} is {quoted(cells[row])}, which is no place. Mend it, or delete the row.")

    srids = set(shapely.get_srid(shapes).tolist()) - {0}
    is_invalid = ~shapely.is_valid(shapes)
    shapes[is_invalid] = shapely.make_valid(shapes[is_invalid])
    points = shapely.centroid(shapes)
    is_outside = ~shapely.intersects(shapes, points)
    points[is_outside] = shapely.point_on_surface(shapes[is_outside])
    return np.column_stack([shapely.get_x(points), shapely.get_y(points)]), srids


def _parse_shape(shapely: ModuleType, cell: str) -> Any:
    """Parse GeoJSON, WKB in hexadecimal, or WKT. Return None if the cell is no valid shape."""
    if cell.startswith("{"):
        return shapely.from_geojson(cell, on_invalid="ignore")
    if cell.startswith("0"):
        return shapely.from_wkb(cell, on_invalid="ignore")
    return shapely.from_wkt(re.sub(SRID, "", cell), on_invalid="ignore")
