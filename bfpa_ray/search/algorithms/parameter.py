"""The declaration of one of an algorithm's parameters."""

import copy
import math
import re
from collections.abc import Sequence
from numbers import Integral, Real
from typing import Any

from bfpa_ray.core.values import UNLIMITED, Amount, Choice, Number, Parser, checked, float_amount, switch
from bfpa_ray.errors import InputError


class Parameter:
    """A parameter of an algorithm, which grids, flags, TOML files and studies can then give a value.

    Args:
        default: A number, True or False, one of the `choices`, or a multiple of the number of bits such as "0.1n".
        low, high: The range of a number. It is a whole one if all three are written as whole numbers. By default
            a study searches this range, if it has both ends.
        choices: The words that it may be.
        log: Whether a study searches it on a log scale.
        tune: A narrower (low, high) for studies to search, or False to leave it out of them.
        help: What `--help` says of it.

    Example:
        >>> class Gentle(bfpa_ray.BFPA):
        ...     most_flips = bfpa_ray.Parameter(2, 1, 10)
        >>> bfpa_ray.Settings(algorithm=Gentle, most_flips=3).most_flips
        3
    """

    has_effect = True  # False if it is only kept because stored runs have it in their identity.

    def __init__(
        self,
        default: float | str | bool,
        low: float | None = None,
        high: float | None = None,
        *,
        choices: Sequence[str] = (),
        log: bool = False,
        tune: tuple[float | str, float | str] | bool = True,
        help: str = "",
    ) -> None:
        # Hashes of users' code hold these attributes, in this order.
        self.help = help
        self.at_most_n = False  # Whether an *amount*, a number that may be a multiple of n, is cut down to n.
        self.parse = _parser(default, low, high, choices)
        self.default = checked("A Parameter's default", self.parse, default)
        # What a study searches by default, as an entry of its space.
        self.space: dict[str, Any] | list[Any] | None = None
        if tune is True and (choices or isinstance(default, bool)):
            self.space = list(choices) if choices else [False, True]
        elif tune is True and low is not None and high is not None:
            self.space = {"low": low, "high": high, "log": log}
        elif not isinstance(tune, bool):
            self.space = {"low": tune[0], "high": tune[1], "log": log}

    def with_changes(self, **changes: Any) -> "Parameter":
        """Make a copy with other attributes."""
        changed = copy.copy(self)
        vars(changed).update(changes)
        return changed

    def worked_out(self, value: Any, n_bits: int) -> Any:
        """Return what a value comes to on a problem of `n_bits`."""
        if not isinstance(self.parse, Amount):
            return value
        total = float_amount(value, n_bits)
        return min(total, float(n_bits)) if self.at_most_n else total


def _parser(default: Any, low: float | None, high: float | None, choices: Sequence[str]) -> Parser:
    """Choose the parser of a parameter's values, by how it was declared."""
    if choices:
        if isinstance(choices, str) or not all(map(_is_word, choices)):
            raise InputError(f"A Parameter's choices are {choices!r:.60}; give a list of single words.")
        return Choice(tuple(choices))
    if isinstance(default, bool):
        return switch  # The parser of True and False.
    is_whole = all(isinstance(number, Integral | None) for number in (default, low, high))
    unbounded = UNLIMITED if is_whole else math.inf
    least = -unbounded if low is None else low
    most = unbounded if high is None else high
    is_multiple_of_n = isinstance(default, str) and re.fullmatch(r"[\d.e-]*n", default)
    if is_multiple_of_n:
        return Amount(Number(low or 0, most, above=low is None))
    if not isinstance(default, Real):
        raise InputError(
            f'A Parameter\'s default is {default!r:.60}; give a number, True, False, a multiple such as "0.1n", '
            "or a word with its choices."
        )
    return Number(least, most, whole=is_whole)


def _is_word(choice: Any) -> bool:
    return isinstance(choice, str) and bool(re.fullmatch(r"[\w.+-]+", choice))


def population_size(default: int | str) -> Parameter:
    """Declare pop_size, which every algorithm has."""
    return count_of(default, 2, help="Members of each island.")


def count_of(default: int | str, least: int, **options: Any) -> Parameter:
    """Declare a whole number that may also be given as a multiple of the number of bits."""
    parse = Amount(Number(least, 10**6, whole=True))
    return Parameter("1n", **options).with_changes(parse=parse, default=default)
