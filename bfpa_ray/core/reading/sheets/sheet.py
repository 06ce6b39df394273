"""The cells of a table, as columns of trimmed text that remember their lines."""

import itertools
import re
import shlex
import zipfile
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from bfpa_ray.core.arrays import Indices
from bfpa_ray.core.wording import quoted
from bfpa_ray.errors import InputError

MAX_TABLE_BYTES = 1024**3
MAX_CELLS = 200_000_000
MAX_COLUMNS = 200_000  # Each takes time and memory of its own, however short it is.
HEAD_ROWS = 50  # The header and the delimiter are looked for among these.
UNCALCULATED = "#FORMULA!"  # Stands in for a formula that has no value.
STRAY_CELL_CURE = "If the table is smaller, delete any stray cell far from it."
_SPREADSHEET_ERROR = re.compile(r"#(?:N/A|[A-Z/0]+[!?])|Err:5\d\d")
_TYPED = r"^-?\d+e-\d{4}$"  # What `typed_text` makes of a number with a fraction.


@dataclass(frozen=True)
class Sheet:
    """The cells of a table, from a file of any format or from a data frame.

    Attributes:
        path: What messages call it.
        columns: Its cells. They are text, except that a column which its source types as numbers stays so.
        lines: The line or row of the source that each row is from, counted from 1.
        header: The names of the columns, once they are known and no longer among the rows.
        header_line: The line or row of the source that has those.
        delimiter: What parts the cells, if the source is delimited text.
        note: What had to be assumed in reading.
        geometry: The name of the column that the source declares to hold its shapes.
        system: The coordinate system that it states for them.
        other_parts: The sheets or keys beside it, in a workbook or a JSON document.
        is_geojson: Whether it is from GeoJSON, which has degrees unless it states otherwise.
        is_layer: Whether it is from a GIS's own format, where columns of coordinates are mere notes on the shapes.
    """

    path: Path
    columns: list[pa.Array]
    lines: Indices
    header: list[str] | None = None
    header_line: int = 1
    delimiter: str | None = None
    note: str = ""
    geometry: str | None = None
    system: str | None = None
    other_parts: Sequence[str] = ()
    is_geojson: bool = False
    is_layer: bool = False

    def __len__(self) -> int:
        return len(self.lines)

    @property
    def row_noun(self) -> str:
        """What messages call a row: a line, if it is from a text file."""
        return "line" if self.delimiter else "row"

    def row(self, index: int) -> list[str]:
        """Return the cells of a row, as the user sees them."""
        return [shown(column[index].as_py()) for column in self.columns]

    def below(self, index: int) -> "Sheet":
        """Return the rows from `index` on."""
        return replace(self, columns=[column[index:] for column in self.columns], lines=self.lines[index:])

    def under_header(self, index: int) -> "Sheet":
        """Take a row as the header, and keep only the rows below it."""
        return replace(self.below(index + 1), header=self.row(index), header_line=int(self.lines[index]))

    def numbered(self) -> "Sheet":
        """Name the columns of a table without a header by their numbers from 1."""
        header = [str(column + 1) for column in range(len(self.columns))]
        return replace(self, header=header, header_line=int(self.lines[0]))

    def without(self, dropped: Sequence[int]) -> "Sheet":
        """Drop the columns at some positions."""
        kept = [column for column in range(len(self.columns)) if column not in dropped]
        header = self.header and [self.header[column] for column in kept]
        return replace(self, columns=[self.columns[column] for column in kept], header=header)

    def file_and_line(self, row: int) -> str:
        """Name a row for a message, as in "table.csv, line 14"."""
        return f"{self.path}, {self.row_noun} {self.lines[row]}"

    def header_file_and_line(self) -> str:
        """Name the header's row for a message."""
        return f"{self.path}, {self.row_noun} {self.header_line}"

    def label(self, column: int) -> str:
        """Name a column for a message."""
        return quoted(self.header[column]) if self.header and self.header[column] else f"column {column + 1}"

    def choice(self, column: int) -> str:
        """Name a column as the option `columns` takes it: by its name if that will do, or else by its number."""
        names = self.header or []
        name = names[column] if names else ""
        is_usable = name.isprintable() and re.fullmatch(r"[^,|;'\"]{1,60}", name) and names.count(name) == 1
        return name if is_usable else str(column + 1)


def typed_text(number: float) -> str:
    """Write a number for a column of text, when its source has typed it as a number: 1.25 becomes 125e-0002.

    The text has no decimal mark, so it keeps its value whichever mark the other cells turn out to have.
    """
    digits, _, exponent = repr(number).removesuffix(".0").partition("e")
    whole, _, fraction = digits.partition(".")
    places = len(fraction) - int(exponent or 0)
    return f"{whole}{fraction}e-{places:04}" if places > 0 else whole + fraction + "0" * -places


def shown(cell: object) -> str:
    """Write a cell as the user sees it. This undoes `typed_text`."""
    if isinstance(cell, str):
        return repr(float(cell)) if "e-0" in cell and re.match(_TYPED, cell) else cell
    return "" if cell is None else str(cell).removesuffix(".0")


def texts_of(column: pa.Array) -> list[str]:
    """Write all the cells of a column as the user sees them."""
    column = column.cast(pa.string()).fill_null("")
    texts = column.to_numpy(zero_copy_only=False).tolist()
    content = raw_bytes(column)
    may_have_typed_text = b"-" in content and b"e-0" in content  # One byte is found far sooner.
    return list(map(shown, texts)) if may_have_typed_text else texts


def raw_bytes(column: pa.Array) -> bytes:
    """Return the cells of a column of text, run together. For a slice, they are those of the whole column."""
    _validity, _offsets, characters = column.buffers()
    return bytes(characters or b"")


def what_is_broken(cell: str) -> str | None:
    """Write the end of a sentence about a cell, if a spreadsheet could not work it out."""
    if cell == UNCALCULATED:
        return "is a formula that was never calculated. Open the workbook in a spreadsheet program, and save it."
    if _SPREADSHEET_ERROR.fullmatch(cell):
        return f"is the error {cell}. Mend its formula, or delete the row."
    return None


def is_blank(column: pa.Array) -> np.ndarray:
    """Tell for each cell whether it is empty text, null or NaN."""
    blank = pc.equal(column, "") if pa.types.is_string(column.type) else column.is_null(nan_is_null=True)
    return blank.to_numpy(zero_copy_only=False)


def without_blanks(sheet: Sheet) -> Sheet:
    """Trim the cells, and drop the empty rows. If there is no header yet, drop the empty columns too."""
    columns = [_trimmed(column) for column in sheet.columns]
    blanks = [is_blank(column) for column in columns]
    is_filled_row = ~np.logical_and.reduce(blanks) if blanks else np.zeros(0, bool)
    if not is_filled_row.any():
        raise InputError(f"{sheet.path}: the table is empty.")
    if sheet.header is None:
        columns = [column for column, blank in zip(columns, blanks, strict=True) if not blank.all()]
    if not is_filled_row.all():
        columns = [column.filter(is_filled_row) for column in columns]
    return replace(sheet, columns=columns, lines=sheet.lines[is_filled_row])


def _trimmed(column: pa.Array) -> pa.Array:
    return pc.utf8_trim_whitespace(column) if pa.types.is_string(column.type) else column


def transposed(path: Path, rows: list[list[str]]) -> list[pa.Array]:
    """Turn rows into columns. Short rows are filled up with empty cells."""
    width = max(map(len, rows), default=0)
    check_columns(path, width)
    check_cells(path, len(rows) * width)
    return [pa.array(column, pa.string()) for column in itertools.zip_longest(*rows, fillvalue="")]


def check_columns(path: Path, n_columns: int) -> None:
    """Refuse a table with too many columns."""
    if n_columns > MAX_COLUMNS:
        raise InputError(
            f"{path}: is past the limit of {MAX_COLUMNS:,} columns. Swap rows and columns, or give each pair a row."
        )


def check_cells(path: Path, n_cells: int) -> None:
    """Refuse a table with too many cells."""
    if n_cells > MAX_CELLS:
        raise InputError(f"{path}: is past the limit of {MAX_CELLS:,} cells. {STRAY_CELL_CURE}")


def check_archive(path: Path, archive: zipfile.ZipFile) -> None:
    """Refuse an archive whose members are too large, before any is decompressed."""
    if sum(member.file_size for member in archive.infolist()) > MAX_TABLE_BYTES:
        raise InputError(f"{path}: is past the limit of {MAX_TABLE_BYTES >> 20:,} MiB, decompressed.")


def chosen_part(path: Path, names: list[str], asked: str | None, usual_name: str, noun: str) -> str:
    """Pick one of a file's tables: the one asked for, else the one named `usual_name`, else the only one.

    `noun` is what the refusal calls them, such as "sheet" or "layer".
    """
    wanted = (asked or usual_name).lower()
    fitting = [name for name in names if name.strip().lower() == wanted]
    if not fitting and not asked:
        fitting = names
    if len(fitting) != 1:
        listed = ", ".join(map(quoted, names[:HEAD_ROWS]))
        example = f"{shlex.quote(path.name)}#{noun.upper()}"
        raise InputError(f"{path}: has the {noun}s {listed}. Name one, as {example}.")
    return fitting[0]
