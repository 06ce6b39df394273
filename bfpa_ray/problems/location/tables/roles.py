"""Which row is a table's header, and which column plays which role."""

from collections.abc import Mapping
from dataclasses import replace
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from bfpa_ray.core.reading.sheets.columns import plain
from bfpa_ray.core.reading.sheets.numbers import looks_numeric
from bfpa_ray.core.reading.sheets.sheet import HEAD_ROWS, Sheet, is_blank
from bfpa_ray.problems.location.tables.names import NAMES, fit_by_words

Choices = Mapping[str, str]  # By role, from --columns. An empty one switches the role off.
IDS = ("site", "customer")
POINT_ROLES = ("xy", "lat_lon", "lon_lat")
# These are found by what their cells hold, or only on request.
_UNNAMED = {"sites": (*POINT_ROLES, "open"), "customers": (*POINT_ROLES, "load"), "costs": ("load", "unit_cost")}


class Ground(IntEnum):
    """Why a column has its role."""

    CONTENT = 0
    WORDS = 1
    USUAL_NAME = 2
    CHOSEN = 3


class Match(NamedTuple):
    columns: list[int]  # All that fit equally well.
    ground: Ground


def chosen_columns(header: list[str], choice: str) -> list[int]:
    """Find the columns that the user chose: by their exact name, else by a like one."""
    wanted = [name.strip() for name in choice.split("|") if name.strip()]
    alike = {plain(name) for name in wanted} - {""}
    found = [at for at, name in enumerate(header) if name in wanted]
    return found or [at for at, name in enumerate(header) if plain(name) in alike] if wanted else []


def matching_columns(header: list[str], kind: str, chosen: Choices, by_words: bool = True) -> dict[str, Match]:
    names = [plain(name) for name in header]
    found = dict[str, Match]()
    for role in [role for role in (*NAMES[kind], *_UNNAMED[kind]) if role in chosen]:
        numbers = [int(one) - 1 for one in chosen[role].split("|") if one.strip().isdecimal()]
        if columns := chosen_columns(header, chosen[role]) or [at for at in numbers if 0 <= at < len(header)]:
            found[role] = Match(columns, Ground.CHOSEN)
    taken = {at for match in found.values() for at in match.columns}
    wanted = [role for role in NAMES[kind] if chosen.get(role) != ""]
    for role in wanted:
        for group in (set(words.split()) for words in NAMES[kind][role]):
            if role not in found and (
                columns := [at for at, name in enumerate(names) if name in group and at not in taken]
            ):
                found[role] = Match(columns, Ground.USUAL_NAME)
    taken |= {at for match in found.values() for at in match.columns}
    for role in [role for role in wanted if by_words and role not in found and not _is_covered(role, found)]:
        fits = [0 if at in taken else fit_by_words(name, kind, role) for at, name in enumerate(header)]
        if best := max(fits):
            found[role] = Match([at for at, fit in enumerate(fits) if fit == best], Ground.WORDS)
    return found


def _is_covered(role: str, found: Mapping[str, Match]) -> bool:
    """Tell whether columns with better names do a role's job already."""
    if role in ("cost", "distance"):
        return bool(found.keys() & {"cost", "distance"})
    has_position = (
        found.keys() >= {"x", "y"} or found.keys() >= {"latitude", "longitude"} or found.keys() & set(POINT_ROLES)
    )
    return role in ("x", "y", "latitude", "longitude") and bool(has_position)


def header_row(sheet: Sheet, kind: str, chosen: Choices) -> int | None:
    """Find the first of the rows that name the most columns, or else the first full one, if it is text."""
    rows = [sheet.row(row) for row in range(min(len(sheet), HEAD_ROWS, max(5, 2000 // len(sheet.columns))))]
    # An empty first cell is the usual head of a column of labels.
    widths = [sum(map(bool, row)) + (not row[0]) for row in rows]
    first_full = next(at for at, width in enumerate(widths) if width >= min(max(widths), max(2, max(widths) / 2)))
    named = {role: name for role, name in chosen.items() if not name.isdecimal()}
    scores = [len(matching_columns(row, kind, named, by_words=False)) for row in rows]
    best = int(np.argmax(scores))
    if scores[best] > (best > first_full + 1):  # Further down, one such word is more likely an id.
        return best
    is_text = not looks_numeric(rows[first_full]).any()
    return first_full if is_text or _heads_a_series(rows[first_full]) else None


def _heads_a_series(row: list[str]) -> bool:
    """Tell whether a row is what pandas writes above a stacked table that has no names."""
    return row[-3:] in (["level_0", "level_1", "0"], ["", "", "0"])


def with_header(sheet: Sheet, kind: str, chosen: Choices) -> Sheet:
    if sheet.header is not None:
        return sheet
    row = header_row(sheet, kind, chosen)
    return below_title(sheet).numbered() if row is None else sheet.under_header(row)


def below_title(sheet: Sheet) -> Sheet:
    """Drop leading rows of text that are much shorter than the table, and the columns that only they used."""
    width = sum(map(bool, sheet.row(len(sheet) - 1)))
    for row in range(min(len(sheet) - 1, HEAD_ROWS)):
        filled = [cell for cell in sheet.row(row) if cell]
        if (
            len(filled) >= max(2, width - 2)
            or looks_numeric(filled[:1]).any()
            or (width <= 2 and not sheet.row(row)[0])
        ):
            break
    else:
        row = min(len(sheet) - 1, HEAD_ROWS) if width > 1 else 0
    body = sheet.below(row)
    return replace(body, columns=[column for column in body.columns if not is_blank(column).all()])
