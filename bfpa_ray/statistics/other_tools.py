"""Another tool's runs, from a table with a row for each, brought into the shape of stored ones."""

import json
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from bfpa_ray.algorithms.settings import PARSERS, STOPS
from bfpa_ray.arrays import Floats
from bfpa_ray.errors import InputError, counted, quoted, suggestion
from bfpa_ray.inputs.tables.names import plain
from bfpa_ray.inputs.tables.numbers import Field, parse
from bfpa_ray.inputs.tables.sheet import HEAD_ROWS, Sheet, is_blank
from bfpa_ray.inputs.text import stem
from bfpa_ray.results.datasets import rows_by_value
from bfpa_ray.statistics.labels import OTHER_TOOL

# For each column, its names in order of preference.
_NAMES = {
    "instance": "instance problem instancename benchmark dataset",
    "algorithm": "algorithm algo method solver optimizer optimiser tool",
    "cost": "cost bestcost objective objectivevalue fitness bestfitness best value",
    "best_known": "bestknown optimum",
    "evaluations": "evaluations evals nevals neval fevals nfev",
    "evaluations_to_best": "evaluationstobest evalstobest",
    "seconds": "seconds secs times timeseconds runtimes time runtime",
    "seconds_to_best": "secondstobest",
    "maximize": "maximize maximise",
    "sites": "sites dimension",
}
_NUMBERS = ("cost", "best_known", "evaluations", "evaluations_to_best", "seconds", "seconds_to_best", "sites")
_SETTINGS = {plain(name): name for name in (*PARSERS, "setting", "settings", "variant", "config") if name not in STOPS}
_SETTINGS["label"] = "setting"
_RUN_NUMBERS = ("seed", "replicate", "run", "runid", "rep", "trial", "")
_TRUTH = {"true": True, "1": True, "yes": True, "false": False, "0": False, "no": False, "": None}
_MOST_DECIMALS = 10


class _Instance(NamedTuple):
    name: str
    digest: str
    maximize: bool
    best_known: float
    best_cost: float  # Among the stored runs.


class OtherRuns:
    def __init__(self, sheet: Sheet, decimal: str | None = None) -> None:
        self._sheet = sheet = _with_header(sheet)
        self.label, self.remarks = sheet.path.name, list[str]()
        if not len(sheet):
            raise InputError(f"{sheet.path}: has a header and no rows.")
        header = sheet.header or []
        self._places = _places(header)
        for at in self._places.values():
            if header.count(header[at]) > 1:
                raise InputError(f"{sheet.path}: has two columns named {quoted(header[at])}. Rename one of them.")
        self._settings = {
            _SETTINGS[plain(name)]: at
            for at, name in enumerate(header)
            if plain(name) in _SETTINGS and plain(name) != "algorithm"
        }
        used = {*self._places.values(), *self._settings.values()}
        if unused := [name for at, name in enumerate(header) if at not in used and plain(name) not in _RUN_NUMBERS]:
            self._remark(f"the columns {', '.join(unused)} are not used. If one tells settings apart, name it setting.")
        self._numbers = self._read_numbers(decimal)

    def table(self, stored: pa.Table) -> pa.Table:
        """Make a table with the columns of `stored`, whose instances these runs are matched to by name."""
        count, numbers = len(self._sheet), self._numbers
        costs, known = numbers["cost"].copy(), numbers["best_known"].copy()
        names, digests, maximize = np.empty(count, object), np.empty(count, object), np.zeros(count, bool)
        candidates, rounding = list(_instances_of(stored)), _rounding_of(costs)
        for name, rows in rows_by_value(self._text("instance")):
            instance = self._match(name, rows, candidates)
            names[rows], digests[rows], maximize[rows] = instance[:3]
            known[rows] = known[rows] if np.isnan(instance.best_known) else instance.best_known
            aim = instance.best_cost if np.isnan(known[rows]).all() else np.nanmax(known[rows])
            costs[rows] = np.where(np.abs(costs[rows] - aim) <= rounding, aim, costs[rows])
        if rounded := int((costs != numbers["cost"]).sum()):
            self._remark(f"{rounded:,} costs equal their target as far as they are printed, and count as reaching it.")
        columns: dict[str, Any] = numbers | {"cost": costs, "best_known": known, "maximize": maximize}
        columns |= {"instance": names, "instance_hash": digests, "settings": self._settings_json()}
        table = pa.table(
            {
                field.name: pa.array(columns[field.name], from_pandas=True).cast(field.type, safe=False)
                if field.name in columns
                else pa.nulls(count, field.type)
                for field in stored.schema
            }
        )
        return self._without_repeats(table)

    def _without_repeats(self, table: pa.Table) -> pa.Table:
        """Drop the rows that repeat another in every named column, if one of those is a run_id."""
        if "runid" not in map(plain, header := self._sheet.header or []):
            return table
        named = (column for name, column in zip(header, self._sheet.columns, strict=True) if name)
        rows = list(zip(*(column.to_pylist() for column in named), strict=True))
        first = {row: at for at, row in reversed(list(enumerate(rows)))}
        if repeated := len(rows) - len(first):
            self._remark(f"each run counts once, which leaves out {counted(repeated, 'repeated row')}.")
        return table.take(sorted(first.values()))

    def _match(self, name: str, rows: np.ndarray, candidates: list[_Instance]) -> _Instance:
        found = [one for one in candidates if one.name == name]
        found = found or [one for one in candidates if one.name.casefold() == stem(Path(name)).casefold()]
        if len(found) > 1:
            raise InputError(f"{self._sheet.place(rows[0])}: {len(found)} stored instances are named {quoted(name)}.")
        stated = self._maximize(rows)
        if found and stated not in (None, found[0].maximize):
            raise InputError(f"{self._sheet.place(rows[0])}: maximize differs from that of the stored {found[0].name}.")
        if candidates and not found:
            self._remark(
                f"{name} is not among the stored instances.{suggestion(name, [one.name for one in candidates])}"
            )
        return found[0] if found else _Instance(name, "", bool(stated), np.nan, np.nan)

    def _maximize(self, rows: np.ndarray) -> bool | None:
        """Say whether the rows of an instance state that it is maximised; None if they state nothing."""
        if "maximize" not in self._places:
            return None
        stated = None
        cells = self._sheet.columns[self._places["maximize"]].take(rows).to_pylist()
        for row, cell in zip(rows, cells, strict=True):
            word = "" if cell is None else str(cell).strip().lower().removesuffix(".0")
            if word not in _TRUTH:
                raise InputError(f"{self._sheet.place(row)}: maximize is {quoted(word)}; it must be true or false.")
            if stated is None:
                stated = _TRUTH[word]
            elif _TRUTH[word] not in (None, stated):
                raise InputError(f"{self._sheet.place(row)}: maximize differs from an earlier row of this instance.")
        return stated

    def _read_numbers(self, decimal: str | None) -> dict[str, Floats]:
        sheet, present = self._sheet, [name for name in _NUMBERS if name in self._places]

        def describe(name: str, row: int) -> str:
            return f"{sheet.place(row)}: {name}"

        fields = [Field(sheet.columns[self._places[name]], partial(describe, name)) for name in present]
        numbers = dict(zip(present, parse(sheet, fields, decimal)[0], strict=True))
        for row in np.flatnonzero(np.isnan(numbers["cost"]))[:1]:
            raise InputError(f"{describe('cost', row)} is empty or NaN. Write inf for a run that found nothing.")
        for unit in ("evaluations", "seconds"):
            if unit in numbers and f"{unit}_to_best" not in numbers:
                self._remark(f"there is no {unit}_to_best, so a hit is charged all the {unit} of its run.")
                numbers[f"{unit}_to_best"] = numbers[unit]
        return {name: numbers.get(name, np.full(len(sheet), np.nan)) for name in _NUMBERS}

    def _text(self, name: str) -> pa.Array:
        column = self._sheet.columns[self._places[name]]
        for row in np.flatnonzero(is_blank(column))[:1]:
            raise InputError(f"{self._sheet.place(row)}: {name} is empty. Fill it in.")
        return column.cast(pa.string())

    def _settings_json(self) -> list[str]:
        sheet = self._sheet
        algorithms = (
            self._text("algorithm").to_pylist() if "algorithm" in self._places else [stem(sheet.path)] * len(sheet)
        )
        columns = {name: sheet.columns[at].to_pylist() for name, at in self._settings.items()}
        return [
            json.dumps(
                {"algorithm": algorithm, OTHER_TOOL: True}
                | {name: values[row] for name, values in columns.items() if values[row] not in ("", None)}
            )
            for row, algorithm in enumerate(algorithms)
        ]

    def _remark(self, text: str) -> None:
        self.remarks.append(f"{self.label}: {text}")


def _places(header: list[str]) -> dict[str, int]:
    # A time in brackets is in seconds only if they say so.
    words = [plain(name) if _is_in_seconds(name) else "" for name in header]
    found = {column: [words.index(one) for one in names.split() if one in words] for column, names in _NAMES.items()}
    return {column: places[0] for column, places in found.items() if places}


def _is_in_seconds(name: str) -> bool:
    unit = name.replace("[", "(").partition("(")[2].strip(")] ").lower()
    return "time" not in name.lower() or unit in ("", "s", "sec", "secs", "seconds")


def _with_header(sheet: Sheet) -> Sheet:
    rows = [sheet.header] if sheet.header else [sheet.row(at) for at in range(min(len(sheet), HEAD_ROWS))]
    for at, row in enumerate(rows):
        if {"instance", "cost"} <= _places(row).keys():
            return sheet if sheet.header else sheet.under_header(at)
    raise InputError(
        f"{sheet.path}: needs a row for each run, under the header instance, algorithm, cost. "
        f"It starts with {', '.join(map(quoted, rows[0][:8]))}."
    )


def _instances_of(stored: pa.Table) -> Iterator[_Instance]:
    aggregates = [("best_known", "max"), ("cost", "min"), ("cost", "max")]
    for row in stored.group_by(["instance", "instance_hash", "maximize"]).aggregate(aggregates).to_pylist():
        known, best = row["best_known_max"], row["cost_max" if row["maximize"] else "cost_min"]
        yield _Instance(
            row["instance"], row["instance_hash"], row["maximize"], np.nan if known is None else known, best
        )


def _rounding_of(costs: Floats) -> float:
    """Return half a unit of the last decimal that any cost is printed with."""
    finite = costs[np.isfinite(costs)].tolist()
    places = (at for at in range(_MOST_DECIMALS) if all(round(cost, at) == cost for cost in finite))
    return 0.50001 * 10.0 ** -next(places, np.inf)
