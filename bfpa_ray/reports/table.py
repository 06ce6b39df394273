"""A table of results, and its form in the terminal, CSV, Markdown and LaTeX.

Users' text stays text in each: nothing here lets a name become markup or a formula.
"""

import csv
import io
import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeVar

from rich import box
from rich.console import Console
from rich.table import Table as RichTable
from rich.text import Text

T = TypeVar("T")

MAX_TERMINAL_ROWS = 200
_LATEX = {char: "\\" + char for char in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
}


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


def printable(text: object) -> str:
    return "".join(char if char.isprintable() else "?" for char in str(text))


class Column(NamedTuple):
    name: str
    show: Callable[[Any], str] | None = None  # How to print its numbers; None for a column of text.


@dataclass
class Table:
    name: str  # Of its files.
    title: str
    columns: Sequence[Column]
    rows: list[Sequence[Any]] = field(default_factory=list)  # A tuple in a cell is a value and its interval.
    note: str = ""
    bold: set[tuple[int, int]] = field(default_factory=set)  # Cells, by row and column.

    def shown(self, most: int | None = None) -> list[list[str]]:
        return [
            [_shown(value, column) for value, column in zip(row, self.columns, strict=True)] for row in self.rows[:most]
        ]

    def _marked(self, plain: Callable[[str], T], bold: Callable[[str], T], most: int | None = None) -> list[list[T]]:
        return [
            [(bold if (row, column) in self.bold else plain)(cell) for column, cell in enumerate(cells)]
            for row, cells in enumerate(self.shown(most))
        ]

    def without_empty_columns(self) -> "Table":
        kept = [at for at in range(len(self.columns)) if any(row[at] not in (None, "") for row in self.rows)]
        rows: list[Sequence[Any]] = [[row[at] for at in kept] for row in self.rows]
        return Table(self.name, self.title, [self.columns[at] for at in kept], rows, self.note)

    def print(self) -> None:
        table = RichTable(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False, collapse_padding=True)
        for column in self.columns:
            table.add_column(Text(printable(column.name)), justify="right" if column.show else "left", no_wrap=True)
        for row in self._marked(Text, lambda cell: Text(cell, style="bold"), MAX_TERMINAL_ROWS):
            table.add_row(*row)
        # Never narrower than the table: a cropped number would be a wrong one.
        console = Console(width=100_000, highlight=False)
        console.print(Text(printable(self.title), style="bold"), table, sep="\n")
        if len(self.rows) > MAX_TERMINAL_ROWS:
            console.print(f"... and {len(self.rows) - MAX_TERMINAL_ROWS:,} more rows.")
        if self.note:
            Console(highlight=False).print(Text(printable(self.note), style="dim"))
        console.print()

    def flat(self) -> list[list[Any]]:
        """Return the header and the rows, with three columns for a value and its interval."""
        wide = [any(isinstance(row[at], tuple) for row in self.rows) for at in range(len(self.columns))]
        header = [
            (name, f"{name} low", f"{name} high") if wide[at] else name for at, (name, _) in enumerate(self.columns)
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

        header = [escaped(column.name) for column in self.columns]
        rule = ["---:" if column.show else "---" for column in self.columns]
        rows = [header, rule, *self._marked(escaped, lambda cell: f"**{escaped(cell)}**")]
        body = "".join(f"| {' | '.join(row)} |\n" for row in rows)
        return f"**{escaped(self.title)}**\n\n{body}" + (f"\n{escaped(self.note)}\n" if self.note else "")

    def latex(self) -> str:
        def escaped(text: str) -> str:
            return "".join(_LATEX.get(char, char) for char in printable(text))

        alignment = "".join("r" if column.show else "l" for column in self.columns)
        names = [escaped(column.name) for column in self.columns]
        cells = self._marked(escaped, lambda cell: rf"\textbf{{{escaped(cell)}}}")
        header, *rows = (" & ".join(row) + r" \\" for row in (names, *cells))
        rule = r"\hline"
        return "\n".join([rf"\begin{{tabular}}{{{alignment}}}", rule, header, rule, *rows, rule, r"\end{tabular}", ""])


def _shown(value: Any, column: Column) -> str:
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return "-"
    if isinstance(value, tuple):
        middle, low, high = (_shown(part, column) for part in value)
        return middle if low in ("-", high) else f"{middle} [{low}, {high}]"
    return printable(value) if isinstance(value, str) or column.show is None else column.show(value)


def _inert(value: Any) -> Any:
    """Make a cell safe for spreadsheets.

    Spreadsheets run a cell that starts like a formula, unless an apostrophe comes first.
    """
    if isinstance(value, str):
        return "'" + value if value.lstrip().startswith(("=", "+", "-", "@")) else value
    return "" if isinstance(value, float) and math.isnan(value) else value
