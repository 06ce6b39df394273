"""Which of a matrix's cells are labels, and not costs."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from bfpa_ray.core.doubts import doubt
from bfpa_ray.core.reading.sheets.columns import plain
from bfpa_ray.core.reading.sheets.numbers import is_missing, looks_numeric
from bfpa_ray.core.reading.sheets.sheet import Sheet, texts_of
from bfpa_ray.errors import InputError
from bfpa_ray.problems.location.tables.ids import counts_from
from bfpa_ray.problems.location.tables.names import INDEX_NAMES, has_role, is_known, names_an_id, side_named
from bfpa_ray.problems.location.tables.roles import IDS, Choices, Ground, below_title, matching_columns

# What each has a value for.
MARGINS = {"fixed_cost": "sites", "unit_cost": "sites", "capacity": "sites", "demand": "customers"}
_MOST_COMPARED = 30
_SURELY_COUNTED = 10  # No row of costs counts from 0 for so long by chance.


class Labelled(NamedTuple):
    body: Sheet  # The numbers, under their header if they have one.
    row_labels: pa.Array | None
    corner: str
    chosen_side: str | None = None  # If --columns has named the labels as those of sites or customers.
    codes: Sequence[str] = ()  # The names of other columns of labels, which are not used.


def split_labels(sheet: Sheet, has_header: str | None, chosen: Choices) -> Labelled:
    if sheet.header is None:
        sheet = below_title(sheet)
        if has_header == "yes" or (has_header is None and (_has_names_on_top(sheet) or _has_numbers_on_top(sheet))):
            sheet = sheet.under_header(0)
    if not len(sheet):
        raise InputError(f"{sheet.path}: has a header and no rows.")
    header = sheet.header
    chosen_ids = {role: chosen[role] for role in IDS if chosen.get(role)}
    matches = matching_columns(header or [""] * len(sheet.columns), "costs", chosen_ids) if chosen_ids else {}
    for role, match in matches.items():
        if match.ground == Ground.CHOSEN:
            unnamed = [at for at in range(match.columns[0]) if header and plain(header[at]) in INDEX_NAMES]
            return Labelled(sheet.without([*unnamed, match.columns[0]]), sheet.columns[match.columns[0]], "", role)
    indexed = header and len(header) > 2 and plain(header[0]) in INDEX_NAMES
    if header and indexed and (_names_labels(header[1]) or _is_text(sheet.columns[1])):
        sheet = sheet.without([0])
        header = header[1:]
    if header and not header[-1] and header[0] and _is_text(sheet.columns[0]):
        sheet = replace(sheet, header=(header := ["", *header[:-1]]))  # R writes no cell for the corner.
    if header and len(header) > 3 and _only_groups(*sheet.columns[:2]):
        return Labelled(sheet.without([0, 1]), sheet.columns[1], header[1], codes=header[:1])
    mostly_names = (looks_numeric(sheet.columns[0]) | is_missing(sheet.columns[0])).sum() * 2 < len(sheet)
    if mostly_names or (header and (_names_labels(header[0]) or _is_odd_corner(header))):
        return Labelled(sheet.without([0]), sheet.columns[0], header[0] if header else "")
    names = header or []
    for at in range(1, min(len(names), _MOST_COMPARED)):  # The labels need not come first.
        if _is_text(labels := sheet.columns[at]) and (
            _names_labels(names[at]) or names_an_id(names[at]) or set(texts_of(labels)) <= set(names)
        ):
            are_places = set(texts_of(labels)) <= set(names)
            codes = [one for one in range(at) if names_an_id(names[one]) or (are_places and at == 1)]
            codes = [one for one in codes if not any(is_margin(names[one], role) for role in MARGINS)]
            return Labelled(sheet.without([*codes, at]), labels, names[at], codes=[names[one] for one in codes])
    if not all(chosen.get(role) == "" for role in IDS):
        _doubt_numbered_column(sheet)
    return Labelled(sheet, None, "")


def is_margin(label: str, role: str) -> bool:
    """Tell whether a label is a usual name of a margin's role."""
    return has_role(label, "sites" if role == "unit_cost" else "costs", role)


def side_in_corner(corner: str) -> str | None:
    """Return what the cell above the rows' labels says that they are."""
    side = side_named(re.split(r"[/\\]", corner)[0])
    return side and f"{side}s"


def _is_text(column: pa.Array) -> bool:
    return not looks_numeric(column).any() and not is_missing(column).all()


def _only_groups(first: pa.Array, second: pa.Array) -> bool:
    """Tell whether the first of two columns of text only groups the rows, and the second tells them apart."""
    return len(first.unique()) < len(first) == len(second.unique()) and _is_text(first) and _is_text(second)


def _has_names_on_top(sheet: Sheet) -> bool:
    first = sheet.row(0)
    is_name = ~looks_numeric(first) & ~is_missing(first)
    under_corner = looks_numeric(sheet.columns[0][1:]).all() and len(sheet) > 1
    is_corner = (is_name[0] or not first[0]) and (under_corner or _names_labels(first[0]))
    return bool(is_name[1:].sum() * 2 >= len(first) or is_corner)


def _has_numbers_on_top(sheet: Sheet) -> bool:
    """Tell whether a first row of numbers is a header.

    pandas heads a table of bare numbers with 0, 1, 2. But those could be the first site's costs.
    """
    first = sheet.row(0)
    width = len(sheet.columns)
    if (start := counts_from(first)) is None or width < 2 or len(sheet) < 2:
        return False
    rows = [sheet.row(row)[:_MOST_COMPARED] for row in range(min(len(sheet), _MOST_COMPARED))]
    is_square = len(sheet) == width
    if is_square and (
        rows == [[*column] for column in zip(*rows, strict=True)] or {row[at] for at, row in enumerate(rows)} == {"0"}
    ):
        return False  # Distances between places.
    has_fractions = any(re.search(r"[.,]", cell) for row in rows for cell in row)
    if start == 0 and (has_fractions or width >= _SURELY_COUNTED):
        return True
    if width > 2 or start == 0:
        doubt(
            f"{sheet.place(0)}: the first row counts {', '.join(first[:3])}, and could be labels or costs. "
            "Give --header yes or --header no."
        )
    return start == 0


def _doubt_numbered_column(sheet: Sheet) -> None:
    labels = texts_of(sheet.columns[0])
    if len(labels) < 3 or len(sheet.columns) < 2 or counts_from(labels) is None or labels == sheet.row(0):
        return
    doubt(
        f"{sheet.place(0)}: the first column counts {', '.join(labels[:3])}, and could be labels or costs. For labels, "
        "give --columns site=1 or --columns customer=1; --columns site=,customer= takes it as costs."
    )


def _names_labels(corner: str) -> bool:
    parts = re.split(r"[/\\]", corner)
    is_id = is_known(corner) and not any(has_role(corner, "costs", role) for role in MARGINS if role != "unit_cost")
    is_cross = len(parts) == 2 and any(side_named(part) or is_known(part) for part in parts)
    return plain(corner) in INDEX_NAMES or is_id or is_cross or side_named(corner) is not None


def _is_odd_corner(header: list[str]) -> bool:
    if len(header) < 2 or looks_numeric(header[:1]).any():
        return False
    return bool(np.all(looks_numeric(header[1:]))) or (names_an_id(header[0]) and not names_an_id(header[1]))
