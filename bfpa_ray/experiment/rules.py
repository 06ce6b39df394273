"""Which dimensions of a space a setting has, and which combinations are forbidden."""

import graphlib
from collections.abc import Mapping, Sequence
from typing import Any

from bfpa_ray.algorithms.settings import MIGRATION_DEFAULTS, applies, setting_parsers
from bfpa_ray.errors import InputError, quoted, suggestion
from bfpa_ray.experiment.conditions import Clause, as_named, parse_clause
from bfpa_ray.experiment.space import Space

_OF_MIGRATION = {"migration_interval", "migrants", *MIGRATION_DEFAULTS}


class Rules:
    """A dimension is *active* if the algorithm has it, if it can have an effect, and if its own `when` holds."""

    def __init__(self, space: Space, algorithms: Sequence[str], forbidden: Sequence[str] = ()) -> None:
        names, self._known = {dimension.name for dimension in space}, setting_parsers(algorithms)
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

    def _checked(self, text: str, place: str) -> Clause:
        clause = parse_clause(text, place)
        for name in (one.name for one in clause.conditions if one.name not in self._known):
            raise InputError(f"{place}: {quoted(name)} is not a setting.{suggestion(name, self._known)}")
        return clause


def _own(values: Mapping[str, Any]) -> dict[str, Any]:
    """Leave out the parameters of other algorithms, which a base setting may have brought along."""
    return as_named({name: value for name, value in values.items() if applies(name, values["algorithm"])})
