"""A cost matrix, with or without labels."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np
import pyarrow as pa

from bfpa_ray.arrays import Floats
from bfpa_ray.errors import InputError, quoted
from bfpa_ray.inputs.tables.listing import complaint, refuse_total, warn_of_capacity
from bfpa_ray.inputs.tables.names import has_role, is_known, plain
from bfpa_ray.inputs.tables.numbers import Field, looks_numeric, parse
from bfpa_ray.inputs.tables.sheet import HEAD_ROWS, Sheet, is_blank

_INDEX_NAMES = ("", "index", "unnamed0", "row", "no", "nr")
_MARGINS = {"fixed_cost": "sites", "capacity": "sites", "demand": "customers"}  # What each has a value for.


@dataclass
class Matrix:
    sheet: Sheet
    values: Floats
    row_ids: list[str] | None
    column_ids: list[str] | None
    note: str
    rows: str | None  # What the file itself says that its rows are.
    margins: dict[str, Floats] = field(default_factory=dict)


def read_matrix(sheet: Sheet, decimal: str | None) -> Matrix:
    sheet, labels, corner = _split_labels(sheet)
    if not len(sheet) or not sheet.columns:
        raise InputError(f"{sheet.path}: holds labels and no costs.")
    row_ids = None if labels is None else labels.cast(pa.string()).fill_null("").to_pylist()
    column_ids, height = sheet.header, len(sheet)
    refuse_total(row_ids[-1] if row_ids else "", sheet.place(-1))
    refuse_total(column_ids[-1] if column_ids else "", f"{sheet.path}, line {sheet.header_line}")

    def describe(at: int) -> str:
        column, row = divmod(at, height)
        return f"{sheet.place(row)}: the cell in column {quoted(column_ids[column]) if column_ids else column + 1}"

    mixed = any(pa.types.is_string(column.type) for column in sheet.columns)
    flat = pa.concat_arrays([column.cast(pa.string() if mixed else pa.float64()) for column in sheet.columns])
    (numbers,), note = parse(sheet, [Field(flat.fill_null("") if mixed else flat, describe)], decimal)
    values = numbers.reshape(-1, height).T
    row_roles, column_roles = _margin_roles(row_ids, height), _margin_roles(column_ids, len(sheet.columns))
    rows, columns = row_roles == "", column_roles == ""
    wanted = (rows[:, None] | columns) & (row_roles != "capacity")[:, None] & (column_roles != "capacity")
    for row, column in np.argwhere(~(values >= 0) & wanted)[:1]:
        cure = " Write inf for a forbidden link." if np.isnan(values[row, column]) else ""
        raise InputError(f"{describe(column * height + row)} {complaint(values[row, column], 0, np.inf, '')}{cure}")
    _refuse_repeats(row_ids, sheet.place)
    _refuse_repeats(column_ids, lambda _: f"{sheet.path}, line {sheet.header_line}")

    kept = replace(sheet, lines=sheet.lines[rows])
    matrix = Matrix(
        kept,
        values[np.ix_(rows, columns)],
        _only(row_ids, rows),
        _only(column_ids, columns),
        note,
        _side(corner),
    )
    for at in np.flatnonzero(~columns):
        matrix.margins[column_roles[at]], matrix.rows = values[rows, at], _MARGINS[column_roles[at]]
    for at in np.flatnonzero(~rows):
        matrix.margins[row_roles[at]] = values[at, columns]
        matrix.rows = "customers" if _MARGINS[row_roles[at]] == "sites" else "sites"
    if matrix.margins.pop("capacity", None) is not None:
        warn_of_capacity(sheet)
    return matrix


def _split_labels(sheet: Sheet) -> tuple[Sheet, pa.Array | None, str]:
    """The numbers under their header if any, the rows' labels if any, and the cell in the corner."""
    if sheet.header is None:
        sheet = _below_title(sheet)
        first = sheet.row(0)
        numeric = looks_numeric(first)
        under_corner = looks_numeric(sheet.columns[0][1:]).all() and len(sheet) > 1
        mostly_names = sum(bool(name) and not one for name, one in zip(first[1:], numeric[1:], strict=True)) * 2 >= len(
            first
        )
        if mostly_names or (not numeric[0] and (under_corner or _names_labels(first[0]))):
            sheet = sheet.under_header(0)
    header = sheet.header
    indexed = header and len(header) > 2 and plain(header[0]) in _INDEX_NAMES and len(sheet)
    if header and indexed and (_names_labels(header[1]) or not looks_numeric(sheet.columns[1]).any()):
        sheet = replace(sheet, columns=sheet.columns[1:], header=(header := header[1:]))
    if header and not header[-1] and header[0] and len(sheet) and not looks_numeric(sheet.columns[0]).any():
        sheet = replace(sheet, header=(header := ["", *header[:-1]]))  # R writes no cell for the corner.
    mostly_names = looks_numeric(sheet.columns[0]).sum() * 2 < len(sheet)
    if mostly_names or (header and (_names_labels(header[0]) or _is_odd_corner(header))):
        body = replace(sheet, columns=sheet.columns[1:], header=header and header[1:])
        return body, sheet.columns[0], header[0] if header else ""
    _refuse_unmarked_numbering(sheet)
    return sheet, None, ""


def _below_title(sheet: Sheet) -> Sheet:
    """Drop leading rows of text that are much shorter than the table, and the columns that only they used."""
    width = sum(map(bool, sheet.row(len(sheet) - 1)))
    for row in range(min(len(sheet) - 1, HEAD_ROWS)):
        filled = [cell for cell in sheet.row(row) if cell]
        if (
            len(filled) >= max(2, width - 2)
            or looks_numeric(filled[:1]).any()
            or (width <= 2 and not sheet.row(row)[0])
        ):
            break
    else:
        row = min(len(sheet) - 1, HEAD_ROWS) if width > 1 else 0
    body = sheet.below(row)
    return replace(body, columns=[column for column in body.columns if not is_blank(column).all()])


def _names_labels(corner: str) -> bool:
    parts = re.split(r"[/\\]", corner)
    is_id = is_known(corner) and not any(has_role(corner, "costs", role) for role in _MARGINS)
    return plain(corner) in _INDEX_NAMES or is_id or (len(parts) == 2 and any(map(_side, parts)))


def _is_odd_corner(header: list[str]) -> bool:
    return len(header) > 1 and not looks_numeric(header[:1]).any() and bool(looks_numeric(header[1:]).all())


def _side(corner: str) -> str | None:
    name = re.split(r"[/\\]", corner)[0].strip()
    for role in ("site", "customer"):
        if any(has_role(one, "costs", role) for one in (name, name.removesuffix("s"))):
            return f"{role}s"
    return None


def _refuse_unmarked_numbering(sheet: Sheet) -> None:
    """A first row or column that counts 0, 1, 2, ... is more likely labels than costs."""
    if len(sheet) == len(sheet.columns) or not len(sheet):
        return
    edges = {
        "column": sheet.columns[0].cast(pa.string()).to_pylist(),
        "row": [] if sheet.header else sheet.row(0),
    }
    for what, edge in edges.items():
        if len(edge) >= 4 and any(edge == [str(start + at) for at in range(len(edge))] for start in (0, 1)):
            raise InputError(
                f"{sheet.place(0)}: the first {what} counts {edge[0]}, {edge[1]}, {edge[2]}, and could be labels "
                "or costs. Label both rows and columns, and leave the corner cell empty."
            )


def _margin_roles(ids: list[str] | None, count: int) -> np.ndarray:
    def role_of(name: str) -> str:
        return next((role for role in _MARGINS if has_role(name, "costs", role)), "")

    return np.array([role_of(name) if is_known(name) else "" for name in ids or [""] * count])


def _only(ids: list[str] | None, kept: np.ndarray) -> list[str] | None:
    return ids and [name for name, keep in zip(ids, kept, strict=True) if keep]


def _refuse_repeats(ids: list[str] | None, place: Callable[[int], str]) -> None:
    seen = set()
    for at, name in enumerate(ids or ()):
        if not name or name in seen:
            raise InputError(
                f"{place(at)}: {f'the label {quoted(name)} is used twice' if name else 'a label is empty'}."
            )
        seen.add(name)
