"""Kinds of values for settings. Each takes text or a number and returns one canonical form."""

import codecs
import math
import os
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache
from numbers import Real
from typing import Any

from bfpa_ray.errors import InputError, quoted, suggestion

Parser = Callable[[Any], Any]
UNLIMITED = 10**15
PATH_HINT = "str | PathLike[str]"  # The type of a Python keyword that names a file or a folder.


def checked(name: str, parse: Parser, value: object) -> Any:
    try:
        return parse(value)
    except InputError:
        raise
    except RecursionError:
        raise InputError(f"{name} is nested too deeply.") from None
    except ValueError as expected:
        end = "" if str(expected).endswith((".", "?")) else "."
        raise InputError(f"{name} is {_shown(value)}; it must be {expected}{end}") from None


def _shown(value: object) -> str:
    try:
        return str(value) if isinstance(value, Real) else quoted(value)
    except (RecursionError, ValueError):  # Python refuses to print deep nesting, and integers of thousands of digits.
        return "too large to show"


@dataclass(frozen=True)
class Number:
    low: float = -math.inf
    high: float = math.inf
    whole: bool = False
    above: bool = False  # Whether `low` itself is refused.

    def __call__(self, value: Any) -> float:
        try:
            number = math.nan if isinstance(value, bool) else float(value)
        except (TypeError, ValueError, OverflowError):
            number = math.nan
        inside = math.isfinite(number) and self.low <= number <= self.high
        if not inside or (self.above and number == self.low) or (self.whole and number % 1):
            raise ValueError(str(self))
        return int(number) if self.whole else number + 0.0

    def __str__(self) -> str:
        kind = "a whole number" if self.whole else "a number"
        if self.low == -math.inf:
            return kind
        high = f" to {self.high:,.16g}" if self.high < math.inf else " up"
        return f"{kind} above {self.low:g}" if self.above else f"{kind} from {self.low:g}{high}"


def whole(low: int, high: int = UNLIMITED) -> Number:
    return Number(low, high, whole=True)


@dataclass(frozen=True)
class Choice:
    options: tuple[str, ...]

    def __call__(self, value: Any) -> str:
        word = str(value).strip()
        for spelling in (word, word.lower()):
            if spelling in self.options:
                return spelling
        raise ValueError(f"one of {', '.join(self.options)}.{suggestion(word.lower(), self.options)}")


@dataclass(frozen=True)
class Amount:
    """A plain number, or a multiple of the number of bits such as "0.1n"."""

    plain: Number

    def __call__(self, value: Any) -> float | str:
        try:
            if isinstance(value, str) and value.strip().endswith("n"):
                share = Number(0, 1e12, above=True)(value.strip()[:-1] or 1)
                return f"{share!r}".removesuffix(".0") + "n"
            return self.plain(value)
        except ValueError:
            raise ValueError(f"{self.plain}, or a multiple of the number of bits such as 0.5n") from None


def amount(value: float | str, n_bits: int) -> Fraction:
    """Return what an Amount comes to. In floating point 0.1 * 30 is above 3, and would be rounded up to 4."""
    return Fraction(value[:-1]) * n_bits if isinstance(value, str) else Fraction(value)


@lru_cache(maxsize=1024)
def float_amount(value: float | str, n_bits: int) -> float:
    return float(amount(value, n_bits) if isinstance(value, str) else value)


@lru_cache(maxsize=1024)
def whole_amount(value: float | str, n_bits: int) -> int:
    return math.ceil(amount(value, n_bits))


def target(value: Any) -> float | str:
    if str(value).strip().lower() == "best-known":
        return "best-known"
    try:
        return Number()(value)
    except ValueError:
        raise ValueError("a cost, or best-known") from None


def share(value: Any) -> float:
    """Parse a share from 0 to below 1, which may be written as a percentage."""
    is_percentage = isinstance(value, str) and value.strip().endswith("%")
    with suppress(ValueError):
        if (number := Number(0)(value.strip()[:-1]) / 100 if is_percentage else Number(0)(value)) < 1:
            return number
    raise ValueError("a percentage below 100%, such as 0.5%, or a share below 1, such as 0.005")


def flag(value: Any) -> bool:
    if not isinstance(value, bool):
        raise ValueError("true or false")
    return value


def switch(value: Any) -> bool:
    """Parse a flag that may be given as a word, as the values of a grid are."""
    return {"true": True, "false": False}[Choice(("true", "false"))(value)]


def text(value: Any) -> str:
    value = os.fspath(value) if isinstance(value, os.PathLike) else value
    if not isinstance(value, str) or not value.strip() or "\0" in value:
        raise ValueError("text")
    return value


def items(value: Any) -> list[Any]:
    """Make a list of a list, of the parts of comma-separated text, or of a single value."""
    if isinstance(value, str):
        return [part.strip() for part in value.split(",")]
    return list(value) if isinstance(value, Iterable) and not isinstance(value, Mapping) else [value]


def encoding_name(value: Any) -> str:
    """Parse the name of a text encoding."""
    try:
        b"\xff".decode(text(value), "replace")
        return codecs.lookup(value).name
    except (LookupError, UnicodeError):
        raise ValueError("the name of an encoding, such as cp1250") from None
