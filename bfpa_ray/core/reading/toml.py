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
    """The keys of a TOML file, or those that a results folder records.

    Attributes:
        place: What messages call it.
        base: Where its relative paths start.
        values: Its keys and their values.
        content: Its text, in which messages look for a key's line.
        label: What results call the algorithm's settings in it, unless one of its keys says.
    """

    place: str
    base: Path
    values: dict[str, Any]
    content: str = ""
    label: str | None = None

    def place_of(self, key: str) -> str:
        """Name the document for a message, with the line of a key if that can be found."""
        match = re.search(rf"^[ \t\[\"']*{re.escape(key)}\b", self.content, re.MULTILINE)
        if not match:
            return self.place
        line = self.content.count("\n", 0, match.start()) + 1
        return f"{self.place}, line {line}"


def read_document(path: Path) -> Document:
    """Read TOML from a file or a pipe."""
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
    line_number, column = map(int, place.groups())
    line = content.split("\n")[line_number - 1]
    character = line[column - 1 : column]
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
        level = []
        for container in containers:
            level.extend(container.values() if isinstance(container, dict) else container)
    return depth


def _too_deep(path: Path) -> InputError:
    return InputError(f"{path}: its lists or tables are nested past the limit of {MAX_CONFIG_DEPTH} levels.")


@cache
def _read_once(pipe: Path) -> str:
    """Read a pipe, and remember its text, since a second reading would find it empty."""
    return read_text(pipe, MAX_CONFIG_BYTES)
