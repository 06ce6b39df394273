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
from bfpa_ray.errors import InputError, quoted

MAX_TABLE_BYTES = 1024**3
MAX_CELLS = 200_000_000
MAX_COLUMNS = 200_000  # Each takes time and memory of its own, however short it is.
HEAD_ROWS = 50  # The header and the delimiter are looked for among these.
UNCALCULATED = "#FORMULA!"  # Stands in for a formula that has no value.
STRAY_CELL = "If the table is smaller, delete any stray cell far from it."
_BROKEN = re.compile(r"#(?:N/A|[A-Z/0]+[!?])|Err:5\d\d")
_TYPED = r"^-?\d+e-\d{4}$"


@dataclass(frozen=True)
class Sheet:
    path: Path
    columns: list[pa.Array]  # Text, except that a column which is typed as numbers stays so.
    lines: Indices
    header: list[str] | None = None  # Once it is known, and no longer among the rows.
    header_line: int = 1
    delimiter: str | None = None
    note: str = ""  # What had to be assumed in reading.
    geometry: str | None = None  # The name of the column that the file declares to hold its shapes.
    system: str | None = None  # The coordinate system that it states for them.
    other_parts: Sequence[str] = ()  # The sheets or keys beside it, in a workbook or a JSON document.
    is_geojson: bool = False  # That format has degrees unless it states otherwise.
    is_layer: bool = False  # Whether it is from a GIS's own format, whose columns of coordinates are mere notes.

    def __len__(self) -> int:
        return len(self.lines)

    @property
    def unit(self) -> str:
        """Say what its owner calls a row."""
        return "line" if self.delimiter else "row"

    def row(self, index: int) -> list[str]:
        return [shown(column[index].as_py()) for column in self.columns]

    def below(self, index: int) -> "Sheet":
        """Return the rows from `index` on."""
        return replace(self, columns=[column[index:] for column in self.columns], lines=self.lines[index:])

    def under_header(self, index: int) -> "Sheet":
        return replace(self.below(index + 1), header=self.row(index), header_line=int(self.lines[index]))

    def numbered(self) -> "Sheet":
        """Name the columns of a table without a header by their numbers from 1."""
        return replace(self, header=[str(at + 1) for at in range(len(self.columns))], header_line=int(self.lines[0]))

    def without(self, dropped: Sequence[int]) -> "Sheet":
        kept = [at for at in range(len(self.columns)) if at not in dropped]
        header = self.header and [self.header[at] for at in kept]
        return replace(self, columns=[self.columns[at] for at in kept], header=header)

    def place(self, row: int) -> str:
        return f"{self.path}, {self.unit} {self.lines[row]}"

    def header_place(self) -> str:
        return f"{self.path}, {self.unit} {self.header_line}"

    def label(self, column: int) -> str:
        """Say how a message names a column."""
        return quoted(self.header[column]) if self.header and self.header[column] else f"column {column + 1}"

    def choice(self, column: int) -> str:
        """Say how --columns names a column, in a shell: by its name, or else by its number."""
        return shlex.quote(self.plain_choice(column))

    def plain_choice(self, column: int) -> str:
        """Say how --columns names a column, before a shell's quoting."""
        names = self.header or []
        name = names[column] if names else ""
        is_usable = name.isprintable() and re.fullmatch(r"[^,|;'\"]{1,60}", name) and names.count(name) == 1
        return name if is_usable else str(column + 1)


def typed_text(number: float) -> str:
    """Write a true number among cells of text. It has no decimal mark, so no way of reading marks can change it."""
    digits, _, exponent = repr(number).removesuffix(".0").partition("e")
    whole, _, fraction = digits.partition(".")
    places = len(fraction) - int(exponent or 0)
    return f"{whole}{fraction}e-{places:04}" if places > 0 else whole + fraction + "0" * -places


def shown(cell: object) -> str:
    """Show a cell as its owner sees it."""
    if isinstance(cell, str):
        return repr(float(cell)) if "e-0" in cell and re.match(_TYPED, cell) else cell
    return "" if cell is None else str(cell).removesuffix(".0")


def texts_of(column: pa.Array) -> list[str]:
    column = column.cast(pa.string()).fill_null("")
    texts = column.to_numpy(zero_copy_only=False).tolist()
    content = bytes(column.buffers()[2] or b"")
    return [*map(shown, texts)] if b"-" in content and b"e-0" in content else texts  # One byte is found far sooner.


def what_is_broken(cell: str) -> str | None:
    """Write the end of a sentence about a cell, if a spreadsheet could not work it out."""
    if cell == UNCALCULATED:
        return "is a formula that was never calculated. Open the workbook in a spreadsheet program, and save it."
    return f"is the error {cell}. Mend its formula, or delete the row." if _BROKEN.fullmatch(cell) else None


def is_blank(column: pa.Array) -> np.ndarray:
    blank = pc.equal(column, "") if pa.types.is_string(column.type) else column.is_null(nan_is_null=True)
    return blank.to_numpy(zero_copy_only=False)


def without_blanks(sheet: Sheet) -> Sheet:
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


def transposed(path: Path, rows: list[list[str]]) -> list[pa.Array]:
    width = max(map(len, rows), default=0)
    check_columns(path, width)
    check_cells(path, len(rows) * width)
    return [pa.array(column, pa.string()) for column in itertools.zip_longest(*rows, fillvalue="")]


def check_columns(path: Path, columns: int) -> None:
    if columns > MAX_COLUMNS:
        raise InputError(
            f"{path}: is past the limit of {MAX_COLUMNS:,} columns. Swap rows and columns, or give each pair a row."
        )


def check_cells(path: Path, cells: int) -> None:
    if cells > MAX_CELLS:
        raise InputError(f"{path}: is past the limit of {MAX_CELLS:,} cells. {STRAY_CELL}")


def check_archive(path: Path, archive: zipfile.ZipFile) -> None:
    if sum(member.file_size for member in archive.infolist()) > MAX_TABLE_BYTES:
        raise InputError(f"{path}: is past the limit of {MAX_TABLE_BYTES >> 20:,} MiB, decompressed.")


def chosen_part(path: Path, names: list[str], asked: str | None, kind: str, noun: str) -> str:
    """Pick the sheet or the layer that was asked for, else the one that is named for its kind, else the only one."""
    fitting = [name for name in names if name.strip().lower() == (asked or kind).lower()]
    fitting = fitting if fitting or asked else names
    if len(fitting) != 1:
        shown = ", ".join(map(quoted, names[:HEAD_ROWS]))
        example = f"{shlex.quote(path.name)}#{noun.upper()}"
        raise InputError(f"{path}: has the {noun}s {shown}. Name one, as {example}.")
    return fitting[0]
