"""Which dimensions of a space a setting has, and which combinations are forbidden.

A *dimension* is the range or the choices of one parameter. A *clause* is conditions that must all hold, such as
"p<0.5,islands=4", or with `not` that must not all hold. The *base* setting gives the values that are not drawn.
"""

import graphlib
import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from bfpa_ray.core.values import checked
from bfpa_ray.core.wording import quoted, suggestion
from bfpa_ray.errors import InputError
from bfpa_ray.runner.experiment.conditions import Clause, Condition, parse_clause, with_defaults_and_algorithm_name
from bfpa_ray.runner.experiment.space import Dimension, Space
from bfpa_ray.search.algorithms.registry import BUILT_IN, name_in
from bfpa_ray.search.algorithms.settings import MIGRATION_DEFAULTS, applies, setting_parsers

_MIGRATION_SETTINGS = {"migration_interval", "migrants", *MIGRATION_DEFAULTS}


class Rules:
    """The conditions on a space's dimensions, and its forbidden combinations.

    A dimension is *active* if the algorithm has it, if it can have an effect, and if its own `when` holds.

    Attributes:
        is_empty: Whether every dimension is always active and nothing is forbidden. That is true of most spaces, and
            spares a study the rules for every trial.
        in_order: The dimensions, each after those on which it depends.
        rivals: The names of the algorithms that the other studies of a race have. A race tunes several algorithms,
            each in its own study, and compares their winners.
    """

    def __init__(self, space: Space, algorithms: Sequence[str], forbidden: Sequence[str] = ()) -> None:
        self._parsers = setting_parsers(algorithms)
        self._dimensions = {dimension.name: dimension for dimension in space}
        self._algorithms = algorithms
        self._clauses = {dimension.name: self._clauses_for(dimension) for dimension in space}
        self._forbidden = [self._checked_clause(text, "forbid") for text in forbidden]
        self.is_empty = len(set(algorithms)) == 1 and not self._forbidden and not any(self._clauses.values())
        self.in_order = space if self.is_empty else self._in_order_of_dependence(space)
        self.rivals: Sequence[str] = ()

    def active(self, drawn: Mapping[str, Any], base: Mapping[str, Any]) -> dict[str, Any]:
        """Keep those of the drawn values that are active. The others are left to the base setting."""
        kept: dict[str, Any] = {}
        for dimension in self.in_order:
            name = dimension.name
            if name in drawn and self._is_active(name, {**base, **kept}):
                kept[name] = drawn[name]
        return {name: value for name, value in drawn.items() if name in kept}

    def forbids(self, setting: Mapping[str, Any]) -> bool:
        """Tell whether a setting is one of the forbidden combinations."""
        return any(clause.holds(_applicable(setting)) for clause in self._forbidden)

    def can_hold(self, rule: str, base: Mapping[str, Any]) -> bool:
        """Tell whether a clause of `forbid` may hold somewhere in the space. If it says no, that is certain."""
        clause = parse_clause(rule, "forbid")
        return any(self._can_hold_under(algorithm, clause, base) for algorithm in self._algorithms)

    def impossible_values(self, base: Mapping[str, Any]) -> Iterator[str]:
        """Point out each value in a condition that its parameter cannot take, such as a misspelt word."""
        for place, condition in self._conditions_with_places():
            if condition.relation not in ("=", "!="):
                continue
            for word in condition.values:
                if cause := self._fault_of(condition.name, word, base):
                    yield f"{place}: {condition.name} is never {quoted(word)}. {cause}"

    def _clauses_for(self, dimension: Dimension) -> list[Clause]:
        """List what must hold for a dimension to be active: its `when`, and that there is migration for it to shape."""
        texts = [dimension.when] if dimension.when else []
        is_of_migration = dimension.name in _MIGRATION_SETTINGS
        if "islands" in self._dimensions and (is_of_migration or dimension.name == "topology"):
            texts.append("islands>1")
        if "topology" in self._dimensions and is_of_migration:
            texts.append("topology!=none")
        return [self._checked_clause(text, f"space.{dimension.name}.when") for text in texts]

    def _checked_clause(self, text: str, place: str) -> Clause:
        clause = parse_clause(text, place)
        for name in clause.names():
            if name not in self._parsers:
                raise InputError(f"{place}: {quoted(name)} is not a setting.{suggestion(name, self._parsers)}")
        return clause

    def _in_order_of_dependence(self, space: Space) -> Space:
        """Sort the dimensions so that each comes after those that its conditions name. The algorithm comes first."""
        names = set(self._dimensions)
        dependencies = {
            name: {named for clause in clauses for named in clause.names()} & names
            for name, clauses in self._clauses.items()
        }
        try:
            order = list(graphlib.TopologicalSorter(dependencies).static_order())
        except graphlib.CycleError as error:
            raise InputError(f"space: the conditions go in a circle: {', '.join(error.args[1])}.") from None
        return tuple(sorted(space, key=lambda dimension: (dimension.name != "algorithm", order.index(dimension.name))))

    def _is_active(self, name: str, values: Mapping[str, Any]) -> bool:
        if not applies(name, values["algorithm"]):
            return False
        return all(clause.holds(_applicable(values)) for clause in self._clauses[name])

    def _can_hold_under(self, algorithm: str, clause: Clause, base: Mapping[str, Any]) -> bool:
        """Judge a clause by the conditions on one parameter at a time, as if the parameters were independent."""
        possible_outcomes = [
            self._outcomes_between(condition, other, algorithm, base)
            for condition in clause.conditions
            if (other := condition.other_name())
        ]
        with_values = [condition for condition in clause.conditions if not condition.other_name()]
        for name in {condition.name for condition in with_values}:
            conditions = [condition for condition in with_values if condition.name == name]
            values = self._values_of(name, conditions, algorithm, base)
            possible_outcomes.append({all(condition.holds(value) for condition in conditions) for value in values})
        if clause.is_negated:
            return any(False in outcomes for outcomes in possible_outcomes)
        return all(True in outcomes for outcomes in possible_outcomes)

    def _outcomes_between(self, condition: Condition, other: str, algorithm: str, base: Mapping[str, Any]) -> set[bool]:
        """Collect how an inequality between two parameters comes out at the ends of their ranges."""
        pairs = itertools.product(*(self._values_of(name, [], algorithm, base) for name in (condition.name, other)))
        return {condition.holds_in({condition.name: first, other: second}) for first, second in pairs}

    def _conditions_with_places(self) -> Iterator[tuple[str, Condition]]:
        """List every condition, with the place at which the user wrote it."""
        clauses_by_place = {f"space.{name}.when": clauses for name, clauses in self._clauses.items()}
        clauses_by_place["forbid"] = self._forbidden
        for place, clauses in clauses_by_place.items():
            for clause in clauses:
                for condition in clause.conditions:
                    yield place, condition

    def _fault_of(self, name: str, word: str, base: Mapping[str, Any]) -> str | None:
        """Say why a parameter can never equal `word`, a value in a condition. Return None if the word is sound."""
        equality = Condition(name, "=", (word,))
        for algorithm in self._algorithms:
            if any(map(equality.holds, self._values_of(name, [equality], algorithm, base))):
                return None
        if "*" in word:
            return None
        if name == "algorithm":
            # A condition may name an algorithm that this study lacks, as those of a race do.
            names = [*BUILT_IN, *map(name_in, self._algorithms), *self.rivals]
            return None if word in names else f"No algorithm has that name.{suggestion(word, names)}"
        if word in self._parsers:
            return "Only < <= > >= compare it with another setting."
        try:
            parsed = checked("The condition's value", self._parsers[name], word)
        except InputError as error:
            return str(error)
        return None if equality.holds(parsed) else f"Write {parsed}."

    def _values_of(
        self, name: str, conditions: Sequence[Condition], algorithm: str, base: Mapping[str, Any]
    ) -> list[Any]:
        """List values of a parameter under one algorithm, one for each way in which some conditions can come out."""
        if name == "algorithm":
            return [name_in(algorithm)]
        if not applies(name, algorithm):
            return [None]
        base_value = with_defaults_and_algorithm_name(base).get(name)
        if name not in self._dimensions:
            return [base_value]
        values = _boundary_values(self._dimensions[name], conditions)
        may_be_inactive = bool(self._clauses[name])
        return [*values, base_value] if may_be_inactive else values


def _boundary_values(dimension: Dimension, conditions: Sequence[Condition]) -> list[Any]:
    """List a dimension's choices; or its ends, and its values at and beside each number that the conditions name."""
    if dimension.choices:
        return dimension.ends()
    thresholds = [number for condition in conditions for number in condition.numbers() if math.isfinite(number)]
    values: list[float] = []
    for threshold in thresholds:
        if spacing := dimension.spacing():
            values += [dimension.nearest(threshold + steps * spacing) for steps in (-1, 0, 1)]
        else:
            values += [math.nextafter(threshold, -math.inf), threshold, math.nextafter(threshold, math.inf)]
    return dimension.ends() + [dimension.setting(value) for value in values if dimension.contains(value)]


def _applicable(values: Mapping[str, Any]) -> dict[str, Any]:
    """Leave out the parameters of other algorithms, which a base setting may have brought along."""
    # Conditions see every default too, and the algorithm's name without its hash.
    return with_defaults_and_algorithm_name(
        {name: value for name, value in values.items() if applies(name, values["algorithm"])}
    )
