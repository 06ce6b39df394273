"""The cells of CSV and its like, whatever their encoding and delimiter."""

import csv
import itertools
import re
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.csv

from bfpa_ray.errors import InputError
from bfpa_ray.inputs.tables.names import is_known
from bfpa_ray.inputs.tables.sheet import HEAD_ROWS, Sheet, transposed
from bfpa_ray.inputs.text import marked_encoding
from bfpa_ray.wording import logger

_DELIMITERS = "\t;|,"  # A comma comes last, since it may be the decimal mark.
_NOT_WESTERN = re.compile(rb"[\x81-\xff]{3}|\xc3[\x80-\xbf]")  # Words of another script, or damaged UTF-8.
_SPACED_NUMBERS = re.compile(r" *(?:[\d.eE+-]+|inf|nan)(?: +(?:[\d.eE+-]+|inf|nan))+\s*")
_THOUSANDS = re.compile(r" *\d{1,3}(?: \d{3})+(?:\.\d*)?\s*")
_LINE = re.compile(r"[^\r\n]*(?:\r\n?|\n)|[^\r\n]+")


log = logger(__name__)


def from_text(path: Path, text: str, note: str) -> Sheet:
    head = [line[0] for line in itertools.islice(_LINE.finditer(text), 4 * HEAD_ROWS)]
    declared = re.fullmatch(r'"?sep=(.)"?\s*', head[0]) if head else None
    if declared:
        text, head[0] = "\n" + text[len(head[0]) :], "\n"
    delimiter = declared[1] if declared else _delimiter(head)
    # Titles and notes make the first rows ragged, which only the standard reader accepts.
    rows, lines, used = _records(path, text, delimiter, HEAD_ROWS)
    columns = transposed(path, rows)
    rest = _plain_rows(text[sum(map(len, head[:used])) :], delimiter, len(columns)) if used < len(head) else None
    if rest is not None:
        columns = [pa.concat_arrays([first, *more.chunks]) for first, more in zip(columns, rest.columns, strict=True)]
        return Sheet(path, columns, np.append(lines, used + 1 + np.arange(len(rest))), delimiter=delimiter, note=note)
    rows, lines, _ = _records(path, text, delimiter, None)
    return Sheet(path, transposed(path, rows), np.array(lines, np.int64), delimiter=delimiter, note=note)


def decode(path: Path, content: bytes, encoding: str | None) -> tuple[str, str]:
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
        return text, "" if attempt.startswith("utf") else f"read as {attempt}"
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
    rows, lines, used = [], [], 0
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
    names = [str(at) for at in range(width)]
    block_bytes = min(1 << 24, max(1 << 20, width << 14))  # Small blocks stay in the cache, but each needs many rows.
    try:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(text.encode()),
            pyarrow.csv.ReadOptions(column_names=names, block_size=block_bytes),
            pyarrow.csv.ParseOptions(delimiter=delimiter, ignore_empty_lines=False),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
        )
    except pa.ArrowInvalid:
        return None
    return table if len(table) == text.count("\n") + (not text.endswith("\n")) else None
