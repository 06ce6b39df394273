"""Choosing runs by conditions such as p<0.5,instance=cap13*."""

import json
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from bfpa_ray.core.arrays import Mask
from bfpa_ray.errors import InputError, quoted, suggestion
from bfpa_ray.runner.experiment.conditions import Condition, as_named, parse_clause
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
        self._parsed = [parse_clause(clause, "--where") for clause in self.clauses]
        self._conditions = [condition for clause in self._parsed for condition in clause.conditions]
        self._names_seen: set[str] = set()

    def __bool__(self) -> bool:
        return bool(self.clauses)

    def __str__(self) -> str:
        return " and ".join(map(quoted, self.clauses))

    def columns(self) -> list[str]:
        """List the columns of the runs that `matches` looks at."""
        return sorted({"settings", *(one.name for one in self._conditions if _is_of_column(one))})

    def outcomes(self) -> list[str]:
        """List the names in the conditions that say how a run ended."""
        return sorted(OUTCOMES & {one.name for one in self._conditions})

    def values_for(self, name: str) -> list[str]:
        """List the values and the patterns that the conditions on a name have."""
        return [value for condition in self._conditions if condition.name == name for value in condition.values]

    def within_cells(self) -> "Selection":
        """Return the clauses that can tell one replicate of a cell from another before it has run."""
        names = [{condition.name for condition in clause.conditions} for clause in self._parsed]
        return Selection([text for text, own in zip(self.clauses, names, strict=True) if own & {"replicate", "run_id"}])

    def matches(self, runs: pa.Table, labels: Mapping[str, str]) -> Mask:
        """Tell for each run whether it is chosen. `labels` are by the JSON of the settings."""
        chosen = np.ones(len(runs), bool)
        if not self or not len(runs):
            return chosen
        texts, setting_of = _distinct(runs["settings"])
        settings = [({"label": labels[text]} if text in labels else {}) | as_named(json.loads(text)) for text in texts]
        self._names_seen.update(runs.column_names, *settings)
        for conditions, is_negated in self._parsed:
            met = np.ones(len(runs), bool)
            for one in conditions:
                if _is_of_column(one) and one.name in runs.column_names:
                    values, codes = _distinct(runs[one.name])
                elif one.name == "algorithm":
                    met &= np.array([_is_of_algorithm(one, json.loads(text)["algorithm"]) for text in texts])[
                        setting_of
                    ]
                    continue
                else:
                    values = [setting.get(one.name) for setting in settings]
                    codes = setting_of
                met &= np.array([*map(one.holds, values)], bool)[codes]
            chosen &= met != is_negated
        return chosen

    def check(self, chosen: int) -> None:
        """Refuse a name that no run has, and a choice of no runs. Call it once all runs have been through `matches`."""
        for one in self._conditions if self._names_seen else ():
            if one.name not in self._names_seen:
                hint = suggestion(one.name, self._names_seen | _COLUMNS)
                raise InputError(f"--where has {quoted(one.name)}, which no run has as a setting or a column.{hint}")
        if self and not chosen:
            raise InputError(f"No run meets --where {self}.")


def _is_of_column(condition: Condition) -> bool:
    """Tell whether a condition is about a column of the runs, and not about the settings as they were given."""
    return condition.name in _COLUMNS - _BUDGETS - {"algorithm"} and not condition.is_of_multiples()


def _is_of_algorithm(condition: Condition, reference: str) -> bool:
    """Test an algorithm by its name, or for a value such as Mine@43ddc6 by its version, with any start of the hash."""
    patterns = [f"{value}*" for value in condition.values if "@" in value]
    names = [value for value in condition.values if "@" not in value]
    if not patterns:
        return condition.holds(name_in(reference))
    is_named = Condition("algorithm", "=", tuple(names)).holds(name_in(reference))
    is_version = Condition("algorithm", "=", tuple(patterns)).holds(reference)
    return (is_named or is_version) == (condition.relation == "=")


def _distinct(column: pa.ChunkedArray) -> tuple[list[Any], np.ndarray]:
    plain = column.cast(column.type.value_type) if pa.types.is_dictionary(column.type) else column
    coded = plain.combine_chunks().dictionary_encode(null_encoding="encode")
    return coded.dictionary.to_pylist(), coded.indices.to_numpy()
