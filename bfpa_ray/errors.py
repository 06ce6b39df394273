"""The errors that users meet, and help in wording them."""

import difflib
import re
from collections.abc import Iterable


class InputError(ValueError):
    """A file, option or argument is wrong. The message names the place and the cause."""


class RunError(RuntimeError):
    """Valid work could not be finished. What did finish is stored."""


class Halted(Exception):
    """An iteration was given up half way, because the worker was asked to halt. Users never meet this."""


def suggestion(word: str, known: Iterable[str]) -> str:
    """A sentence that offers the known word nearest to `word`, or nothing."""
    words = list(known)
    # A name that only lacks its variant, as cap41 does "-split", is nearer than one with another digit.
    near = [one for one in words if one.startswith(f"{word}-")] or difflib.get_close_matches(word, words, n=1)
    return f" Did you mean {near[0]}?" if near else ""


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


def quoted(text: object) -> str:
    """Users' text, short and printable enough for a one-line message."""
    shown = "".join(char if char.isprintable() else "?" for char in str(text)[:61])
    return f'"{shown[:57]}..."' if len(shown) > 60 else f'"{shown}"'


def without_password(url: str) -> str:
    if "://" not in url:
        return "(not a URL)"
    url = re.sub(r"(://[^:/@]*):.*@", r"\1:***@", url)
    return re.sub(r"(?i)\b(\w*password|passwd|pwd)=[^&;]*", r"\1=***", url)
