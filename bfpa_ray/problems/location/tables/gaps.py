"""Empty cells that do not mean "no route": a place's distance to itself, and the other half of a mileage chart.

`empty` is the user's option for what an empty cost means: "error", "forbidden", or "mirrored" for the cost of the way
back.
"""

import math
from pathlib import Path

import numpy as np

from bfpa_ray.core.arrays import Floats, Indices, Mask
from bfpa_ray.core.doubts import refuse_doubtful
from bfpa_ray.core.wording import quoted, spell
from bfpa_ray.errors import InputError
from bfpa_ray.problems.location.tables.names import without_accents

OWN_COST_IS_ZERO = "the empty cost from a place to itself is 0"


def columns_of_same_places(row_ids: list[str] | None, column_ids: list[str] | None, n_rows: int) -> Indices:
    """Find the column that has the same label as each row, or -1. Words may differ in case and accents."""
    if not row_ids:
        return np.full(n_rows, -1)
    same = {name: column for column, name in enumerate(column_ids or ())}
    # Sites A and B are not customers a and b.
    alike = {without_accents(name): column for name, column in same.items() if len(name) > 1}
    return np.array([same[name] if name in same else alike.get(without_accents(name), -1) for name in row_ids])


def fill_gaps(
    path: Path, costs: Floats, row_ids: list[str] | None, column_ids: list[str] | None, empty: str | None
) -> list[str]:
    """Fill those empty cells of a matrix whose meaning is plain or given, and return a note for each kind.

    `costs` has NaN for an empty cell, and is changed in place.
    """
    is_empty = np.isnan(costs)
    n_rows, n_columns = costs.shape
    is_square = n_rows == n_columns
    same_columns = columns_of_same_places(row_ids, column_ids, n_rows)
    if is_square and row_ids and column_ids:
        _doubt_unlike_labels(path, is_empty, row_ids, column_ids, same_columns)
    elif is_square:
        same_columns = np.arange(n_rows)

    notes = []
    rows = np.flatnonzero(same_columns >= 0)
    # Sites 1 to 3 and customers 1 to 5 are not the same places, and two empty cells of four are no pattern.
    are_words = not all(name.isdecimal() for name in row_ids or ())
    has_diagonal = len(rows) > 1 if are_words else is_square and len(rows) > 2
    if has_diagonal and is_empty[rows, same_columns[rows]].all():
        costs[rows, same_columns[rows]] = 0
        notes.append(OWN_COST_IS_ZERO)

    are_same_places = is_square and np.array_equal(same_columns, np.arange(n_rows))
    if empty == "mirrored" and not are_same_places:
        raise InputError(
            f"{path}: {spell('empty', 'mirrored')} needs the same places down and across, in the same order."
        )
    is_a_triangle = are_same_places and n_rows > 2 and not np.diag(costs).any() and _has_empty_half(is_empty)
    if empty == "forbidden":
        costs[np.isnan(costs)] = math.inf
        if is_a_triangle:
            notes.append("half of it is empty, so its links go one way")
    elif empty == "mirrored" or is_a_triangle:
        _mirror(path, costs, is_asked_for=empty == "mirrored")
        notes.append("its empty cells mirror those of the way back")
    return notes


def _mirror(path: Path, costs: Floats, is_asked_for: bool) -> None:
    """Give each empty cell the cost of the way back. A link that is empty both ways is forbidden."""
    costs[:] = np.where(np.isnan(costs), costs.T, costs)
    is_still_empty = np.isnan(costs)
    if is_still_empty.any() and not is_asked_for:
        refuse_doubtful(
            f"{path}: one half of it is empty, and so are some cells of the other. If those have no route, give "
            f"{spell('empty', 'mirrored')} for links that go both ways, or {spell('empty', 'forbidden')} for links "
            "that go one way."
        )
    costs[is_still_empty] = math.inf


def _has_empty_half(is_empty: Mask) -> bool:
    """Tell whether all the cells are empty on just one side of a square matrix's diagonal."""
    above = np.triu(np.ones(is_empty.shape, bool), 1)
    return bool(is_empty[above].all() != is_empty[above.T].all())


def _doubt_unlike_labels(
    path: Path, is_empty: Mask, row_ids: list[str], column_ids: list[str], same_columns: Indices
) -> None:
    """Ask about an empty diagonal where a row and its column are named differently, as one place may be spelt twice."""
    unmatched = np.flatnonzero(same_columns < 0)
    if len(row_ids) < 3 or not len(unmatched) or not np.diag(is_empty).all():
        return
    if np.triu(is_empty, 1).any() and np.tril(is_empty, -1).any():
        return  # With gaps on both sides, those of the diagonal do not stand out.
    place = unmatched[0]
    refuse_doubtful(
        f"{path}: its diagonal is empty. If {quoted(row_ids[place])} and {quoted(column_ids[place])} are one "
        "place, name them alike, or write 0 there. If they are two places with no route between them, write inf."
    )
