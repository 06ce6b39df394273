"""Tables in JSON: lists of rows, objects keyed by name, columns, and GeoJSON.

A *part* of a document is what one of its top-level keys holds. `expected` describes the wanted table: its `name`,
such as "sites", the usual names of columns (`is_known`), and what to call a bare list of numbers (`only_column`).
"""

import json
import re
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from bfpa_ray.core.reading.gis.shapes import point_text
from bfpa_ray.core.reading.gis.systems import system_named
from bfpa_ray.core.reading.sheets.columns import Expected
from bfpa_ray.core.reading.sheets.frames import cell_text
from bfpa_ray.core.reading.sheets.sheet import Sheet, check_cells, chosen_part, transposed
from bfpa_ray.core.wording import quoted
from bfpa_ray.errors import InputError

_BETWEEN_LINES = re.compile(r"(?<=\S)(?=[^\S\n]*\n\s*\S)")  # The end of each filled line but the last.


class _ObjectWithRepeatedKey(dict[str, Any]):
    """A JSON object in which a key occurs twice."""

    key: str  # The first that does.


def from_json(path: Path, text: str, part: str | None, expected: Expected) -> Sheet | None:
    """Read the table in a JSON document, or under its key `part`. Return None if its layout is not known."""
    try:
        document = _parse(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: is not valid JSON: {error}.") from None
    if not isinstance(document, dict):
        if part:
            raise InputError(f"{path}: is one table, so it has no part {part}.")
        return _table_in(path, document, expected)

    parts = list(document) if part else _keys_of_tables(document, expected.name)
    if not parts:
        return _table_in(path, document, expected)
    name = chosen_part(path, parts, part, expected.name, "part")
    sheet = _table_in(path, document[name], expected)
    others = [key for key, value in document.items() if key != name and _may_hold_amounts(value)]
    return sheet and replace(sheet, other_parts=others)


def _parse(text: str) -> Any:
    """Parse JSON, or JSON Lines, which has a row on each line."""
    try:
        return json.loads(text, object_pairs_hook=_object_of)
    except json.JSONDecodeError as error:
        if error.msg != "Extra data" or error.lineno == 1:
            raise
        return json.loads("[" + _BETWEEN_LINES.sub(",", text) + "]")


def _object_of(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    members = dict(pairs)
    if len(members) == len(pairs):
        return members
    ambiguous = _ObjectWithRepeatedKey(members)
    seen = set()
    for key, _ in pairs:
        if key in seen:
            ambiguous.key = key
            break
        seen.add(key)
    return ambiguous


def _keys_of_tables(document: dict[str, Any], usual_name: str) -> list[str]:
    """List the keys under which a document may have the table that is wanted; none, if it is itself one."""
    if any(key.lower() == usual_name and isinstance(value, dict | list) for key, value in document.items()):
        return list(document)
    if "features" in document or document.keys() >= {"columns", "data"}:
        return []
    return [key for key, value in document.items() if _holds_rows(value)]


def _holds_rows(part: Any) -> bool:
    if not part or not isinstance(part, dict | list):
        return False
    members = part.values() if isinstance(part, dict) else part
    return all(isinstance(member, dict | list) for member in members)


def _may_hold_amounts(part: Any) -> bool:
    """Tell whether a part of a document is more than just one value or a list of names."""
    if isinstance(part, list):
        return not all(isinstance(item, str) for item in part)
    return isinstance(part, dict)


def _table_in(path: Path, document: Any, expected: Expected) -> Sheet | None:
    if isinstance(document, list):
        return _table_in_list(path, document, expected)
    if isinstance(document, dict):
        return _table_in_object(path, document, expected)
    return None


def _table_in_list(path: Path, items: list[Any], expected: Expected) -> Sheet | None:
    if items and isinstance(items[0], dict) and items[0].get("type") == "Feature":
        return _from_features(path, items, crs=None)
    item_types = set(map(type, items))
    if not expected.may_be_matrix and item_types <= {int, float, str}:
        column = "name" if str in item_types else expected.only_column
        return _from_rows(path, [{column: item} for item in items])
    return _from_rows(path, items)


def _table_in_object(path: Path, document: dict[str, Any], expected: Expected) -> Sheet | None:
    if isinstance(document.get("features"), list):
        return _from_features(path, document["features"], document.get("crs"))
    ambiguous = [part for part in (document, *document.values()) if isinstance(part, _ObjectWithRepeatedKey)]
    if ambiguous:
        raise InputError(f"{path}: has the key {quoted(ambiguous[0].key)} twice in one object. Rename or delete one.")
    return _from_rows(path, _rows_of(document, expected))


def _rows_of(document: dict[str, Any], expected: Expected) -> list[Any]:
    """Turn an object into rows; none, if its layout is not known.

    Its keys name the rows, unless they are usual names of columns.
    """
    if isinstance(document.get("columns"), list) and isinstance(document.get("data"), list):
        return _rows_of_split_frame(document)
    value_types = set(map(type, document.values()))
    if value_types == {dict}:
        return _rows_of_objects(document, expected)
    if value_types == {list}:
        return _rows_of_lists(document, expected)
    if value_types <= {int, float} and not expected.may_be_matrix:
        return [{"name": key, expected.only_column: value} for key, value in document.items()]
    return []


def _rows_of_split_frame(document: dict[str, Any]) -> list[list[Any]]:
    """Read what pandas writes with orient="split"."""
    rows = document["data"]
    labels = document.get("index") or range(len(rows))
    if not isinstance(labels, list | range) or not all(isinstance(row, list) for row in rows):
        return []
    header = ["", *document["columns"]]
    return [header, *([label, *row] for label, row in zip(labels, rows, strict=False))]


def _rows_of_objects(document: dict[str, dict[str, Any]], expected: Expected) -> list[dict[str, Any]]:
    """Read an object of objects. A row's own key goes into a column with no name."""
    inner_keys = _keys_in(document.values())
    known_outer_keys = sum(map(expected.is_known, document))
    known_inner_keys = sum(map(expected.is_known, inner_keys))
    if known_outer_keys > max(1, known_inner_keys):
        return [{"": key} | {name: column.get(key) for name, column in document.items()} for key in inner_keys]
    return [{"": key} | row for key, row in document.items()]


def _rows_of_lists(document: dict[str, list[Any]], expected: Expected) -> list[Any]:
    """Read an object of lists. They are columns, or else the rows of a matrix, or else points."""
    lengths = set(map(len, document.values()))
    if len(lengths) == 1 and any(map(expected.is_known, document)):
        rows = zip(*document.values(), strict=True)
        return [list(document), *map(list, rows)]
    if expected.may_be_matrix:
        return [[key, *row] for key, row in document.items()]
    return [{"name": key, "point": point} for key, point in document.items()]


def _keys_in(objects: Iterable[dict[str, Any]]) -> list[str]:
    """List the keys of some objects, each once, in the order in which they first occur."""
    return list(dict.fromkeys(key for members in objects for key in members))


def _from_rows(path: Path, rows: list[Any]) -> Sheet | None:
    """Make a sheet of rows that are all objects or all lists. Return None for any others."""
    row_types = set(map(type, rows))
    if row_types == {list}:
        header = None
    elif row_types and row_types <= {dict, _ObjectWithRepeatedKey}:
        header = _keys_in(rows)
        check_cells(path, len(rows) * len(header))
        rows = [list(map(row.get, header)) for row in rows]
    else:
        return None
    columns = transposed(path, [list(map(cell_text, row)) for row in rows])
    return Sheet(path, columns, np.arange(1, len(rows) + 1), header)


def _from_features(path: Path, features: list[Any], crs: Any) -> Sheet | None:
    """Make a sheet of GeoJSON's features, with their shapes in the column "geometry"."""
    rows = [_row_of(feature, f"{path}, feature {number}") for number, feature in enumerate(features, 1)]
    sheet = _from_rows(path, rows)
    return sheet and replace(sheet, geometry="geometry", system=system_named(crs), is_geojson=True)


def _row_of(feature: Any, place: str) -> dict[str, Any]:
    try:
        shape = feature["geometry"]
        identifier = {"id": feature["id"]} if "id" in feature else {}
        properties = feature.get("properties") or {}
        return identifier | properties | {"geometry": shape and _shape_text(shape)}
    except (KeyError, TypeError, IndexError, ValueError):
        raise InputError(f"{place}: has no valid geometry. Mend it, or delete the feature.") from None


def _shape_text(shape: dict[str, Any]) -> str:
    """Write a single point as WKT, which is read without Shapely, and any other shape as GeoJSON."""
    if shape["type"] == "Point":
        return point_text(*shape["coordinates"][:2])
    if shape["type"] == "MultiPoint" and len(shape["coordinates"]) == 1:
        return point_text(*shape["coordinates"][0][:2])
    return json.dumps(shape)
