"""Tables whose cells have types: Parquet files and data frames.

*Shapes* are geometries, such as points and polygons. A sheet's `geometry` names their column, and its `system` is their
coordinate system.
"""

import json
import math
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from bfpa_ray.core.reading.gis.shapes import binary_text, point_text
from bfpa_ray.core.reading.gis.systems import WGS84, system_named
from bfpa_ray.core.reading.sheets.numbers import DURATIONS_NOTE
from bfpa_ray.core.reading.sheets.sheet import Sheet, check_cells, typed_text

_PER_SECOND = {"s": 1, "ms": 1e3, "us": 1e6, "ns": 1e9}


def from_parquet(path: Path, content: bytes) -> Sheet:
    """Read a Parquet file. Its shapes may be declared by GeoParquet's metadata, or by Parquet's own types."""
    file = pq.ParquetFile(pa.BufferReader(content))
    check_cells(path, file.metadata.num_rows * file.metadata.num_columns)  # Refuses too large a table.
    sheet = from_arrow(path, file.read())
    if sheet.geometry:
        return sheet
    for position in range(len(file.schema)):
        column = file.schema.column(position)
        logical_type = json.loads(column.logical_type.to_json())
        if logical_type["Type"] in ("Geometry", "Geography"):
            return replace(sheet, geometry=column.name, system=system_named(logical_type.get("crs") or WGS84))
    return sheet


def from_frame(path: Path, frame: Any) -> Sheet:
    """Convert a frame or series of pandas, or whatever else Arrow can make a table of. `path` is only for messages."""
    if hasattr(frame, "iloc"):
        return _from_pandas(path, frame)
    return from_arrow(path, pa.table(frame))


def from_arrow(path: Path, table: pa.Table) -> Sheet:
    """Convert an Arrow table. `path` is only for messages."""
    stored_names = table.column_names
    pandas_index = (table.schema.pandas_metadata or {}).get("index_columns", [])
    # pandas stores a frame's labels last; a matrix has them first.
    order = sorted(range(table.num_columns), key=lambda position: stored_names[position] not in pandas_index)
    header = []
    columns = []
    for position in order:
        name = stored_names[position]
        header.append("" if name.startswith("__index_level_") else name.strip())
        columns.append(_plain_column(table.column(position).combine_chunks()))
    geometry, system = _declared_geometry(table.schema)
    note = DURATIONS_NOTE if any(map(pa.types.is_duration, table.schema.types)) else ""
    return Sheet(path, columns, np.arange(1, table.num_rows + 1), header, note=note, geometry=geometry, system=system)


def cell_text(value: Any) -> str:
    """Write a value of any type as a cell of text. None and NaN make an empty one.

    A float is written without a decimal mark, so that it cannot be misread: 1.25 becomes 125e-0002.
    """
    if isinstance(value, float):
        return "" if math.isnan(value) else typed_text(float(value))
    return "" if value is None else str(value).encode(errors="replace").decode()


def _declared_geometry(schema: pa.Schema) -> tuple[str | None, str | None]:
    """Find the column of shapes and its coordinate system, as GeoParquet or else GeoArrow declares them."""
    with suppress(KeyError, TypeError, ValueError):
        declared = json.loads(schema.metadata[b"geo"])
        name = declared["primary_column"]
        return name, system_named(declared["columns"][name].get("crs", WGS84))
    for field in schema:
        if (field.metadata or {}).get(b"ARROW:extension:name", b"").startswith(b"geoarrow."):
            details = json.loads(field.metadata.get(b"ARROW:extension:metadata") or "{}")
            return field.name, system_named(details.get("crs"))
    return None, None


def _from_pandas(path: Path, frame: Any) -> Sheet:
    if frame.ndim != 2:
        frame = frame.to_frame()
    columns = _labels_of_rows(frame) + _named_columns(frame)
    names = [name for name, _ in columns]
    arrays = [_arrow_array(values) for _, values in columns]
    sheet = from_arrow(path, pa.table(arrays, names))

    shapes = {name: values for name, values in columns if values.dtype.name == "geometry"}
    if not shapes:
        return sheet
    active_name = getattr(frame, "active_geometry_name", None)
    geometry = active_name if active_name in shapes else next(iter(shapes))
    crs = shapes[geometry].array.crs
    return replace(sheet, geometry=geometry, system=system_named(crs and crs.to_json_dict()))


def _labels_of_rows(frame: Any) -> list[tuple[str, Any]]:
    """List the levels of a pandas frame's index with their names, unless it only numbers the rows."""
    index = frame.index
    if index.names == [None] and np.array_equal(index, np.arange(len(frame))):
        return []
    return [(str(name or ""), index.get_level_values(level)) for level, name in enumerate(index.names)]


def _named_columns(frame: Any) -> list[tuple[str, Any]]:
    """List a pandas frame's columns with their names.

    Where names have several levels, as in a pivot table, the lowest level that tells all columns apart is taken.
    """
    levels = [frame.columns.get_level_values(level) for level in range(frame.columns.nlevels)]
    names = next((level for level in reversed(levels) if level.is_unique), frame.columns)
    return [(str(name), frame.iloc[:, position]) for position, name in enumerate(names)]


def _arrow_array(values: Any) -> pa.Array:
    try:
        return pa.array(values, from_pandas=True)
    except (pa.ArrowException, TypeError, ValueError, OverflowError):  # Numbers among text, or shapes.
        cells = (None if is_absent else value for value, is_absent in zip(values, values.isna(), strict=True))
        return pa.array(map(cell_text, cells), pa.string())


def _plain_column(column: pa.Array) -> pa.Array:
    """Convert a column to numbers, or else to text."""
    if isinstance(column, pa.ExtensionArray):
        column = column.storage
    if pa.types.is_dictionary(column.type):
        values = _plain_column(column.dictionary).take(column.indices)
        return values.fill_null("") if pa.types.is_string(values.type) else values
    if pa.types.is_decimal(column.type):
        digits = column.cast(pa.string())
        return digits.fill_null("") if column.type.scale <= 0 else digits.cast(pa.float64())
    if pa.types.is_integer(column.type) or pa.types.is_floating(column.type):
        return column
    if pa.types.is_duration(column.type):
        ticks = column.cast(pa.int64()).cast(pa.float64(), safe=False)
        return pc.divide(ticks, _PER_SECOND[column.type.unit])
    if pa.types.is_nested(column.type) or "binary" in str(column.type):
        return pa.array(map(_nested_or_binary_text, column.to_pylist()), pa.string())
    return column.cast(pa.string()).fill_null("")


def _nested_or_binary_text(value: Any) -> str:
    is_geoarrow_point = isinstance(value, dict) and {"x", "y"} <= value.keys() <= {"x", "y", "z", "m"}
    if is_geoarrow_point and None not in value.values():
        return point_text(value["x"], value["y"])
    return binary_text(value) if isinstance(value, bytes) else cell_text(value)
