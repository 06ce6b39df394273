"""From a file of any kind, or a data frame, to its cells."""

import csv
import os
import zipfile
from pathlib import Path
from typing import Any

import pyarrow as pa
from python_calamine import CalamineError

from bfpa_ray.errors import InputError
from bfpa_ray.inputs.file_kinds import file_kind_of
from bfpa_ray.inputs.tables.delimited import decode, from_text
from bfpa_ray.inputs.tables.frames import from_frame, from_json, from_parquet
from bfpa_ray.inputs.tables.sheet import MAX_TABLE_BYTES, STRAY_CELL, Sheet, without_blanks
from bfpa_ray.inputs.tables.workbook import from_workbook
from bfpa_ray.inputs.text import read_bytes

WHAT_IS_READ = "Tables are read from CSV, TSV, xlsx, xls, ods, Parquet, GeoJSON points, or a JSON list of rows."


def open_table(source: Any, kind: str, encoding: str | None = None) -> Sheet:
    """Open a file or a data frame as a Sheet.

    `kind` names a data frame, and picks a workbook's sheet of that name unless the path ends in #SHEET.
    """
    if not isinstance(source, str | os.PathLike):
        return without_blanks(from_frame(Path(kind), source))
    path, tab = Path(source).expanduser(), None
    if not path.exists() and "#" in path.name:
        path, tab = Path(str(path).rpartition("#")[0]), path.name.rpartition("#")[2]
    content = read_bytes(path, MAX_TABLE_BYTES)
    try:
        if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
            return without_blanks(from_workbook(path, content, tab, kind))
        if tab:
            raise InputError(f"{path}: is not a workbook, so it has no sheet {tab}.")
        return without_blanks(
            from_parquet(path, content) if content.startswith(b"PAR1") else _text(path, content, encoding)
        )
    except (pa.ArrowException, OSError, CalamineError, zipfile.BadZipFile, csv.Error) as error:
        cause = str(error).partition("\n")[0].rstrip(".")
        cure = STRAY_CELL if "Cell limit" in cause else WHAT_IS_READ
        raise InputError(f"{path}: cannot be read as a table: {cause}. {cure}") from None


def _text(path: Path, content: bytes, encoding: str | None) -> Sheet:
    file_kind = file_kind_of(content)
    if file_kind in (None, "JSON"):
        text, note = decode(path, content, encoding)
        if (sheet := from_json(path, text) if file_kind else from_text(path, text, note)) is not None:
            return sheet
    raise InputError(f"{path}: holds {file_kind} in a layout that is not read. {WHAT_IS_READ}")
