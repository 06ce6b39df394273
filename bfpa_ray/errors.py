"""The errors that users meet, and help in wording them."""

import difflib
import re
import shlex
from collections.abc import Iterable

_LONGEST_QUOTE = 60


class InputError(ValueError):
    """A file, option or argument is wrong. The message names the place and the cause.

    Example:
        >>> try:
        ...     bfpa_ray.Settings(p=2)
        ... except bfpa_ray.InputError as error:
        ...     print(error)
        p is 2; it must be a number from 0 to 1.
    """


class RunError(RuntimeError):
    """Valid work could not be finished. What did finish is stored.

    Example:
        >>> broken = bfpa_ray.BinaryProblem(4, lambda bits: 1 / 0)
        >>> try:
        ...     bfpa_ray.run(broken, replicates=1, out="results/broken", local=True)
        ... except bfpa_ray.RunError as error:
        ...     print(str(error).splitlines()[-1])
        ZeroDivisionError: division by zero
    """


class Halted(Exception):
    """An iteration was given up half way, because the worker was asked to halt. Users never meet this."""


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


def as_choice(label: str) -> str:
    """Write a matrix's label as a shell takes it in the option `columns`.

    The punctuation that the option reserves becomes spaces. That does no harm, since labels match without it.
    """
    safe = "".join(char if char.isprintable() and char not in ",|;'\"" else " " for char in label)
    return shlex.quote(safe)


def without_password(url: str) -> str:
    """Hide the password in a URL, be it before the host or among the parameters, so that the URL can be printed."""
    if "://" not in url:
        return "(not a URL)"
    url = re.sub(r"(://[^:/@]*):.*@", r"\1:***@", url)
    return re.sub(r"(?i)\b(\w*password|passwd|pwd)=[^&;]*", r"\1=***", url)
