"""A sheet of a workbook. Calamine gives its values, but passes off a cell that has none as an empty one."""

import io
import math
import posixpath
import re
import zipfile
from collections.abc import Iterable, Iterator
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
from python_calamine import CalamineWorkbook

from bfpa_ray.core.reading.sheets.frames import cell_text
from bfpa_ray.core.reading.sheets.sheet import UNCALCULATED, Sheet, check_archive, check_cells, chosen_part, transposed

Broken = Iterator[tuple[int, int, str]]  # The row and the column from 0, and what to show there.
Span = tuple[tuple[int, int], tuple[int, int]]  # The first and the last cell of a merged one.
_ERROR = "#ERROR!"
_MOST_REPEATS = 1000


def from_workbook(path: Path, content: bytes, tab: str | None, kind: str) -> Sheet:
    archive = zipfile.ZipFile(io.BytesIO(content)) if content.startswith(b"PK") else None
    if archive:
        check_archive(path, archive)
    book = CalamineWorkbook.from_filelike(io.BytesIO(content))
    names = book.sheet_names
    if not tab and kind not in (name.strip().lower() for name in names):
        names = [name for name in names if book.get_sheet_by_name(name).height] or names[:1]
    name = chosen_part(path, names, tab, kind, "sheet")
    sheet = book.get_sheet_by_name(name)
    check_cells(path, math.prod(at + 1 for at in sheet.end or ()))
    rows = [[*map(cell_text, row)] for row in sheet.to_python(skip_empty_area=False)]
    for row, column, text in _broken_cells(content, archive, name):
        check_cells(path, (row + 1) * (column + 1))
        rows += [[] for _ in range(row + 1 - len(rows))]
        rows[row] += [""] * (column + 1 - len(rows[row]))
        rows[row][column] = text
    is_ods = archive and "content.xml" in archive.namelist()
    _fill_merged(rows, _merged_in_ods(archive, name) if archive and is_ods else sheet.merged_cell_ranges or ())
    others = [other for other in book.sheet_names if other != name]
    return Sheet(path, transposed(path, rows), np.arange(1, len(rows) + 1), other_parts=others)


def _fill_merged(rows: list[list[str]], merged: Iterable[Span]) -> None:
    """Give a merged cell's value to each cell that it covers. A label across columns stays where it is."""
    is_filled = [any(row) for row in rows]  # Rows that are merged whole are one row.
    first = is_filled.index(True) if any(is_filled) else 0
    for (top, left), (bottom, right) in merged:
        value = "".join(rows[top][left : left + 1]) if top < len(rows) else ""
        if left == right or (top > first and re.fullmatch(r"\d+(e-\d+)?", value)):
            for row in (rows[at] for at in range(top, min(bottom + 1, len(rows))) if is_filled[at]):
                row[left : right + 1] = [value] * len(row[left : right + 1])


def _merged_in_ods(archive: zipfile.ZipFile, name: str) -> Iterator[Span]:
    content = archive.read("content.xml")
    for row, column, cell in _ods_cells(content, name) if b"-spanned=" in content else ():
        height, width = (int(_attributes(cell).get(f"number-{way}-spanned", 1)) for way in ("rows", "columns"))
        if height * width > 1:
            yield (row, column), (row + height - 1, column + width - 1)


def _broken_cells(content: bytes, archive: zipfile.ZipFile | None, name: str) -> Broken:
    if archive is None:
        return _in_xls(content, name)
    if "content.xml" in archive.namelist():
        return _in_ods(archive.read("content.xml"), name)
    return _in_xlsx(archive, name) if "xl/workbook.xml" in archive.namelist() else iter(())


def _in_xlsx(archive: zipfile.ZipFile, name: str) -> Broken:
    book, links = (
        ElementTree.fromstring(archive.read(f"xl/{one}")) for one in ("workbook.xml", "_rels/workbook.xml.rels")
    )
    link = next(_attributes(sheet)["id"] for sheet in book.iterfind(".//{*}sheet") if sheet.get("name") == name)
    target = next(one.attrib["Target"] for one in links if one.get("Id") == link)
    content = archive.read(posixpath.normpath(posixpath.join("/xl", target)).lstrip("/"))
    if not re.search(rb"""t=["']e["']|[<:]f[ >/]""", content):
        return
    zeros = []
    is_calculated = not any(one.get("fullCalcOnLoad") for one in book.iterfind("{*}calcPr"))
    for row, column, cell in _xlsx_cells(content):
        value = cell.findtext("{*}v")
        is_formula = cell.find("{*}f") is not None
        if cell.get("t") == "e":
            yield row, column, value or _ERROR
        elif is_formula and not value and cell.get("t") not in ("str", "inlineStr"):
            yield row, column, UNCALCULATED
        elif is_formula and not is_calculated:
            zeros.append((row, column, UNCALCULATED))
            is_calculated = value != "0"
    # Some libraries store 0 for every formula, and ask for it to be calculated on opening.
    yield from () if is_calculated else zeros


def _xlsx_cells(content: bytes) -> Iterator[tuple[int, int, ElementTree.Element]]:
    row = -1
    for _, element in ElementTree.iterparse(io.BytesIO(content)):
        if element.tag.endswith("}row"):
            row = int(element.get("r", row + 2)) - 1
            column = -1
            for cell in element.iterfind("{*}c"):
                letters = cell.get("r", "").rstrip("0123456789")
                number = sum((ord(letter) - ord("@")) * 26**at for at, letter in enumerate(reversed(letters)))
                column = number - 1 if letters else column + 1
                yield row, column, cell
            element.clear()


def _in_ods(content: bytes, name: str) -> Broken:
    for row, column, cell in _ods_cells(content, name) if b":formula=" in content else ():
        attributes = _attributes(cell)
        text = "".join(cell.itertext()).strip()
        is_error = "error" in cell.attrib.values() or text.startswith(("#", "Err:"))
        if "formula" in attributes and (is_error or ("value-type" not in attributes and not len(cell))):
            yield row, column, (text or _ERROR) if is_error else UNCALCULATED


def _ods_cells(content: bytes, name: str) -> Iterator[tuple[int, int, ElementTree.Element]]:
    """Go through the cells of a sheet. Of one that repeats, only a formula comes more than once."""
    tables = ElementTree.fromstring(content).iterfind(".//{*}table")
    row = 0
    for line in next(table for table in tables if _attributes(table).get("name") == name).iterfind(".//{*}table-row"):
        column = 0
        height = int(_attributes(line).get("number-rows-repeated", 1))
        for cell in line:
            attributes = _attributes(cell)
            width = int(attributes.get("number-columns-repeated", 1))
            most = _MOST_REPEATS if "formula" in attributes else 1
            for down, across in np.ndindex(min(height, most), min(width, most)):
                yield row + down, column + across, cell
            column += width
        row += height


def _in_xls(content: bytes, name: str) -> Broken:
    import xlrd

    try:
        sheet = xlrd.open_workbook(file_contents=content, on_demand=True, logfile=io.StringIO()).sheet_by_name(name)
    except Exception:  # Calamine has read it, and is the more forgiving of the two.
        return
    for row in range(sheet.nrows):
        for column in np.flatnonzero(np.array(sheet.row_types(row)) == xlrd.XL_CELL_ERROR).tolist():
            yield row, column, xlrd.error_text_from_code.get(sheet.cell_value(row, column), _ERROR)


def _attributes(element: ElementTree.Element) -> dict[str, str]:
    """Return an element's attributes, without their namespaces."""
    return {key.rpartition("}")[2]: value for key, value in element.attrib.items()}
