"""A table with one thing in each row, whose columns are found by their names."""

import logging
import math
from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import numpy as np
import pyarrow as pa

from bfpa_ray.arrays import Floats, Indices
from bfpa_ray.errors import InputError, quoted
from bfpa_ray.inputs.tables.names import NAMES, plain
from bfpa_ray.inputs.tables.numbers import Field, looks_numeric, parse
from bfpa_ray.inputs.tables.sheet import HEAD_ROWS, Sheet, is_blank

log = logging.getLogger(__name__)

_IDS = ("site", "customer")
_RANGES = {"latitude": (-90, 90), "longitude": (-180, 360), "x": (-1e100, 1e100), "y": (-1e100, 1e100)}
_ONLY_COLUMN = {"sites": "fixed_cost", "customers": "demand"}


class Listing:
    def __init__(self, sheet: Sheet, kind: str, chosen: Mapping[str, str], decimal: str | None) -> None:
        self.sheet = _with_header(sheet, kind, chosen)
        self.header = self.sheet.header or []
        self.roles = self._find_roles(kind, chosen)
        if not len(self.sheet):
            raise InputError(f"{sheet.path}: has a header and no rows.")
        self._refuse_cells_past_header()
        for role in self.roles.keys() & set(_IDS):
            refuse_total(str(self.sheet.columns[self.roles[role]][-1]), self.sheet.place(-1))
        if "capacity" in self.roles:
            warn_of_capacity(sheet)
        numeric = [role for role in self.roles if role not in (*_IDS, "capacity")]
        fields = [Field(self.sheet.columns[self.roles[role]], partial(self.describe, role)) for role in numeric]
        values, self.note = parse(self.sheet, fields, decimal)
        self._numbers = dict(zip(numeric, values, strict=True))

    def __contains__(self, role: str) -> bool:
        return role in self.roles

    def unused(self) -> list[str]:
        return [name for at, name in enumerate(self.header) if name and at not in self.roles.values()]

    def describe(self, role: str, row: int) -> str:
        owner = next((one for one in _IDS if one in self and one != role), None)
        whose = f" of {owner} {quoted(self.sheet.columns[self.roles[owner]][row])}" if owner else ""
        return f"{self.sheet.place(row)}: {role}{whose}"

    def numbers(self, role: str) -> Floats:
        values = self._numbers[role]
        low, high = _RANGES.get(role, (0, math.inf if role in ("cost", "distance") else 1e100))
        for row in np.flatnonzero(~((values >= low) & (values <= high)))[:1]:
            raise InputError(f"{self.describe(role, row)} {complaint(values[row], low, high, role)}")
        return values

    def ids(self, role: str) -> tuple[list[str], Indices]:
        """The distinct ids in order of appearance, and which of them each row has."""
        column = self.sheet.columns[self.roles[role]]
        for row in np.flatnonzero(is_blank(column))[:1]:
            raise InputError(f"{self.describe(role, row)} is empty. Fill it in.")
        encoded = column.dictionary_encode()
        return encoded.dictionary.cast(pa.string()).to_pylist(), encoded.indices.to_numpy().astype(np.int64)

    def unique_ids(self, role: str) -> list[str] | None:
        if role not in self:
            return None
        ids, codes = self.ids(role)
        for row in np.flatnonzero(codes != np.arange(len(codes)))[:1]:
            first = self.sheet.lines[codes[row]]
            raise InputError(f"{self.sheet.place(row)}: {role} {quoted(ids[codes[row]])} is on line {first} too.")
        return ids

    def _find_roles(self, kind: str, chosen: Mapping[str, str]) -> dict[str, int]:
        roles = {}
        for role, columns in matching_columns(self.header, kind, chosen).items():
            if len(columns) > 1 and role != "capacity":
                first, second = (quoted(self.header[at]) for at in columns[:2])
                raise InputError(
                    f"{self.sheet.path}, line {self.sheet.header_line}: both {first} and {second} could be the "
                    f"{role}. Rename one, or give --columns {role}=NAME."
                )
            roles[role] = columns[0]
        return roles

    def _refuse_cells_past_header(self) -> None:
        last_named = max(at for at, name in enumerate(self.header) if name)
        for column in self.sheet.columns[last_named + 1 :]:
            for row in np.flatnonzero(~is_blank(column))[:1]:
                raise InputError(
                    f"{self.sheet.place(row)}: {quoted(column[row])} is beyond the last column of the header. "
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


def warn_of_capacity(sheet: Sheet) -> None:
    log.warning("%s: the capacity column is ignored; in this problem a site can serve any demand.", sheet.path)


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


def header_row(sheet: Sheet, kind: str, chosen: Mapping[str, str]) -> tuple[int | None, set[str]]:
    """Which of the first rows names the most columns, and the roles that it names."""
    if sheet.header is not None:
        return None, set(matching_columns(sheet.header, kind, chosen))
    rows = min(len(sheet), HEAD_ROWS, max(5, 2000 // len(sheet.columns)))
    roles = [set(matching_columns(sheet.row(row), kind, chosen)) for row in range(rows)]
    best = max(range(rows), key=lambda row: len(roles[row]))
    return best, roles[best]


def _with_header(sheet: Sheet, kind: str, chosen: Mapping[str, str]) -> Sheet:
    row, roles = header_row(sheet, kind, chosen)
    if roles:
        return sheet if row is None else sheet.under_header(row)
    if len(sheet.columns) == 1 and kind in _ONLY_COLUMN and (numeric := looks_numeric(sheet.columns[0])).any():
        return replace(sheet.below(int(numeric.argmax())), header=[_ONLY_COLUMN[kind]])
    found = ", ".join(map(quoted, (sheet.header or sheet.row(0))[:6]))
    raise InputError(
        f"{sheet.place(0)}: no column has a usual name; they are {found}. Add a header, or give "
        f"--columns with {', '.join(f'{role}=NAME' for role in NAMES[kind] if role != 'capacity')} as needed."
    )
