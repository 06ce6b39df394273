"""How Sphinx builds the manual; scripts/manual calls it.

The pages are plain Markdown, so that they read as well in the repository. What only the site needs is added here.
"""

import re
from pathlib import Path
from typing import Any

from bfpa_ray.version import __version__

project = "bfpa-ray"
release = __version__
extensions = ["myst_parser", "sphinx_copybutton"]

# The source folder is the repository's root, so that links between all of its pages work.
root_doc = "docs/index"
include_patterns = ["docs/*.md", "CHANGELOG.md", "CONTRIBUTING.md", "tuning/README.md"]
exclude_patterns = [".*", "site", "results", "tests"]
myst_heading_anchors = 3
smartquotes = False  # It would turn the two hyphens of a flag into a dash.

html_theme = "furo"
html_title = "bfpa-ray"
html_static_path = ["theme"]
html_css_files = ["manual.css"]
html_show_copyright = False
html_copy_source = False
html_use_index = False


def _sidebar_of(index: str) -> str:
    """Make Sphinx's tables of contents from the index, which has a list of links under each heading."""
    tables = []
    for section in index.split("\n## ")[1:]:
        caption = section.partition("\n")[0]
        pages = re.findall(r"^- \[.+?\]\((.+?)\.md\)", section, re.MULTILINE)
        tables.append("\n".join(["```{toctree}", ":hidden:", f":caption: {caption}", *pages, "```"]))
    return "\n\n".join(tables)


def _listing_of(link: re.Match[str]) -> str:
    """Show the source of an example, under the link to it."""
    language = {".py": "python", ".toml": "toml"}.get(Path(link[1]).suffix, "sh")
    return f"{link[0]}\n\n```{{literalinclude}} {link[1]}\n:language: {language}\n```"


def _complete_page(_app: Any, name: str, source: list[str]) -> None:
    if name == root_doc:
        source[0] += "\n" + _sidebar_of(source[0])
    elif name == "docs/examples":
        source[0] = re.sub(r"^Source: \[.+\]\((.+)\)$", _listing_of, source[0], flags=re.MULTILINE)


def _write_front_door(app: Any, _error: Exception | None) -> None:
    Path(app.outdir, "index.html").write_text(f'<meta http-equiv="refresh" content="0; url={root_doc}.html">\n')


def setup(app: Any) -> None:
    from pygments.lexers.special import TextLexer

    app.add_lexer("csv", TextLexer)
    app.connect("source-read", _complete_page)
    app.connect("build-finished", _write_front_door)
