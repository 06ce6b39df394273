"""The settings that a study searches or a sweep samples, and their ranges."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from numbers import Real
from typing import Any

from bfpa_ray.core.values import Amount, Number, Parser, checked, flag, items, text, whole
from bfpa_ray.errors import InputError, quoted, suggestion
from bfpa_ray.runner.experiment.grid import listed_values
from bfpa_ray.search.algorithms.registry import definition_of, name_in
from bfpa_ray.search.algorithms.settings import PARSERS, applies, setting_parsers

_RANGE_KEYS = ("low", "high", "log", "points")


@dataclass(frozen=True)
class Dimension:
    """A range from `low` to `high`, or a list of `choices`."""

    name: str
    low: float = 0.0
    high: float = 0.0
    log: bool = False
    whole: bool = False
    share: bool = False  # Whether the numbers are multiples of n.
    points: int = 5  # For the grid sampler.
    choices: tuple[Any, ...] = ()
    when: str = ""  # The condition under which a setting has it.

    def describe(self) -> dict[str, Any]:
        """Return it for the record. Stored studies are known by this, so `when` stays out while it is unused."""
        return {key: value for key, value in asdict(self).items() if key != "when" or value}

    def as_entry(self) -> dict[str, Any]:
        """Return it as a TOML file would give it."""
        low, *_, high = self.ends()
        entry = {"choices": [*self.choices]} if self.choices else {"low": low, "high": high, "log": self.log}
        return entry | ({"when": self.when} if self.when else {})

    def setting(self, sampled: Any) -> Any:
        return f"{sampled!r}n" if self.share else sampled

    def sampled(self, setting: Any) -> Any:
        """Return what the sampler would have to draw to give `setting`; None if it is in another unit."""
        if self.choices:
            return setting
        if setting is None or isinstance(setting, str) != self.share:
            return None
        return float(setting[:-1]) if self.share else setting

    def contains(self, sampled: Any) -> bool:
        if self.choices:
            return sampled in self.choices
        return isinstance(sampled, Real) and self.low <= float(sampled) <= self.high

    def at(self, share: float) -> Any:
        """Return the value that lies a share of the way along.

        Every whole number and every choice has an equal stretch.
        """
        if self.choices:
            return self.choices[min(int(share * len(self.choices)), len(self.choices) - 1)]
        low, high = self._scaled_ends()
        value = math.exp(low + share * (high - low)) if self.log else low + share * (high - low)
        return min(max(round(value) if self.whole else value, self.low), self.high)

    def share_of(self, sampled: float) -> float:
        low, high = self._scaled_ends()
        return ((math.log(sampled) if self.log else sampled) - low) / (high - low)

    def _scaled_ends(self) -> tuple[float, float]:
        low = self.low - self.whole / 2
        high = self.high + self.whole / 2
        return (math.log(low), math.log(high)) if self.log else (low, high)

    def ends(self) -> list[Any]:
        return list(self.choices) or [self.setting(self.low), self.setting(self.high)]

    def grid(self) -> list[Any]:
        if self.choices:
            return list(self.choices)
        shares = [at / (self.points - 1) for at in range(self.points)]
        low = self.low
        high = self.high
        values = (low * (high / low) ** share if self.log else low + (high - low) * share for share in shares)
        rounded = (round(value) if self.whole else float(f"{value:.6g}") for value in values)
        return list(dict.fromkeys(min(max(value, low), high) for value in rounded))


Space = tuple[Dimension, ...]


def parse_space(given: Any, algorithms: Sequence[str] = (), refused: Mapping[str, str] | None = None) -> Space:
    """Parse a mapping of names to ranges or lists, or text such as `p=0:1,phi=0.001:0.1:log,topology=ring|star`.

    `refused` gives the reason for each setting that may not be in it.
    """
    if isinstance(given, tuple) and given and all(isinstance(one, Dimension) for one in given):
        return given
    if not isinstance(given, str | Mapping) or not given:
        raise ValueError("a table of settings and their ranges")
    entries: dict[str, Any] = {}
    for key, entry in map(_from_text, items(given)) if isinstance(given, str) else given.items():
        name = str(key).replace("-", "_")
        if name in entries:
            raise InputError(f"space: {quoted(name)} is given twice. Give it one range, or one list of choices.")
        entries[name] = entry
    if "algorithm" in entries:
        algorithm = _dimension("algorithm", entries["algorithm"], PARSERS, {})
        if algorithm.when:
            raise InputError("space.algorithm: every setting has an algorithm, so it takes no when. Use forbid.")
        entries["algorithm"] = algorithm.choices
    known = setting_parsers([*algorithms, *entries.get("algorithm", ())])
    return tuple(_dimension(name, entry, known, refused or {}) for name, entry in entries.items())


def default_space(algorithms: Sequence[str]) -> Space:
    """Collect the ranges that some algorithms declare. Of several with one name, the first is taken."""
    declared = {algorithm: definition_of(algorithm).default_space() for algorithm in algorithms}
    found: dict[str, Dimension] = {}
    for algorithm, ranges in declared.items():
        for name in (name for name in ranges if name not in found):
            (dimension,) = parse_space({name: ranges[name]}, [algorithm])
            owners = [one for one in algorithms if declared[one].get(name) == ranges[name]]
            is_shared = owners == [one for one in algorithms if applies(name, one)]
            found[name] = replace(dimension, when="" if is_shared else f"algorithm={'|'.join(map(name_in, owners))}")
    return tuple(found.values())


def _from_text(item: str) -> tuple[str, Any]:
    item, *conditions = re.split(r"\s+(?:when|and)\s+", item)
    if conditions:
        name, entry = _from_text(item)
        return name, (entry if isinstance(entry, dict) else {"choices": entry}) | {"when": ",".join(conditions)}
    name, _, entry = (part.strip() for part in item.partition("="))
    low, *rest = entry.split(":")
    if not rest or "|" in entry:
        return name, entry.split("|") if entry else []
    if rest[1:] not in ([], ["log"]):
        raise InputError(f"space: {quoted(item)} must be NAME=LOW:HIGH, NAME=LOW:HIGH:log or NAME=A|B|C.")
    return name, {"low": low, "high": rest[0], "log": bool(rest[1:])}


def _dimension(name: str, entry: Any, known: Mapping[str, Parser], refused: Mapping[str, str]) -> Dimension:
    place = f"space.{name}"
    if name not in known:
        raise InputError(f"space: {quoted(name)} is not a setting.{suggestion(name, known)}")
    if name in refused:
        raise InputError(f"{place}: {refused[name]}")
    if isinstance(entry, Mapping) and entry.keys() & {"when", "choices"}:
        others = {key: value for key, value in entry.items() if key != "when"}
        if isinstance(others.get("choices"), Mapping):
            raise InputError(f"{place}: its choices must be a list.")
        if "choices" in others and len(others) > 1:
            raise InputError(f"{place}: give either choices or a range.")
        dimension = _dimension(name, others.get("choices", others), known, refused)
        return replace(dimension, when=checked(f"{place}.when", text, entry["when"]) if "when" in entry else "")
    parse = known[name]
    if not isinstance(entry, Mapping):
        choices = tuple(dict.fromkeys(checked(place, parse, one) for one in listed_values(place, entry)))
        if len(choices) < 2:
            raise InputError(f"{place}: give two or more choices, or a range with low and high.")
        return Dimension(name, choices=choices)
    for key in entry.keys() - set(_RANGE_KEYS):
        raise InputError(f"{place}: {quoted(key)} is not one of {', '.join(_RANGE_KEYS)}, choices, when.")
    is_number = isinstance(parse, Number | Amount)
    if not is_number or not {"low", "high"} <= entry.keys():
        raise InputError(f"{place}: give {'both low and high' if is_number else 'a list of choices'}.")
    low, high = (checked(f"{place}.{end}", parse, entry[end]) for end in ("low", "high"))
    share = isinstance(low, str)
    if share != isinstance(high, str):
        raise InputError(f"{place}: low and high must both be plain numbers, or both multiples of n.")
    if share:
        low = float(low[:-1])
        high = float(high[:-1])
    log = checked(f"{place}.log", flag, entry.get("log", False))
    if low >= high:
        raise InputError(f"{place}: the range from {low:g} to {high:g} is empty; low must be below high.")
    if log and low <= 0:
        raise InputError(f"{place}: a log range cannot include zero; raise low from {low:g}.")
    number = parse.plain if isinstance(parse, Amount) else parse
    is_whole = isinstance(number, Number) and number.whole and not share
    return Dimension(
        name, low, high, log, is_whole, share, checked(f"{place}.points", whole(2, 1000), entry.get("points", 5))
    )
