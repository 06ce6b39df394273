"""Another tool's runs, from a table with a row for each, brought into the shape of stored ones.

*Stored* runs are our own. A *loss* is a cost with the sign that makes lower better. A *rounding* is how far a printed
cost may be from the true one. A column's *role* is what it holds, such as "cost", and its *place* is its index.
It is *unknown* if its name gives it no role. The role "sites" is the number of bits of a solution.
"""

import json
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa

from bfpa_ray.analysis.statistics.labels import OTHER_TOOL
from bfpa_ray.analysis.statistics.other_columns import Columns, in_one_spelling, required_texts, with_header
from bfpa_ray.analysis.statistics.other_hits import InstanceRows, hits_of_best_known
from bfpa_ray.analysis.statistics.other_instances import NamedInstance, NamedInstances
from bfpa_ray.analysis.statistics.other_rows import Rows, codes_of, joint_codes
from bfpa_ray.analysis.statistics.rounding import PrintedCosts, roundings_of
from bfpa_ray.core.arrays import Floats, Indices
from bfpa_ray.core.reading.sheets.columns import normalised
from bfpa_ray.core.reading.sheets.numbers import Field, parse
from bfpa_ray.core.reading.sheets.sheet import Sheet, texts_of
from bfpa_ray.core.reading.text import stem
from bfpa_ray.core.wording import counted
from bfpa_ray.errors import InputError
from bfpa_ray.runner.results.datasets import rows_by_value
from bfpa_ray.search.goal import Goal

_NUMBERS = ("cost", "best_known", "evaluations", "evaluations_to_best", "seconds", "seconds_to_best", "sites")
_EFFORT_UNITS = ("evaluations", "seconds")


class OtherRuns:
    """A table of another tool's runs.

    Attributes:
        label: What reports call the table.
        remarks: What readers should know of how it was read.
        printed: Once `table` has been called, its costs that are no hits. They may be rounded, and so tie with others.
    """

    def __init__(self, sheet: Sheet, decimal: str | None = None) -> None:
        """`decimal` is "point" or "comma", if the user has named the decimal mark."""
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
        named = NamedInstances(self._sheet, self._columns, stored)
        for remark in named.remarks:
            self._remark(remark)
        instance_of_row = [named.instances[number] for number in named.instance_of]
        maximize = np.array([instance.maximize for instance in instance_of_row], bool)
        signs = np.where(maximize, -1, 1)
        # Whatever its sign, an infinite cost stands for a run that found nothing.
        losses = np.where(np.isinf(self._numbers["cost"]), np.inf, signs * self._numbers["cost"])

        groups = joint_codes(named.instance_of, codes_of(self._settings_json()))
        rows = Rows(self._sheet, self._columns, groups, losses, self._numbers["evaluations"])
        self._take_settings(rows)
        best_rows, efforts = self._one_row_per_run(rows, losses)

        costs = signs * losses
        best_known = np.array([instance.best_known for instance in instance_of_row], float)
        best_known = np.where(np.isnan(best_known), self._numbers["best_known"], best_known)
        columns = {
            **self._numbers,
            **efforts,
            "cost": self._with_exact_hits(costs, best_known, named, best_rows, stored),
            "best_known": best_known,
            "maximize": maximize,
            "instance": [instance.name for instance in instance_of_row],
            "instance_hash": [instance.fingerprint for instance in instance_of_row],
            "settings": self._settings_json(),
        }
        return _with_schema(columns, stored.schema, len(self._sheet)).take(best_rows)

    def _take_settings(self, rows: Rows) -> None:
        """Keep apart the settings that only an unknown column shows, and say which columns remain unused."""
        header = self._columns.header
        for place in rows.settings:
            self._columns.add_setting(header[place], place)
            self._remark(f"run numbers repeat for each {header[place]}, so that tells settings apart.")
        used = rows.settings + self._columns.steps if rows.is_log else rows.settings
        unused = [header[place] for place in self._columns.unknown if place not in used]
        if unused:
            self._remark(f"the columns {', '.join(unused)} are not used. If one tells settings apart, name it setting.")

    def _one_row_per_run(self, rows: Rows, losses: Floats) -> tuple[Indices, dict[str, Floats]]:
        """Choose the row at which each run first had its best cost.

        Return those rows, and columns of evaluations and seconds in which each of them has its whole run's effort.
        """
        order = np.lexsort((self._numbers["seconds"], self._numbers["evaluations"], losses, rows.run_of))
        _, starts = np.unique(rows.run_of[order], return_index=True)
        best_rows = order[starts]
        efforts = {}
        for unit in _EFFORT_UNITS:
            if unit not in self._columns.places:
                continue
            spent = self._numbers[unit]
            if f"{unit}_to_best" not in self._columns.places:
                efforts[f"{unit}_to_best"] = spent
                if not rows.is_log:
                    self._remark(f"there is no {unit}_to_best, so a hit is charged all the {unit} of its run.")
            efforts[unit] = spent.copy()
            efforts[unit][best_rows] = np.fmax.reduceat(spent[order], starts)
        if rows.is_log:
            self._remark(f"this is a log of {counted(len(best_rows), 'run')}. Each counts once, with its best cost.")
        elif repeated := len(order) - len(best_rows):
            self._remark(f"each run counts once, which leaves out {counted(repeated, 'repeated row')}.")
        return np.sort(best_rows), efforts

    def _with_exact_hits(
        self, costs: Floats, best_known: Floats, named: NamedInstances, run_rows: Indices, stored: pa.Table
    ) -> Floats:
        """Make the costs that round to their best-known value equal to it, and note the others in `printed`."""
        roundings = roundings_of(self._numbers["cost"], self._cells("cost"))
        exact_costs = costs.copy()
        for number, places in rows_by_value(pa.array(named.instance_of[run_rows])):
            instance = named.instances[number]
            rows = run_rows[places]
            is_hit = np.zeros(len(rows), bool)
            if not np.isnan(best_known[rows]).all():
                target = float(np.nanmax(best_known[rows]) if instance.maximize else np.nanmin(best_known[rows]))
                theirs = InstanceRows(instance, self._sheet, rows, costs[rows], roundings[rows])
                is_hit = hits_of_best_known(theirs, target, self._stated_optimum(instance, rows, target), stored)
                exact_costs[rows[is_hit]] = target
            others = rows[np.isfinite(costs[rows]) & ~is_hit]
            if len(others):
                distinct, first = np.unique(costs[others], return_index=True)
                self.printed.append(
                    PrintedCosts(instance.name, instance.fingerprint, distinct, roundings[others[first]])
                )
        if rounded := int((exact_costs != costs).sum()):
            self._remark(f"{rounded:,} costs equal their target as far as they are printed, and count as reaching it.")
        return exact_costs

    def _stated_optimum(self, instance: NamedInstance, rows: Indices, target: float) -> Goal | None:
        """Return the target as an optimum, if it comes from a column of that name and not from the stored runs."""
        is_stated = (
            "best_known" in self._columns.places and normalised(self._columns.name_of("best_known")) == "optimum"
        )
        if not is_stated or not np.isnan(instance.best_known):
            return None
        roundings = roundings_of(self._numbers["best_known"][rows], self._cells("best_known").take(rows))
        return Goal(target, roundings.max())

    def _read_numbers(self, decimal: str | None) -> dict[str, Floats]:
        """Parse each column of numbers. One that the table lacks is all NaN."""
        sheet = self._sheet

        def describe(name: str, row: int) -> str:
            return f"{sheet.file_and_line(row)}: {name}"

        present = [name for name in _NUMBERS if name in self._columns.places]
        fields = [Field(self._cells(name), partial(describe, name)) for name in present]
        numbers = dict(zip(present, parse(sheet, fields, decimal)[0], strict=True))
        is_empty = np.isnan(numbers["cost"])
        if is_empty.any():
            which_cell = describe("cost", int(is_empty.argmax()))
            raise InputError(f"{which_cell} is empty or NaN. Write inf for a run that found nothing.")
        return {name: numbers.get(name, np.full(len(sheet), np.nan)) for name in _NUMBERS}

    def _settings_json(self) -> list[str]:
        """Write each row's setting as a stored run has it, from the columns that are so far known to be settings."""
        sheet = self._sheet
        if "algorithm" in self._columns.places:
            algorithms = in_one_spelling(required_texts(sheet, self._columns, "algorithm"))
        else:
            algorithms = [stem(sheet.path)] * len(sheet)
        columns = {name: _setting_values(sheet.columns[place]) for name, place in self._columns.settings.items()}
        texts = []
        for row, algorithm in enumerate(algorithms):
            parameters = {name: values[row] for name, values in columns.items() if values[row] not in ("", None)}
            texts.append(json.dumps({"algorithm": algorithm, OTHER_TOOL: True, **parameters}))
        return texts

    def _cells(self, role: str) -> pa.Array:
        return self._sheet.columns[self._columns.places[role]]

    def _remark(self, text: str) -> None:
        self.remarks.append(f"{self.label}: {text}")


def _setting_values(column: pa.Array) -> list[Any]:
    if pa.types.is_string(column.type):
        return in_one_spelling(texts_of(column), as_numbers=True)
    return column.to_pylist()


def _with_schema(columns: dict[str, Any], schema: pa.Schema, length: int) -> pa.Table:
    """Make a table with the columns and the types of a schema. NaN, and any column that is not given, become null."""
    arrays = {}
    for field in schema:
        if field.name in columns:
            arrays[field.name] = pa.array(columns[field.name], from_pandas=True).cast(field.type, safe=False)
        else:
            arrays[field.name] = pa.nulls(length, field.type)
    return pa.table(arrays)
