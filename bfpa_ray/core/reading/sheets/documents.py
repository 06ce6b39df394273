"""Tables in JSON: lists of rows, objects keyed by name, columns, and GeoJSON."""

import json
import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from bfpa_ray.core.reading.gis.shapes import point_text
from bfpa_ray.core.reading.gis.systems import system_named
from bfpa_ray.core.reading.sheets.columns import Expected
from bfpa_ray.core.reading.sheets.frames import cell_text
from bfpa_ray.core.reading.sheets.sheet import Sheet, check_cells, chosen_part, transposed
from bfpa_ray.errors import InputError, quoted


class _Ambiguous(dict[str, Any]):
    """An object in which a key occurs twice."""

    key: str


def from_json(path: Path, text: str, part: str | None, expected: Expected) -> Sheet | None:
    """Read the table in a JSON document, or in the part of it that is named. None if its layout is another."""
    try:
        document = _parsed(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: is not valid JSON: {error}.") from None
    if part and not isinstance(document, dict):
        raise InputError(f"{path}: is one table, so it has no part {part}.")
    if isinstance(document, dict) and (parts := _parts_of(document, part or expected.name, bool(part))):
        name = chosen_part(path, parts, part, expected.name, "part")
        sheet = _table_in(path, document[name], expected)
        others = [key for key, value in document.items() if key != name and _may_hold_amounts(value)]
        return sheet and replace(sheet, other_parts=others)
    return _table_in(path, document, expected)


def _may_hold_amounts(part: Any) -> bool:
    """Tell whether a part of a document is more than one value, or a list of names."""
    return isinstance(part, dict) or (isinstance(part, list) and not all(isinstance(item, str) for item in part))


def _table_in(path: Path, document: Any, expected: Expected) -> Sheet | None:
    if (
        isinstance(document, list)
        and document
        and isinstance(document[0], dict)
        and document[0].get("type") == "Feature"
    ):
        document = {"features": document}
    if (
        isinstance(document, list)
        and not expected.may_be_matrix
        and (kinds := {*map(type, document)}) <= {int, float, str}
    ):
        return _from_rows(path, [{"name" if str in kinds else expected.only_column: value} for value in document])
    if not isinstance(document, dict):
        return _from_rows(path, document)
    if isinstance(document.get("features"), list):
        rows = [_row_of(feature, f"{path}, feature {at}") for at, feature in enumerate(document["features"], 1)]
        sheet = _from_rows(path, rows)
        return sheet and replace(sheet, geometry="geometry", system=system_named(document.get("crs")), is_geojson=True)
    for one in (document, *document.values()):
        if isinstance(one, _Ambiguous):
            raise InputError(f"{path}: has the key {quoted(one.key)} twice in one object. Rename or delete one.")
    return _from_rows(path, _rows_of(document, expected))


def _parsed(text: str) -> Any:
    try:
        return json.loads(text, object_pairs_hook=_object_of)
    except json.JSONDecodeError as error:
        if error.msg != "Extra data" or error.lineno == 1:
            raise
        return json.loads("[" + re.sub(r"(?<=\S)(?=[^\S\n]*\n\s*\S)", ",", text) + "]")  # It has a row on each line.


def _object_of(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    if len(plain := dict(pairs)) == len(pairs):
        return plain
    ambiguous = _Ambiguous(plain)
    ambiguous.key = next(key for key, _ in pairs if plain.pop(key, plain) is plain)
    return ambiguous


def _parts_of(document: dict[str, Any], wanted: str, is_named: bool) -> list[str]:
    """List the keys under which a document has tables; none, if it is itself one."""

    def holds_rows(value: Any) -> bool:
        items = [*value.values()] if isinstance(value, dict) else value if isinstance(value, list) else []
        return bool(items) and all(isinstance(item, dict | list) for item in items)

    if is_named or any(key.lower() == wanted and isinstance(one, dict | list) for key, one in document.items()):
        return [*document]
    is_table = "features" in document or document.keys() >= {"columns", "data"}
    return [] if is_table else [key for key, value in document.items() if holds_rows(value)]


def _rows_of(document: dict[str, Any], expected: Expected) -> list[Any]:
    """Turn an object into rows. Its keys name either the rows or, if they are usual names of roles, the columns."""
    kinds = {*map(type, document.values())}
    if isinstance(document.get("columns"), list) and isinstance(rows := document.get("data"), list):  # From pandas.
        labels = document.get("index") or range(len(rows))
        is_whole = all(isinstance(row, list) for row in rows) and isinstance(labels, list | range)
        return [["", *document["columns"]], *([at, *row] for at, row in zip(labels, rows, strict=False))] * is_whole
    named = sum(map(expected.is_known, document))
    if kinds == {dict}:
        inner = list(dict.fromkeys(key for row in document.values() for key in row))
        if named > max(1, sum(map(expected.is_known, inner))):
            return [{"": key} | {name: column.get(key) for name, column in document.items()} for key in inner]
        return [{"": key} | row for key, row in document.items()]
    if kinds == {list} and named and len({*map(len, document.values())}) == 1:
        return [[*document], *map(list, zip(*document.values(), strict=True))]
    if kinds == {list}:
        return [[key, *row] if expected.may_be_matrix else {"name": key, "point": row} for key, row in document.items()]
    is_flat = kinds <= {int, float} and not expected.may_be_matrix
    return [{"name": key, expected.only_column: value} for key, value in document.items()] * is_flat


def _from_rows(path: Path, document: Any) -> Sheet | None:
    kinds = {*map(type, document)} if isinstance(document, list) else set()
    has_names = bool(kinds) and kinds <= {dict, _Ambiguous}
    if not has_names and kinds != {list}:
        return None
    names = list(dict.fromkeys(name for row in document for name in row)) if has_names else None
    check_cells(path, len(document) * len(names or ()))
    rows = [[*map(row.get, names)] for row in document] if names else document
    columns = transposed(path, [[*map(cell_text, row)] for row in rows])
    return Sheet(path, columns, np.arange(1, len(rows) + 1), names)


def _row_of(feature: Any, place: str) -> dict[str, Any]:
    try:
        shape = feature["geometry"]
        named = {"id": feature["id"]} if "id" in feature else {}
        return named | (feature.get("properties") or {}) | {"geometry": shape and _text_of(shape)}
    except (KeyError, TypeError, IndexError, ValueError):
        raise InputError(f"{place}: has no valid geometry. Mend it, or delete the feature.") from None


def _text_of(shape: dict[str, Any]) -> str:
    if shape["type"] == "MultiPoint" and len(shape["coordinates"]) == 1:
        return point_text(*shape["coordinates"][0][:2])
    return point_text(*shape["coordinates"][:2]) if shape["type"] == "Point" else json.dumps(shape)
