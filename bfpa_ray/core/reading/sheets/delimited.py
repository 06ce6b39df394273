"""The cells of CSV and its like, whatever their delimiter."""

import csv
import itertools
import re
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.csv

from bfpa_ray.core.reading.sheets.columns import Expected
from bfpa_ray.core.reading.sheets.sheet import HEAD_ROWS, Sheet, check_columns, transposed
from bfpa_ray.core.reading.text import decode, encoding_of
from bfpa_ray.core.wording import spell
from bfpa_ray.errors import InputError

_DELIMITERS = "\t;|,"  # A comma comes last, since it may be the decimal mark.
_LONGEST_CELL = 1 << 24  # The outline of an area can be long.
_LINE = re.compile(r"[^\r\n]*(?:\r\n?|\n)|[^\r\n]+")
_DECLARED_DELIMITER = re.compile(r'"?sep=(.)"?\s*')  # A first line that Excel understands.
_ONE_CELL = re.compile(r"[^;\t|,]*(,\d+\D*)?\s*")  # A line with no delimiter, but perhaps with a decimal comma.
_SPACED_NUMBERS = re.compile(r" *(?:[\d.eE+-]+|inf|nan)(?: +(?:[\d.eE+-]+|inf|nan))+\s*")
_SPACED_THOUSANDS = re.compile(r" *\d{1,3}(?: \d{3})+(?:\.\d*)?\s*")


class _Records(NamedTuple):
    rows: list[list[str]]
    lines: list[int]  # The line on which each row starts.
    lines_read: int


def from_text(path: Path, text: str, expected: Expected) -> Sheet:
    """Split delimited text into cells. `expected` knows the usual names of columns, which hint at the delimiter."""
    csv.field_size_limit(max(csv.field_size_limit(), min(len(text), _LONGEST_CELL)))
    head = [line[0] for line in itertools.islice(_LINE.finditer(text), 4 * HEAD_ROWS)]
    if head and (declaration := _DECLARED_DELIMITER.fullmatch(head[0])):
        delimiter = declaration[1]
        # The line is left blank, so that the others keep their numbers.
        text = "\n" + text[len(head[0]) :]
        head[0] = "\n"
    else:
        delimiter = _guess_delimiter(head, expected)
    if head and delimiter != " ":
        check_columns(path, max(line.count(delimiter) for line in head))  # Refuses too wide a table.

    # Titles and notes make the first rows ragged, which only the standard reader accepts.
    top = _read_records(path, text, delimiter, most=HEAD_ROWS)
    columns = transposed(path, top.rows)
    if top.lines_read < len(head):
        characters_read = sum(map(len, head[: top.lines_read]))
        rest = _read_regular_rows(text[characters_read:], delimiter, width=len(columns))
        if rest is not None:
            pairs = zip(columns, rest.columns, strict=True)
            columns = [pa.concat_arrays([upper, *lower.chunks]) for upper, lower in pairs]
            lines = np.append(top.lines, top.lines_read + 1 + np.arange(len(rest)))
            return Sheet(path, columns, lines, delimiter=delimiter)
    records = _read_records(path, text, delimiter)
    return Sheet(path, transposed(path, records.rows), np.array(records.lines, np.int64), delimiter=delimiter)


def text_of(path: Path, content: bytes, encoding: str | None) -> str:
    """Decode the text of a table."""
    if b"\0" in content and not encoding_of(content, encoding).startswith(("utf-16", "utf-32")):
        raise InputError(f"{path}: is not CSV, TSV, xlsx or Parquet; it holds binary data.")
    cure = (
        f"Save it as UTF-8, or name its code page, as in {spell('encoding', 'cp1252')} for Western Europe or "
        f"{spell('encoding', 'cp1250')} for Central Europe."
    )
    return decode(path, content, encoding, cure)


def _guess_delimiter(head: list[str], expected: Expected) -> str:
    """Choose the delimiter from a file's first lines.

    `csv.Sniffer` gives up on a table under a title, and on one column of numbers with decimal commas.
    """
    lines = [line for line in head if line.strip()]
    if _is_one_named_column(lines, expected):
        return ";"  # So any comma is part of a number.
    if _is_plainly_comma_separated(lines):
        return ","  # Any other is part of a cell, as in SRID=4326;POINT(1 2).
    for delimiter in _DELIMITERS:
        rows = csv.reader((line.strip() for line in lines), delimiter=delimiter, skipinitialspace=True)
        is_split = Counter(len(row) > 1 for row in rows)
        if is_split[True] >= max(1, is_split[False]):
            return delimiter
    return " " if _are_spaced_numbers(lines[1:]) else ","


def _is_one_named_column(lines: list[str], expected: Expected) -> bool:
    if not lines or not expected.is_known(lines[0]) or any(delimiter in lines[0] for delimiter in _DELIMITERS):
        return False
    return all(map(_ONE_CELL.fullmatch, lines[1:]))


def _is_plainly_comma_separated(lines: list[str]) -> bool:
    """Tell whether commas cut all lines into equally many cells, and the first line has no other delimiter."""
    widths = {len(row) for row in csv.reader(lines, skipinitialspace=True)}
    if len(widths) != 1 or widths == {1}:
        return False
    return not any(delimiter in lines[0] for delimiter in _DELIMITERS if delimiter != ",")


def _are_spaced_numbers(lines: list[str]) -> bool:
    """Tell whether lines have numbers in columns that only spaces part, as NumPy and MATLAB save them."""
    if not lines or not all(map(_SPACED_NUMBERS.fullmatch, lines)):
        return False
    return not all(map(_SPACED_THOUSANDS.fullmatch, lines))


def _read_records(path: Path, text: str, delimiter: str, most: int | None = None) -> _Records:
    """Read all the rows, or the first few, by the standard library's reader."""
    has_ended = False

    def text_lines() -> Iterator[str]:
        nonlocal has_ended
        yield from (line[0] for line in _LINE.finditer(text))
        has_ended = True

    reader = csv.reader(text_lines(), delimiter=delimiter, skipinitialspace=True)
    rows = []
    lines = []
    lines_read = 0
    for row in itertools.islice(reader, most):
        if has_ended:  # The reader asks past the last line only from within quotes.
            raise InputError(f"{path}, line {lines_read + 1}: a quote is opened and never closed.")
        rows.append(row)
        lines.append(lines_read + 1)
        lines_read = reader.line_num
    return _Records(rows, lines, lines_read)


def _read_regular_rows(text: str, delimiter: str, width: int) -> pa.Table | None:
    """Read the rows by Arrow's fast reader. Return None unless each is one line of full width."""
    has_odd_quotes = '"' in text and (text.count('"') % 2 or ' "' in text)
    if not width or delimiter == " " or has_odd_quotes:
        return None
    content = text.encode()
    names = [str(column) for column in range(width)]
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
    n_lines = line_ends if text.endswith("\n") else line_ends + 1
    return table if len(table) == n_lines else None
