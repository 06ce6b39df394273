"""Which row is a table's header, and which column plays which role, as far as names tell.

A *role* is what a column holds, such as the site's id or the demand. A `table_kind` is "sites", "customers" or "costs".
A *plain*, or `normalised`, name is one without its case, punctuation or unit. A *usual name* is one that is listed for
a role.
"""

from collections.abc import Collection, Mapping
from dataclasses import replace
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from bfpa_ray.core.reading.sheets.columns import normalised
from bfpa_ray.core.reading.sheets.numbers import looks_numeric
from bfpa_ray.core.reading.sheets.sheet import HEAD_ROWS, Sheet, is_blank
from bfpa_ray.problems.location.tables.names import USUAL_NAMES, fit_by_words

# The value of the option `columns`: for each role a name or a number, or several parted by "|". An empty one switches
# the role off.
Choices = Mapping[str, str]

ID_ROLES = ("site", "customer")
COST_ROLES = ("cost", "distance")  # They have a value for each pair.
# Whom each amount belongs to. A unit cost is per unit that a site handles; a load is what a customer takes of capacity.
AMOUNT_OWNERS = {"fixed_cost": "site", "unit_cost": "site", "demand": "customer", "load": "customer"}
AXIS_ROLES = ("x", "y", "latitude", "longitude")
POINT_ROLES = ("xy", "lat_lon", "lon_lat")  # They have both coordinates in one cell.
# These are found by what their cells hold, or only on request.
_ROLES_WITHOUT_NAMES = {
    "sites": (*POINT_ROLES, "open"),
    "customers": (*POINT_ROLES, "load"),
    "costs": ("load", "unit_cost"),
}
_MOST_CELLS_SEARCHED_FOR_HEADER = 2000


class Evidence(IntEnum):
    """Why a column has its role, from the weakest reason to the strongest."""

    CONTENT = 0  # What its cells hold.
    WORDS = 1  # The words in its name.
    USUAL_NAME = 2
    CHOSEN = 3  # By the user.


class Match(NamedTuple):
    """All the columns that fit a role equally well, and why they do."""

    columns: list[int]
    evidence: Evidence


def chosen_columns(header: list[str], choice: str) -> list[int]:
    """Find the columns that the user chose: by their exact name, else by a like one."""
    wanted = [name.strip() for name in choice.split("|") if name.strip()]
    if not wanted:
        return []
    exact = [column for column, name in enumerate(header) if name in wanted]
    alike = {normalised(name) for name in wanted} - {""}
    return exact or [column for column, name in enumerate(header) if normalised(name) in alike]


def matching_columns(header: list[str], table_kind: str, chosen: Choices, by_words: bool = True) -> dict[str, Match]:
    """Find the columns for each role: by the user's choice, else by a usual name, else by the words in a name.

    A column that one of these steps has taken is not free for a later one.
    """
    usual_names = USUAL_NAMES[table_kind]
    matches: dict[str, Match] = {}
    for role in (*usual_names, *_ROLES_WITHOUT_NAMES[table_kind]):
        if role in chosen:
            columns = chosen_columns(header, chosen[role]) or _numbered_columns(header, chosen[role])
            if columns:
                matches[role] = Match(columns, Evidence.CHOSEN)

    wanted = [role for role in usual_names if role not in matches and chosen.get(role) != ""]
    plain_names = {column: normalised(name) for column, name in _free_columns(header, matches).items()}
    for role in wanted:
        for group in usual_names[role]:
            columns = [column for column, name in plain_names.items() if name in group]
            if columns:
                matches[role] = Match(columns, Evidence.USUAL_NAME)
                break

    if by_words:
        free_columns = _free_columns(header, matches)
        wanted = [role for role in wanted if role not in matches and not _is_superseded(role, matches.keys())]
        for role in wanted:
            fits = {column: fit_by_words(name, table_kind, role) for column, name in free_columns.items()}
            best = max(fits.values(), default=0)
            if best:
                matches[role] = Match([column for column, fit in fits.items() if fit == best], Evidence.WORDS)
    return matches


def _numbered_columns(header: list[str], choice: str) -> list[int]:
    """Find the columns that the user chose by their numbers from 1."""
    numbers = [int(part) for part in choice.split("|") if part.strip().isdecimal()]
    return [number - 1 for number in numbers if 1 <= number <= len(header)]


def _free_columns(header: list[str], matches: Mapping[str, Match]) -> dict[int, str]:
    taken = {column for match in matches.values() for column in match.columns}
    return {column: name for column, name in enumerate(header) if column not in taken}


def _is_superseded(role: str, filled_roles: Collection[str]) -> bool:
    """Tell whether columns with better names do a role's job already."""
    filled = set(filled_roles)
    if role in COST_ROLES:
        return not filled.isdisjoint(COST_ROLES)
    has_position = filled >= {"x", "y"} or filled >= {"latitude", "longitude"} or not filled.isdisjoint(POINT_ROLES)
    return role in AXIS_ROLES and has_position


def with_header(sheet: Sheet, table_kind: str, chosen: Choices) -> Sheet:
    """Take a sheet's header out of its rows. If it has none, its columns are named by their numbers."""
    if sheet.header is not None:
        return sheet
    row = _header_row(sheet, table_kind, chosen)
    return below_title(sheet).numbered() if row is None else sheet.under_header(row)


def _header_row(sheet: Sheet, table_kind: str, chosen: Choices) -> int | None:
    """Find the first of the rows that name the most columns, or else the first full one, if it is text."""
    affordable_rows = max(5, _MOST_CELLS_SEARCHED_FOR_HEADER // len(sheet.columns))
    rows = [sheet.row(row) for row in range(min(len(sheet), HEAD_ROWS, affordable_rows))]
    first_full = _first_full_row(rows)
    chosen_by_name = {role: name for role, name in chosen.items() if not name.isdecimal()}
    roles_named = [len(matching_columns(row, table_kind, chosen_by_name, by_words=False)) for row in rows]
    best = int(np.argmax(roles_named))
    least_named = 2 if best > first_full + 1 else 1  # Further down, one such word is more likely an id.
    if roles_named[best] >= least_named:
        return best
    is_text = not looks_numeric(rows[first_full]).any()
    return first_full if is_text or _heads_a_series(rows[first_full]) else None


def _first_full_row(rows: list[list[str]]) -> int:
    """Find the first row that has at least half as many cells as the fullest, and more than a title's single one."""
    # An empty first cell is the usual head of a column of labels.
    widths = [1 + sum(map(bool, row[1:])) for row in rows]
    widest = max(widths)
    least = min(widest, max(2, widest / 2))
    return next(row for row, width in enumerate(widths) if width >= least)


def _heads_a_series(row: list[str]) -> bool:
    """Tell whether a row is what pandas writes above a stacked table that has no names."""
    return row[-3:] in (["level_0", "level_1", "0"], ["", "", "0"])


def below_title(sheet: Sheet) -> Sheet:
    """Drop leading rows of text that are much shorter than the table, and the columns that only they used."""
    body = sheet.below(_count_title_rows(sheet))
    return replace(body, columns=[cells for cells in body.columns if not is_blank(cells).all()])


def _count_title_rows(sheet: Sheet) -> int:
    width = sum(map(bool, sheet.row(len(sheet) - 1)))
    most = min(len(sheet) - 1, HEAD_ROWS)
    for row in range(most):
        cells = sheet.row(row)
        filled = [cell for cell in cells if cell]
        is_full = len(filled) >= max(2, width - 2)
        heads_a_narrow_matrix = width <= 2 and not cells[0]
        if is_full or heads_a_narrow_matrix or looks_numeric(filled[:1]).any():
            return row
    return most if width > 1 else 0
