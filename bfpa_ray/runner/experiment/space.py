"""The parameters that a study searches or a sweep samples, and their ranges.

In this module's names and messages, a *setting* is often one parameter, or its value as users write it.
"""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from numbers import Real
from typing import Any

from bfpa_ray.core.values import Amount, Number, Parser, checked, flag, items, text, whole
from bfpa_ray.core.wording import quoted, suggestion
from bfpa_ray.errors import InputError
from bfpa_ray.runner.experiment.grid import MAX_CELLS, listed_values
from bfpa_ray.runner.experiment.steps import parse_step, stepped, steps_between
from bfpa_ray.search.algorithms.registry import definition_of, name_in
from bfpa_ray.search.algorithms.settings import PARSERS, applies, setting_parsers

_RANGE_KEYS = ("low", "high", "log", "step", "points")


@dataclass(frozen=True)
class Dimension:
    """The values that one parameter may take: a range from `low` to `high`, or a list of `choices`.

    A sampler draws plain numbers. In a range of multiples of n, the sampled value 0.1 stands for the setting "0.1n".
    """

    name: str
    low: float = 0.0
    high: float = 0.0
    log: bool = False
    whole: bool = False  # Whether only whole numbers are drawn.
    share: bool = False  # Whether the numbers are multiples of n.
    points: int = 5  # How many values the grid sampler takes from the range.
    choices: tuple[Any, ...] = ()
    when: str = ""  # The condition under which a setting has it.
    step: float = 0  # If it has one, only the values that lie whole steps above `low` are drawn.

    def describe(self) -> dict[str, Any]:
        """Return it for the record. Stored studies are known by this, so `when` and `step` stay out if unused."""
        return {key: value for key, value in asdict(self).items() if key not in ("when", "step") or value}

    def as_entry(self) -> dict[str, Any]:
        """Return it as a TOML file would give it."""
        low, *_, high = self.ends()
        entry: dict[str, Any]
        entry = {"choices": [*self.choices]} if self.choices else {"low": low, "high": high, "log": self.log}
        if self.step:
            entry["step"] = self.step
        if self.when:
            entry["when"] = self.when
        return entry

    def setting(self, sampled: Any) -> Any:
        """Turn a sampled value into the value of the setting."""
        return f"{sampled!r}n" if self.share else sampled

    def sampled(self, setting: Any) -> Any:
        """Return what the sampler would have to draw to give `setting`; None if it is in another unit."""
        if self.choices:
            return setting
        if setting is None or isinstance(setting, str) != self.share:
            return None
        return float(setting[:-1]) if self.share else setting

    def contains(self, sampled: Any) -> bool:
        """Tell whether a sampled value is among the choices, or in the range."""
        if self.choices:
            return sampled in self.choices
        is_in_range = isinstance(sampled, Real) and self.low <= float(sampled) <= self.high
        return is_in_range and (not self.step or self.nearest(sampled) == sampled)

    def nearest(self, number: float) -> float:
        """Return the value of the range that is nearest to a number."""
        if self.step:
            number = stepped(self.low, self.step, round((number - self.low) / self.step))
        return min(max(round(number) if self.whole else number, self.low), self.high)

    def nearest_to(self, setting: Any) -> Any:
        """Return the sampled value that comes nearest to a setting. If none is like it, that is the middle one."""
        if self.choices:
            return setting if setting in self.choices else self.at(0.5)
        sampled = self.sampled(setting)
        return self.at(0.5) if sampled is None else self.nearest(sampled)

    def spacing(self) -> float:
        """Return the distance between neighbouring values of the range, or 0 if it has all real numbers."""
        return self.step or float(self.whole)

    def at(self, fraction: float) -> Any:
        """Return the value that lies a fraction of the way along.

        Every step, whole number and choice has an equal stretch.
        """
        if self.choices:
            return self.choices[min(int(fraction * len(self.choices)), len(self.choices) - 1)]
        low, high = self._scaled_ends()
        value = low + fraction * (high - low)
        if self.log:
            value = math.exp(value)
        return self.nearest(value)

    def fraction_of(self, sampled: float) -> float:
        """Return how far along the range a value lies, from 0 to 1. It is the inverse of `at`."""
        low, high = self._scaled_ends()
        value = math.log(sampled) if self.log else sampled
        return (value - low) / (high - low)

    def ends(self) -> list[Any]:
        """List the setting's values at both ends of the range, or all the choices."""
        return list(self.choices) or [self.setting(self.low), self.setting(self.high)]

    def grid(self) -> list[Any]:
        """List up to `points` distinct sampled values that are evenly spaced, or all the steps or choices."""
        if self.choices:
            return list(self.choices)
        if self.step:
            count = steps_between(self.low, self.high, self.step) + 1
            return [self.nearest(self.low + index * self.step) for index in range(count)]
        values = []
        for index in range(self.points):
            fraction = index / (self.points - 1)
            if self.log:
                value = self.low * (self.high / self.low) ** fraction
            else:
                value = self.low + (self.high - self.low) * fraction
            values.append(self.nearest(value if self.whole else float(f"{value:.6g}")))
        return list(dict.fromkeys(values))

    def _scaled_ends(self) -> tuple[float, float]:
        """Return the ends on the scale of the sampling. A step or whole number at an end gets a full stretch too."""
        margin = self.spacing() / 2
        low = self.low - margin
        high = self.high + margin
        return (math.log(low), math.log(high)) if self.log else (low, high)


Space = tuple[Dimension, ...]


def parse_space(given: Any, algorithms: Sequence[str] = (), refused: Mapping[str, str] | None = None) -> Space:
    """Parse a mapping of names to ranges or lists, or text such as `p=0:1,phi=0.001:0.1:log,topology=ring|star`.

    `refused` gives the reason for each parameter that may not be in it.
    """
    if isinstance(given, tuple) and given and all(isinstance(item, Dimension) for item in given):
        return given
    if not isinstance(given, str | Mapping) or not given:
        raise ValueError("a table of settings and their ranges")
    entries: dict[str, Any] = {}
    pairs = map(_entry_from_text, items(given)) if isinstance(given, str) else given.items()
    for key, entry in pairs:
        name = str(key).replace("-", "_")
        if name in entries:
            raise InputError(f"space: {quoted(name)} is given twice. Give it one range, or one list of choices.")
        entries[name] = entry
    if "algorithm" in entries:  # It comes first, since it decides which other settings there are.
        algorithm = _dimension("algorithm", entries["algorithm"], PARSERS, {})
        if algorithm.when:
            raise InputError("space.algorithm: every setting has an algorithm, so it takes no when. Use forbid.")
        entries["algorithm"] = algorithm.choices
    parsers = setting_parsers([*algorithms, *entries.get("algorithm", ())])
    return tuple(_dimension(name, entry, parsers, refused or {}) for name, entry in entries.items())


def default_space(algorithms: Sequence[str]) -> Space:
    """Collect the ranges that some algorithms declare. Of several with one name, the first is taken.

    If another algorithm has the parameter but not that range, the dimension is only for those that declare it.
    """
    declared = {algorithm: definition_of(algorithm).default_space() for algorithm in algorithms}
    dimensions: dict[str, Dimension] = {}
    for algorithm, entries in declared.items():
        for name, entry in entries.items():
            if name in dimensions:
                continue
            (dimension,) = parse_space({name: entry}, [algorithm])
            with_range = [other for other in algorithms if declared[other].get(name) == entry]
            with_parameter = [other for other in algorithms if applies(name, other)]
            when = "" if with_range == with_parameter else f"algorithm={'|'.join(map(name_in, with_range))}"
            dimensions[name] = replace(dimension, when=when)
    return tuple(dimensions.values())


def _entry_from_text(item: str) -> tuple[str, Any]:
    """Turn text such as `p=0:1 when islands>1` into a name, and the entry that a TOML file would have for it."""
    item, *conditions = re.split(r"\s+(?:when|and)\s+", item)
    if conditions:
        name, entry = _entry_from_text(item)
        table = entry if isinstance(entry, dict) else {"choices": entry}
        return name, table | {"when": ",".join(conditions)}
    name, _, values = (part.strip() for part in item.partition("="))
    if ":" not in values or "|" in values:
        return name, values.split("|") if values else []
    low, high, *step_or_log = values.split(":")
    if len(step_or_log) > 1 or (step_or_log and step_or_log != ["log"] and not re.search(r"\d", step_or_log[0])):
        raise InputError(
            f"space: {quoted(item)} must be NAME=LOW:HIGH, NAME=LOW:HIGH:STEP, NAME=LOW:HIGH:log or NAME=A|B|C."
        )
    if step_or_log and step_or_log != ["log"]:
        return name, {"low": low, "high": high, "step": step_or_log[0]}
    return name, {"low": low, "high": high, "log": bool(step_or_log)}


def _dimension(name: str, entry: Any, parsers: Mapping[str, Parser], refused: Mapping[str, str]) -> Dimension:
    """Parse one entry of a space: a list of choices, or a table with a range or choices, and perhaps a condition."""
    place = f"space.{name}"
    if name not in parsers:
        raise InputError(f"space: {quoted(name)} is not a setting.{suggestion(name, parsers)}")
    if name in refused:
        raise InputError(f"{place}: {refused[name]}")
    if not isinstance(entry, Mapping):
        return _choices(name, entry, parsers[name])
    table = {key: value for key, value in entry.items() if key != "when"}
    if "choices" not in table:
        dimension = _range(name, table, parsers[name])
    elif isinstance(table["choices"], Mapping):
        raise InputError(f"{place}: its choices must be a list.")
    elif len(table) > 1:
        raise InputError(f"{place}: give either choices or a range.")
    else:
        dimension = _choices(name, table["choices"], parsers[name])
    if "when" in entry:
        return replace(dimension, when=checked(f"{place}.when", text, entry["when"]))
    return dimension


def _choices(name: str, values: Any, parse: Parser) -> Dimension:
    place = f"space.{name}"
    choices = tuple(dict.fromkeys(checked(place, parse, value) for value in listed_values(place, values)))
    if len(choices) < 2:
        raise InputError(f"{place}: give two or more choices, or a range with low and high.")
    return Dimension(name, choices=choices)


def _range(name: str, table: Mapping[str, Any], parse: Parser) -> Dimension:
    place = f"space.{name}"
    if unknown := [key for key in table if key not in _RANGE_KEYS]:
        raise InputError(f"{place}: {quoted(unknown[0])} is not one of {', '.join(_RANGE_KEYS)}, choices, when.")
    if not isinstance(parse, Number | Amount):
        raise InputError(f"{place}: give a list of choices.")
    if "low" not in table or "high" not in table:
        raise InputError(f"{place}: give both low and high.")
    low = checked(f"{place}.low", parse, table["low"])
    high = checked(f"{place}.high", parse, table["high"])
    are_multiples = isinstance(low, str)
    if are_multiples != isinstance(high, str):
        raise InputError(f"{place}: low and high must both be plain numbers, or both multiples of n.")
    if are_multiples:
        low = float(low.removesuffix("n"))
        high = float(high.removesuffix("n"))
    is_log = checked(f"{place}.log", flag, table.get("log", False))
    if low >= high:
        raise InputError(f"{place}: the range from {low:g} to {high:g} is empty; low must be below high.")
    if is_log and low <= 0:
        raise InputError(f"{place}: a log range cannot include zero; raise low from {low:g}.")
    number = parse.plain if isinstance(parse, Amount) else parse
    points = checked(f"{place}.points", whole(2, 1000), table.get("points", Dimension.points))
    is_whole = number.whole and not are_multiples
    dimension = Dimension(name, low, high, log=is_log, whole=is_whole, share=are_multiples, points=points)
    return _with_step(dimension, table["step"]) if "step" in table else dimension


def _with_step(dimension: Dimension, given: Any) -> Dimension:
    """Give a range a step, and end it at the last step that does not pass its upper end."""
    place = f"space.{dimension.name}"
    step = parse_step(f"{place}.step", given, dimension.share)
    if dimension.log:
        raise InputError(f"{place}: a log range cannot have a step. Leave out one of them, or list the values.")
    if dimension.whole:
        step = checked(f"{place}.step", whole(1), step)
    count = steps_between(dimension.low, dimension.high, step)
    if not 1 <= count <= MAX_CELLS:
        raise InputError(f"{place}: a step of {step:g} must fit into the range from once to {MAX_CELLS:,} times.")
    high = stepped(dimension.low, step, count)
    return replace(dimension, high=round(high) if dimension.whole else high, step=step)
