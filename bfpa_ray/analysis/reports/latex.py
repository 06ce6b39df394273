"""Tables for LaTeX. They need no package, and use the rules of booktabs where a document has loaded it.

A table's `block_rows` is the number of rows that belong together, or 0. Its `key_columns` counts the leading columns
that say what a row is about. A cell's *mark* is a sign after its text.
"""

import itertools
import math
import re
import unicodedata
from collections.abc import Sequence

from bfpa_ray.analysis.reports.table import Table, printable

_ROWS_A_PAGE = 52
_COLUMNS_A_PAGE = 6
_RULES = r"\providecommand{\toprule}{\hline}\providecommand{\midrule}{\hline}\providecommand{\bottomrule}{\hline}"
_SPELLINGS = {char: "\\" + char for char in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
    '"': "''",
    "−": "$-$",
    "≤": r"$\le$",
    "≥": r"$\ge$",
    "≈": r"$\approx$",
}
_CAPITALS = "Gamma|Delta|Theta|Lambda|Xi|Pi|Sigma|Upsilon|Phi|Psi|Omega"
_GREEK = re.compile(rf"{_CAPITALS}|{_CAPITALS.lower()}|alpha|beta|epsilon|zeta|eta|iota|kappa|mu|nu|rho|tau|chi")


def latex_files(table: Table) -> dict[str, str]:
    """Return a table's files by name: the whole table, its note, and its pages if it is too long or too wide."""
    cells = _cells(table)
    files = {table.name: _tabular(table, cells, range(len(cells)), range(len(table.columns)))}
    if table.note:
        files[f"{table.name}-note"] = escaped(table.note) + "\n"
    pages = list(itertools.product(_columns_by_page(table), _rows_by_page(table)))
    if len(pages) > 1:
        for page, (columns, rows) in enumerate(pages, 1):
            files[f"{table.name}-page-{page}"] = _tabular(table, cells, rows, columns)
    return {f"{name}.tex": text for name, text in files.items()}


def _rows_by_page(table: Table) -> list[range]:
    """Divide a table in blocks between its blocks. The footer follows the last one, or has a page of its own."""
    end = len(table.rows) + len(table.footer)
    if not table.block_rows or not table.rows:
        return [range(end)]
    step = max(1, _ROWS_A_PAGE // table.block_rows) * table.block_rows
    starts = list(range(0, len(table.rows), step))
    if len(table.footer) > 1 and end - starts[-1] > _ROWS_A_PAGE:
        starts.append(len(table.rows))
    return [range(start, stop) for start, stop in itertools.pairwise([*starts, end])]


def _columns_by_page(table: Table) -> list[list[int]]:
    """Divide the columns evenly among as few pages as hold them. Each page repeats the key columns."""
    others = list(range(table.key_columns, len(table.columns)))
    if not table.key_columns:
        return [others]
    step = math.ceil(len(others) / math.ceil(len(others) / _COLUMNS_A_PAGE))
    return [[*range(table.key_columns), *others[start : start + step]] for start in range(0, len(others), step)]


def escaped(text: str) -> str:
    """Write text so that LaTeX prints it, and runs none of it."""
    return re.sub(r"-(?=-)", "-{}", "".join(_SPELLINGS.get(char) or _letter(char) for char in printable(text)))


def _letter(char: str) -> str:
    """Spell a Greek letter as a command, since pdfLaTeX does not take it as it is.

    Other scripts stay as they are, and need a document that can set them.
    """
    if not char.isascii() and (name := re.fullmatch(r"GREEK (SMALL|CAPITAL) LETTER (\w+)", unicodedata.name(char, ""))):
        command = name[2].replace("LAMDA", "LAMBDA").lower()
        command = command.capitalize() if name[1] == "CAPITAL" else command
        return f"$\\{command}$" if _GREEK.fullmatch(command) else char
    return char


def _cells(table: Table) -> list[list[str]]:
    def cell(text: str, is_bold: bool, mark: str) -> str:
        shown = re.sub(r"(^|\{\[\}|, )-(?=\d)", r"\1$-$", escaped(text))
        shown = rf"\textbf{{{shown}}}" if is_bold else shown
        # A mark hangs into the gap between the columns, so that the digits stay in line.
        return shown + (rf"\rlap{{\textsuperscript{{{escaped(mark)}}}}}" if mark else "")

    return [[cell(*entry) for entry in row] for row in table.cells()]


def _tabular(table: Table, cells: list[list[str]], rows: range, columns: Sequence[int]) -> str:
    # Only a column of numbers has a function to show them.
    alignments = ["r" if table.columns[column].show else "l" for column in columns]
    all_headings = table.headings()
    headings = []
    for alignment, column in zip(alignments, columns, strict=True):
        parts = all_headings[column]
        heading = r"\strut\\ ".join(map(escaped, parts))
        headings.append(rf"\shortstack[{alignment}]{{{heading}}}" if len(parts) > 1 else heading)
    lines = [_RULES + rf"\begin{{tabular}}{{{''.join(alignments)}}}", r"\toprule", " & ".join(headings) + r" \\"]
    for row in rows:
        if row in (rows[0], len(table.rows)):
            lines.append(r"\midrule")
        elif table.starts_block(row):
            lines.append(r"\noalign{\smallskip}")
        lines.append(" & ".join(cells[row][column] for column in columns) + r" \\")
    return "\n".join([*lines, r"\bottomrule", r"\end{tabular}", ""])
