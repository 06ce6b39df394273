"""Choosing runs by conditions such as p<0.5,instance=cap13*."""

import fnmatch
import json
import operator
import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from bfpa_ray.algorithms.registry import name_in
from bfpa_ray.algorithms.settings import MIGRATION_DEFAULTS
from bfpa_ray.arrays import Mask
from bfpa_ray.errors import InputError, quoted, suggestion
from bfpa_ray.results.schema import RUNS

_ORDERS: dict[str, Callable[[Any, Any], Any]] = {
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
}
_CONDITION = re.compile(r"\s*([\w-]+)\s*(<=|>=|!=|==|=|<|>)\s*(.+?)\s*", re.DOTALL)
_COLUMNS = set(RUNS.names) - {"solution", "settings"}
OUTCOMES = {"cost", "gap", "hit", "stop", "seconds"} | {name for name in _COLUMNS if name.endswith("_to_best")}
# These are columns too, of what was spent. In a condition they mean the budget that was given.
_BUDGETS = {"iterations", "evaluations", "moves"}


class Condition(NamedTuple):
    name: str
    relation: str
    values: tuple[str, ...]  # Alternatives, for = and !=.

    def holds(self, value: Any) -> bool:
        if self.relation in _ORDERS:
            own, limit = _quantity(value), _quantity(self.values[0])
            return bool(own and limit and own[1] == limit[1] and _ORDERS[self.relation](own[0], limit[0]))
        return any(_equals(value, wanted) for wanted in self.values) == (self.relation == "=")

    def is_of_column(self) -> bool:
        """Tell whether this is about a column of the runs, and not about the settings as they were given."""
        is_multiple = any((quantity := _quantity(one)) and quantity[1] for one in self.values)
        return self.name in _COLUMNS - _BUDGETS - {"algorithm"} and not is_multiple


class Selection:
    """The runs that meet every clause. A clause is conditions parted by commas, and `not` before it turns it round."""

    def __init__(self, clauses: str | Sequence[str] | None) -> None:
        self.clauses = [clauses] if isinstance(clauses, str) else list(clauses or ())
        self._parsed = [*map(_parse_clause, self.clauses)]
        self._conditions = [condition for _, conditions in self._parsed for condition in conditions]
        self._names_seen: set[str] = set()

    def __bool__(self) -> bool:
        return bool(self.clauses)

    def __str__(self) -> str:
        return " and ".join(map(quoted, self.clauses))

    def columns(self) -> list[str]:
        """List the columns of the runs that `matches` looks at."""
        return sorted({"settings", *(one.name for one in self._conditions if one.is_of_column())})

    def outcomes(self) -> list[str]:
        """List the names in the conditions that say how a run ended."""
        return sorted(OUTCOMES & {one.name for one in self._conditions})

    def matches(self, runs: pa.Table, labels: Mapping[str, str]) -> Mask:
        """Tell for each run whether it is chosen. `labels` are by the JSON of the settings."""
        chosen = np.ones(len(runs), bool)
        if not self or not len(runs):
            return chosen
        texts, setting_of = _distinct(runs["settings"])
        settings = [_as_named(json.loads(text), labels.get(text)) for text in texts]
        self._names_seen.update(runs.column_names, *settings)
        for is_negated, conditions in self._parsed:
            met = np.ones(len(runs), bool)
            for one in conditions:
                if one.is_of_column() and one.name in runs.column_names:
                    values, codes = _distinct(runs[one.name])
                else:
                    values, codes = [setting.get(one.name) for setting in settings], setting_of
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


def _parse_clause(clause: str) -> tuple[bool, list[Condition]]:
    if not isinstance(clause, str):
        raise InputError(f'where has {clause!r:.60}; give text such as "p<0.5,instance=cap13*".')
    text, is_negated = re.subn(r"^\s*not\s+", "", clause)
    conditions = []
    # A comma parts two conditions only if a name and a relation follow, so labels may have commas in them.
    for part in re.split(r",(?=\s*[\w-]+\s*(?:[<>=]|!=))", text):
        if not (match := _CONDITION.fullmatch(part)) or match[3][0] in "<>=":
            raise InputError(f"--where has {quoted(part)}. Write NAME, one of = != < <= > >=, and a value.")
        name, relation, value = match[1].replace("-", "_"), match[2].replace("==", "="), match[3]
        if relation in _ORDERS and not _quantity(value):
            raise InputError(f"--where has {quoted(part)}, but {relation} needs one number.")
        if all(map(_quantity, value.split(","))) and "," in value:
            raise InputError(f"--where has {quoted(part)}. Part alternatives by |, and write decimals with a point.")
        conditions.append(Condition(name, relation, tuple(one.strip() for one in value.split("|"))))
    return bool(is_negated), conditions


def _distinct(column: pa.ChunkedArray) -> tuple[list[Any], np.ndarray]:
    plain = column.cast(column.type.value_type) if pa.types.is_dictionary(column.type) else column
    coded = plain.combine_chunks().dictionary_encode(null_encoding="encode")
    return coded.dictionary.to_pylist(), coded.indices.to_numpy()


def _as_named(setting: dict[str, Any], label: str | None) -> dict[str, Any]:
    named = MIGRATION_DEFAULTS | ({"label": label} if label else {}) | setting
    return named | {"algorithm": name_in(setting["algorithm"])}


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
