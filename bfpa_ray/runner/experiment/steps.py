"""Evenly spaced values, as users write them: 0:1:0.1, or 0.1n:0.5n:0.1n for multiples of the number of bits.

The sums are in decimal, so the fourth of those is 0.3, just as if it had been typed. In floating point it would be
0.30000000000000004, which is another setting with other runs.
"""

import math
from decimal import Decimal

from bfpa_ray.core.values import Number, checked
from bfpa_ray.core.wording import quoted
from bfpa_ray.errors import InputError


def stepped(low: float, step: float, count: int) -> float:
    """Return the value that lies so many steps above `low`."""
    return float(_as_typed(low) + count * _as_typed(step))


def steps_between(low: float, high: float, step: float) -> int:
    """Count the whole steps from `low` that do not pass `high`."""
    return math.floor((_as_typed(high) - _as_typed(low)) / _as_typed(step))


def parse_step(place: str, given: object, is_multiple: bool) -> float:
    """Parse the step of a range. If the ends are multiples of n, it is one too, with or without its n.

    `place` is what an error calls the step.
    """
    may_end_in_n = is_multiple and isinstance(given, str)
    return checked(place, Number(0, above=True), str(given).strip().removesuffix("n") if may_end_in_n else given)


def values_in_range(name: str, text: str, most: int) -> list[float | str]:
    """List the values of LOW:HIGH:STEP, for the parameter `name`. More than `most` are refused."""
    parts = [part.strip() for part in text.split(":")]
    if len(parts) != 3 or parts[2] == "log":
        raise InputError(
            f"{name} is {quoted(text)}. Write a range as LOW:HIGH:STEP, as in 0:1:0.1, or list the values with commas."
        )
    is_multiple = parts[0].endswith("n")
    if parts[1].endswith("n") != is_multiple:
        raise InputError(f"{name} is {quoted(text)}; its ends must both be plain numbers, or both multiples of n.")
    low, high = (checked(f"an end of {name}", Number(), part.removesuffix("n") or 1) for part in parts[:2])
    step = parse_step(f"the step of {name}", parts[2], is_multiple)
    if low > high:
        raise InputError(f"{name} is {quoted(text)}, which is empty. Give the lower end first.")
    count = steps_between(low, high, step) + 1
    if count == 1 and low < high:
        raise InputError(f"{name} is {quoted(text)}, whose step is longer than its range. Write LOW:HIGH:STEP.")
    if count > most:
        raise InputError(f"{name} has more than {most:,} values, which is the limit for all settings together.")
    values = [stepped(low, step, index) for index in range(count)]
    return [f"{value!r}n" if is_multiple else value for value in values]


def _as_typed(number: float) -> Decimal:
    return Decimal(repr(number))
