"""Headings as people lay them out: labels that span others, above a table and beside it, and a row of units."""

import re
from dataclasses import replace

import numpy as np
import pyarrow as pa

from bfpa_ray.core.reading.sheets.columns import Expected
from bfpa_ray.core.reading.sheets.sheet import Sheet, texts_of

_HEADING_ROWS = 8
_NUMBER = re.compile(r"\W*\d[\d\s.,:]*(?:e[+-]?\d+)?\W*")
_MEASURE = r"\W+|k?m|mi|ft|kg|lbs?|[thls]|min|hrs?|pcs|eur|usd|gbp|chf|deg|stk|(?:kilo)?met(?:er|re)s?"
_COUNTED = r"(?:mile|minute|hour|second|degree|unit|piece|pallet|ton|tonne|euro|dollar|person|einheit)(?:s|en)?|people"
_UNIT = re.compile(rf"(?i)[(\[].*[)\]]|(?:in )?(?:{_MEASURE}|{_COUNTED})[23²³]?(?:\s*(?:/| per )\s*\w+)*")


def with_plain_heading(sheet: Sheet, expected: Expected) -> Sheet:
    """Reduce the heading of a sheet to one row, and labels beside it that span its rows to a word in the corner."""
    if sheet.header is not None or len(sheet) < 3 or _is_plain(sheet):
        return sheet
    rows = [sheet.row(at) for at in range(min(len(sheet), _HEADING_ROWS))]
    for at in range(1, len(rows) - 1):
        if _are_units(rows[at], rows[at - 1]) and _has_numbers(rows[at + 1]):
            note = "; ".join(filter(None, [sheet.note, f"{sheet.unit} {sheet.lines[at]} is taken as units"]))
            return with_plain_heading(replace(_without_row(sheet, at), note=note), expected)
    for at in range(1, len(rows) - 1):
        if _spans(rows[at - 1], rows[at], expected) and any(map(_has_numbers, rows[at + 1 : at + 3])):
            return _folded(sheet, at, expected)
    return _without_label_beside(sheet, 0)


def _is_plain(sheet: Sheet) -> bool:
    """Tell from a few cells that a sheet begins with a full row, and goes on with numbers, as most do."""
    first, second = ([column[row].as_py() for column in sheet.columns[:_HEADING_ROWS]] for row in (0, 1))
    is_full = all(first[1:]) and (len(set(first)) == len(first) or _has_numbers(first))
    return is_full and _has_numbers(second[1:] or second)


def _has_numbers(row: list[str]) -> bool:
    return any(map(_NUMBER.fullmatch, row))


def _are_units(row: list[str], above: list[str]) -> bool:
    filled = [(cell, name) for cell, name in zip(row, above, strict=True) if cell.strip("-–")]
    units = sum(bool(_UNIT.fullmatch(cell)) for cell, _ in filled)
    is_under_names = all(name for _, name in filled) and not _has_numbers(row)
    # A first cell that is no unit is an id, so the row is a place whose numbers are missing.
    has_id = row[0].strip("-–") and not _UNIT.fullmatch(row[0])
    has_only_dashes = not filled  # They stand under the columns that have no unit.
    return is_under_names and (2 * units > len(filled) or has_only_dashes) and not has_id


def _spans(upper: list[str], lower: list[str], expected: Expected) -> bool:
    """Tell whether a word in the upper row stands over two or more different labels in the lower one."""
    return any(
        upper[at]
        and not _NUMBER.fullmatch(upper[at])
        and upper[at + 1] in ("", upper[at])
        and len({lower[at], lower[at + 1]} - {""}) == 2
        and (not _has_numbers(lower) or not lower[0] or lower[0] == upper[0] or expected.side_named(lower[0]))
        for at in range(1, len(upper) - 1)
    )


def _folded(sheet: Sheet, at: int, expected: Expected) -> Sheet:
    """Make one row of a heading's two. The upper one names only the columns that the lower one does not."""
    upper, lower, below = (sheet.row(row) for row in (at - 1, at, at + 1))
    header = [own or above for above, own in zip(upper, lower, strict=True)]
    has_label_beside = not lower[0] and not lower[1] and not upper[1]
    if below[0] and not any(below[1:]):  # pandas puts the name of the rows' labels on a line of its own.
        header[0] = below[0]
        sheet = _without_row(sheet, at + 1)
    elif not expected.side_named(header[0]) and (across := {expected.side_named(cell) for cell in upper[1:]} - {None}):
        first, second = expected.sides
        header[has_label_beside] = second if across == {first} else first
    if has_label_beside:
        header[0] = ""
    return _without_label_beside(_without_row(_with_row(sheet, at, header), at - 1), at - 1)


def _without_label_beside(sheet: Sheet, header_row: int) -> Sheet:
    """Drop a first column that has one word for all the rows, and put that word above the labels beside it."""
    header = sheet.row(header_row)
    if header[0] or len(header) < 4:
        return sheet
    words = set(texts_of(sheet.columns[0][header_row + 1 :].unique())) - {""}
    if len(words) != 1 or _has_numbers([*words]) or len(sheet) < header_row + 3:
        return sheet
    return _with_row(sheet.without([0]), header_row, [header[1] or words.pop(), *header[2:]])


def _with_row(sheet: Sheet, at: int, cells: list[str]) -> Sheet:
    pairs = zip(sheet.columns, cells, strict=True)
    return replace(
        sheet, columns=[pa.concat_arrays([one[:at], pa.array([cell]), one[at + 1 :]]) for one, cell in pairs]
    )


def _without_row(sheet: Sheet, at: int) -> Sheet:
    columns = [pa.concat_arrays([column[:at], column[at + 1 :]]) for column in sheet.columns]
    return replace(sheet, columns=columns, lines=np.delete(sheet.lines, at))
