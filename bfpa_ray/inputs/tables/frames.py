"""Tables whose cells have types: Parquet files, data frames and JSON."""

import json
import math
import struct
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from bfpa_ray.errors import InputError
from bfpa_ray.inputs.tables.sheet import Sheet, check_cells, transposed, typed_text

_WKB_POINT = {b"\x01\x01\0\0\0": "<2d", b"\0\0\0\0\x01": ">2d"}


def from_parquet(path: Path, content: bytes) -> Sheet:
    file = pq.ParquetFile(pa.BufferReader(content))
    check_cells(path, file.metadata.num_rows * file.metadata.num_columns)
    return _from_arrow(path, file.read())


def from_frame(path: Path, frame: Any) -> Sheet:
    return _from_pandas(path, frame) if hasattr(frame, "iloc") else _from_arrow(path, pa.table(frame))


def from_json(path: Path, text: str) -> Sheet | None:
    """Read GeoJSON points, or a list of rows. None for any other layout."""
    try:
        document = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: is not valid JSON: {error}.") from None
    if isinstance(document, dict) and isinstance(document.get("features"), list):
        document = [_row_of(feature, f"{path}, feature {at}") for at, feature in enumerate(document["features"], 1)]
    kinds = {*map(type, document)} if isinstance(document, list) else set()
    if kinds not in ({dict}, {list}):
        return None
    names = list(dict.fromkeys(name for row in document for name in row)) if kinds == {dict} else None
    check_cells(path, len(document) * len(names or ()))
    rows = [[*map(row.get, names)] for row in document] if names else document
    columns = transposed(path, [[*map(cell_text, row)] for row in rows])
    return Sheet(path, columns, np.arange(1, len(rows) + 1), names)


def cell_text(value: Any) -> str:
    if isinstance(value, float):
        return "" if math.isnan(value) else typed_text(float(value))
    return "" if value is None else str(value).encode(errors="replace").decode()


def _row_of(feature: Any, place: str) -> dict[str, Any]:
    try:
        kind, point = feature["geometry"]["type"], feature["geometry"]["coordinates"]
        point = point[0] if kind == "MultiPoint" and len(point) == 1 else point
        named = {"id": feature["id"]} if "id" in feature else {}
        return (
            named | (feature.get("properties") or {}) | {"geometry": f"POINT ({float(point[0])!r} {float(point[1])!r})"}
        )
    except (KeyError, TypeError, IndexError, ValueError):
        raise InputError(f"{place}: is not a point. Export points, such as the centroids of areas.") from None


def _from_pandas(path: Path, frame: Any) -> Sheet:
    frame = frame if frame.ndim == 2 else frame.to_frame()
    index, columns = frame.index, [(str(name), frame.iloc[:, at]) for at, name in enumerate(frame.columns)]
    if index.names != [None] or not np.array_equal(index, np.arange(len(frame))):
        columns[:0] = [(str(name or ""), index.get_level_values(at)) for at, name in enumerate(index.names)]
    arrays = []
    for _, values in columns:
        try:
            arrays.append(pa.array(values, from_pandas=True))
        except (pa.ArrowException, TypeError, ValueError, OverflowError):  # Numbers among text, or shapes.
            cells = (None if absent else value for value, absent in zip(values, values.isna(), strict=True))
            arrays.append(pa.array(map(cell_text, cells), pa.string()))
    return _from_arrow(path, pa.table(arrays, [name for name, _ in columns]))


def _from_arrow(path: Path, table: pa.Table) -> Sheet:
    # pandas stores a frame's labels last; a matrix has them first.
    index = [one for one in (table.schema.pandas_metadata or {}).get("index_columns", []) if isinstance(one, str)]
    stored, names, columns = table.column_names, [], []
    for at in sorted(range(table.num_columns), key=lambda at: stored[at] not in index):
        names.append("" if stored[at].startswith("__index_level_") else stored[at].strip())
        columns.append(_plain_column(table.column(at).combine_chunks()))
    return Sheet(path, columns, np.arange(1, table.num_rows + 1), names)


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
    if pa.types.is_nested(column.type) or "binary" in str(column.type):
        return pa.array(map(_odd_cell, column.to_pylist()), pa.string())
    return column.cast(pa.string()).fill_null("")


def _odd_cell(value: Any) -> str:
    if not isinstance(value, bytes):
        return cell_text(value)
    if len(value) == 21 and value[:5] in _WKB_POINT:  # As GeoParquet has it.
        return "POINT ({!r} {!r})".format(*struct.unpack(_WKB_POINT[value[:5]], value[5:]))
    return value.decode(errors="replace")
