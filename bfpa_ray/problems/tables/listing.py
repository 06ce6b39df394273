"""A table with one thing in each row, whose columns are found by their names."""

import logging
import math
from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import numpy as np
import pyarrow as pa

from bfpa_ray.errors import InputError, quoted
from bfpa_ray.problems.problem import Floats, Indices
from bfpa_ray.problems.tables.cells import HEAD_ROWS, Cells, is_blank
from bfpa_ray.problems.tables.names import NAMES, plain
from bfpa_ray.problems.tables.numbers import Field, looks_numeric, parse

log = logging.getLogger(__name__)

_IDS = ("site", "customer")
_RANGES = {"latitude": (-90, 90), "longitude": (-180, 360), "x": (-1e100, 1e100), "y": (-1e100, 1e100)}
_ONLY_COLUMN = {"sites": "fixed_cost", "customers": "demand"}


class Listing:
    def __init__(self, cells: Cells, kind: str, chosen: Mapping[str, str], decimal: str | None) -> None:
        self.cells = _with_header(cells, kind, chosen)
        self.header = self.cells.header or []
        self.roles = self._find_roles(kind, chosen)
        if not len(self.cells):
            raise InputError(f"{cells.path}: has a header and no rows.")
        self._refuse_cells_past_header()
        for role in self.roles.keys() & set(_IDS):
            refuse_total(str(self.cells.columns[self.roles[role]][-1]), self.cells.place(-1))
        if "capacity" in self.roles:
            warn_of_capacity(cells)
        numeric = [role for role in self.roles if role not in (*_IDS, "capacity")]
        fields = [Field(self.cells.columns[self.roles[role]], partial(self.describe, role)) for role in numeric]
        values, self.note = parse(self.cells, fields, decimal)
        self._numbers = dict(zip(numeric, values, strict=True))

    def __contains__(self, role: str) -> bool:
        return role in self.roles

    def unused(self) -> list[str]:
        return [name for at, name in enumerate(self.header) if name and at not in self.roles.values()]

    def describe(self, role: str, row: int) -> str:
        owner = next((one for one in _IDS if one in self and one != role), None)
        whose = f" of {owner} {quoted(self.cells.columns[self.roles[owner]][row])}" if owner else ""
        return f"{self.cells.place(row)}: {role}{whose}"

    def numbers(self, role: str) -> Floats:
        values = self._numbers[role]
        low, high = _RANGES.get(role, (0, math.inf if role in ("cost", "distance") else 1e100))
        for row in np.flatnonzero(~((values >= low) & (values <= high)))[:1]:
            raise InputError(f"{self.describe(role, row)} {complaint(values[row], low, high, role)}")
        return values

    def ids(self, role: str) -> tuple[list[str], Indices]:
        """The distinct ids in order of appearance, and which of them each row has."""
        column = self.cells.columns[self.roles[role]]
        for row in np.flatnonzero(is_blank(column))[:1]:
            raise InputError(f"{self.describe(role, row)} is empty. Fill it in.")
        encoded = column.dictionary_encode()
        return encoded.dictionary.cast(pa.string()).to_pylist(), encoded.indices.to_numpy().astype(np.int64)

    def unique_ids(self, role: str) -> list[str] | None:
        if role not in self:
            return None
        ids, codes = self.ids(role)
        for row in np.flatnonzero(codes != np.arange(len(codes)))[:1]:
            first = self.cells.lines[codes[row]]
            raise InputError(f"{self.cells.place(row)}: {role} {quoted(ids[codes[row]])} is on line {first} too.")
        return ids

    def _find_roles(self, kind: str, chosen: Mapping[str, str]) -> dict[str, int]:
        roles = {}
        for role, columns in matching_columns(self.header, kind, chosen).items():
            if len(columns) > 1 and role != "capacity":
                first, second = (quoted(self.header[at]) for at in columns[:2])
                raise InputError(
                    f"{self.cells.path}, line {self.cells.header_line}: both {first} and {second} could be the "
                    f"{role}. Rename one, or give --columns {role}=NAME."
                )
            roles[role] = columns[0]
        return roles

    def _refuse_cells_past_header(self) -> None:
        last_named = max(at for at, name in enumerate(self.header) if name)
        for column in self.cells.columns[last_named + 1 :]:
            for row in np.flatnonzero(~is_blank(column))[:1]:
                raise InputError(
                    f"{self.cells.place(row)}: {quoted(column[row])} is beyond the last column of the header. "
                    "Name that column, or put quotes round any cell that holds the delimiter."
                )


def complaint(value: float, low: float, high: float, role: str) -> str:
    if math.isnan(value):
        return "is empty or NaN. Fill it in" + (", or give --fixed-cost." if role == "fixed_cost" else ".")
    if role in ("latitude", "longitude"):
        return f"is {value:g}, outside {low:g} to {high:g}. Are latitude and longitude swapped?"
    return f"is {value:g}; it must be {'zero or more' if value < 0 == low else 'finite'}."


def refuse_total(last_label: str, place: str) -> None:
    """A sum under a table would pass for one more site or customer."""
    if plain(last_label) in ("total", "totals", "grandtotal", "sum", "summe", "gesamt"):
        raise InputError(f"{place}: {quoted(last_label)} looks like a sum of the others. Delete it, or rename it.")


def warn_of_capacity(cells: Cells) -> None:
    log.warning("%s: the capacity column is ignored; in this problem a site can serve any demand.", cells.path)


def matching_columns(header: list[str], kind: str, chosen: Mapping[str, str]) -> dict[str, list[int]]:
    """For each role that a header offers, the columns that fit it best. An empty choice switches a role off."""
    names, found = [plain(name) for name in header], {}
    for role in NAMES[kind].keys() & chosen.keys():
        wanted = [name.strip() for name in chosen[role].split("|") if name.strip()]
        exact = [at for at, name in enumerate(header) if name in wanted]
        found[role] = exact or [at for at, name in enumerate(names) if name and name in map(plain, wanted)]
    taken = {at for columns in found.values() for at in columns}
    for role, groups in NAMES[kind].items():
        for group in map(str.split, groups if chosen.get(role) != "" else ()):
            found[role] = found.get(role) or [at for at, name in enumerate(names) if name in group and at not in taken]
    return {role: found[role] for role in NAMES[kind] if found.get(role)}


def header_row(cells: Cells, kind: str, chosen: Mapping[str, str]) -> tuple[int | None, set[str]]:
    """Which of the first rows names the most columns, and the roles that it names."""
    if cells.header is not None:
        return None, set(matching_columns(cells.header, kind, chosen))
    rows = min(len(cells), HEAD_ROWS, max(5, 2000 // len(cells.columns)))
    roles = [set(matching_columns(cells.row(row), kind, chosen)) for row in range(rows)]
    best = max(range(rows), key=lambda row: len(roles[row]))
    return best, roles[best]


def _with_header(cells: Cells, kind: str, chosen: Mapping[str, str]) -> Cells:
    row, roles = header_row(cells, kind, chosen)
    if roles:
        return cells if row is None else cells.under_header(row)
    if len(cells.columns) == 1 and kind in _ONLY_COLUMN and (numeric := looks_numeric(cells.columns[0])).any():
        return replace(cells.below(int(numeric.argmax())), header=[_ONLY_COLUMN[kind]])
    found = ", ".join(map(quoted, (cells.header or cells.row(0))[:6]))
    raise InputError(
        f"{cells.place(0)}: no column has a usual name; they are {found}. Add a header, or give "
        f"--columns with {', '.join(f'{role}=NAME' for role in NAMES[kind] if role != 'capacity')} as needed."
    )
