"""The cells of a file, as columns of trimmed text that remember their lines."""

import csv
import io
import itertools
import logging
import re
import zipfile
from collections import Counter
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
import pyarrow.parquet as pq
from python_calamine import CalamineError, CalamineWorkbook

from bfpa_ray.arrays import Indices
from bfpa_ray.errors import InputError
from bfpa_ray.inputs.tables.names import is_known
from bfpa_ray.inputs.text import marked_encoding, read_bytes

MAX_TABLE_BYTES = 1024**3
MAX_CELLS = 200_000_000
HEAD_ROWS = 50  # The header and the delimiter are looked for among these.
_DELIMITERS = "\t;|,"  # A comma comes last, since it may be the decimal mark.
_NOT_WESTERN = re.compile(rb"[\x81-\xff]{3}|\xc3[\x80-\xbf]")  # Words of another script, or damaged UTF-8.
_LINE = re.compile(r"[^\r\n]*(?:\r\n?|\n)|[^\r\n]+")


log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Sheet:
    path: Path
    columns: list[pa.Array]  # Text, except that Parquet's numbers stay numbers.
    lines: Indices
    header: list[str] | None = None  # Once it is known, and no longer among the rows.
    header_line: int = 1
    delimiter: str | None = None
    note: str = ""  # What had to be assumed in reading.

    def __len__(self) -> int:
        return len(self.lines)

    def row(self, index: int) -> list[str]:
        return [str(column[index].as_py()) for column in self.columns]

    def below(self, index: int) -> "Sheet":
        """The rows from `index` on."""
        return replace(self, columns=[column[index:] for column in self.columns], lines=self.lines[index:])

    def under_header(self, index: int) -> "Sheet":
        return replace(self.below(index + 1), header=self.row(index), header_line=int(self.lines[index]))

    def place(self, row: int) -> str:
        return f"{self.path}, {'line' if self.delimiter else 'row'} {self.lines[row]}"


def read_sheet(name: str, kind: str, encoding: str | None) -> Sheet:
    """`kind` picks a workbook's sheet of that name, unless `name` ends in #SHEET."""
    path, tab = Path(name).expanduser(), None
    if not path.exists() and "#" in path.name:
        path, tab = Path(str(path).rpartition("#")[0]), path.name.rpartition("#")[2]
    content = read_bytes(path, MAX_TABLE_BYTES)
    try:
        if content.startswith(b"PAR1"):
            sheet = _from_parquet(path, content)
        elif content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
            sheet = _from_workbook(path, content, tab, kind)
        else:
            sheet = _from_text(path, content, encoding)
    except (pa.ArrowException, OSError, CalamineError, zipfile.BadZipFile, csv.Error) as error:
        raise InputError(f"{path}: cannot be read as a table: {str(error).partition(chr(10))[0]}") from None
    return _without_blanks(sheet)


def sheet_of(table: pa.Table, name: str) -> Sheet:
    return _without_blanks(_from_arrow(Path(name), table))


def is_blank(column: pa.Array) -> np.ndarray:
    blank = pc.equal(column, "") if pa.types.is_string(column.type) else column.is_null()
    return blank.to_numpy(zero_copy_only=False)


def _without_blanks(sheet: Sheet) -> Sheet:
    columns = [pc.utf8_trim_whitespace(one) if pa.types.is_string(one.type) else one for one in sheet.columns]
    blanks = [is_blank(column) for column in columns]
    filled = ~np.logical_and.reduce(blanks) if blanks else np.zeros(0, bool)
    if not filled.any():
        raise InputError(f"{sheet.path}: the table is empty.")
    if sheet.header is None:
        columns = [column for column, blank in zip(columns, blanks, strict=True) if not blank.all()]
    if not filled.all():
        columns = [column.filter(filled) for column in columns]
    return replace(sheet, columns=columns, lines=sheet.lines[filled])


def _from_parquet(path: Path, content: bytes) -> Sheet:
    file = pq.ParquetFile(pa.BufferReader(content))
    if file.metadata.num_rows * file.metadata.num_columns > MAX_CELLS:
        raise InputError(f"{path}: is past the limit of {MAX_CELLS:,} cells.")
    return _from_arrow(path, file.read())


def _from_arrow(path: Path, table: pa.Table) -> Sheet:
    # pandas stores a frame's labels last; a matrix has them first.
    index = [one for one in (table.schema.pandas_metadata or {}).get("index_columns", []) if isinstance(one, str)]
    order = sorted(range(table.num_columns), key=lambda at: table.column_names[at] not in index)
    names, columns = [], []
    for at in order:
        name, column = table.column_names[at], table.column(at).combine_chunks()
        if not pa.types.is_nested(column.type):
            numeric = pa.types.is_integer(column.type) or pa.types.is_floating(column.type)
            names.append("" if name.startswith("__index_level_") else name.strip())
            columns.append(column if numeric else column.cast(pa.string()).fill_null(""))
    return Sheet(path, columns, np.arange(1, table.num_rows + 1), names)


def _from_workbook(path: Path, content: bytes, tab: str | None, kind: str) -> Sheet:
    if content.startswith(b"PK"):
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            if sum(member.file_size for member in archive.infolist()) > MAX_TABLE_BYTES:
                raise InputError(f"{path}: is past the limit of {MAX_TABLE_BYTES >> 20:,} MiB, decompressed.")
    book = CalamineWorkbook.from_filelike(io.BytesIO(content))
    names = [name for name in book.sheet_names if name.strip().lower() == (tab or kind).lower()]
    if not names and not tab:
        names = [name for name in book.sheet_names if book.get_sheet_by_name(name).height]
    if len(names) != 1:
        raise InputError(f"{path}: has the sheets {', '.join(book.sheet_names)}. Name one, as {path.name}#SHEET.")
    rows = book.get_sheet_by_name(names[0]).to_python(skip_empty_area=False)
    texts = [[_cell_text(value) for value in row] for row in rows]
    return Sheet(path, _transposed(texts), np.arange(1, len(rows) + 1))


def _cell_text(value: Any) -> str:
    if not isinstance(value, float):
        return str(value)
    # The extra zero keeps a true number from ever being taken for one with a thousands separator.
    return re.sub(r"^(-?[1-9]\d{0,2}\.\d{3})$", r"\g<1>0", repr(value).removesuffix(".0"))


def _from_text(path: Path, content: bytes, encoding: str | None) -> Sheet:
    text, note = _decode(path, content, encoding)
    head = [line[0] for line in itertools.islice(_LINE.finditer(text), 4 * HEAD_ROWS)]
    declared = re.fullmatch(r'"?sep=(.)"?\s*', head[0]) if head else None
    if declared:
        text, head[0] = "\n" + text[len(head[0]) :], "\n"
    delimiter = declared[1] if declared else _delimiter(head)
    # Titles and notes make the first rows ragged, which only the standard reader accepts.
    rows, lines, used = _records(path, text, delimiter, HEAD_ROWS)
    columns = _transposed(rows)
    rest = _plain_rows(text[sum(map(len, head[:used])) :], delimiter, len(columns)) if used < len(head) else None
    if rest is not None:
        columns = [pa.concat_arrays([first, *more.chunks]) for first, more in zip(columns, rest.columns, strict=True)]
        return Sheet(path, columns, np.append(lines, used + 1 + np.arange(len(rest))), delimiter=delimiter, note=note)
    rows, lines, _ = _records(path, text, delimiter, None)
    return Sheet(path, _transposed(rows), np.array(lines, np.int64), delimiter=delimiter, note=note)


def _decode(path: Path, content: bytes, encoding: str | None) -> tuple[str, str]:
    marked = marked_encoding(content)
    for attempt in [marked] if marked else ["utf-8", encoding or "cp1252"]:
        try:
            text = content.decode(attempt).rstrip("\x1a")
        except UnicodeDecodeError as error:
            line = content.count(b"\n", 0, error.start) + 1
            continue
        if "\0" in text:
            raise InputError(f"{path}: is not CSV, TSV, xlsx or Parquet; it holds binary data.")
        if not marked and not encoding and attempt != "utf-8" and _NOT_WESTERN.search(content):
            log.warning("%s: does not look like cp1252, so names may be garbled. Give --encoding.", path)
        return text, "" if attempt.startswith("utf") else f"{path.name} as {attempt}"
    raise InputError(f"{path}, line {line}: is not {attempt} text. Save it as UTF-8, or give --encoding.")


def _delimiter(head: list[str]) -> str:
    filled = [line for line in head if line.strip()]
    named = filled and is_known(filled[0]) and not set(_DELIMITERS) & set(filled[0])
    if named and all(re.fullmatch(r"[^;\t|,]*(,\d+\D*)?\s*", line) for line in filled[1:]):
        return ";"  # One named column, so any comma is part of a number.
    for delimiter in _DELIMITERS:
        rows = csv.reader((line.strip() for line in filled), delimiter=delimiter, skipinitialspace=True)
        widths = Counter(len(row) > 1 for row in rows)
        if widths[True] >= max(1, widths[False]):
            return delimiter
    return ","


def _records(path: Path, text: str, delimiter: str, most: int | None) -> tuple[list[list[str]], list[int], int]:
    """Rows, the line that each starts on, and the number of lines read."""
    ended = False

    def source() -> Any:
        nonlocal ended
        yield from (line[0] for line in _LINE.finditer(text))
        ended = True

    reader = csv.reader(source(), delimiter=delimiter, skipinitialspace=True)
    rows, lines, used = [], [], 0
    for row in itertools.islice(reader, most):
        if ended:  # The reader asks past the last line only from within quotes.
            raise InputError(f"{path}, line {used + 1}: a quote is opened and never closed.")
        rows.append(row)
        lines.append(used + 1)
        used = reader.line_num
    return rows, lines, used


def _plain_rows(text: str, delimiter: str, width: int) -> pa.Table | None:
    """The rows by Arrow's fast reader, if each is one line of full width."""
    if not width or (text.count('"') % 2 or ' "' in text):
        return None
    names = [str(at) for at in range(width)]
    try:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(text.encode()),
            pyarrow.csv.ReadOptions(column_names=names, block_size=1 << 24),
            pyarrow.csv.ParseOptions(delimiter=delimiter, ignore_empty_lines=False),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
        )
    except pa.ArrowInvalid:
        return None
    return table if len(table) == text.count("\n") + (not text.endswith("\n")) else None


def _transposed(rows: list[list[str]]) -> list[pa.Array]:
    if len(rows) * max(map(len, rows), default=0) > MAX_CELLS:
        raise csv.Error(f"it is past the limit of {MAX_CELLS:,} cells")
    return [pa.array(column, pa.string()) for column in itertools.zip_longest(*rows, fillvalue="")]
