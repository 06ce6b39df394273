"""Choosing runs by conditions such as p<0.5,instance=cap13*.

A *clause* is conditions that must all hold, or with `not` that must not all hold. A *cell* is an instance with a
setting and a seed. An algorithm's *reference* is its name, or NAME@HASH for a user's.
"""

import json
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from bfpa_ray.core.arrays import Mask
from bfpa_ray.core.wording import quoted, spell, suggestion
from bfpa_ray.errors import InputError
from bfpa_ray.runner.experiment.conditions import Condition, parse_clause, with_defaults_and_algorithm_name
from bfpa_ray.runner.results.schema import RUNS
from bfpa_ray.search.algorithms.registry import name_in

_COLUMNS = set(RUNS.names) - {"solution", "settings"}
OUTCOMES = {"cost", "gap", "hit", "stop", "seconds"} | {name for name in _COLUMNS if name.endswith("_to_best")}
# These are columns too, of what was spent. In a condition they mean the budget that was given.
_BUDGETS = {"iterations", "evaluations", "moves"}


class Selection:
    """The runs that meet every one of some clauses."""

    def __init__(self, clauses: str | Sequence[str] | None) -> None:
        self.clauses = [clauses] if isinstance(clauses, str) else list(clauses or ())
        self._parsed = [parse_clause(clause, spell("where")) for clause in self.clauses]
        self._conditions = [condition for clause in self._parsed for condition in clause.conditions]
        self._names_seen: set[str] = set()
        if of_two_parameters := next((condition for condition in self._conditions if condition.other_name()), None):
            name, relation, (value,) = of_two_parameters
            raise InputError(
                f"{spell('where')} has {quoted(name + relation + value)}, but {relation} needs one number."
            )

    def __bool__(self) -> bool:
        return bool(self.clauses)

    def __str__(self) -> str:
        return " and ".join(map(quoted, self.clauses))

    def columns(self) -> list[str]:
        """List the columns of the runs that `matches` looks at."""
        names = {condition.name for condition in self._conditions if _is_of_column(condition)}
        return sorted(names | {"settings"})

    def outcomes(self) -> list[str]:
        """List the names in the conditions that say how a run ended."""
        return sorted(OUTCOMES & {condition.name for condition in self._conditions})

    def values_for(self, name: str) -> list[str]:
        """List the values and the patterns that the conditions on a name have."""
        return [value for condition in self._conditions if condition.name == name for value in condition.values]

    def within_cells(self) -> "Selection":
        """Return the clauses that can tell one replicate of a cell from another before it has run."""
        clauses = []
        for text, clause in zip(self.clauses, self._parsed, strict=True):
            if any(condition.name in ("replicate", "run_id") for condition in clause.conditions):
                clauses.append(text)
        return Selection(clauses)

    def matches(self, runs: pa.Table, labels: Mapping[str, str]) -> Mask:
        """Tell for each run whether it is chosen. `labels` are by the JSON of the settings."""
        chosen = np.ones(len(runs), bool)
        if not self or not len(runs):
            return chosen
        texts, setting_of_run = _distinct(runs["settings"])
        stored = [json.loads(text) for text in texts]
        settings = [with_defaults_and_algorithm_name(setting) for setting in stored]
        for text, setting in zip(texts, settings, strict=True):
            if text in labels:
                setting.setdefault("label", labels[text])
        self._names_seen.update(runs.column_names, *settings)

        def meet(condition: Condition) -> Mask:
            """Test each distinct value once, and give every run the answer for its own."""
            if _is_of_column(condition) and condition.name in runs.column_names:
                values, value_of_run = _distinct(runs[condition.name])
                return np.array([condition.holds(value) for value in values], bool)[value_of_run]
            if condition.name == "algorithm":
                answers = [_holds_for_algorithm(condition, setting["algorithm"]) for setting in stored]
            else:
                answers = [condition.holds(setting.get(condition.name)) for setting in settings]
            return np.array(answers, bool)[setting_of_run]

        for conditions, is_negated in self._parsed:
            meet_all = np.ones(len(runs), bool)
            for condition in conditions:
                meet_all &= meet(condition)
            chosen &= ~meet_all if is_negated else meet_all
        return chosen

    def check(self, chosen_count: int) -> None:
        """Refuse a name that no run has, and a choice of no runs. Call it once all runs have been through `matches`."""
        unknown = [condition.name for condition in self._conditions if condition.name not in self._names_seen]
        if unknown and self._names_seen:
            hint = suggestion(unknown[0], self._names_seen | _COLUMNS)
            raise InputError(
                f"{spell('where')} has {quoted(unknown[0])}, which no run has as a setting or a column.{hint}"
            )
        if self and not chosen_count:
            raise InputError(f"No run meets {spell('where')} {self}.")


def _is_of_column(condition: Condition) -> bool:
    """Tell whether a condition is about a column of the runs, and not about the settings as they were given.

    So step_size<3 goes by the amount as worked out for the instance, and step_size=0.1n by the multiple that was given.
    """
    return condition.name in _COLUMNS - _BUDGETS - {"algorithm"} and not condition.is_of_multiples()


def _holds_for_algorithm(condition: Condition, reference: str) -> bool:
    """Test an algorithm by its name, or for a value such as Mine@43ddc6 by its version, with any start of the hash."""
    patterns = [f"{value}*" for value in condition.values if "@" in value]
    names = [value for value in condition.values if "@" not in value]
    if not patterns:
        return condition.holds(name_in(reference))
    is_named = Condition("algorithm", "=", tuple(names)).holds(name_in(reference))
    is_version = Condition("algorithm", "=", tuple(patterns)).holds(reference)
    return (is_named or is_version) == (condition.relation == "=")


def _distinct(column: pa.ChunkedArray) -> tuple[list[Any], np.ndarray]:
    """Return a column's distinct values, and for each row the index of its value among them."""
    plain = column.cast(column.type.value_type) if pa.types.is_dictionary(column.type) else column
    coded = plain.combine_chunks().dictionary_encode(null_encoding="encode")
    return coded.dictionary.to_pylist(), coded.indices.to_numpy()
