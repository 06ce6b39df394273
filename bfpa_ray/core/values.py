"""Parsers for the values of options and settings.

A parser takes a value as text, TOML or Python gives it, and returns one canonical form. It refuses a value with a
ValueError that says what it expects, such as "true or false". `checked` makes a whole message of that.
"""

import codecs
import math
import os
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache
from numbers import Real
from typing import Any

from bfpa_ray.core.wording import quoted, suggestion
from bfpa_ray.errors import InputError

Parser = Callable[[Any], Any]
UNLIMITED = 10**15  # A count that stands for no limit.
PATH_HINT = "str | PathLike[str]"  # The type of a Python keyword that names a file or a folder.


def checked(name: str, parse: Parser, value: object) -> Any:
    """Parse a value, or raise an InputError that has its name, the value and what it must be."""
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
    """A parser of finite numbers in a range. As text, it describes that range.

    Attributes:
        low, high: The ends of the range.
        whole: Whether the number must be whole. It is then returned as an int.
        above: Whether `low` itself is refused.
    """

    low: float = -math.inf
    high: float = math.inf
    whole: bool = False
    above: bool = False

    def __call__(self, value: Any) -> float:
        try:
            number = math.nan if isinstance(value, bool) else float(value)
        except (TypeError, ValueError, OverflowError):
            number = math.nan
        is_in_range = math.isfinite(number) and self.low <= number <= self.high
        if not is_in_range or (self.above and number == self.low) or (self.whole and number % 1):
            raise ValueError(str(self))
        return int(number) if self.whole else number + 0.0  # Adding zero turns -0.0 into 0.0.

    def __str__(self) -> str:
        noun = "a whole number" if self.whole else "a number"
        if self.low == -math.inf:
            return noun
        if self.above:
            return f"{noun} above {self.low:g}"
        if self.high < math.inf:
            return f"{noun} from {self.low:g} to {self.high:,.16g}"
        return f"{noun} from {self.low:g} up"


def whole(low: int, high: int = UNLIMITED) -> Number:
    """Make a parser of the whole numbers from `low` to `high`."""
    return Number(low, high, whole=True)


@dataclass(frozen=True)
class Choice:
    """A parser of one word among several. Those in lower case may be given in any case."""

    options: tuple[str, ...]

    def __call__(self, value: Any) -> str:
        word = str(value).strip()
        for spelling in (word, word.lower()):
            if spelling in self.options:
                return spelling
        raise ValueError(f"one of {', '.join(self.options)}.{suggestion(word.lower(), self.options)}")


@dataclass(frozen=True)
class Amount:
    """A parser of a plain number, or of a multiple of the number of bits such as "0.1n"."""

    plain: Number

    def __call__(self, value: Any) -> float | str:
        try:
            if isinstance(value, str) and value.strip().endswith("n"):
                factor = Number(0, 1e12, above=True)(value.strip().removesuffix("n") or 1)
                return repr(factor).removesuffix(".0") + "n"
            return self.plain(value)
        except ValueError:
            raise ValueError(f"{self.plain}, or a multiple of the number of bits such as 0.5n") from None


def amount(value: float | str, n_bits: int) -> Fraction:
    """Return exactly what an Amount comes to. In floating point 0.1 * 30 is above 3, and would be rounded up to 4."""
    if isinstance(value, str):
        return Fraction(value[:-1]) * n_bits
    return Fraction(value)


@lru_cache(maxsize=1024)
def float_amount(value: float | str, n_bits: int) -> float:
    """Return what an Amount comes to, as a float."""
    return float(amount(value, n_bits) if isinstance(value, str) else value)


@lru_cache(maxsize=1024)
def whole_amount(value: float | str, n_bits: int) -> int:
    """Return what an Amount comes to, rounded up."""
    return math.ceil(amount(value, n_bits))


def target(value: Any) -> float | str:
    """Parse the cost at which a run stops: a number, or "best-known"."""
    if str(value).strip().lower() == "best-known":
        return "best-known"
    try:
        return Number()(value)
    except ValueError:
        raise ValueError("a cost, or best-known") from None


def share(value: Any) -> float:
    """Parse a share from 0 to below 1, which may be written as a percentage."""
    is_percentage = isinstance(value, str) and value.strip().endswith("%")
    parse = Number(low=0)
    try:
        number = parse(value.strip().removesuffix("%")) / 100 if is_percentage else parse(value)
    except ValueError:
        number = math.inf
    if number >= 1:
        raise ValueError("a percentage below 100%, such as 0.5%, or a share below 1, such as 0.005")
    return number


def flag(value: Any) -> bool:
    """Parse a boolean, and nothing that only stands for one."""
    if not isinstance(value, bool):
        raise ValueError("true or false")
    return value


def switch(value: Any) -> bool:
    """Parse a flag that may be given as a word, as it is in a list of values to sweep over."""
    word = Choice(("true", "false"))(value)
    return word == "true"


def text(value: Any) -> str:
    """Parse text that is not blank, or a path."""
    if isinstance(value, os.PathLike):
        value = os.fspath(value)
    if not isinstance(value, str) or not value.strip() or "\0" in value:
        raise ValueError("text")
    return value


def items(value: Any) -> list[Any]:
    """Make a list of a list, of the parts of comma-separated text, or of a single value."""
    if isinstance(value, str):
        return [part.strip() for part in value.split(",")]
    if isinstance(value, Iterable) and not isinstance(value, Mapping):
        return list(value)
    return [value]


def encoding_name(value: Any) -> str:
    """Parse the name of a text encoding."""
    try:
        b"\xff".decode(text(value), "replace")  # This refuses codecs that are not for text, such as base64.
        return codecs.lookup(value).name
    except (LookupError, UnicodeError):
        raise ValueError("the name of an encoding, such as cp1250") from None
