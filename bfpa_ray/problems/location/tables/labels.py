"""Which of a matrix's cells are labels or remarks, and not numbers.

A *margin* is a row or a column of fixed costs, unit costs, capacities or demand. A *role* is what a column holds, such
as "site" for the sites' ids, and a *usual name* is one that is listed for some role. `chosen` has the user's name of a
column for some roles; an empty name switches a role off. An *index* is a column that only counts the rows.
"""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import pyarrow as pa

from bfpa_ray.core.doubts import refuse_doubtful
from bfpa_ray.core.reading.sheets.columns import normalised
from bfpa_ray.core.reading.sheets.numbers import is_missing, looks_numeric
from bfpa_ray.core.reading.sheets.sheet import Sheet, texts_of, what_is_broken
from bfpa_ray.core.wording import spell
from bfpa_ray.errors import InputError
from bfpa_ray.problems.location.doubts.advice import spell_column
from bfpa_ray.problems.location.tables.ids import counts_from
from bfpa_ray.problems.location.tables.margins import MARGIN_OWNERS, is_margin_name
from bfpa_ray.problems.location.tables.names import (
    INDEX_NAMES,
    is_usual_name,
    is_usual_name_of,
    names_an_id,
    side_named,
)
from bfpa_ray.problems.location.tables.roles import ID_ROLES, Choices, Evidence, below_title, matching_columns

_MOST_COMPARED = 30  # Rows or columns.
_SURELY_COUNTED = 10  # No row of costs counts from 0 for so long by chance.


class LabelledMatrix(NamedTuple):
    """A matrix with its labels taken out.

    Attributes:
        body: The numbers, under their header if they have one.
        corner: The cell above the rows' labels.
        chosen_side: "site" or "customer", if the option `columns` has named the rows' labels as such.
        unused_labels: The names of other columns of labels.
    """

    body: Sheet
    row_labels: pa.Array | None
    corner: str = ""
    chosen_side: str | None = None
    unused_labels: Sequence[str] = ()


def split_labels(sheet: Sheet, has_header: str | None, chosen: Choices) -> LabelledMatrix:
    """Find the labels of a matrix's columns and rows. `has_header` is the user's "yes" or "no"."""
    if sheet.header is None:
        sheet = below_title(sheet)
        if has_header == "yes" or (has_header is None and (_has_names_on_top(sheet) or _has_numbers_on_top(sheet))):
            sheet = sheet.under_header(0)
    if not len(sheet):
        raise InputError(f"{sheet.path}: has a header and no rows.")
    if labelled := _by_chosen_column(sheet, chosen):
        return labelled
    sheet = _with_corner(_without_index(sheet))
    if labelled := _by_first_columns(sheet) or _by_later_column(sheet):
        return labelled
    if not all(chosen.get(role) == "" for role in ID_ROLES):
        _doubt_numbered_column(sheet)
    return LabelledMatrix(sheet, row_labels=None)


def _has_names_on_top(sheet: Sheet) -> bool:
    """Tell whether the first row mostly has words, or begins with a cell that heads a column of labels."""
    first_row = sheet.row(0)
    is_name = ~looks_numeric(first_row) & ~is_missing(first_row)
    has_mostly_names = is_name[1:].sum() * 2 >= len(first_row)
    heads_numbers = len(sheet) > 1 and looks_numeric(sheet.columns[0][1:]).all()
    has_corner = (is_name[0] or not first_row[0]) and (heads_numbers or _heads_labels(first_row[0]))
    return bool(has_mostly_names or has_corner)


def _has_numbers_on_top(sheet: Sheet) -> bool:
    """Tell whether a first row of numbers is a header.

    pandas heads a table of bare numbers with 0, 1, 2. But those could be the first site's costs.
    """
    first_row = sheet.row(0)
    start = counts_from(first_row)
    width = len(sheet.columns)
    if start is None or width < 2 or len(sheet) < 2:
        return False
    top_left = [sheet.row(row)[:_MOST_COMPARED] for row in range(min(len(sheet), _MOST_COMPARED))]
    if len(sheet) == width and _are_distances_between_places(top_left):
        return False
    has_fractions = any(re.search(r"[.,]", cell) for row in top_left for cell in row)
    if start == 0 and (has_fractions or width >= _SURELY_COUNTED):
        return True
    if width > 2 or start == 0:
        refuse_doubtful(
            f"{sheet.file_and_line(0)}: the first row counts {', '.join(first_row[:3])}, and could be labels or costs. "
            f"Give {spell('header', 'yes')} or {spell('header', 'no')}."
        )
    return start == 0


def _are_distances_between_places(square: list[list[str]]) -> bool:
    """Tell whether a square of cells is symmetric, or has zeros on its diagonal."""
    transposed = [list(column) for column in zip(*square, strict=True)]
    return square == transposed or all(row[index] == "0" for index, row in enumerate(square))


def _by_chosen_column(sheet: Sheet, chosen: Choices) -> LabelledMatrix | None:
    """Take the rows' labels from a column that the user chose, and drop any index before it."""
    chosen_ids = {role: chosen[role] for role in ID_ROLES if chosen.get(role)}
    if not chosen_ids:
        return None
    header = sheet.header
    for role, match in matching_columns(header or [""] * len(sheet.columns), "costs", chosen_ids).items():
        if match.evidence == Evidence.CHOSEN:
            label_column = match.columns[0]
            indexes = [column for column in range(label_column) if header and normalised(header[column]) in INDEX_NAMES]
            return LabelledMatrix(
                sheet.without([*indexes, label_column]), sheet.columns[label_column], chosen_side=role
            )
    return None


def _without_index(sheet: Sheet) -> Sheet:
    """Drop a first column that is named as an index, if the second has the labels."""
    header = sheet.header
    if not header or len(header) <= 2 or normalised(header[0]) not in INDEX_NAMES:
        return sheet
    return sheet.without([0]) if _heads_labels(header[1]) or _is_text(sheet.columns[1]) else sheet


def _with_corner(sheet: Sheet) -> Sheet:
    """Move a header one column to the right if it has no cell for the corner, as R writes it."""
    header = sheet.header
    if header and header[0] and not header[-1] and _is_text(sheet.columns[0]):
        return replace(sheet, header=["", *header[:-1]])
    return sheet


def _by_first_columns(sheet: Sheet) -> LabelledMatrix | None:
    """Take the rows' labels from the first column; or from the second, if the first only groups the rows."""
    header = sheet.header or []
    first = sheet.columns[0]
    if len(header) > 3 and _only_groups(first, sheet.columns[1]):
        return LabelledMatrix(sheet.without([0, 1]), sheet.columns[1], corner=header[1], unused_labels=header[:1])
    has_mostly_names = (looks_numeric(first) | is_missing(first)).sum() * 2 < len(sheet)
    if has_mostly_names or (header and (_heads_labels(header[0]) or _does_corner_stand_out(header))):
        return LabelledMatrix(sheet.without([0]), first, corner=header[0] if header else "")
    return None


def _by_later_column(sheet: Sheet) -> LabelledMatrix | None:
    """Take the rows' labels from a later column of text, if its name or its cells say so. Ids before it are dropped."""
    header = sheet.header or []
    for column in range(1, min(len(header), _MOST_COMPARED)):
        labels = sheet.columns[column]
        if not _is_text(labels):
            continue
        name = header[column]
        are_in_header = set(texts_of(labels)) <= set(header)
        if are_in_header or _heads_labels(name) or names_an_id(name):
            follows_its_id = are_in_header and column == 1
            id_columns = [
                earlier
                for earlier in range(column)
                if (follows_its_id or names_an_id(header[earlier])) and not _names_any_margin(header[earlier])
            ]
            unused = [header[id_column] for id_column in id_columns]
            return LabelledMatrix(sheet.without([*id_columns, column]), labels, corner=name, unused_labels=unused)
    return None


def _doubt_numbered_column(sheet: Sheet) -> None:
    cells = texts_of(sheet.columns[0])
    if len(cells) < 3 or len(sheet.columns) < 2 or counts_from(cells) is None or cells == sheet.row(0):
        return
    refuse_doubtful(
        f"{sheet.file_and_line(0)}: the first column counts {', '.join(cells[:3])}, and could be labels or costs. "
        f"For labels, give {spell_column('site', '1')} or {spell_column('customer', '1')}; "
        f"{spell('columns', 'site=,customer=')} takes it as costs."
    )


def _is_text(cells: pa.Array) -> bool:
    return not looks_numeric(cells).any() and not is_missing(cells).all()


def _only_groups(first: pa.Array, second: pa.Array) -> bool:
    """Tell whether the first of two columns of text only groups the rows, and the second tells them apart."""
    return len(first.unique()) < len(first) == len(second.unique()) and _is_text(first) and _is_text(second)


def _names_any_margin(name: str) -> bool:
    return any(is_margin_name(name, role) for role in MARGIN_OWNERS)


def _heads_labels(name: str) -> bool:
    """Tell whether a name is fit for a column of labels, as "", "Depot" and "From / To" are."""
    is_amount = any(is_margin_name(name, role) for role in ("fixed_cost", "capacity", "demand"))
    parts = re.split(r"[/\\]", name)
    names_both_sides = len(parts) == 2 and any(side_named(part) or is_usual_name(part) for part in parts)
    is_id = side_named(name) is not None or (is_usual_name(name) and not is_amount)
    return normalised(name) in INDEX_NAMES or is_id or names_both_sides


def _does_corner_stand_out(header: list[str]) -> bool:
    """Tell whether a header's first cell is the only word among numbers, or names an id where the next does not."""
    if len(header) < 2 or looks_numeric(header[:1]).any():
        return False
    return bool(looks_numeric(header[1:]).all()) or (names_an_id(header[0]) and not names_an_id(header[1]))


def columns_of_remarks(body: Sheet) -> list[int]:
    """Find the named columns of a matrix that hold no costs: text, and coordinates."""
    header = body.header or []
    remarks = [column for column, name in enumerate(header) if _is_remark(name, body.columns[column])]
    # Remarks stand before the costs or after them.
    cost_columns = sorted(set(range(len(header))) - set(remarks)) or [0]
    among_costs = [
        column
        for column in remarks
        if cost_columns[0] < column < cost_columns[-1] and not is_usual_name(header[column])
    ]
    if among_costs:
        refuse_doubtful(
            f"{body.path}: {body.label(among_costs[0])} holds words, so it is left out. If it is a site or a "
            "customer, write its costs, with inf where there is no route.",
            "text-column",
        )
    return remarks


def _is_remark(name: str, cells: pa.Array) -> bool:
    if is_usual_name(name) and any(is_usual_name_of(name, "sites", axis) for axis in ("latitude", "longitude")):
        return True
    if not name or not pa.types.is_string(cells.type) or cells[0].as_py()[:1].isdecimal():
        return False
    texts = cells.filter(~is_missing(cells)).to_pylist()
    is_meant_as_number = (re.search(r"\d|^inf", text.lower()) or what_is_broken(text) for text in texts)
    return bool(texts) and not any(is_meant_as_number)
