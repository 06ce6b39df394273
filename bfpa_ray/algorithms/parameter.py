"""A setting that belongs to an algorithm."""

import copy
import re
from collections.abc import Sequence
from numbers import Integral, Real
from typing import Any

from bfpa_ray.errors import InputError
from bfpa_ray.values import UNLIMITED, Amount, Choice, Number, Parser, amount, checked, switch


class Parameter:
    """A setting of an algorithm, which grids, flags, TOML files and studies can then give a value.

    It is a number from `low` to `high`, and a whole one if all three are written as whole numbers. A default
    such as "0.1n" lets it be a multiple of the number of bits. It may also be True or False, or one of some
    words, the `choices`.

    By default a study searches all of its range or choices, on a log scale if `log`. Give `tune` a narrower
    (low, high), or False to leave it out.
    """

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
        self.help, self.at_most_n = help, False
        self.parse = _parser(default, low, high, choices)
        self.default = checked("A Parameter's default", self.parse, default)
        # What a study searches by default, as an entry of its space.
        self.space: dict[str, Any] | list[Any] | None = None
        if tune is True and (choices or isinstance(default, bool)):
            self.space = [*choices] or [False, True]
        elif tune is True and low is not None and high is not None:
            self.space = {"low": low, "high": high, "log": log}
        elif not isinstance(tune, bool):
            self.space = {"low": tune[0], "high": tune[1], "log": log}

    def but(self, **changes: Any) -> "Parameter":
        """A copy with other attributes."""
        changed = copy.copy(self)
        vars(changed).update(changes)
        return changed

    def worked_out(self, value: Any, n_bits: int) -> Any:
        """What a value comes to on a problem of `n_bits`."""
        if not isinstance(self.parse, Amount):
            return value
        total = float(amount(value, n_bits))
        return min(total, float(n_bits)) if self.at_most_n else total


def _parser(default: Any, low: float | None, high: float | None, choices: Sequence[str]) -> Parser:
    if choices:
        if isinstance(choices, str) or not all(
            isinstance(one, str) and re.fullmatch(r"[\w.+-]+", one) for one in choices
        ):
            raise InputError(f"A Parameter's choices are {choices!r:.60}; give a list of single words.")
        return Choice(tuple(choices))
    if isinstance(default, bool):
        return switch
    is_whole = all(isinstance(number, Integral | None) for number in (default, low, high))
    widest = UNLIMITED if is_whole else float("inf")
    least, most = -widest if low is None else low, widest if high is None else high
    if isinstance(default, str) and re.fullmatch(r"[\d.e-]*n", default):
        return Amount(Number(low or 0, most, above=low is None))
    if not isinstance(default, Real):
        raise InputError(
            f'A Parameter\'s default is {default!r:.60}; give a number, True, False, a multiple such as "0.1n", '
            "or a word with its choices."
        )
    return Number(least, most, whole=is_whole)


def population_size(default: int | str) -> Parameter:
    parse = Amount(Number(2, 10**6, whole=True))
    return Parameter("1n", help="Members of each island.").but(parse=parse, default=default)
