"""Wording that messages share, and above all how they name an option: as a flag, or as a Python argument."""

import difflib
import json
import keyword
import re
import shlex
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

_LONGEST_QUOTE = 60
_is_command_line = False  # Not a context variable, since it must hold for every thread.


@contextmanager
def spelling_flags() -> Iterator[None]:
    """Within a `with` block, have `spell` write flags."""
    global _is_command_line
    before = _is_command_line
    _is_command_line = True
    try:
        yield
    finally:
        _is_command_line = before


def spell(name: str, value: object = None) -> str:
    """Write an option, and perhaps its value, as the user would type it: on the command line, or else in Python.

    Example:
        `spell("capacities", "split")` is --capacities split, or capacities="split".
        `spell("local", True)` is --local, or local=True.
        `spell("time_limit")` is --time-limit, or `time_limit`.
    """
    if not _is_command_line:
        if value is None:
            return f"`{name}`"
        return f"{name}={json.dumps(value, ensure_ascii=False) if isinstance(value, str) else value}"
    if value is False:
        return flag_of(f"no_{name}")
    if value is None or value is True:
        return flag_of(name)
    return f"{flag_of(name)} {shlex.quote(str(value))}"


def flag_of(name: str) -> str:
    """Return the flag of an option. One that is a keyword of Python, such as `from_`, loses its last underscore."""
    is_keyword = keyword.iskeyword(name.removesuffix("_"))
    return "--" + (name.removesuffix("_") if is_keyword else name).replace("_", "-")


def natural_order(name: str) -> str:
    """Make a sort key that puts cap71 before cap101."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(20), name)


def suggestion(word: str, known: Iterable[str]) -> str:
    """Write " Did you mean ...?" with the known word nearest to `word`, or nothing if none is near."""
    candidates = list(known)
    # A name that only lacks its variant, as cap41 does "-split", is nearer than one with another digit.
    variants = [candidate for candidate in candidates if candidate.startswith(f"{word}-")]
    nearest = variants or difflib.get_close_matches(word, candidates, n=1)
    return f" Did you mean {nearest[0]}?" if nearest else ""


def counted(number: int, noun: str) -> str:
    """Write a number with its noun, as in "1 run" or "2,000 runs"."""
    ending = "" if number == 1 else "s"
    return f"{number:,} {noun}{ending}"


def quoted(text: object) -> str:
    """Quote users' text, short and printable enough for a one-line message."""
    start = str(text)[: _LONGEST_QUOTE + 1]
    printable = "".join(char if char.isprintable() else "?" for char in start)
    if len(printable) > _LONGEST_QUOTE:
        return f'"{printable[: _LONGEST_QUOTE - 3]}..."'
    return f'"{printable}"'


def without_password(url: str) -> str:
    """Hide the password in a URL, be it before the host or among the parameters, so that the URL can be printed."""
    if "://" not in url:
        return "(not a URL)"
    url = re.sub(r"(://[^:/@]*):.*@", r"\1:***@", url)
    return re.sub(r"(?i)\b(\w*password|passwd|pwd)=[^&;]*", r"\1=***", url)
