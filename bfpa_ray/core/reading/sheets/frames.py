"""Tables whose cells have types: Parquet files and data frames."""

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
from bfpa_ray.core.reading.gis.systems import DEGREES, system_named
from bfpa_ray.core.reading.sheets.numbers import IN_SECONDS
from bfpa_ray.core.reading.sheets.sheet import Sheet, check_cells, typed_text

_PER_SECOND = {"s": 1, "ms": 1e3, "us": 1e6, "ns": 1e9}


def from_parquet(path: Path, content: bytes) -> Sheet:
    file = pq.ParquetFile(pa.BufferReader(content))
    check_cells(path, file.metadata.num_rows * file.metadata.num_columns)
    sheet = from_arrow(path, file.read())
    for column in (file.schema.column(at) for at in range(len(file.schema)) if not sheet.geometry):
        if (declared := json.loads(column.logical_type.to_json()))["Type"] in ("Geometry", "Geography"):
            return replace(sheet, geometry=column.name, system=system_named(declared.get("crs") or DEGREES))
    return sheet


def from_frame(path: Path, frame: Any) -> Sheet:
    return _from_pandas(path, frame) if hasattr(frame, "iloc") else from_arrow(path, pa.table(frame))


def from_arrow(path: Path, table: pa.Table) -> Sheet:
    # pandas stores a frame's labels last; a matrix has them first.
    index = [one for one in (table.schema.pandas_metadata or {}).get("index_columns", []) if isinstance(one, str)]
    stored = table.column_names
    names = []
    columns = []
    for at in sorted(range(table.num_columns), key=lambda at: stored[at] not in index):
        names.append("" if stored[at].startswith("__index_level_") else stored[at].strip())
        columns.append(_plain_column(table.column(at).combine_chunks()))
    geometry, system = _declared_geometry(table.schema)
    note = IN_SECONDS * any(map(pa.types.is_duration, table.schema.types))
    return Sheet(path, columns, np.arange(1, table.num_rows + 1), names, note=note, geometry=geometry, system=system)


def cell_text(value: Any) -> str:
    if isinstance(value, float):
        return "" if math.isnan(value) else typed_text(float(value))
    return "" if value is None else str(value).encode(errors="replace").decode()


def _declared_geometry(schema: pa.Schema) -> tuple[str | None, str | None]:
    """Find the column of shapes and its coordinate system, as GeoParquet or else GeoArrow declares them."""
    with suppress(KeyError, TypeError, ValueError):
        declared = json.loads(schema.metadata[b"geo"])
        name = declared["primary_column"]
        return name, system_named(declared["columns"][name].get("crs", DEGREES))
    for field in schema:
        if (field.metadata or {}).get(b"ARROW:extension:name", b"").startswith(b"geoarrow."):
            details = json.loads(field.metadata.get(b"ARROW:extension:metadata") or "{}")
            return field.name, system_named(details.get("crs"))
    return None, None


def _from_pandas(path: Path, frame: Any) -> Sheet:
    frame = frame if frame.ndim == 2 else frame.to_frame()
    levels = [frame.columns.get_level_values(at) for at in range(frame.columns.nlevels)]
    names = next((level for level in levels[::-1] if level.is_unique), frame.columns)  # As a pivot table has them.
    index = frame.index
    columns = [(str(name), frame.iloc[:, at]) for at, name in enumerate(names)]
    if index.names != [None] or not np.array_equal(index, np.arange(len(frame))):
        columns[:0] = [(str(name or ""), index.get_level_values(at)) for at, name in enumerate(index.names)]
    arrays = []
    for _, values in columns:
        try:
            arrays.append(pa.array(values, from_pandas=True))
        except (pa.ArrowException, TypeError, ValueError, OverflowError):  # Numbers among text, or shapes.
            cells = (None if absent else value for value, absent in zip(values, values.isna(), strict=True))
            arrays.append(pa.array(map(cell_text, cells), pa.string()))
    sheet = from_arrow(path, pa.table(arrays, [name for name, _ in columns]))
    shapes = {name: values for name, values in columns if values.dtype.name == "geometry"}
    if not shapes:
        return sheet
    name = active if (active := getattr(frame, "active_geometry_name", None)) in shapes else next(iter(shapes))
    crs = shapes[name].array.crs
    return replace(sheet, geometry=name, system=system_named(crs and crs.to_json_dict()))


def _plain_column(column: pa.Array) -> pa.Array:
    """Convert a column to numbers, or else to text."""
    column = column.storage if isinstance(column, pa.ExtensionArray) else column
    if pa.types.is_dictionary(column.type):
        values = _plain_column(column.dictionary).take(column.indices)
        return values.fill_null("") if pa.types.is_string(values.type) else values
    if pa.types.is_decimal(column.type):
        digits = column.cast(pa.string())
        return digits.fill_null("") if column.type.scale <= 0 else digits.cast(pa.float64())
    if pa.types.is_integer(column.type) or pa.types.is_floating(column.type):
        return column
    if pa.types.is_duration(column.type):
        return pc.divide(column.cast(pa.int64()).cast(pa.float64(), safe=False), _PER_SECOND[column.type.unit])
    if pa.types.is_nested(column.type) or "binary" in str(column.type):
        return pa.array(map(_odd_cell, column.to_pylist()), pa.string())
    return column.cast(pa.string()).fill_null("")


def _odd_cell(value: Any) -> str:
    if isinstance(value, dict) and {"x", "y"} <= value.keys() <= {"x", "y", "z", "m"} and None not in value.values():
        return point_text(value["x"], value["y"])  # As GeoArrow has it.
    return binary_text(value) if isinstance(value, bytes) else cell_text(value)
