"""Headings as people lay them out: labels that span others, above a table and beside it, and a row of units.

A matrix has two *sides*: the kinds of thing that label its rows and its columns, such as sites and customers.
`Expected` has the caller's words for them. The *corner* is the cell above the rows' labels, which may name their side.
"""

import re
from dataclasses import replace

import numpy as np
import pyarrow as pa

from bfpa_ray.core.reading.sheets.columns import Expected
from bfpa_ray.core.reading.sheets.sheet import Sheet, texts_of

_HEADING_ROWS = 8  # A heading is looked for among so many rows.
_DASHES = "-–"
_NUMBER = re.compile(r"\W*\d[\d\s.,:]*(?:e[+-]?\d+)?\W*")
_UNIT_SYMBOL = r"\W+|k?m|mi|ft|kg|lbs?|[thls]|min|hrs?|pcs|eur|usd|gbp|chf|deg|stk|(?:kilo)?met(?:er|re)s?"
_UNIT_WORD = (
    r"(?:mile|minute|hour|second|degree|unit|piece|pallet|ton|tonne|euro|dollar|person|einheit)(?:s|en)?|people"
)
_UNIT = re.compile(rf"(?i)[(\[].*[)\]]|(?:in )?(?:{_UNIT_SYMBOL}|{_UNIT_WORD})[23²³]?(?:\s*(?:/| per )\s*\w+)*")


def with_plain_heading(sheet: Sheet, expected: Expected) -> Sheet:
    """Reduce the heading of a sheet to one row, and labels beside it that span its rows to a word in the corner."""
    if sheet.header is not None or len(sheet) < 3 or _is_plain(sheet):
        return sheet
    rows = [sheet.row(index) for index in range(min(len(sheet), _HEADING_ROWS))]
    inner_rows = range(1, len(rows) - 1)
    for index in inner_rows:
        if _are_units(rows[index], above=rows[index - 1]) and _has_numbers(rows[index + 1]):
            return with_plain_heading(_without_units(sheet, index), expected)
    for index in inner_rows:
        numbers_follow = any(map(_has_numbers, rows[index + 1 : index + 3]))
        if numbers_follow and _spans(rows[index - 1], rows[index], expected):
            return _with_rows_joined(sheet, index, expected)
    return _without_label_beside(sheet, header_row=0)


def _is_plain(sheet: Sheet) -> bool:
    """Tell from a few cells that a sheet begins with a full row, and goes on with numbers, as most do."""
    columns = sheet.columns[:_HEADING_ROWS]
    first = [column[0].as_py() for column in columns]
    second = [column[1].as_py() for column in columns]
    are_distinct = len(set(first)) == len(first)
    is_full = all(first[1:]) and (are_distinct or _has_numbers(first))
    return is_full and _has_numbers(second[1:] or second)


def _has_numbers(row: list[str]) -> bool:
    return any(map(_NUMBER.fullmatch, row))


def _are_units(row: list[str], above: list[str]) -> bool:
    """Tell whether a row gives the units of the columns that the row above it names."""
    # A first cell that is no unit is an id, so the row is a record whose numbers are missing.
    has_id = row[0].strip(_DASHES) and not _UNIT.fullmatch(row[0])
    if has_id or _has_numbers(row):
        return False
    filled = [(cell, name) for cell, name in zip(row, above, strict=True) if cell.strip(_DASHES)]
    if not filled:  # Dashes stand under the columns that have no unit.
        return True
    n_units = sum(1 for cell, _ in filled if _UNIT.fullmatch(cell))
    return 2 * n_units > len(filled) and all(name for _, name in filled)


def _without_units(sheet: Sheet, index: int) -> Sheet:
    """Drop a row of units, and say so in the sheet's note."""
    note = f"{sheet.row_noun} {sheet.lines[index]} is taken as units"
    if sheet.note:
        note = f"{sheet.note}; {note}"
    return replace(_without_row(sheet, index), note=note)


def _spans(upper: list[str], lower: list[str], expected: Expected) -> bool:
    """Tell whether a word in the upper row stands over two or more different labels in the lower one."""
    corner = lower[0]
    may_be_labels = not _has_numbers(lower) or corner in ("", upper[0]) or expected.side_named(corner)
    if not may_be_labels:
        return False
    for column in range(1, len(upper) - 1):
        word = upper[column]
        reaches_next_column = word and not _NUMBER.fullmatch(word) and upper[column + 1] in ("", word)
        labels = {lower[column], lower[column + 1]} - {""}
        if reaches_next_column and len(labels) == 2:
            return True
    return False


def _with_rows_joined(sheet: Sheet, lower_row: int, expected: Expected) -> Sheet:
    """Make one row of a heading's two. The upper one names only the columns that the lower one does not."""
    upper_row = lower_row - 1
    upper = sheet.row(upper_row)
    lower = sheet.row(lower_row)
    below = sheet.row(lower_row + 1)
    header = [name or name_above for name_above, name in zip(upper, lower, strict=True)]
    has_label_beside = not lower[0] and not lower[1] and not upper[1]
    if below[0] and not any(below[1:]):  # pandas puts the name of the rows' labels on a line of its own.
        header[0] = below[0]
        sheet = _without_row(sheet, lower_row + 1)
    elif not expected.side_named(header[0]):
        sides_across = {expected.side_named(cell) for cell in upper[1:]} - {None}
        if sides_across:  # The upper row says what the columns are, so the rows are the other side.
            first, second = expected.sides
            corner = 1 if has_label_beside else 0
            header[corner] = second if sides_across == {first} else first
    if has_label_beside:
        header[0] = ""
    sheet = _with_row(sheet, lower_row, header)
    sheet = _without_row(sheet, upper_row)
    return _without_label_beside(sheet, header_row=upper_row)


def _without_label_beside(sheet: Sheet, header_row: int) -> Sheet:
    """Drop a first column that has one word for all the rows, and put that word above the labels beside it."""
    header = sheet.row(header_row)
    if header[0] or len(header) < 4:
        return sheet
    first_column = sheet.columns[0][header_row + 1 :]
    words = list(set(texts_of(first_column.unique())) - {""})
    if len(words) != 1 or _has_numbers(words) or len(first_column) < 2:
        return sheet
    corner = header[1] or words[0]
    return _with_row(sheet.without([0]), header_row, [corner, *header[2:]])


def _with_row(sheet: Sheet, index: int, cells: list[str]) -> Sheet:
    """Replace the cells of a row."""
    columns = [
        pa.concat_arrays([column[:index], pa.array([cell]), column[index + 1 :]])
        for column, cell in zip(sheet.columns, cells, strict=True)
    ]
    return replace(sheet, columns=columns)


def _without_row(sheet: Sheet, index: int) -> Sheet:
    columns = [pa.concat_arrays([column[:index], column[index + 1 :]]) for column in sheet.columns]
    return replace(sheet, columns=columns, lines=np.delete(sheet.lines, index))
