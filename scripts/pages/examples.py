"""The gallery, made from the opening words of each example. The site adds the source of each."""

import ast
from collections.abc import Iterator
from itertools import takewhile
from pathlib import Path

from scripts.pages.markdown import page_of

_ROOT = Path(__file__).parents[2]
_INTRODUCTION = "These are in the folder `examples`. None of them downloads anything."


def page() -> str:
    folder = _ROOT / "examples"
    paths = [*sorted(folder.glob("*.toml")), *sorted(folder.glob("*.py")), *sorted(folder.glob("*/make"))]
    parts = ["# Examples", _INTRODUCTION]
    for path in paths:
        parts += _parts_of(path)
    return page_of(parts)


def _parts_of(path: Path) -> Iterator[str]:
    """Describe an example. In its opening comment, the indented lines are the commands that run it."""
    place = path.relative_to(_ROOT)
    if path.suffix == ".py":
        description = ast.get_docstring(ast.parse(path.read_text())) or ""
        commands = [f"python {place}"]
    else:
        comment = takewhile(lambda line: line.startswith("#"), path.read_text().splitlines())
        lines = [line.removeprefix("# ") for line in comment if not line.startswith("#!")]
        description = "\n".join(line for line in lines if not line.startswith(" "))
        commands = [line.strip() for line in lines if line.startswith(" ")]
    name = path.stem if path.suffix else path.parent.name
    yield f"## {name.replace('_', ' ').capitalize()}"
    yield description
    yield "\n".join(["```sh", *commands, "```"])
    yield f"Source: [{place}](../{place})"
