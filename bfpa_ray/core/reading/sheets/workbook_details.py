"""What calamine does not tell about a sheet: which cells are broken, and in an ods file, which are merged.

A *broken* cell has an error such as #DIV/0!, or a formula that was never calculated. python-calamine 0.11 gives ""
for it, just as for an empty cell, and has no access to formulas. Since an empty cell may have a meaning, such a table
would be misread. So the XML of xlsx and ods is read here, and xlrd reads xls.

openpyxl reads only xlsx, and needs one pass for formulas and one for values. On 50,000 cells those took 0.36 s of
processor time, where this module took 0.02 s without formulas and 0.21 s with them.
"""

import io
import posixpath
import re
import zipfile
from collections.abc import Iterator
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np

from bfpa_ray.core.reading.sheets.sheet import UNCALCULATED

# Rows and columns are counted from 0.
BrokenCell = tuple[int, int, str]  # The row, the column, and what to show there.
CellRange = tuple[tuple[int, int], tuple[int, int]]  # The row and column of its first cell, and those of its last.

_UNKNOWN_ERROR = "#ERROR!"
_XLSX_WORKBOOK = "xl/workbook.xml"
_XLSX_ERROR_OR_FORMULA = re.compile(rb"""t=["']e["']|[<:]f[ >/]""")
_ODS_CONTENT = "content.xml"
_MOST_REPEATS = 1000  # Of a repeated formula in an ods file, at most so many rows and columns are looked at.


def broken_cells(content: bytes, archive: zipfile.ZipFile | None, name: str) -> Iterator[BrokenCell]:
    """Find the broken cells of the sheet with a name. `archive` is the workbook as a zip file, unless it is xls."""
    if archive is None:
        yield from _broken_in_xls(content, name)
    elif is_ods(archive):
        yield from _broken_in_ods(archive, name)
    elif _XLSX_WORKBOOK in archive.namelist():
        yield from _broken_in_xlsx(archive, name)


def _broken_in_xls(content: bytes, name: str) -> Iterator[BrokenCell]:
    import xlrd

    try:
        book = xlrd.open_workbook(file_contents=content, on_demand=True, logfile=io.StringIO())
        sheet = book.sheet_by_name(name)
    except Exception:  # Calamine has read it, and is the more forgiving of the two.
        return
    for row in range(sheet.nrows):
        is_error = np.array(sheet.row_types(row)) == xlrd.XL_CELL_ERROR
        for column in np.flatnonzero(is_error).tolist():
            yield row, column, xlrd.error_text_from_code.get(sheet.cell_value(row, column), _UNKNOWN_ERROR)


def _broken_in_xlsx(archive: zipfile.ZipFile, name: str) -> Iterator[BrokenCell]:
    book = ElementTree.fromstring(archive.read(_XLSX_WORKBOOK))
    content = _xlsx_sheet(archive, book, name)
    if not _XLSX_ERROR_OR_FORMULA.search(content):
        return
    # Some libraries store 0 for every formula, and ask for it to be calculated on opening.
    may_be_uncalculated = any(setting.get("fullCalcOnLoad") in ("1", "true") for setting in book.iterfind("{*}calcPr"))
    zero_formulas = []
    for row, column, cell in _xlsx_cells(content):
        value = cell.findtext("{*}v")
        cell_type = cell.get("t")
        is_formula = cell.find("{*}f") is not None
        if cell_type == "e":
            yield row, column, value or _UNKNOWN_ERROR
        elif is_formula and not value and cell_type not in ("str", "inlineStr"):
            yield row, column, UNCALCULATED
        elif is_formula and may_be_uncalculated:
            zero_formulas.append((row, column, UNCALCULATED))
            may_be_uncalculated = value == "0"
    if may_be_uncalculated:
        yield from zero_formulas


def _xlsx_sheet(archive: zipfile.ZipFile, book: Element, name: str) -> bytes:
    """Return the XML of the sheet with a name. The workbook's relationships say which member of the archive it is."""
    relationships = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    sheet = next(sheet for sheet in book.iterfind(".//{*}sheet") if sheet.get("name") == name)
    relationship_id = _attributes(sheet)["id"]
    relationship = next(relationship for relationship in relationships if relationship.get("Id") == relationship_id)
    member = posixpath.normpath(posixpath.join("/xl", relationship.attrib["Target"]))
    return archive.read(member.lstrip("/"))


def _xlsx_cells(content: bytes) -> Iterator[tuple[int, int, Element]]:
    """Go through the cells of a sheet. A row or a cell that does not say where it is follows the one before."""
    row = -1
    for _, element in ElementTree.iterparse(io.BytesIO(content)):
        if not element.tag.endswith("}row"):
            continue
        row = int(element.attrib["r"]) - 1 if "r" in element.attrib else row + 1
        column = -1
        for cell in element.iterfind("{*}c"):
            letters = cell.get("r", "").rstrip("0123456789")
            column = _column_named(letters) if letters else column + 1
            yield row, column, cell
        element.clear()


def _column_named(letters: str) -> int:
    """Turn a column's letters into its position: A is 0, and AA is 26."""
    number = 0
    for letter in letters:
        number = 26 * number + ord(letter) - ord("A") + 1
    return number - 1


def is_ods(archive: zipfile.ZipFile) -> bool:
    """Tell whether a workbook is an OpenDocument spreadsheet."""
    return _ODS_CONTENT in archive.namelist()


def merged_in_ods(archive: zipfile.ZipFile, name: str) -> Iterator[CellRange]:
    """Find the merged cells of the sheet with a name. Calamine does that only for xlsx and xls."""
    content = archive.read(_ODS_CONTENT)
    if b"-spanned=" not in content:
        return
    for row, column, cell in _ods_cells(content, name):
        attributes = _attributes(cell)
        height = int(attributes.get("number-rows-spanned", 1))
        width = int(attributes.get("number-columns-spanned", 1))
        if height * width > 1:
            yield (row, column), (row + height - 1, column + width - 1)


def _broken_in_ods(archive: zipfile.ZipFile, name: str) -> Iterator[BrokenCell]:
    content = archive.read(_ODS_CONTENT)
    if b":formula=" not in content:
        return
    for row, column, cell in _ods_cells(content, name):
        attributes = _attributes(cell)
        if "formula" not in attributes:
            continue
        text = "".join(cell.itertext()).strip()
        if "error" in cell.attrib.values() or text.startswith(("#", "Err:")):
            yield row, column, text or _UNKNOWN_ERROR
        elif "value-type" not in attributes and len(cell) == 0:
            yield row, column, UNCALCULATED


def _ods_cells(content: bytes, name: str) -> Iterator[tuple[int, int, Element]]:
    """Go through the cells of a sheet. Of one that repeats, only a formula comes more than once."""
    tables = ElementTree.fromstring(content).iterfind(".//{*}table")
    table = next(table for table in tables if _attributes(table).get("name") == name)
    row = 0
    for cells in table.iterfind(".//{*}table-row"):
        height = int(_attributes(cells).get("number-rows-repeated", 1))
        column = 0
        for cell in cells:
            attributes = _attributes(cell)
            width = int(attributes.get("number-columns-repeated", 1))
            most_repeats = _MOST_REPEATS if "formula" in attributes else 1
            for down, across in np.ndindex(min(height, most_repeats), min(width, most_repeats)):
                yield row + down, column + across, cell
            column += width
        row += height


def _attributes(element: Element) -> dict[str, str]:
    """Return an element's attributes, without their namespaces."""
    return {key.rpartition("}")[2]: value for key, value in element.attrib.items()}
