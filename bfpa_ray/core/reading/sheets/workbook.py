"""A sheet of a workbook in xlsx, xls or ods. Calamine gives its values, and `workbook_details` adds what that omits."""

import io
import re
import zipfile
from collections.abc import Iterable
from pathlib import Path

import numpy as np
from python_calamine import CalamineWorkbook

from bfpa_ray.core.reading.sheets.frames import cell_text
from bfpa_ray.core.reading.sheets.sheet import Sheet, check_archive, check_cells, chosen_part, transposed
from bfpa_ray.core.reading.sheets.workbook_details import BrokenCell, CellRange, broken_cells, is_ods, merged_in_ods

_NUMBER = re.compile(r"\d+(e-\d+)?")  # As `cell_text` writes one.


def from_workbook(path: Path, content: bytes, part: str | None, usual_name: str) -> Sheet:
    """Read the sheet named `part`, else the one named `usual_name`, else the only one that is not empty."""
    archive = zipfile.ZipFile(io.BytesIO(content)) if content.startswith(b"PK") else None
    if archive:
        check_archive(path, archive)
    book = CalamineWorkbook.from_filelike(io.BytesIO(content))
    name = _chosen_sheet(path, book, part, usual_name)
    sheet = book.get_sheet_by_name(name)
    if sheet.end:
        last_row, last_column = sheet.end
        check_cells(path, (last_row + 1) * (last_column + 1))

    rows = [list(map(cell_text, row)) for row in sheet.to_python(skip_empty_area=False)]
    _mark_broken(path, rows, broken_cells(content, archive, name))
    if archive and is_ods(archive):
        _fill_merged(rows, merged_in_ods(archive, name))
    else:
        _fill_merged(rows, sheet.merged_cell_ranges or ())
    others = [other for other in book.sheet_names if other != name]
    return Sheet(path, transposed(path, rows), np.arange(1, len(rows) + 1), other_parts=others)


def _chosen_sheet(path: Path, book: CalamineWorkbook, part: str | None, usual_name: str) -> str:
    names = book.sheet_names
    has_usual_name = any(name.strip().lower() == usual_name for name in names)
    if not part and not has_usual_name:
        filled = [name for name in names if book.get_sheet_by_name(name).height]
        names = filled or names[:1]
    return chosen_part(path, names, part, usual_name, "sheet")


def _mark_broken(path: Path, rows: list[list[str]], broken: Iterable[BrokenCell]) -> None:
    """Write what is wrong into each broken cell: one with an error such as #DIV/0!, or an uncalculated formula.

    It may lie outside the rows, since calamine takes it for empty.
    """
    for row, column, text in broken:
        check_cells(path, (row + 1) * (column + 1))
        rows += [[] for _ in range(row + 1 - len(rows))]
        rows[row] += [""] * (column + 1 - len(rows[row]))
        rows[row][column] = text


def _fill_merged(rows: list[list[str]], merged: Iterable[CellRange]) -> None:
    """Give a merged cell's value to each cell that it covers. A label across columns stays where it is."""
    is_filled = [any(row) for row in rows]  # Rows that are merged whole are one row.
    first_filled = is_filled.index(True) if any(is_filled) else 0
    for (top, left), (bottom, right) in merged:
        has_cell = top < len(rows) and left < len(rows[top])
        value = rows[top][left] if has_cell else ""
        is_label = top <= first_filled or not _NUMBER.fullmatch(value)
        if is_label and left != right:
            continue
        for index in range(top, min(bottom + 1, len(rows))):
            if is_filled[index]:
                width = len(rows[index][left : right + 1])
                rows[index][left : right + 1] = [value] * width
