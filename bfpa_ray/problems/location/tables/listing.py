"""A table with one thing in each row, whose columns have roles."""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property, partial

import numpy as np
import pyarrow as pa

from bfpa_ray.core.arrays import Floats, Indices
from bfpa_ray.core.doubts import doubt
from bfpa_ray.core.reading.sheets.columns import plain
from bfpa_ray.core.reading.sheets.numbers import Field, holds_amounts, parse, share_numeric
from bfpa_ray.core.reading.sheets.sheet import Sheet, is_blank, texts_of
from bfpa_ray.errors import InputError, quoted
from bfpa_ray.problems.location.tables.ids import Side, counts_from, merged_spellings
from bfpa_ray.problems.location.tables.names import INDEX_NAMES, fit_by_words, names_an_id
from bfpa_ray.problems.location.tables.roles import IDS, POINT_ROLES, Ground, Match

_RANGES = {"latitude": (-90, 90), "longitude": (-180, 360), "x": (-1e100, 1e100), "y": (-1e100, 1e100)}
_NOT_NUMBERS = (*IDS, *POINT_ROLES, "capacity", "open")
_MOST_LISTED = 12


class Listing:
    def __init__(self, sheet: Sheet, matches: Mapping[str, Match], decimal: str | None) -> None:
        self.sheet = sheet
        self.header = sheet.header or []
        self._decimal = decimal
        if not len(sheet):
            raise InputError(f"{sheet.path}: has a header and no rows.")
        self._ids: dict[int, tuple[list[str], Indices]] = {}  # By column.
        self.roles: dict[str, int] = {}
        self.grounds: dict[str, Ground] = {}
        self._capacity_columns: list[int] = []  # Several are a fault only if capacities are heeded.
        for role, match in matches.items():
            self._take(role, match)
        self.notes = [sheet.note]  # What had to be assumed in reading.

    def __contains__(self, role: str) -> bool:
        return role in self.roles

    def assign(self, role: str, column: int, ground: Ground = Ground.CONTENT) -> None:
        self.roles[role] = column
        self.grounds[role] = ground

    def drop(self, role: str) -> None:
        self.roles.pop(role, None)
        self.grounds.pop(role, None)

    def check(self) -> None:
        """Check the table, once its columns have their roles."""
        last_named = max((at for at, name in enumerate(self.header) if name), default=len(self.header))
        for at in [at for at in self.unused() if at > last_named]:
            for row in np.flatnonzero(~is_blank(self.sheet.columns[at]))[:1]:
                raise InputError(
                    f"{self.sheet.place(row)}: {quoted(self.sheet.row(row)[at])} is beyond the last column of the "
                    "header. Name that column, or put quotes round any cell that holds the delimiter."
                )
        for role in self.roles.keys() & set(IDS):
            refuse_total(self.sheet.row(-1)[self.roles[role]], self.sheet.place(-1))

    def unused(self) -> list[int]:
        return [at for at in range(len(self.header)) if at not in self.roles.values()]

    def unused_amounts(self) -> list[int]:
        """Return the unused columns of numbers, but for ids and coordinates."""

        def is_amount(at: int) -> bool:
            name = self.header[at]
            column = self.sheet.columns[at]
            is_other = names_an_id(name) or any(fit_by_words(name, "customers", axis) for axis in _RANGES)
            return (
                not is_other and share_numeric(column) >= 0.5 and not (plain(name) in INDEX_NAMES and self.is_index(at))
            )

        return [*filter(is_amount, self.unused())]

    def is_index(self, column: int) -> bool:
        return counts_from(texts_of(self.sheet.columns[column][:1000])) is not None

    def account(self) -> str:
        used = {at: role for role, at in self.roles.items()}
        unused = [at for at, name in enumerate(self.header) if name and at not in used]
        roles = ", ".join(f"{role} is {self.sheet.label(at)}" for at, role in sorted(used.items()))
        parts = [roles, f"not used: {self.labels(unused)}" if unused else "", *dict.fromkeys(self.notes)]
        return "; ".join(filter(None, parts))

    def labels(self, columns: list[int]) -> str:
        more = len(columns) - _MOST_LISTED
        return ", ".join(map(self.sheet.label, columns[:_MOST_LISTED])) + f" and {more:,} more" * (more > 0)

    def columns_are(self) -> str:
        return f"{self.sheet.header_place()}: the columns are {self.labels([*range(len(self.header))])}"

    def describe(self, role: str, row: int) -> str:
        owner = next((one for one in IDS if one in self and one != role), None)
        name = self.sheet.row(row)[self.roles[owner]] if owner else ""
        return f"{self.sheet.place(row)}: {role}{f' of {owner} {quoted(name)}' if name else ''}"

    def numbers(self, role: str) -> Floats:
        return self.checked(role, self.unchecked(role))

    def unchecked(self, role: str) -> Floats:
        return self._numbers[role]

    def capacities(self) -> Floats:
        """Read the capacities, with NaN for none.

        They are read apart from `numbers`, since a fault in them need not stop anything.
        """
        if len(self._capacity_columns) > 1:
            raise InputError(self._ambiguity("capacity", self._capacity_columns))
        values = self._parsed([*(role for role in self.roles if role not in _NOT_NUMBERS), "capacity"])["capacity"]
        for row in np.flatnonzero(values < 0)[:1]:
            raise InputError(f"{self.describe('capacity', row)} {complaint(values[row], 0, math.inf, 'capacity')}")
        return values

    def checked(self, role: str, values: Floats) -> Floats:
        low, high = _RANGES.get(role, (0, math.inf if role in ("cost", "distance") else 1e100))
        if role in ("cost", "distance") and (is_empty := np.isnan(values)).any():
            doubt(f"{self.describe(role, int(is_empty.argmax()))} {complaint(math.nan, low, high, role)}")
            values = np.where(is_empty, math.inf, values)
        for row in np.flatnonzero(~((values >= low) & (values <= high)))[:1]:
            raise InputError(f"{self.describe(role, row)} {complaint(values[row], low, high, role)}")
        return values

    def ids(self, role: str) -> tuple[Side, Indices]:
        """Return the distinct ids in order of appearance, and which of them each row has."""
        if (at := self.roles[role]) not in self._ids:
            for row in np.flatnonzero(is_blank(self.sheet.columns[at]))[:1]:
                raise InputError(f"{self.describe(role, row)} is empty. Fill it in.")
            encoded = self.sheet.columns[at].dictionary_encode()
            self._ids[at] = merged_spellings(texts_of(encoded.dictionary), encoded.indices.to_numpy().astype(np.int64))
        ids, codes = self._ids[at]
        return Side(role, len(ids), ids, lambda one: self.sheet.place(int(np.argmax(codes == one)))), codes

    def rename(self, role: str, ids: list[str]) -> None:
        """Give each row another id."""
        at = self.roles[role]
        columns = list(self.sheet.columns)
        columns[at] = pa.array(ids)
        self.sheet = replace(self.sheet, columns=columns)
        del self._ids[at]

    @cached_property
    def _numbers(self) -> dict[str, Floats]:
        return self._parsed([role for role in self.roles if role not in _NOT_NUMBERS])

    def _parsed(self, roles: list[str]) -> dict[str, Floats]:
        """Parse all columns of numbers at once, since one may show how another's marks are meant."""
        fields = [Field(self.sheet.columns[self.roles[role]], partial(self.describe, role), role) for role in roles]
        values, note = parse(self.sheet, fields, self._decimal)
        self.notes.append(note)
        return dict(zip(roles, values, strict=True))

    def _take(self, role: str, match: Match) -> None:
        columns = match.columns
        if match.ground == Ground.WORDS:
            if role not in IDS:
                columns = [at for at in columns if holds_amounts(self.sheet.columns[at])]
            if not columns or (len(columns) > 1 and role not in (*IDS, "capacity")):
                return  # Words are no amounts, and of several columns none is taken without asking.
        elif len(columns) > 1 and role != "capacity":
            doubt(self._ambiguity(role, columns))
        if role == "capacity":
            self._capacity_columns = columns
        self.assign(role, columns[0], match.ground)

    def _ambiguity(self, role: str, columns: list[int]) -> str:
        first, second = map(self.sheet.label, columns[:2])
        return (
            f"{self.sheet.header_place()}: both {first} and {second} could be the {role}. "
            f"Rename one, or give --columns {role}=NAME."
        )


def complaint(value: float, low: float, high: float, role: str) -> str:
    if math.isnan(value):
        if role in ("cost", "distance"):
            return "is empty or NaN. Fill it in; or, if that means no route, give --empty forbidden."
        return "is empty or NaN. Fill it in" + (", or give --fixed-cost." if role == "fixed_cost" else ".")
    if role in ("latitude", "longitude"):
        return f"is {value:g}, outside {low:g} to {high:g}. Are latitude and longitude swapped?"
    return f"is {value:g}; it must be {'zero or more' if value < 0 == low else 'finite'}."


def refuse_total(last_label: str, place: str) -> None:
    """Refuse a sum under a table, which would pass for one more site or customer."""
    if plain(last_label) in ("total", "totals", "grandtotal", "sum", "summe", "gesamt", "totale", "totaal", "toplam"):
        doubt(f"{place}: {quoted(last_label)} looks like a sum of the others. Delete it, or rename it.")
