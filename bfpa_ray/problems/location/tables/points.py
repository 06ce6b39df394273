"""Reading the points of one table: from two columns, or from one that holds both numbers or a shape.

A *shape* is a geometry, as in WKT. A *role* is what a column holds: an axis such as "x", or both coordinates, as "xy",
"lon_lat" and "lat_lon" do. It is *inferred* unless the user chose the column.
"""

import re
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from bfpa_ray.core.arrays import Floats
from bfpa_ray.core.doubts import refuse_doubtful
from bfpa_ray.core.reading.gis.shapes import PAIR, SHAPE, SRID, WKT_POINT, points_within
from bfpa_ray.core.reading.gis.systems import WGS84, system_named
from bfpa_ray.core.reading.sheets.columns import normalised
from bfpa_ray.core.wording import quoted, spell
from bfpa_ray.errors import InputError
from bfpa_ray.problems.location.tables.place_table import PlaceTable
from bfpa_ray.problems.location.tables.roles import AXIS_ROLES, POINT_ROLES

Axes = tuple[str, str]  # The roles of two columns of coordinates.

PLANAR: Axes = ("x", "y")
SPHERICAL: Axes = ("longitude", "latitude")
_CELLS_LOOKED_AT = 20


class Points(NamedTuple):
    """A point for each row of a table, with as much as is known of their meaning.

    Attributes:
        values: Rows of (x, y) or of (longitude, latitude).
        spherical: Whether they are degrees; None if nothing has told yet.
        is_ordered: False if the latitude may come first.
        system: Their coordinate system, if the file or the user states one.
    """

    table: PlaceTable
    values: Floats
    spherical: bool | None
    is_ordered: bool = True
    system: str | None = None

    def could_be_degrees(self) -> bool:
        first, second = np.abs(self.values).max(axis=0)
        fit_as_they_are = first <= 360 and second <= 90
        fit_swapped = first <= 90 and second <= 360
        return bool(fit_as_they_are or (fit_swapped and not self.is_ordered))


def has_points(table: PlaceTable) -> bool:
    return bool(axes_in(table)) or table.has_any(*POINT_ROLES)


def axes_in(table: PlaceTable) -> list[Axes]:
    """List the pairs of axes for which a table has both columns."""
    return [axes for axes in (PLANAR, SPHERICAL) if all(axis in table for axis in axes)]


def point_role(table: PlaceTable) -> str:
    """Return the role of the column that has both coordinates in each cell. The table must have one."""
    return next(role for role in POINT_ROLES if role in table)


def read_points(table: PlaceTable, axes: Axes) -> Points:
    """Read a table's points from the columns of these axes; or, if it lacks those, from its one column of points."""
    return _from_two_columns(table, axes) if axes in axes_in(table) else _from_one_column(table)


def _from_two_columns(table: PlaceTable, axes: Axes) -> Points:
    for axis in AXIS_ROLES:
        if axis not in axes:
            table.drop(axis)
    if axes == SPHERICAL and np.median(np.abs(table.unchecked_numbers("latitude"))) > 360:
        _doubt_huge_latitudes(table)
        return Points(table, np.column_stack([table.unchecked_numbers(axis) for axis in axes]), spherical=False)
    return Points(table, np.column_stack([table.numbers(axis) for axis in axes]), spherical=axes == SPHERICAL)


def _doubt_huge_latitudes(table: PlaceTable) -> None:
    as_grid = spell("columns", f"x={table.choice_of('longitude')},y={table.choice_of('latitude')}")
    refuse_doubtful(
        f"{table.sheet.path}: {table.label_of('latitude')} is too large for degrees. If these are the coordinates of "
        f"a grid, give {as_grid}; if they have lost their decimal marks, put those back."
    )


def _from_one_column(table: PlaceTable) -> Points:
    role = point_role(table)
    column = table.roles[role]
    cells = table.sheet.columns[column].cast(pa.string()).fill_null("")
    is_declared = column == table.shape_column()
    are_shapes = is_declared or pc.any(pc.match_substring_regex(cells[:_CELLS_LOOKED_AT], SHAPE)).as_py()
    values, system = _read_cells(table, column, cells, are_shapes)
    if table.is_inferred(role):
        named_role = _role_by_name(table.header[column], are_shapes)
        if system or named_role is None:
            return Points(table, values, spherical=None, is_ordered=are_shapes, system=system)
        role = named_role
    if role == "lat_lon":
        values = values[:, ::-1]
    return Points(table, values, spherical=role != "xy", system=None if system == WGS84 else system)


def _role_by_name(name: str, are_shapes: bool) -> str | None:
    """Tell from a name such as "lat_long" which two numbers a column's cells hold."""
    name = normalised(name)
    if name.endswith("xy"):
        return "xy"
    if re.search("(lon|lng).*lat", name):
        return "lon_lat"
    if re.search("lat.*(lon|lng)", name):
        return "lon_lat" if are_shapes else "lat_lon"  # A shape has the longitude first, whatever it is called.
    return None


def _read_cells(table: PlaceTable, column: int, cells: pa.Array, are_shapes: bool) -> tuple[Floats, str | None]:
    """Read the points in one column, and the coordinate system that its cells or its file state."""
    sheet = table.sheet

    def describe(row: int) -> str:
        return f"{sheet.file_and_line(row)}: {sheet.label(column)}"

    pairs = pc.extract_regex(cells, WKT_POINT if are_shapes else PAIR)
    written_srids = pc.extract_regex(cells, SRID).drop_null().field("code").unique().to_pylist()
    srids = {int(srid) for srid in written_srids} - {0}
    has_other_shapes = are_shapes and pairs.null_count > 0
    readable = pc.match_substring_regex(cells, SHAPE) if has_other_shapes else pairs.is_valid()
    is_readable = readable.to_numpy(zero_copy_only=False)
    if not is_readable.all():
        row = int(is_readable.argmin())
        raise InputError(
            f"{describe(row)} is {quoted(cells[row])}, which is not a point. Fill one in, or delete the row."
        )

    if has_other_shapes:
        values, srids_of_shapes = points_within(cells.to_pylist(), describe)
        table.notes.append("each shape stands for a point within it")
        srids |= srids_of_shapes
    else:
        texts = [pc.utf8_ltrim(pairs.field(group), "+") for group in ("a", "b")]
        values = np.column_stack([text.cast(pa.float64()).to_numpy() for text in texts])

    if len(srids) > 1:
        raise InputError(
            f"{sheet.path}: {sheet.label(column)} has the SRIDs {sorted(srids)}. Convert it to one of them."
        )
    if srids:
        return values, system_named(srids.pop())
    return values, sheet.system if column == table.shape_column() else None
