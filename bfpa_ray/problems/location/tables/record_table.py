"""A table with a site, a customer or a pair of them in each row, whose columns have roles.

A *role* is what a column holds, such as "site" (its id), "demand" or "latitude". To *doubt* input, or to ask about it,
is to refuse it and say how to settle it.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from bfpa_ray.core.arrays import Floats, Indices, Mask
from bfpa_ray.core.doubts import refuse_doubtful
from bfpa_ray.core.reading.sheets.columns import normalised
from bfpa_ray.core.reading.sheets.numbers import Field, holds_amounts, parse, share_numeric
from bfpa_ray.core.reading.sheets.sheet import Sheet, is_blank, texts_of
from bfpa_ray.core.wording import quoted, spell
from bfpa_ray.errors import InputError
from bfpa_ray.problems.location.doubts.advice import spell_column
from bfpa_ray.problems.location.tables.ids import SitesOrCustomers, counts_from, merged_spellings
from bfpa_ray.problems.location.tables.names import INDEX_NAMES, fit_by_words, names_an_id
from bfpa_ray.problems.location.tables.roles import AXIS_ROLES, COST_ROLES, ID_ROLES, POINT_ROLES, Evidence, Match

_LARGEST = 1e100
_RANGES = {
    "latitude": (-90, 90),
    "longitude": (-180, 360),
    "x": (-_LARGEST, _LARGEST),
    "y": (-_LARGEST, _LARGEST),
    "cost": (0, math.inf),
    "distance": (0, math.inf),
}
_AMOUNT_RANGE = (0, _LARGEST)
# The other roles are parsed as numbers, all at once. POINT_ROLES have both coordinates in one cell.
_READ_APART = (*ID_ROLES, *POINT_ROLES, "capacity", "open")
_WORDS_FOR_TOTAL = ("total", "totals", "grandtotal", "sum", "summe", "gesamt", "totale", "totaal", "toplam")
_MOST_COLUMNS_LISTED = 12


class IdColumn(NamedTuple):
    """The distinct ids of a column in order of appearance, and for each row the index of its id among those."""

    side: SitesOrCustomers
    codes: Indices


class RecordTable:
    """A table whose columns have roles, as opposed to a matrix. `role in table` tells whether a column has that role.

    Attributes:
        roles: The column of each role. Roles may be assigned and dropped until the first numbers are read.
        evidence: Why each role has its column.
        notes: What had to be assumed in reading.
    """

    def __init__(self, sheet: Sheet, matches: Mapping[str, Match], decimal: str | None) -> None:
        """`matches` has the columns that fit each role. `decimal` is "point" or "comma", if the user has said which."""
        if not len(sheet):
            raise InputError(f"{sheet.path}: has a header and no rows.")
        self.sheet = sheet
        self.header = sheet.header or []
        self.roles: dict[str, int] = {}
        self.evidence: dict[str, Evidence] = {}
        self.notes = [sheet.note]
        self._decimal = decimal
        self._ids_by_column: dict[int, tuple[list[str], Indices]] = {}
        self._capacity_columns: list[int] = []  # Several are a fault only if capacities are heeded.
        for role, match in matches.items():
            self._take(role, match)

    # Roles

    def __contains__(self, role: str) -> bool:
        return role in self.roles

    def has_any(self, *roles: str) -> bool:
        return any(role in self for role in roles)

    def is_inferred(self, role: str) -> bool:
        """Tell whether a column has this role without the user having chosen it."""
        return role in self and self.evidence[role] != Evidence.CHOSEN

    def is_found_by_words(self, role: str) -> bool:
        """Tell whether a column has this role only for the words in its name."""
        return self.evidence.get(role) == Evidence.WORDS

    def assign(self, role: str, column: int, evidence: Evidence = Evidence.CONTENT) -> None:
        self.roles[role] = column
        self.evidence[role] = evidence

    def drop(self, role: str) -> None:
        self.roles.pop(role, None)
        self.evidence.pop(role, None)

    def _take(self, role: str, match: Match) -> None:
        """Give a role to the first of the columns that match it, unless that would be a guess."""
        columns = match.columns
        if match.evidence == Evidence.WORDS:
            if role not in ID_ROLES:
                columns = [column for column in columns if holds_amounts(self.sheet.columns[column])]
            if not columns or (len(columns) > 1 and role not in (*ID_ROLES, "capacity")):
                return  # Words are no amounts, and of several columns none is taken without asking.
        elif len(columns) > 1 and role != "capacity":
            refuse_doubtful(self._describe_ambiguity(role, columns))
        if role == "capacity":
            self._capacity_columns = columns
        self.assign(role, columns[0], match.evidence)

    def check_layout(self) -> None:
        """Refuse cells beyond the header, and a last row of totals. The columns must have their roles by now."""
        named = [column for column, name in enumerate(self.header) if name]
        last_named = max(named, default=len(self.header))
        for column in self.unused():
            if column > last_named and not (is_empty := is_blank(self.sheet.columns[column])).all():
                row = int(is_empty.argmin())
                raise InputError(
                    f"{self.sheet.file_and_line(row)}: {quoted(self.sheet.row(row)[column])} is beyond the last "
                    "column of the header. Name that column, or put quotes round any cell that holds the delimiter."
                )
        for role in ID_ROLES:
            if role in self:
                doubt_total(self.sheet.row(-1)[self.roles[role]], self.sheet.file_and_line(-1))

    # What columns hold

    def unused(self) -> list[int]:
        """List the columns that have no role."""
        return [column for column in range(len(self.header)) if column not in self.roles.values()]

    def unused_numeric_columns(self) -> list[int]:
        """List the unused columns of numbers, but for ids and coordinates."""

        def is_amount(column: int) -> bool:
            name = self.header[column]
            if names_an_id(name) or any(fit_by_words(name, "customers", axis) for axis in AXIS_ROLES):
                return False
            return share_numeric(self.sheet.columns[column]) >= 0.5 and not self.is_index(column)

        return [column for column in self.unused() if is_amount(column)]

    def is_row_numbering(self, column: int) -> bool:
        """Tell whether a column begins by counting from 0 or 1."""
        return counts_from(texts_of(self.sheet.columns[column][:1000])) is not None

    def is_index(self, column: int) -> bool:
        """Tell whether a column counts the rows, and has a name that says no more than that."""
        return normalised(self.header[column]) in INDEX_NAMES and self.is_row_numbering(column)

    def is_constant_within(self, column: int, groups: Indices) -> bool:
        """Tell whether all the rows of each group, such as those of one site, agree in a column."""
        values = self.sheet.columns[column].dictionary_encode("encode").indices.to_numpy()
        value_of_group = np.empty(groups.max() + 1, values.dtype)
        value_of_group[groups] = values
        return bool((value_of_group[groups] == values).all())

    # Ids

    def ids(self, role: str) -> IdColumn:
        """Read the ids of the sites or of the customers. An empty one is refused."""
        column = self.roles[role]
        if column not in self._ids_by_column:
            cells = self.sheet.columns[column]
            is_empty = is_blank(cells)
            if is_empty.any():
                raise InputError(f"{self.describe_cell(role, int(is_empty.argmax()))} is empty. Fill it in.")
            encoded = cells.dictionary_encode()
            codes = encoded.indices.to_numpy().astype(np.int64)
            self._ids_by_column[column] = merged_spellings(texts_of(encoded.dictionary), codes)
        ids, codes = self._ids_by_column[column]

        def first_file_and_line(index: int) -> str:
            return self.sheet.file_and_line(int(np.argmax(codes == index)))

        return IdColumn(SitesOrCustomers(role, len(ids), ids, first_file_and_line), codes)

    def replace_ids(self, role: str, ids: list[str]) -> None:
        """Give each row another id."""
        column = self.roles[role]
        columns = list(self.sheet.columns)
        columns[column] = pa.array(ids)
        self.sheet = replace(self.sheet, columns=columns)
        del self._ids_by_column[column]

    # Numbers

    def numbers(self, role: str) -> Floats:
        """Read a role's numbers, and refuse any that is empty or out of its range."""
        return self.checked(role, self.unchecked_numbers(role))

    def unchecked_numbers(self, role: str) -> Floats:
        """Read a role's numbers, with NaN for an empty cell."""
        return self._numbers[role]

    def checked(self, role: str, values: Floats) -> Floats:
        """Refuse a value, of one for each row, that is empty or out of its role's range."""
        if role in COST_ROLES and (is_empty := np.isnan(values)).any():
            refuse_doubtful(f"{self.describe_cell(role, int(is_empty.argmax()))} {describe_fault(math.nan, role)}")
            values = np.where(is_empty, math.inf, values)
        low, high = _RANGES.get(role, _AMOUNT_RANGE)
        self._refuse_first(role, values, is_faulty=~((values >= low) & (values <= high)))
        return values

    def capacities(self) -> Floats:
        """Read the capacities, with NaN for none.

        They are read apart from `numbers`, since a fault in them need not stop anything.
        """
        if len(self._capacity_columns) > 1:
            raise InputError(self._describe_ambiguity("capacity", self._capacity_columns))
        values = self._parsed([*self._numeric_roles(), "capacity"])["capacity"]
        self._refuse_first("capacity", values, is_faulty=values < 0)
        return values

    @cached_property
    def _numbers(self) -> dict[str, Floats]:
        return self._parsed(self._numeric_roles())

    def _numeric_roles(self) -> list[str]:
        return [role for role in self.roles if role not in _READ_APART]

    def _parsed(self, roles: list[str]) -> dict[str, Floats]:
        """Parse all columns of numbers at once, since one may show how another's points and commas are meant."""
        fields = [
            Field(self.sheet.columns[self.roles[role]], partial(self.describe_cell, role), role) for role in roles
        ]
        values, note = parse(self.sheet, fields, self._decimal)
        self.notes.append(note)
        return dict(zip(roles, values, strict=True))

    def _refuse_first(self, role: str, values: Floats, is_faulty: Mask) -> None:
        if is_faulty.any():
            row = int(is_faulty.argmax())
            raise InputError(f"{self.describe_cell(role, row)} {describe_fault(values[row], role)}")

    # Wording

    def name_of(self, role: str) -> str:
        """Return what the header says above a role's column."""
        return self.header[self.roles[role]]

    def label_of(self, role: str) -> str:
        """Say how a message names a role's column."""
        return self.sheet.label(self.roles[role])

    def choice_of(self, role: str) -> str:
        """Say how the option `columns` names a role's column."""
        return self.sheet.choice(self.roles[role])

    def list_columns(self, columns: Sequence[int]) -> str:
        listed = ", ".join(self.sheet.label(column) for column in columns[:_MOST_COLUMNS_LISTED])
        more = len(columns) - _MOST_COLUMNS_LISTED
        return f"{listed} and {more:,} more" if more > 0 else listed

    def describe_header(self) -> str:
        """Begin a message with the file and line of the header, and the columns that it names."""
        return f"{self.sheet.header_file_and_line()}: the columns are {self.list_columns(range(len(self.header)))}"

    def describe_cell(self, role: str, row: int) -> str:
        """Begin a message about a cell, as in: sites.csv, line 14: fixed_cost of site "Leeds"."""
        cell = f"{self.sheet.file_and_line(row)}: {role}"
        owners = [owner for owner in ID_ROLES if owner in self and owner != role]
        name = self.sheet.row(row)[self.roles[owners[0]]] if owners else ""
        return f"{cell} of {owners[0]} {quoted(name)}" if name else cell

    def describe_reading(self) -> str:
        """Say which column got which role, which got none, and what was assumed."""
        role_of = {column: role for role, column in self.roles.items()}
        used = ", ".join(f"{role} is {self.sheet.label(column)}" for column, role in sorted(role_of.items()))
        unused = [column for column in self.unused() if self.header[column]]
        parts = [used, f"not used: {self.list_columns(unused)}" if unused else "", *dict.fromkeys(self.notes)]
        return "; ".join(filter(None, parts))

    def _describe_ambiguity(self, role: str, columns: list[int]) -> str:
        first, second = map(self.sheet.label, columns[:2])
        return (
            f"{self.sheet.header_file_and_line()}: both {first} and {second} could be the {role}. "
            f"Rename one, or give {spell_column(role, 'NAME')}."
        )


def describe_fault(value: float, role: str) -> str:
    """End a message about a cell whose value is empty, or out of its role's range."""
    if math.isnan(value):
        if role in COST_ROLES:
            return f"is empty or NaN. Fill it in; or, if that means no route, give {spell('empty', 'forbidden')}."
        if role == "fixed_cost":
            return f"is empty or NaN. Fill it in, or give {spell('fixed_cost')}."
        return "is empty or NaN. Fill it in."
    low, high = _RANGES.get(role, _AMOUNT_RANGE)
    if role in ("latitude", "longitude"):
        return f"is {value:g}, outside {low:g} to {high:g}. Are latitude and longitude swapped?"
    return f"is {value:g}; it must be {'zero or more' if low == 0 and value < 0 else 'finite'}."


def doubt_total(last_label: str, file_and_line: str) -> None:
    """Ask about a sum under a table, which would pass for one more site or customer."""
    if normalised(last_label) in _WORDS_FOR_TOTAL:
        refuse_doubtful(
            f"{file_and_line}: {quoted(last_label)} looks like a sum of the others. Delete it, or rename it."
        )
