"""The errors that users meet, and help in wording them."""

import difflib
import re
import shlex
from collections.abc import Iterable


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
    """Write a sentence that offers the known word nearest to `word`, or nothing."""
    words = list(known)
    # A name that only lacks its variant, as cap41 does "-split", is nearer than one with another digit.
    near = [one for one in words if one.startswith(f"{word}-")] or difflib.get_close_matches(word, words, n=1)
    return f" Did you mean {near[0]}?" if near else ""


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


def quoted(text: object) -> str:
    """Quote users' text, short and printable enough for a one-line message."""
    shown = "".join(char if char.isprintable() else "?" for char in str(text)[:61])
    return f'"{shown[:57]}..."' if len(shown) > 60 else f'"{shown}"'


def as_choice(label: str) -> str:
    """Write a matrix's label as it is typed after --columns, in a shell. Labels match without their punctuation."""
    return shlex.quote("".join(char if char.isprintable() and char not in ",|;'\"" else " " for char in label))


def without_password(url: str) -> str:
    if "://" not in url:
        return "(not a URL)"
    url = re.sub(r"(://[^:/@]*):.*@", r"\1:***@", url)
    return re.sub(r"(?i)\b(\w*password|passwd|pwd)=[^&;]*", r"\1=***", url)
