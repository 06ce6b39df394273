"""Conditions on settings and runs, such as p<0.5,algorithm=ga|pso or last_inertia>inertia."""

import fnmatch
import operator
import re
from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import Any, NamedTuple

from bfpa_ray.core.wording import quoted
from bfpa_ray.errors import InputError
from bfpa_ray.search.algorithms.registry import name_in
from bfpa_ray.search.algorithms.settings import MIGRATION_DEFAULTS

_INEQUALITIES: dict[str, Callable[[Any, Any], Any]] = {
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
}
_CONDITION = re.compile(r"\s*(?P<name>[\w-]+)\s*(?P<relation><=|>=|!=|==|=|<|>)\s*(?P<value>.+?)\s*", re.DOTALL)
# A comma parts two conditions only if a name and a relation follow, so labels may have commas in them.
_SEPARATOR = re.compile(r",(?=\s*[\w-]+\s*(?:[<>=]|!=))")


class _Quantity(NamedTuple):
    number: float
    is_multiple: bool  # Of n, the number of bits.


class Condition(NamedTuple):
    """A comparison of a parameter or a column of the runs with a value, such as p<0.5."""

    name: str
    relation: str
    values: tuple[str, ...]  # Alternatives, for = and !=.

    def holds(self, value: Any) -> bool:
        """Test a value. A plain number and a multiple of n have no order, so every inequality of them fails.

        The value is None if a run's algorithm lacks the parameter. That is unequal to any number, and has no order.
        """
        if self.relation not in _INEQUALITIES:
            is_equal = any(_equals(value, wanted) for wanted in self.values)
            return is_equal if self.relation == "=" else not is_equal
        quantity = _quantity(value)
        threshold = _quantity(self.values[0])
        if quantity is None or threshold is None or quantity.is_multiple != threshold.is_multiple:
            return False
        return _INEQUALITIES[self.relation](quantity.number, threshold.number)

    def other_name(self) -> str | None:
        """Return the parameter that it compares with, if it does not compare with a value."""
        names_parameter = self.relation in _INEQUALITIES and not _quantity(self.values[0])
        return self.values[0].replace("-", "_") if names_parameter else None

    def holds_in(self, setting: Mapping[str, Any]) -> bool:
        """Test a whole setting, of which it may name two parameters."""
        other = self.other_name()
        condition = self._replace(values=(str(setting.get(other)),)) if other else self
        return condition.holds(setting.get(self.name))

    def numbers(self) -> list[float]:
        """List the numbers that it compares with, without their units."""
        return [quantity.number for quantity in map(_quantity, self.values) if quantity]

    def is_of_multiples(self) -> bool:
        """Tell whether it compares with a multiple of n."""
        return any(quantity.is_multiple for quantity in map(_quantity, self.values) if quantity)


class Clause(NamedTuple):
    """Conditions that must all hold; or, if it is negated, not all."""

    conditions: tuple[Condition, ...]
    is_negated: bool

    def holds(self, values: Mapping[str, Any]) -> bool:
        all_hold = all(condition.holds_in(values) for condition in self.conditions)
        return all_hold != self.is_negated

    def names(self) -> list[str]:
        """List the parameters that it names, on either side."""
        return [name for condition in self.conditions for name in (condition.name, condition.other_name()) if name]


def with_defaults_and_algorithm_name(setting: Mapping[str, Any]) -> dict[str, Any]:
    """Return a setting as conditions speak of it: with every default, and its algorithm by name."""
    return {**MIGRATION_DEFAULTS, **setting, "algorithm": name_in(setting["algorithm"])}


def parse_clause(clause: Any, place: str) -> Clause:
    """Parse conditions that are parted by commas, with perhaps `not` before them. Errors call it `place`."""
    if not isinstance(clause, str):
        raise InputError(f'{place} has {clause!r:.60}; give text such as "p<0.5,islands=4".')
    return _parsed(clause, place)


@lru_cache(maxsize=256)
def _parsed(clause: str, place: str) -> Clause:
    text, negations = re.subn(r"^\s*not\s+", "", clause)
    conditions = tuple(_parse_condition(part, place) for part in _SEPARATOR.split(text))
    return Clause(conditions, is_negated=negations > 0)


def _parse_condition(text: str, place: str) -> Condition:
    match = _CONDITION.fullmatch(text)
    if not match or match["value"][0] in "<>=":
        raise InputError(f"{place} has {quoted(text)}. Write NAME, one of = != < <= > >=, and a value.")
    relation = match["relation"].replace("==", "=")
    value = match["value"]
    if relation in _INEQUALITIES and not _quantity(value) and not value.replace("-", "_").isidentifier():
        raise InputError(f"{place} has {quoted(text)}, but {relation} needs one number.")
    if "," in value and all(map(_quantity, value.split(","))):
        raise InputError(f"{place} has {quoted(text)}. Part alternatives by |, and write decimals with a point.")
    alternatives = tuple(alternative.strip() for alternative in value.split("|"))
    return Condition(match["name"].replace("-", "_"), relation, alternatives)


def _quantity(value: Any) -> _Quantity | None:
    """Read a number or a multiple of n. Return None for anything else."""
    text = str(value)
    try:
        number = float(text.removesuffix("n"))
    except ValueError:
        return None
    return _Quantity(number, text.endswith("n"))


def _equals(value: Any, wanted: str) -> bool:
    """Tell whether a value is the wanted number or text, or matches it as a pattern such as cap13*."""
    if value is None:
        return False
    if isinstance(value, bool):
        return str(value).lower() == wanted.lower()
    quantity = _quantity(value)
    is_same_number = quantity is not None and quantity == _quantity(wanted)
    return is_same_number or str(value) == wanted or fnmatch.fnmatchcase(str(value), wanted)
