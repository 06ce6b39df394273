"""Another tool's runs, from a table with a row for each, brought into the shape of stored ones."""

import json
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from bfpa_ray.analysis.statistics.labels import OTHER_TOOL
from bfpa_ray.analysis.statistics.other_columns import Columns, folded, in_one_spelling, with_header
from bfpa_ray.analysis.statistics.other_rows import Rows, codes_of, joined
from bfpa_ray.analysis.statistics.rounding import PrintedCosts, roundings_of
from bfpa_ray.core.arrays import Floats, Indices, Mask
from bfpa_ray.core.reading.sheets.columns import plain
from bfpa_ray.core.reading.sheets.numbers import Field, parse
from bfpa_ray.core.reading.sheets.sheet import Sheet, is_blank, texts_of
from bfpa_ray.core.reading.text import stem
from bfpa_ray.errors import InputError, counted, quoted, suggestion
from bfpa_ray.runner.results.datasets import rows_by_value
from bfpa_ray.search.best_known import benchmark_with
from bfpa_ray.search.goal import Goal

_NUMBERS = ("cost", "best_known", "evaluations", "evaluations_to_best", "seconds", "seconds_to_best", "sites")
_UNITS = ("evaluations", "seconds")
_TRUTH = {"true": True, "1": True, "yes": True, "false": False, "0": False, "no": False, "": None}


class _Instance(NamedTuple):
    name: str
    digest: str = ""  # Empty unless it is among the stored runs.
    maximize: bool | None = None
    best_known: float = np.nan


class OtherRuns:
    """A table of another tool's runs.

    Attributes:
        remarks: What readers should know of how it was read.
        printed: Its costs that may be rounded. `table` finds them, and `rounding.with_ties` takes them.
    """

    def __init__(self, sheet: Sheet, decimal: str | None = None) -> None:
        self._sheet = with_header(sheet)
        self.label = sheet.path.name
        self.remarks: list[str] = []
        self.printed: list[PrintedCosts] = []
        if not len(self._sheet):
            raise InputError(f"{sheet.path}: has a header and no rows.")
        self._columns = Columns(self._sheet)
        self._numbers = self._read_numbers(decimal)

    def table(self, stored: pa.Table) -> pa.Table:
        """Make a table with the columns of `stored`, whose instances these runs are matched to by name."""
        instances, instance_of = self._instances(stored)
        maximize = np.array([instance.maximize for instance in instances], bool)[instance_of]
        signs = np.where(maximize, -1, 1)
        # Whatever its sign, an infinite cost stands for a run that found nothing.
        losses = np.where(np.isinf(self._numbers["cost"]), np.inf, signs * self._numbers["cost"])
        groups = joined(instance_of, codes_of(self._settings_json()))
        rows = Rows(self._sheet, self._columns, groups, losses, self._numbers["evaluations"])
        self._take_settings(rows)
        numbers = self._numbers | {"cost": signs * losses, "best_known": self._numbers["best_known"].copy()}
        kept = self._row_of_each_run(rows, losses, numbers)
        roundings = roundings_of(self._numbers["cost"], self._sheet.columns[self._columns.places["cost"]])
        printed_costs = numbers["cost"].copy()
        for at, own in rows_by_value(pa.array(instance_of[kept])):
            self._measure(instances[at], kept[own], numbers, roundings, stored)
        if rounded := int((numbers["cost"] != printed_costs).sum()):
            self._remark(f"{rounded:,} costs equal their target as far as they are printed, and count as reaching it.")
        columns: dict[str, Any] = numbers | {
            "maximize": maximize,
            "instance": [instances[at].name for at in instance_of],
            "instance_hash": [instances[at].digest for at in instance_of],
            "settings": self._settings_json(),
        }
        table = pa.table(
            {
                field.name: pa.array(columns[field.name], from_pandas=True).cast(field.type, safe=False)
                if field.name in columns
                else pa.nulls(len(self._sheet), field.type)
                for field in stored.schema
            }
        )
        return table.take(kept)

    def _take_settings(self, rows: Rows) -> None:
        """Keep apart the settings that only an unknown column shows, and say which columns remain unused."""
        header = self._columns.header
        for at in rows.settings:
            self._columns.add_setting(header[at], at)
            self._remark(f"run numbers repeat for each {header[at]}, so that tells settings apart.")
        used = rows.settings + self._columns.steps if rows.is_log else rows.settings
        if unused := [header[at] for at in self._columns.unknown if at not in used]:
            self._remark(f"the columns {', '.join(unused)} are not used. If one tells settings apart, name it setting.")

    def _row_of_each_run(self, rows: Rows, losses: Floats, numbers: dict[str, Floats]) -> Indices:
        """Choose the row at which each run first had its best cost, and give that the run's efforts in `numbers`."""
        order = np.lexsort((numbers["seconds"], numbers["evaluations"], losses, rows.run_of))
        starts = np.unique(rows.run_of[order], return_index=True)[1]
        kept = order[starts]
        for unit in _UNITS:
            if unit not in self._columns.places:
                continue
            if f"{unit}_to_best" not in self._columns.places:
                numbers[f"{unit}_to_best"] = numbers[unit]
                if not rows.is_log:
                    self._remark(f"there is no {unit}_to_best, so a hit is charged all the {unit} of its run.")
            spent = numbers[unit].copy()
            spent[kept] = np.fmax.reduceat(spent[order], starts)
            numbers[unit] = spent
        if rows.is_log:
            self._remark(f"this is a log of {counted(len(kept), 'run')}. Each counts once, with its best cost.")
        elif repeated := len(order) - len(kept):
            self._remark(f"each run counts once, which leaves out {counted(repeated, 'repeated row')}.")
        return np.sort(kept)

    def _measure(
        self, instance: _Instance, rows: Indices, numbers: dict[str, Floats], roundings: Floats, stored: pa.Table
    ) -> None:
        """Check an instance's costs against its best-known value, and make those that round to it equal to it."""
        costs = numbers["cost"]
        known = numbers["best_known"]
        if not np.isnan(instance.best_known):
            known[rows] = instance.best_known
        rows_to_tie = rows[np.isfinite(costs[rows])]
        if not np.isnan(known[rows]).all():
            target = float(np.nanmax(known[rows]) if instance.maximize else np.nanmin(known[rows]))
            self._refuse_impossible(instance, rows, costs, roundings, target)
            hits = rows[np.abs(costs[rows] - target) <= roundings[rows]]
            self._refuse_doubtful_hits(instance, hits, roundings, target, stored)
            costs[hits] = target
            rows_to_tie = np.setdiff1d(rows_to_tie, hits)
        if len(rows_to_tie):
            printed, first = np.unique(costs[rows_to_tie], return_index=True)
            self.printed.append(PrintedCosts(instance.name, instance.digest, printed, roundings[rows_to_tie[first]]))

    def _refuse_impossible(
        self, instance: _Instance, rows: Indices, costs: Floats, roundings: Floats, target: float
    ) -> None:
        published = benchmark_with(instance.digest)
        is_stated = "best_known" in self._columns.places and plain(self._columns.name_of("best_known")) == "optimum"
        if published and published.proven:
            optimum = published.goal()
        elif is_stated and np.isnan(instance.best_known):
            stated = self._sheet.columns[self._columns.places["best_known"]].take(rows)
            rounding = roundings_of(self._numbers["best_known"][rows], stated).max()
            optimum = Goal(target, rounding)
        else:
            return
        leads = costs[rows] - optimum.value if instance.maximize else optimum.value - costs[rows]
        impossible = rows[leads > roundings[rows] + optimum.tolerance]
        if len(impossible):
            row = impossible.min()
            raise InputError(
                f"{self._sheet.place(row)}: {costs[row]:,.15g} is better than the optimum of {instance.name}, which is "
                f"{optimum.value:,.15g}. Write inf for a run that failed, and rename the instance if it is another one."
            )

    def _refuse_doubtful_hits(
        self, instance: _Instance, hits: Indices, roundings: Floats, target: float, stored: pa.Table
    ) -> None:
        """Refuse costs that round to the target, if a stored run that missed it would be printed alike."""
        if not len(hits) or not instance.digest:
            return
        row = hits.min()
        cost = self._numbers["cost"][row]
        published = benchmark_with(instance.digest)
        goal = Goal(target, max(Goal.exactly(target).tolerance, published.tolerance if published else 0))
        ours = stored["cost"].filter(pc.equal(stored["instance_hash"], instance.digest)).to_numpy()
        misses = ours[(np.abs(ours - cost) < roundings[row]) & (goal.gaps(ours, bool(instance.maximize)) > 0)]
        if len(misses):
            raise InputError(
                f"{self._sheet.place(row)}: {cost:.15g} has too few decimals to tell a hit on {instance.name} "
                f"({target:.15g}) from a stored run's miss ({misses[0]:.15g}). Write the costs with more decimals, "
                "even if those are zeros."
            )

    def _instances(self, stored: pa.Table) -> tuple[list[_Instance], Indices]:
        """List the table's instances, and give each row its place in that list."""
        candidates = list(_instances_of(stored))
        names = self._text("instance")
        usual = in_one_spelling(names)
        places: dict[_Instance, int] = {}
        instance_of = np.zeros(len(names), np.int64)
        for name, rows in rows_by_value(pa.array(names)):
            instance = self._match(name, rows[0], candidates) or _Instance(usual[rows[0]])
            instance_of[rows] = places.setdefault(instance, len(places))
        instances = list(places)
        directions = {instance.maximize for instance in instances if instance.digest}
        for at, rows in rows_by_value(pa.array(instance_of)):
            instance = instances[at]
            instances[at] = instance._replace(maximize=self._is_maximised(instance, np.sort(rows), directions))
            if candidates and not instance.digest:
                hint = suggestion(instance.name, [candidate.name for candidate in candidates])
                self._remark(f"{instance.name} is not among the stored instances.{hint}")
        return instances, instance_of

    def _match(self, name: str, row: int, candidates: list[_Instance]) -> _Instance | None:
        spellings = {folded(name), folded(stem(Path(name)))}
        found = [instance for instance in candidates if instance.name == name]
        found = found or [instance for instance in candidates if folded(instance.name) in spellings]
        if len(found) > 1:
            raise InputError(f"{self._sheet.place(row)}: {len(found)} stored instances are named {quoted(name)}.")
        return found[0] if found else None

    def _is_maximised(self, instance: _Instance, rows: Indices, directions: set[bool | None]) -> bool:
        """Find out whether higher is better. `directions` are those of the stored instances that the table names."""
        place = self._sheet.place(rows[0])
        column = quoted(self._columns.name_of("cost"))
        stated = self._stated_direction(rows)
        by_name = self._columns.is_maximised()
        if instance.maximize is not None:
            if stated not in (None, instance.maximize):
                raise InputError(f"{place}: maximize differs from that of the stored {instance.name}.")
            if by_name and stated is None and not instance.maximize:
                raise InputError(
                    f"{place}: a higher {column} is better, but the stored {instance.name} is minimised. "
                    "Give the costs that it has here, in a column named cost."
                )
            return instance.maximize
        if stated is not None:
            return stated
        if len(directions) == 1:
            return bool(by_name or True in directions)
        if by_name is None:
            raise InputError(
                f"{place}: {column} does not say whether higher or lower is better on {instance.name}. "
                "Name the column cost or profit, or add a column maximize that says true or false."
            )
        return by_name

    def _stated_direction(self, rows: Indices) -> bool | None:
        """Say whether the rows of an instance state that it is maximised; None if they state nothing."""
        if "maximize" not in self._columns.places:
            return None
        stated = None
        cells = self._sheet.columns[self._columns.places["maximize"]].take(rows).to_pylist()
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
        sheet = self._sheet
        places = self._columns.places
        present = [name for name in _NUMBERS if name in places]

        def describe(name: str, row: int) -> str:
            return f"{sheet.place(row)}: {name}"

        fields = [Field(sheet.columns[places[name]], partial(describe, name)) for name in present]
        numbers = dict(zip(present, parse(sheet, fields, decimal)[0], strict=True))
        is_empty = np.isnan(numbers["cost"])
        if is_empty.any():
            place = describe("cost", int(is_empty.argmax()))
            raise InputError(f"{place} is empty or NaN. Write inf for a run that found nothing.")
        return {name: numbers.get(name, np.full(len(sheet), np.nan)) for name in _NUMBERS}

    def _text(self, name: str) -> list[str]:
        column = self._sheet.columns[self._columns.places[name]]
        is_empty: Mask = is_blank(column)
        if is_empty.any():
            raise InputError(f"{self._sheet.place(int(is_empty.argmax()))}: {name} is empty. Fill it in.")
        return texts_of(column)

    def _settings_json(self) -> list[str]:
        sheet = self._sheet
        if "algorithm" in self._columns.places:
            algorithms = in_one_spelling(self._text("algorithm"))
        else:
            algorithms = [stem(sheet.path)] * len(sheet)
        columns = {name: _setting_values(sheet.columns[at]) for name, at in self._columns.settings.items()}
        return [
            json.dumps(
                {"algorithm": algorithm, OTHER_TOOL: True}
                | {name: values[row] for name, values in columns.items() if values[row] not in ("", None)}
            )
            for row, algorithm in enumerate(algorithms)
        ]

    def _remark(self, text: str) -> None:
        self.remarks.append(f"{self.label}: {text}")


def _setting_values(column: pa.Array) -> list[Any]:
    if pa.types.is_string(column.type):
        return in_one_spelling(texts_of(column), as_numbers=True)
    return column.to_pylist()


def _instances_of(stored: pa.Table) -> Iterator[_Instance]:
    keys = ["instance", "instance_hash", "maximize"]
    for row in stored.group_by(keys).aggregate([("best_known", "min"), ("best_known", "max")]).to_pylist():
        known = row["best_known_max" if row["maximize"] else "best_known_min"]
        yield _Instance(row["instance"], row["instance_hash"], row["maximize"], np.nan if known is None else known)
