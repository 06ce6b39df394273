"""Tables for LaTeX. They need no package, and use the rules of booktabs where a document has loaded it."""

import re
import unicodedata

from bfpa_ray.reports.table import Table, printable

_ROWS_A_PAGE = 52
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
    """Return a table's files by name: the whole table, its note, and its pages if it is in blocks and too long."""
    rows = [*map(" & ".join, _cells(table))]
    files = {table.name: _tabular(table, rows, range(len(rows)))}
    if table.note:
        files[f"{table.name}-note"] = escaped(table.note) + "\n"
    if table.block and len(table.rows) > _ROWS_A_PAGE:
        step = _ROWS_A_PAGE - _ROWS_A_PAGE % table.block
        for page, start in enumerate(range(0, len(table.rows), step), 1):
            end = len(rows) if start + step >= len(table.rows) else start + step
            files[f"{table.name}-page-{page}"] = _tabular(table, rows, range(start, end))
    return {f"{name}.tex": text for name, text in files.items()}


def escaped(text: str) -> str:
    """Write text so that LaTeX prints it, and runs none of it."""
    return re.sub(r"-(?=-)", "-{}", "".join(_SPELLINGS.get(char) or _letter(char) for char in printable(text)))


def _letter(char: str) -> str:
    """Spell a Greek letter as a command, since pdfLaTeX does not take it as it is."""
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


def _tabular(table: Table, rows: list[str], wanted: range) -> str:
    alignments = ["r" if column.show else "l" for column in table.columns]
    headings = []
    for alignment, parts in zip(alignments, table.headings(), strict=True):
        heading = r"\strut\\ ".join(map(escaped, parts))
        headings.append(rf"\shortstack[{alignment}]{{{heading}}}" if len(parts) > 1 else heading)
    lines = [_RULES + rf"\begin{{tabular}}{{{''.join(alignments)}}}", r"\toprule", " & ".join(headings) + r" \\"]
    for at in wanted:
        if at in (wanted[0], len(table.rows)):
            lines.append(r"\midrule")
        elif table.starts_block(at):
            lines.append(r"\noalign{\smallskip}")
        lines.append(rows[at] + r" \\")
    return "\n".join([*lines, r"\bottomrule", r"\end{tabular}", ""])
