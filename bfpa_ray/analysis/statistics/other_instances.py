"""Which instances another tool's table is about, and whether higher or lower is better on each.

The *stored* runs are our own, with which the table is compared.
"""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from bfpa_ray.analysis.statistics.other_columns import Columns, folded, in_one_spelling, required_texts
from bfpa_ray.core.arrays import Indices
from bfpa_ray.core.reading.sheets.sheet import Sheet
from bfpa_ray.core.reading.text import stem
from bfpa_ray.core.wording import quoted, suggestion
from bfpa_ray.errors import InputError
from bfpa_ray.runner.results.datasets import rows_by_value

_TRUTH = {"true": True, "1": True, "yes": True, "false": False, "0": False, "no": False, "": None}


class NamedInstance(NamedTuple):
    """An instance that another tool's table names.

    Attributes:
        name: That of the stored instance, if it is one.
        fingerprint: The hash of its numbers. It is empty unless the instance is among the stored runs.
        maximize: Whether higher is better. It is None until that has been worked out.
        best_known: The value that the stored runs have, or NaN.
    """

    name: str
    fingerprint: str = ""
    maximize: bool | None = None
    best_known: float = np.nan


class NamedInstances:
    """The instances of another tool's table, matched by name to those of the stored runs.

    Attributes:
        instances: Each of them once.
        instance_of: For each row, its place in that list.
        remarks: A sentence for each that matches none, unless there are no stored runs at all.
    """

    def __init__(self, sheet: Sheet, columns: Columns, stored: pa.Table) -> None:
        self._sheet = sheet
        self._columns = columns
        self._stored = list(_instances_of(stored))
        self.instances, self.instance_of = self._match_all()
        self.remarks: list[str] = []
        stored_directions = {instance.maximize for instance in self.instances if instance.fingerprint}
        for number, rows in rows_by_value(pa.array(self.instance_of)):
            instance = self.instances[number]
            maximize = self._is_maximised(instance, np.sort(rows), stored_directions)
            self.instances[number] = instance._replace(maximize=maximize)
            if self._stored and not instance.fingerprint:
                hint = suggestion(instance.name, [candidate.name for candidate in self._stored])
                self.remarks.append(f"{instance.name} is not among the stored instances.{hint}")

    def _match_all(self) -> tuple[list[NamedInstance], Indices]:
        names = required_texts(self._sheet, self._columns, "instance")
        usual_spellings = in_one_spelling(names)
        numbers: dict[NamedInstance, int] = {}
        instance_of = np.zeros(len(names), np.int64)
        for name, rows in rows_by_value(pa.array(names)):
            instance = self._stored_match(name, rows[0]) or NamedInstance(usual_spellings[rows[0]])
            instance_of[rows] = numbers.setdefault(instance, len(numbers))
        return list(numbers), instance_of

    def _stored_match(self, name: str, row: int) -> NamedInstance | None:
        """Find the stored instance of just this name, or else of another spelling of it, or of its file's stem."""
        matches = [instance for instance in self._stored if instance.name == name]
        if not matches:
            spellings = {folded(name), folded(stem(Path(name)))}
            matches = [instance for instance in self._stored if folded(instance.name) in spellings]
        if len(matches) > 1:
            raise InputError(
                f"{self._sheet.file_and_line(row)}: {len(matches)} stored instances are named {quoted(name)}."
            )
        return matches[0] if matches else None

    def _is_maximised(self, instance: NamedInstance, rows: Indices, stored_directions: set[bool | None]) -> bool:
        """Find out whether higher is better. `stored_directions` are of the stored instances that the table names."""
        file_and_line = self._sheet.file_and_line(rows[0])
        column = quoted(self._columns.name_of("cost"))
        stated = self._stated_direction(rows)
        by_name = self._columns.is_maximised()
        if instance.maximize is not None:
            if stated not in (None, instance.maximize):
                raise InputError(f"{file_and_line}: maximize differs from that of the stored {instance.name}.")
            if by_name and stated is None and not instance.maximize:
                raise InputError(
                    f"{file_and_line}: a higher {column} is better, but the stored {instance.name} is minimised. "
                    "Give the costs that it has here, in a column named cost."
                )
            return instance.maximize
        if stated is not None:
            return stated
        if len(stored_directions) == 1:
            return bool(by_name or True in stored_directions)
        if by_name is None:
            raise InputError(
                f"{file_and_line}: {column} does not say whether higher or lower is better on {instance.name}. "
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
                raise InputError(
                    f"{self._sheet.file_and_line(row)}: maximize is {quoted(word)}; it must be true or false."
                )
            if stated is None:
                stated = _TRUTH[word]
            elif _TRUTH[word] not in (None, stated):
                raise InputError(
                    f"{self._sheet.file_and_line(row)}: maximize differs from an earlier row of this instance."
                )
        return stated


def _instances_of(stored: pa.Table) -> Iterator[NamedInstance]:
    """List the instances of the stored runs, each with the best of its best-known values."""
    by_instance = stored.group_by(["instance", "instance_hash", "maximize"])
    for row in by_instance.aggregate([("best_known", "min"), ("best_known", "max")]).to_pylist():
        best_known = row["best_known_max" if row["maximize"] else "best_known_min"]
        if best_known is None:
            best_known = np.nan
        yield NamedInstance(row["instance"], row["instance_hash"], row["maximize"], best_known)
