"""Writes the files that follow from the options, the docstrings and the examples: python -m scripts.generate"""

import inspect
import re
import subprocess
import sys
import textwrap
from pathlib import Path

import bfpa_ray
from bfpa_ray.commands import COMMANDS, FUNCTIONS
from bfpa_ray.core.options import Option
from scripts.pages import algorithms, commands, examples, reference

ROOT = Path(__file__).parent.parent
_NOTICE = "`python -m scripts.generate` writes this file."
_IMPORTS = """
from collections.abc import Iterable, Mapping, Sequence
from os import PathLike
from typing import Any, TypedDict

from bfpa_ray.search.instances.sources import Sources
"""


def keywords_module() -> str:
    """Write a TypedDict of the keywords of each function."""
    parts = [f'"""The keywords of the API\'s functions, for editors and type checkers.\n\n{_NOTICE}\n"""', _IMPORTS]
    for name, command in (COMMANDS | FUNCTIONS).items():
        parts.append(f'class {name.title()}(TypedDict, total=False):\n    """The options of `{name}`."""\n')
        for option in command.keywords.values():
            parts.append(f"    {option.name}: {_type_of(option)}")
            parts.append(textwrap.fill(f'"""{option.help}"""', 120, initial_indent="    ", subsequent_indent="    "))
    return "\n".join(parts)


def _type_of(option: Option) -> str:
    written = option.hint or re.sub(r"\b(collections\.abc|typing)\.", "", inspect.formatannotation(option.annotation))
    is_optional = option.default is None and written != "Any" and not written.endswith("| None")
    return f"{written} | None" if is_optional else written


def package_stub() -> str:
    """Write the imports that `bfpa_ray/__init__.py` only makes on first use."""
    names = [name for name in bfpa_ray.__all__ if name != "__version__"]
    lines = [f"# {_NOTICE}", "from bfpa_ray import errors as errors", "from bfpa_ray.version import __version__"]
    lines += [f"from {getattr(bfpa_ray, name).__module__} import {name}" for name in names]
    return "\n".join([*lines, "", f"__all__ = {bfpa_ray.__all__}"])


def formatted(source: str, path: Path) -> str:
    """Lay out source as ruff would in that file."""
    for step in (["check", "--fix-only", "--select", "I,RUF022"], ["format"]):
        command = [sys.executable, "-m", "ruff", *step, "--quiet", "--stdin-filename", str(path)]
        source = subprocess.run(command, input=source, capture_output=True, text=True, check=True).stdout
    return source


KEYWORDS = ROOT / "bfpa_ray" / "api" / "keywords.py"
STUB = ROOT / "bfpa_ray" / "__init__.pyi"
# In this order, since the functions that the later ones look at import the first.
FILES = {
    KEYWORDS: lambda: formatted(keywords_module(), KEYWORDS),
    STUB: lambda: formatted(package_stub(), STUB),
    ROOT / "docs" / "reference.md": reference.page,
    ROOT / "docs" / "commands.md": commands.page,
    ROOT / "docs" / "algorithms.md": algorithms.page,
    ROOT / "docs" / "examples.md": examples.page,
}

if __name__ == "__main__":
    for path, content in FILES.items():
        path.write_text(content())
