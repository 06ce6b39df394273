"""The cells of CSV and its like, whatever their delimiter."""

import csv
import itertools
import re
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.csv

from bfpa_ray.core.reading.sheets.columns import Expected
from bfpa_ray.core.reading.sheets.sheet import HEAD_ROWS, Sheet, check_columns, transposed
from bfpa_ray.core.reading.text import decode, encoding_of
from bfpa_ray.errors import InputError

_DELIMITERS = "\t;|,"  # A comma comes last, since it may be the decimal mark.
_NAME_THE_CODE_PAGE = (
    "Save it as UTF-8, or name its code page, as in --encoding cp1252 for Western Europe or --encoding cp1250 for "
    "Central Europe."
)
_LONGEST_CELL = 1 << 24  # The outline of an area can be long.
_SPACED_NUMBERS = re.compile(r" *(?:[\d.eE+-]+|inf|nan)(?: +(?:[\d.eE+-]+|inf|nan))+\s*")
_THOUSANDS = re.compile(r" *\d{1,3}(?: \d{3})+(?:\.\d*)?\s*")
_LINE = re.compile(r"[^\r\n]*(?:\r\n?|\n)|[^\r\n]+")


def from_text(path: Path, text: str, expected: Expected) -> Sheet:
    csv.field_size_limit(max(csv.field_size_limit(), min(len(text), _LONGEST_CELL)))
    head = [line[0] for line in itertools.islice(_LINE.finditer(text), 4 * HEAD_ROWS)]
    declared = re.fullmatch(r'"?sep=(.)"?\s*', head[0]) if head else None
    if declared:
        text = "\n" + text[len(head[0]) :]
        head[0] = "\n"
    delimiter = declared[1] if declared else _delimiter(head, expected)
    check_columns(path, max((line.count(delimiter) for line in head if delimiter != " "), default=0))
    # Titles and notes make the first rows ragged, which only the standard reader accepts.
    rows, lines, used = _records(path, text, delimiter, HEAD_ROWS)
    columns = transposed(path, rows)
    rest = _plain_rows(text[sum(map(len, head[:used])) :], delimiter, len(columns)) if used < len(head) else None
    if rest is not None:
        columns = [pa.concat_arrays([first, *more.chunks]) for first, more in zip(columns, rest.columns, strict=True)]
        return Sheet(path, columns, np.append(lines, used + 1 + np.arange(len(rest))), delimiter=delimiter)
    rows, lines, _ = _records(path, text, delimiter, None)
    return Sheet(path, transposed(path, rows), np.array(lines, np.int64), delimiter=delimiter)


def text_of(path: Path, content: bytes, encoding: str | None) -> str:
    """Decode the text of a table."""
    if b"\0" in content and not encoding_of(content, encoding).startswith(("utf-16", "utf-32")):
        raise InputError(f"{path}: is not CSV, TSV, xlsx or Parquet; it holds binary data.")
    return decode(path, content, encoding, _NAME_THE_CODE_PAGE)


def _delimiter(head: list[str], expected: Expected) -> str:
    filled = [line for line in head if line.strip()]
    named = filled and expected.is_known(filled[0]) and not set(_DELIMITERS) & set(filled[0])
    if named and all(re.fullmatch(r"[^;\t|,]*(,\d+\D*)?\s*", line) for line in filled[1:]):
        return ";"  # One named column, so any comma is part of a number.
    by_commas = {len(row) for row in csv.reader(filled, skipinitialspace=True)}
    if len(by_commas) == 1 and by_commas != {1} and not set(_DELIMITERS[:-1]) & set(filled[0]):
        return ","  # Any other is part of a cell, as in SRID=4326;POINT(1 2).
    for delimiter in _DELIMITERS:
        rows = csv.reader((line.strip() for line in filled), delimiter=delimiter, skipinitialspace=True)
        widths = Counter(len(row) > 1 for row in rows)
        if widths[True] >= max(1, widths[False]):
            return delimiter
    # Numbers in columns that only spaces part, as NumPy and MATLAB save them.
    is_spaced = len(filled) > 1 and all(_SPACED_NUMBERS.fullmatch(line) for line in filled[1:])
    return " " if is_spaced and not all(_THOUSANDS.fullmatch(line) for line in filled[1:]) else ","


def _records(path: Path, text: str, delimiter: str, most: int | None) -> tuple[list[list[str]], list[int], int]:
    """Return the rows, the line that each starts on, and the number of lines read."""
    ended = False

    def source() -> Any:
        nonlocal ended
        yield from (line[0] for line in _LINE.finditer(text))
        ended = True

    reader = csv.reader(source(), delimiter=delimiter, skipinitialspace=True)
    rows = []
    lines = []
    used = 0
    for row in itertools.islice(reader, most):
        if ended:  # The reader asks past the last line only from within quotes.
            raise InputError(f"{path}, line {used + 1}: a quote is opened and never closed.")
        rows.append(row)
        lines.append(used + 1)
        used = reader.line_num
    return rows, lines, used


def _plain_rows(text: str, delimiter: str, width: int) -> pa.Table | None:
    """Read the rows by Arrow's fast reader, if each is one line of full width."""
    has_odd_quotes = '"' in text and (text.count('"') % 2 or ' "' in text)
    if not width or delimiter == " " or has_odd_quotes:
        return None
    content = text.encode()
    names = [str(at) for at in range(width)]
    block_bytes = min(1 << 24, max(1 << 20, width << 14))  # Small blocks stay in the cache, but each needs many rows.
    try:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(content),
            pyarrow.csv.ReadOptions(column_names=names, block_size=block_bytes),
            pyarrow.csv.ParseOptions(delimiter=delimiter, ignore_empty_lines=False),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
        )
    except pa.ArrowInvalid:
        return None
    line_ends = np.count_nonzero(np.frombuffer(content, np.uint8) == ord("\n"))  # Faster than str.count.
    return table if len(table) == line_ends + (not text.endswith("\n")) else None
