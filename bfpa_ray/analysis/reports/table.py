"""A table of results, and its form in the terminal, CSV and Markdown.

Users' text stays text in each: nothing here lets a name become markup or a formula.
"""

import csv
import io
import json
import math
import re
import textwrap
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from numbers import Real
from typing import Any, NamedTuple

from rich import box
from rich.console import Console
from rich.table import Table as RichTable
from rich.text import Text

MAX_TERMINAL_ROWS = 200
_HEADING_WIDTH = 14  # In characters.
_NO_MARK = "  "
_LIKE_A_FORMULA = re.compile(r"'*\s*[-=+@]")


def cost(value: float) -> str:
    """Show a cost with three decimals, unless it is tiny or vast."""
    return f"{value:,.3f}" if 0.1 <= abs(value) < 1e15 or value == 0 else f"{value:.6g}"


def count(value: float) -> str:
    return f"{value:,.0f}"


def brief(value: float) -> str:
    """Show three significant digits, without an exponent where that is readable."""
    return count(value) if 100 <= abs(value) < 1e12 else f"{value + 0.0:.3g}"


def three_places(value: float) -> str:
    return f"{value:.3f}"


def duration(seconds: float) -> str:
    """Show some seconds in the largest unit of which there are at least two."""
    units = (("days", 86400), ("hours", 3600), ("minutes", 60))
    name, length = next(((name, length) for name, length in units if seconds >= 2 * length), ("seconds", 1))
    return f"{max(0.0, seconds) / length:,.{0 if seconds >= 10 * length else 1}f} {name}"


def p_value(value: float) -> str:
    return f"{value:.3f}" if value >= 0.001 else f"{max(value, 1e-300):.1e}"


def significance_level(level: float) -> str:
    return f"the {100 * level:g}% level"


def printable(text: object) -> str:
    """Replace the characters that could steer a terminal."""
    return "".join(char if char.isprintable() else "?" for char in str(text))


def wrapped(text: str, width: int) -> list[str]:
    """Break a name into lines at its spaces."""
    return textwrap.wrap(text, width, break_long_words=False, break_on_hyphens=False)


class Column(NamedTuple):
    """A column of a table, and how its values are printed."""

    name: str
    show: Callable[[Any], str] | None = None  # How to print its numbers; None for a column of text.
    heading: str | None = None  # What readers see, if that is not the name that programs know it by.


def p_column() -> Column:
    return Column("p", p_value, "p-value")


class ShownCell(NamedTuple):
    """A cell as readers see it. The mark is a sign after its text."""

    text: str
    is_bold: bool = False
    mark: str = ""


@dataclass
class Table:
    """Rows of plain values, with what is needed to show them in each form."""

    name: str  # Of its files.
    title: str
    columns: Sequence[Column]
    rows: list[Sequence[Any]] = field(default_factory=list)  # A tuple in a cell is a value and its interval.
    note: str = ""
    bold: set[tuple[int, int]] = field(default_factory=set)  # Cells, by row and column.
    marks: dict[tuple[int, int], str] = field(default_factory=dict)  # Signs after some cells.
    formats: dict[tuple[int, int], Callable[[Any], str]] = field(default_factory=dict)  # For cells with their own.
    block_rows: int = 0  # So many rows at a time belong together.
    block_columns: int = 1  # So many leading columns are alike within a block, and shown only in its first row.
    key_columns: int = 0  # If there are any, a wide table may be set in parts that each repeat these leading columns.
    footer: list[list[str]] = field(default_factory=list)  # Rows for readers only.
    terminal_rows: int = (
        MAX_TERMINAL_ROWS  # The most rows in the terminal. With 0 it is a detail, which the page folds.
    )
    unlisted: int = 0  # Further rows, which were never made as they would not be printed.

    def cells(self, most: int | None = None) -> list[list[ShownCell]]:
        """Return the first `most` rows and the footer as readers see them."""
        rows = []
        for number, row in enumerate(self.rows[:most]):
            repeated_columns = self.block_columns if self.block_rows and number % self.block_rows else 0
            cells = []
            for column, value in enumerate(row):
                text = "" if column < repeated_columns else _shown(value, self._format(number, column))
                cells.append(ShownCell(text, (number, column) in self.bold, self.marks.get((number, column), "")))
            rows.append(cells)
        return rows + [[ShownCell(text) for text in row] for row in self.footer]

    def sort_keys(self, row: int) -> list[str]:
        """Write each number of a row as JavaScript reads it, without its interval. Any other cell gets ""."""
        values = (value[0] if isinstance(value, tuple) else value for value in self.rows[row])
        return [json.dumps(float(value)) if isinstance(value, Real) and value == value else "" for value in values]

    def headings(self) -> list[list[str]]:
        """Return each column's heading as lines. Those of a table in blocks are settings, and are kept narrow."""
        headings = [printable(column.name if column.heading is None else column.heading) for column in self.columns]
        return [(self.block_rows and wrapped(heading, _HEADING_WIDTH)) or [heading] for heading in headings]

    def starts_block(self, row: int) -> bool:
        return bool(self.block_rows) and row % self.block_rows == 0 and row <= len(self.rows)

    def without_empty_columns(self) -> "Table":
        kept = [index for index in range(len(self.columns)) if any(row[index] not in (None, "") for row in self.rows)]
        rows: list[Sequence[Any]] = [[row[index] for index in kept] for row in self.rows]
        return replace(self, columns=[self.columns[index] for index in kept], rows=rows)

    def print(self) -> None:
        table = RichTable(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False, collapse_padding=True)
        marked = {column for _, column in self.marks}
        # Where some cells of a column have a mark, the others leave room for one, so that the digits stay in line.
        paddings = [_NO_MARK if column in marked else "" for column in range(len(self.columns))]
        for column, lines, padding in zip(self.columns, self.headings(), paddings, strict=True):
            heading = Text("\n".join(line + padding for line in lines))
            table.add_column(heading, justify="right" if column.show else "left", no_wrap=True)
        for row in self.cells(self.terminal_rows):
            texts = [
                Text.assemble((cell.text, "bold" if cell.is_bold else ""), f" {cell.mark}" if cell.mark else padding)
                for cell, padding in zip(row, paddings, strict=False)
            ]
            table.add_row(*texts)
        # Never narrower than the table: a cropped number would be a wrong one.
        console = Console(width=100_000, highlight=False)
        console.print(Text(printable(self.title), style="bold"), table, sep="\n")
        if more := max(0, len(self.rows) - self.terminal_rows) + self.unlisted:
            console.print(f"... and {more:,} more rows.")
        if self.note:
            Console(highlight=False).print(Text(printable(self.note), style="dim"))
        console.print()

    def _format(self, row: int, column: int) -> Callable[[Any], str] | None:
        return self.formats.get((row, column), self.columns[column].show)

    def flat(self) -> list[list[Any]]:
        """Return the header and the rows, with three columns for a value and its interval."""
        has_intervals = [any(isinstance(row[index], tuple) for row in self.rows) for index in range(len(self.columns))]
        header = [
            (column.name, f"{column.name} low", f"{column.name} high") if has_interval else column.name
            for column, has_interval in zip(self.columns, has_intervals, strict=True)
        ]
        flat_rows = []
        for row in (header, *self.rows):
            flat_row: list[Any] = []
            for value, has_interval in zip(row, has_intervals, strict=False):
                flat_row += (value or (None, None, None)) if has_interval else [value]
            flat_rows.append(flat_row)
        return flat_rows

    def csv(self) -> str:
        text = io.StringIO()
        csv.writer(text).writerows(map(_inert, row) for row in self.flat())
        return text.getvalue()

    def markdown(self) -> str:
        def escaped(text: str) -> str:
            return re.sub(r"([\\`*_\[\]<>|$&~#!@])", r"\\\1", printable(text))

        def cell(text: str, is_bold: bool, mark: str) -> str:
            shown = f"**{escaped(text)}**" if is_bold else escaped(text)
            return f"{shown} {mark}" if mark else shown

        header = [escaped(" ".join(lines)) for lines in self.headings()]
        rule = ["---:" if column.show else "---" for column in self.columns]
        rows = [[cell(*entry) for entry in row] for row in self.cells()]
        body = "".join(f"| {' | '.join(row)} |\n" for row in (header, rule, *rows))
        return f"**{escaped(self.title)}**\n\n{body}" + (f"\n{escaped(self.note)}\n" if self.note else "")


def _shown(value: Any, show: Callable[[Any], str] | None) -> str:
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return "-"
    if isinstance(value, tuple):
        middle, low, high = (_shown(part, show) for part in value)
        return middle if low in ("-", high) else f"{middle} [{low}, {high}]"
    return printable(value) if isinstance(value, str) or show is None else show(value)


def _inert(value: Any) -> Any:
    """Make a cell safe for spreadsheets.

    Spreadsheets run a cell that starts like a formula, unless an apostrophe comes first. Text with apostrophes of its
    own in that place gets one more, so that a reader can always take one off.
    """
    if isinstance(value, str):
        return "'" + value if _LIKE_A_FORMULA.match(value) else value
    return "" if isinstance(value, float) and math.isnan(value) else value
