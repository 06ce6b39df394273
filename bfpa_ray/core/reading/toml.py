"""Reading a TOML file, within limits on its size and depth."""

import re
import tomllib
import unicodedata
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

from bfpa_ray.core.reading.text import read_text
from bfpa_ray.errors import InputError

MAX_CONFIG_BYTES = 1024**2
MAX_CONFIG_DEPTH = 20
_KEY_PART = r"""(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')"""  # A bare word, or text in either kind of quotes.
_LONG_KEY = re.compile(rf"(?:\.[ \t]*+{_KEY_PART}[ \t]*+){{100}}")


class Document(NamedTuple):
    """The keys of a TOML file, or those that a results folder records."""

    place: str
    base: Path  # Where its relative paths start.
    values: dict[str, Any]
    content: str = ""
    label: str | None = None  # For its settings, if it gives none.

    def place_of(self, key: str) -> str:
        found = re.search(rf"^[ \t\[\"']*{re.escape(key)}\b", self.content, re.MULTILINE)
        return f"{self.place}, line {self.content.count(chr(10), 0, found.start()) + 1}" if found else self.place


def read_document(path: Path) -> Document:
    content = read_text(path, MAX_CONFIG_BYTES) if path.is_file() else _read_once(path)
    # The parser's time and memory grow with the square of a dotted key's length.
    if _LONG_KEY.search(content):
        raise _too_deep(path)
    try:
        values = tomllib.loads(content)
    except RecursionError:
        raise _too_deep(path) from None
    except ValueError as error:
        raise InputError(f"{path}: is not valid TOML: {error}.{_odd_character(content, str(error))}") from None
    if _depth(values) > MAX_CONFIG_DEPTH:
        raise _too_deep(path)
    return Document(str(path), path.parent, values, content)


def _odd_character(content: str, error: str) -> str:
    """Name the character at which the parser stopped, if it may only look right, as a no-break space does."""
    place = re.search(r"at line (\d+), column (\d+)", error)
    if not place:
        return ""
    line = content.split("\n")[int(place[1]) - 1]
    character = line[int(place[2]) - 1 :][:1]
    if character.isascii():
        return ""
    name = unicodedata.name(character, "unknown").lower()
    return f" The character there is U+{ord(character):04X} ({name}). Use plain spaces and straight quotes."


def _depth(value: Any) -> int:
    """Count the levels of lists and tables in a value, without recursion."""
    depth = 0
    level = [value]
    while containers := [item for item in level if isinstance(item, dict | list)]:
        depth += 1
        level = [item for outer in containers for item in (outer.values() if isinstance(outer, dict) else outer)]
    return depth


def _too_deep(path: Path) -> InputError:
    return InputError(f"{path}: its lists or tables are nested past the limit of {MAX_CONFIG_DEPTH} levels.")


@cache
def _read_once(pipe: Path) -> str:
    return read_text(pipe, MAX_CONFIG_BYTES)
