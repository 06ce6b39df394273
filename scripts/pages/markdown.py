"""The pieces of Markdown that the generated pages share."""

import re
from collections.abc import Iterable, Sequence

NOTICE = "<!-- python -m scripts.generate writes this page. -->"


def page_of(parts: Iterable[str]) -> str:
    """Join headings, paragraphs and tables into a page. Empty parts are left out."""
    return "\n\n".join(filter(None, [NOTICE, *parts])) + "\n"


def table(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """Make a table, or nothing if there are no rows."""
    lines = ["| " + " | ".join(cell.replace("|", "\\|") for cell in row) + " |" for row in rows]
    if not lines:
        return ""
    return "\n".join(["| " + " | ".join(headings) + " |", "|---" * len(headings) + "|", *lines])


def plain(text: str) -> str:
    """Turn text that was written for a terminal into Markdown that shows it unchanged, on one line."""
    escaped = re.sub(r"([*<])", r"\\\1", " ".join(text.split()))
    return re.sub(r"(?<![\w-])--[a-z][a-z-]*", r"`\g<0>`", escaped)


def link_to(heading: str, text: str = "") -> str:
    """Link to a heading of the same page."""
    anchor = re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-")
    return f"[{text or heading}](#{anchor})"
