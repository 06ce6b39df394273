"""Which dimensions of a space a setting has, and which combinations are forbidden."""

import graphlib
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from bfpa_ray.errors import InputError, quoted, suggestion
from bfpa_ray.runner.experiment.conditions import Clause, Condition, as_named, parse_clause
from bfpa_ray.runner.experiment.space import Dimension, Space
from bfpa_ray.search.algorithms.registry import BUILT_IN, name_in
from bfpa_ray.search.algorithms.settings import MIGRATION_DEFAULTS, applies, setting_parsers

_OF_MIGRATION = {"migration_interval", "migrants", *MIGRATION_DEFAULTS}


class Rules:
    """A dimension is *active* if the algorithm has it, if it can have an effect, and if its own `when` holds."""

    def __init__(self, space: Space, algorithms: Sequence[str], forbidden: Sequence[str] = ()) -> None:
        names = {dimension.name for dimension in space}
        self._known = setting_parsers(algorithms)
        self._dimensions = {dimension.name: dimension for dimension in space}
        self._algorithms = algorithms
        self.rivals: Sequence[str] = ()  # The names of the algorithms that other studies of a race have.
        self._clauses: dict[str, list[Clause]] = {}
        for one in space:
            texts = [one.when] * bool(one.when)
            texts += ["islands>1"] * ("islands" in names and one.name in {"topology", *_OF_MIGRATION})
            texts += ["topology!=none"] * ("topology" in names and one.name in _OF_MIGRATION)
            self._clauses[one.name] = [self._checked(text, f"space.{one.name}.when") for text in texts]
        self._forbidden = [self._checked(text, "forbid") for text in forbidden]
        needs = {
            name: {one.name for clause in clauses for one in clause.conditions} & names
            for name, clauses in self._clauses.items()
        }
        try:
            order = list(graphlib.TopologicalSorter(needs).static_order())
        except graphlib.CycleError as error:
            raise InputError(f"space: the conditions go in a circle: {', '.join(error.args[1])}.") from None
        # Most spaces have no rules at all, and a study asks for every trial.
        self.are_none = len(set(algorithms)) == 1 and not self._forbidden and not any(self._clauses.values())
        by_need = sorted(space, key=lambda one: (one.name != "algorithm", order.index(one.name)))
        self.in_order = space if self.are_none else tuple(by_need)  # Each after those on which it depends.

    def active(self, drawn: Mapping[str, Any], base: Mapping[str, Any]) -> dict[str, Any]:
        """Keep those of the drawn values that are active. The others are left to the base setting."""
        kept: dict[str, Any] = {}
        for name in (one.name for one in self.in_order if one.name in drawn):
            values = {**base, **kept}
            if applies(name, values["algorithm"]) and all(one.holds(_own(values)) for one in self._clauses[name]):
                kept[name] = drawn[name]
        return {name: value for name, value in drawn.items() if name in kept}

    def forbid(self, setting: Mapping[str, Any]) -> bool:
        return any(clause.holds(_own(setting)) for clause in self._forbidden)

    def can_hold(self, rule: str, base: Mapping[str, Any]) -> bool:
        """Tell whether a rule may hold somewhere in the space. If it says no, that is certain."""
        clause = parse_clause(rule, "forbid")
        for algorithm in self._algorithms:
            outcomes = []
            for name in {condition.name for condition in clause.conditions}:
                own = [condition for condition in clause.conditions if condition.name == name]
                values = self._values_of(name, own, algorithm, base)
                outcomes.append({all(condition.holds(value) for condition in own) for value in values})
            can_fail = any(False in outcome for outcome in outcomes)
            can_be_met = all(True in outcome for outcome in outcomes)
            if can_fail if clause.is_negated else can_be_met:
                return True
        return False

    def slips(self, base: Mapping[str, Any]) -> Iterator[str]:
        """Point out each value in a condition that its setting cannot take, such as a word that is misspelt."""
        places = {f"space.{name}.when": clauses for name, clauses in self._clauses.items()}
        for place, clauses in (places | {"forbid": self._forbidden}).items():
            for condition in (own for clause in clauses for own in clause.conditions if own.relation in ("=", "!=")):
                for word in condition.values:
                    if cause := self._fault_of(Condition(condition.name, "=", (word,)), base):
                        yield f"{place}: {condition.name} is never {quoted(word)}. {cause}"

    def _fault_of(self, equality: Condition, base: Mapping[str, Any]) -> str | None:
        name = equality.name
        (word,) = equality.values
        values = [value for own in self._algorithms for value in self._values_of(name, [equality], own, base)]
        if any(map(equality.holds, values)) or "*" in word:
            return None
        if name == "algorithm":
            # A condition may name an algorithm that this study lacks, as those of a race do.
            names = [*BUILT_IN, *map(name_in, self._algorithms), *self.rivals]
            return None if word in names else f"No algorithm has that name.{suggestion(word, names)}"
        if word in self._known:
            return "A condition compares a setting with a value, and not with another setting."
        try:
            parsed = self._known[name](word)
        except InputError as error:
            return str(error)
        except ValueError as error:
            return f"It must be {error}" if str(error).endswith((".", "?")) else f"It must be {error}."
        return None if equality.holds(parsed) else f"Write {parsed}."

    def _values_of(
        self, name: str, conditions: Sequence[Condition], algorithm: str, base: Mapping[str, Any]
    ) -> list[Any]:
        """List values of a setting under one algorithm, with one for each way in which some conditions can come out."""
        if name == "algorithm":
            return [name_in(algorithm)]
        if not applies(name, algorithm):
            return [None]
        unsearched = as_named(base).get(name)
        if name not in self._dimensions:
            return [unsearched]
        values = _telling_values(self._dimensions[name], conditions)
        return [*values, unsearched] if self._clauses[name] else values

    def _checked(self, text: str, place: str) -> Clause:
        clause = parse_clause(text, place)
        for name in (one.name for one in clause.conditions if one.name not in self._known):
            raise InputError(f"{place}: {quoted(name)} is not a setting.{suggestion(name, self._known)}")
        return clause


def _telling_values(dimension: Dimension, conditions: Sequence[Condition]) -> list[Any]:
    """List a dimension's choices; or its ends, and its values at and beside each number that the conditions name."""
    if dimension.choices:
        return dimension.ends()
    values: list[float] = []
    for limit in (number for condition in conditions for number in condition.numbers() if math.isfinite(number)):
        if dimension.whole:
            values += [round(limit) - 1, round(limit), round(limit) + 1]
        else:
            values += [math.nextafter(limit, -math.inf), limit, math.nextafter(limit, math.inf)]
    return dimension.ends() + [dimension.setting(value) for value in values if dimension.contains(value)]


def _own(values: Mapping[str, Any]) -> dict[str, Any]:
    """Leave out the parameters of other algorithms, which a base setting may have brought along."""
    return as_named({name: value for name, value in values.items() if applies(name, values["algorithm"])})
