"""Conditions on settings and runs, such as p<0.5,algorithm=ga|pso."""

import fnmatch
import operator
import re
from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import Any, NamedTuple

from bfpa_ray.errors import InputError, quoted
from bfpa_ray.search.algorithms.registry import name_in
from bfpa_ray.search.algorithms.settings import MIGRATION_DEFAULTS

_ORDERS: dict[str, Callable[[Any, Any], Any]] = {
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
}
_CONDITION = re.compile(r"\s*([\w-]+)\s*(<=|>=|!=|==|=|<|>)\s*(.+?)\s*", re.DOTALL)


class Condition(NamedTuple):
    name: str
    relation: str
    values: tuple[str, ...]  # Alternatives, for = and !=.

    def holds(self, value: Any) -> bool:
        if self.relation in _ORDERS:
            own = _quantity(value)
            limit = _quantity(self.values[0])
            return bool(own and limit and own[1] == limit[1] and _ORDERS[self.relation](own[0], limit[0]))
        return any(_equals(value, wanted) for wanted in self.values) == (self.relation == "=")

    def numbers(self) -> list[float]:
        """List the numbers that it compares with, without their units."""
        return [quantity[0] for quantity in map(_quantity, self.values) if quantity]

    def is_of_multiples(self) -> bool:
        """Tell whether it compares with a multiple of n."""
        return any((quantity := _quantity(one)) and quantity[1] for one in self.values)


class Clause(NamedTuple):
    """Conditions that must all hold; or, if it is negated, not all."""

    conditions: tuple[Condition, ...]
    is_negated: bool

    def holds(self, values: Mapping[str, Any]) -> bool:
        return all(one.holds(values.get(one.name)) for one in self.conditions) != self.is_negated


def as_named(setting: Mapping[str, Any]) -> dict[str, Any]:
    """Return a setting as conditions speak of it: with every default, and its algorithm by name."""
    return {**MIGRATION_DEFAULTS, **setting, "algorithm": name_in(setting["algorithm"])}


def parse_clause(clause: Any, place: str) -> Clause:
    """Parse conditions that are parted by commas, with perhaps `not` before them. `place` is for errors."""
    if not isinstance(clause, str):
        raise InputError(f'{place} has {clause!r:.60}; give text such as "p<0.5,islands=4".')
    return _parsed(clause, place)


@lru_cache(maxsize=256)
def _parsed(clause: str, place: str) -> Clause:
    text, is_negated = re.subn(r"^\s*not\s+", "", clause)
    conditions = []
    # A comma parts two conditions only if a name and a relation follow, so labels may have commas in them.
    for part in re.split(r",(?=\s*[\w-]+\s*(?:[<>=]|!=))", text):
        if not (match := _CONDITION.fullmatch(part)) or match[3][0] in "<>=":
            raise InputError(f"{place} has {quoted(part)}. Write NAME, one of = != < <= > >=, and a value.")
        name = match[1].replace("-", "_")
        relation = match[2].replace("==", "=")
        value = match[3]
        if relation in _ORDERS and not _quantity(value):
            raise InputError(f"{place} has {quoted(part)}, but {relation} needs one number.")
        if all(map(_quantity, value.split(","))) and "," in value:
            raise InputError(f"{place} has {quoted(part)}. Part alternatives by |, and write decimals with a point.")
        conditions.append(Condition(name, relation, tuple(one.strip() for one in value.split("|"))))
    return Clause(tuple(conditions), bool(is_negated))


def _quantity(value: Any) -> tuple[float, bool] | None:
    """Read a number, and whether it is a multiple of n. Return None for anything else."""
    text = str(value)
    try:
        number = float(text.removesuffix("n"))
    except ValueError:
        return None
    return number, text.endswith("n")


def _equals(value: Any, wanted: str) -> bool:
    if value is None:
        return False
    if isinstance(value, bool):
        return str(value).lower() == wanted.lower()
    is_same_number = _quantity(value) is not None and _quantity(value) == _quantity(wanted)
    return is_same_number or str(value) == wanted or fnmatch.fnmatchcase(str(value), wanted)
