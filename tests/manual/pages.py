"""The pages of the manual, as the steps that a reader takes. CONTRIBUTING.md says how a page marks them."""

import re
from typing import NamedTuple

from markdown_it import MarkdownIt

from tests.support import ROOT

PAGES = sorted([*ROOT.glob("docs/*.md"), ROOT / "tuning" / "README.md"])


class Block(NamedTuple):
    language: str
    text: str
    file_name: str | None  # Under which the reader is told to save it.
    is_run: bool


def blocks_of(page):
    blocks = []
    before = ""
    for token in MarkdownIt().parse(page.read_text()):
        if token.type == "fence":
            saved = re.search(r"Save\s(?:this|it)\sas\s`(.+)`:$", before)
            blocks.append(Block(token.info, token.content, saved and saved[1], not before.startswith("<!-- not run: ")))
        if token.content:
            before = token.content
    return blocks


def figures_of(page):
    """List each figure that a page's commands draw: where the manual keeps it, and where they put it."""
    inline = [child for token in MarkdownIt().parse(page.read_text()) for child in token.children or ()]
    images = [token.attrs for token in inline if token.type == "image"]
    return [(page.parent / image["src"], image["title"]) for image in images if "title" in image]


def lines_not_printed(shown, output):
    """List the lines of a page's output block that a command did not print. Three dots stand for anything."""
    printed = " ".join(output.split())  # A page may wrap the lines otherwise.
    pieces_by_line = {line: " ".join(line.split()).split("...") for line in shown.splitlines()}
    return [line for line, pieces in pieces_by_line.items() if not all(piece.strip() in printed for piece in pieces)]
