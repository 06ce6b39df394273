"""From a file of any kind, or a data frame, to its cells."""

import csv
import os
import zipfile
from pathlib import Path
from typing import Any

import pyarrow as pa
from python_calamine import CalamineError

from bfpa_ray.core.reading.file_kinds import file_kind_of
from bfpa_ray.core.reading.gis.layers import from_gis_file, is_gis_file
from bfpa_ray.core.reading.sheets.columns import Expected
from bfpa_ray.core.reading.sheets.delimited import from_text, text_of
from bfpa_ray.core.reading.sheets.documents import from_json
from bfpa_ray.core.reading.sheets.frames import from_frame, from_parquet
from bfpa_ray.core.reading.sheets.headings import with_plain_heading
from bfpa_ray.core.reading.sheets.sheet import MAX_TABLE_BYTES, STRAY_CELL_CURE, Sheet, without_blanks
from bfpa_ray.core.reading.sheets.workbook import from_workbook
from bfpa_ray.core.reading.text import read_bytes
from bfpa_ray.errors import InputError

WHAT_IS_READ = "Tables are read from CSV, TSV, xlsx, xls, ods, Parquet, JSON, GeoJSON, shapefiles and GeoPackages."

_WORKBOOK_STARTS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")  # A zip archive, as xlsx and ods are; and xls.


def open_table(source: Any, expected: Expected, encoding: str | None = None) -> Sheet:
    """Open a file or a data frame as a Sheet.

    A path that ends in #NAME picks that *part* of the file: a workbook's sheet, a GIS layer or a key of JSON.
    `expected` has hints on the table's layout, and its usual name, which picks the part if the path does not.
    """
    if not isinstance(source, str | os.PathLike):
        return without_blanks(from_frame(Path(expected.name), source))
    path = Path(source).expanduser()
    part = None
    if not path.exists() and "#" in path.name:
        file, _, part = str(path).rpartition("#")
        path = Path(file)
    content = read_bytes(path, MAX_TABLE_BYTES)
    try:
        sheet = _cells_of(path, content, part, expected, encoding)
        # A plain heading is one row of column names, with no row of units or groups beside it.
        return with_plain_heading(without_blanks(sheet), expected)
    except (pa.ArrowException, OSError, CalamineError, zipfile.BadZipFile, csv.Error) as error:
        cause = str(error).partition("\n")[0].rstrip(".")
        cure = STRAY_CELL_CURE if "Cell limit" in cause else WHAT_IS_READ
        raise InputError(f"{path}: cannot be read as a table: {cause}. {cure}") from None


def _cells_of(path: Path, content: bytes, part: str | None, expected: Expected, encoding: str | None) -> Sheet:
    """Choose the reader by the file's content."""
    if is_gis_file(path, content):
        return from_gis_file(path, content, part, expected.name, encoding)
    if content.startswith(_WORKBOOK_STARTS):
        return from_workbook(path, content, part, expected.name)

    is_parquet = content.startswith(b"PAR1")
    # The name of a format, such as "a PDF document". A plain table has none.
    file_kind = None if is_parquet else file_kind_of(content)
    if file_kind == "JSON":
        sheet = from_json(path, text_of(path, content, encoding), part, expected)
        if sheet is not None:
            return sheet
    if file_kind is not None:
        raise InputError(f"{path}: holds {file_kind} in a layout that is not read. {WHAT_IS_READ}")

    if part:
        raise InputError(f"{path}: is not a workbook, so it has no sheet {part}.")
    if is_parquet:
        return from_parquet(path, content)
    return from_text(path, text_of(path, content, encoding), expected)
