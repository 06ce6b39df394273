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

from bfpa_ray.errors import InputError, quoted
from bfpa_ray.inputs.tables.names import is_known
from bfpa_ray.inputs.tables.sheet import HEAD_ROWS, Sheet, transposed
from bfpa_ray.inputs.text import marked_encoding
from bfpa_ray.wording import logger

_DELIMITERS = "\t;|,"  # A comma comes last, since it may be the decimal mark.
# Words of another script, damaged UTF-8, or signs within a word where Polish has letters.
_NOT_WESTERN = re.compile(rb"[\x81-\xff]{3}|\xc3[\x80-\xbf]|[a-z][\xb3\xb9\xbf][a-z]|\xa3[a-z\xf3]{2}")
_LATIN_CODE_PAGES = ["cp1250", "cp1254", "cp1257", "cp850"]
_OTHER_CODE_PAGES = ["cp1251", "cp1253", "cp1255", "cp1256", "cp874", "cp932", "cp949", "gb18030", "big5"]
_DAMAGED_UTF8 = rb"[a-z]\xc3[\x80-\xbf][a-z]"
_MOST_WORDS_SAMPLED, _MOST_WORDS_COMPARED, _MOST_GUESSES = 2000, 10, 3
_LONGEST_CELL = 1 << 24  # The outline of an area can be long.
_SPACED_NUMBERS = re.compile(r" *(?:[\d.eE+-]+|inf|nan)(?: +(?:[\d.eE+-]+|inf|nan))+\s*")
_THOUSANDS = re.compile(r" *\d{1,3}(?: \d{3})+(?:\.\d*)?\s*")
_LINE = re.compile(r"[^\r\n]*(?:\r\n?|\n)|[^\r\n]+")


log = logger(__name__)


def from_text(path: Path, text: str, note: str) -> Sheet:
    csv.field_size_limit(max(csv.field_size_limit(), min(len(text), _LONGEST_CELL)))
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
            log.warning("%s: does not look like cp1252, so names may be garbled. %s", path, _code_page_advice(content))
        return text, "" if attempt.startswith("utf") else f"read as {attempt}"
    raise InputError(f"{path}, line {line}: is not {attempt} text. {_code_page_advice(content)}")


def _code_page_advice(content: bytes) -> str:
    """Guess the code page. A few names leave doubt, so show how a word reads in each of the likeliest."""
    from charset_normalizer import from_bytes

    found = (cell[0] for cell in re.finditer(rb"[^\0-\x1f,;]+", content))
    words = [*itertools.islice((cell for cell in found if not cell.isascii()), _MOST_WORDS_SAMPLED)]
    sample = b" ".join(dict.fromkeys(words))
    is_latin = 2 * len(re.findall(rb"[\x80-\xff]", sample)) < len(re.findall(rb"[A-Za-z\x80-\xff]", sample))
    guesses = from_bytes(sample, cp_isolation=_LATIN_CODE_PAGES if is_latin else _OTHER_CODE_PAGES)
    if not words or not guesses or marked_encoding(content) or re.search(_DAMAGED_UTF8, content):
        return "Save it as UTF-8, or give --encoding with its code page."
    word = max(words[:_MOST_WORDS_COMPARED], key=lambda word: sum(byte > 127 for byte in word))
    readings = (f"--encoding {one.encoding} for {quoted(word.decode(one.encoding, 'replace'))}" for one in guesses)
    return f"Give {', or '.join(itertools.islice(readings, _MOST_GUESSES))}; or else save it as UTF-8."


def _delimiter(head: list[str]) -> str:
    filled = [line for line in head if line.strip()]
    named = filled and is_known(filled[0]) and not set(_DELIMITERS) & set(filled[0])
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
    content, names = text.encode(), [str(at) for at in range(width)]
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
