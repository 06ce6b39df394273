"""A table of results, and its form in the terminal, CSV and Markdown.

Users' text stays text in each: nothing here lets a name become markup or a formula.
"""

import csv
import io
import math
import re
import textwrap
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from rich import box
from rich.console import Console
from rich.table import Table as RichTable
from rich.text import Text

MAX_TERMINAL_ROWS = 200
_HEADING_WIDTH = 14
_NO_MARK = "  "
_LIKE_A_FORMULA = re.compile(r"'*\s*[-=+@]")


def cost(value: float) -> str:
    return f"{value:,.3f}" if 0.1 <= abs(value) < 1e15 or value == 0 else f"{value:.6g}"


def count(value: float) -> str:
    return f"{value:,.0f}"


def brief(value: float) -> str:
    """Show three significant digits, without an exponent where that is readable."""
    return count(value) if 100 <= abs(value) < 1e12 else f"{value + 0.0:.3g}"


def three_places(value: float) -> str:
    return f"{value:.3f}"


def duration(seconds: float) -> str:
    units = (("days", 86400), ("hours", 3600), ("minutes", 60))
    name, length = next(((name, length) for name, length in units if seconds >= 2 * length), ("seconds", 1))
    return f"{max(0.0, seconds) / length:,.{0 if seconds >= 10 * length else 1}f} {name}"


def p_value(value: float) -> str:
    return f"{value:.3f}" if value >= 0.001 else f"{max(value, 1e-300):.1e}"


def significance_level(level: float) -> str:
    return f"the {100 * level:g}% level"


def printable(text: object) -> str:
    return "".join(char if char.isprintable() else "?" for char in str(text))


def wrapped(text: str, width: int) -> list[str]:
    """Break a name into lines at its spaces."""
    return textwrap.wrap(text, width, break_long_words=False, break_on_hyphens=False)


class Column(NamedTuple):
    name: str
    show: Callable[[Any], str] | None = None  # How to print its numbers; None for a column of text.
    heading: str | None = None  # What readers see, if that is not the name that programs know it by.


def p_column() -> Column:
    return Column("p", p_value, "p-value")


class Entry(NamedTuple):
    text: str
    is_bold: bool = False
    mark: str = ""


@dataclass
class Table:
    name: str  # Of its files.
    title: str
    columns: Sequence[Column]
    rows: list[Sequence[Any]] = field(default_factory=list)  # A tuple in a cell is a value and its interval.
    note: str = ""
    bold: set[tuple[int, int]] = field(default_factory=set)  # Cells, by row and column.
    marks: dict[tuple[int, int], str] = field(default_factory=dict)  # Signs after some cells.
    formats: dict[tuple[int, int], Callable[[Any], str]] = field(default_factory=dict)  # For cells with their own.
    block: int = 0  # So many rows at a time belong together.
    block_columns: int = 1  # So many leading columns are alike within a block, and shown only in its first row.
    key_columns: int = 0  # If there are any, a wide table may be set in parts that each repeat these leading columns.
    footer: list[list[str]] = field(default_factory=list)  # Rows for readers only.
    printed: int = MAX_TERMINAL_ROWS  # The most rows in the terminal. With 0 it is a detail, which the page folds.
    unlisted: int = 0  # Further rows, which were never made as they would not be printed.

    def cells(self, most: int | None = None) -> list[list[Entry]]:
        """Return the first `most` rows and the footer as readers see them."""
        rows = []
        for at, row in enumerate(self.rows[:most]):
            texts = [_shown(value, self._format(at, column)) for column, value in enumerate(row)]
            if self.block and at % self.block:
                texts[: self.block_columns] = [""] * self.block_columns
            keys = ((at, column) for column in range(len(row)))
            rows.append([Entry(texts[key[1]], key in self.bold, self.marks.get(key, "")) for key in keys])
        return rows + [[Entry(text) for text in row] for row in self.footer]

    def headings(self) -> list[list[str]]:
        """Return each column's heading as lines. Those of a table in blocks are settings, and are kept narrow."""
        headings = [printable(column.name if column.heading is None else column.heading) for column in self.columns]
        return [(self.block and wrapped(heading, _HEADING_WIDTH)) or [heading] for heading in headings]

    def starts_block(self, row: int) -> bool:
        return bool(self.block) and row % self.block == 0 and row <= len(self.rows)

    def without_empty_columns(self) -> "Table":
        kept = [at for at in range(len(self.columns)) if any(row[at] not in (None, "") for row in self.rows)]
        rows: list[Sequence[Any]] = [[row[at] for at in kept] for row in self.rows]
        return replace(self, columns=[self.columns[at] for at in kept], rows=rows)

    def print(self) -> None:
        table = RichTable(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False, collapse_padding=True)
        marked = {column for _, column in self.marks}
        for at, (column, lines) in enumerate(zip(self.columns, self.headings(), strict=True)):
            heading = Text("\n".join(line + _NO_MARK * (at in marked) for line in lines))
            table.add_column(heading, justify="right" if column.show else "left", no_wrap=True)
        for row in self.cells(self.printed):
            table.add_row(
                *(
                    Text.assemble((text, "bold" * is_bold), f" {mark}" if mark else _NO_MARK * (at in marked))
                    for at, (text, is_bold, mark) in enumerate(row)
                )
            )
        # Never narrower than the table: a cropped number would be a wrong one.
        console = Console(width=100_000, highlight=False)
        console.print(Text(printable(self.title), style="bold"), table, sep="\n")
        if more := max(0, len(self.rows) - self.printed) + self.unlisted:
            console.print(f"... and {more:,} more rows.")
        if self.note:
            Console(highlight=False).print(Text(printable(self.note), style="dim"))
        console.print()

    def _format(self, row: int, column: int) -> Callable[[Any], str] | None:
        return self.formats.get((row, column), self.columns[column].show)

    def flat(self) -> list[list[Any]]:
        """Return the header and the rows, with three columns for a value and its interval."""
        wide = [any(isinstance(row[at], tuple) for row in self.rows) for at in range(len(self.columns))]
        header = [
            (name, f"{name} low", f"{name} high") if wide[at] else name for at, (name, *_) in enumerate(self.columns)
        ]
        return [
            [part for at, value in enumerate(row) for part in ((value or (None,) * 3) if wide[at] else [value])]
            for row in (header, *self.rows)
        ]

    def csv(self) -> str:
        text = io.StringIO()
        csv.writer(text).writerows(map(_inert, row) for row in self.flat())
        return text.getvalue()

    def markdown(self) -> str:
        def escaped(text: str) -> str:
            return re.sub(r"([\\`*_\[\]<>|$&~#!@])", r"\\\1", printable(text))

        def cell(text: str, is_bold: bool, mark: str) -> str:
            return (f"**{escaped(text)}**" if is_bold else escaped(text)) + f" {mark}" * bool(mark)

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
