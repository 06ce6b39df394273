"""Empty cells that do not mean "no route": a place's distance to itself, and the other half of a mileage chart."""

import math
from pathlib import Path

import numpy as np

from bfpa_ray.core.arrays import Floats, Indices, Mask
from bfpa_ray.core.doubts import doubt
from bfpa_ray.errors import InputError, quoted
from bfpa_ray.problems.location.tables.names import without_accents

OWN_COST_IS_ZERO = "the empty cost from a place to itself is 0"


def own_columns(row_ids: list[str] | None, column_ids: list[str] | None, rows: int) -> Indices:
    """Find the column that has the same label as each row, or -1. Words may differ in case and accents."""
    if not row_ids:
        return np.full(rows, -1)
    same = {name: at for at, name in enumerate(column_ids or ())}
    # Sites A and B are not customers a and b.
    alike = {without_accents(name): at for name, at in same.items() if len(name) > 1}
    return np.array([same.get(name, alike.get(without_accents(name), -1)) for name in row_ids])


def fill_gaps(
    path: Path, costs: Floats, ids: tuple[list[str] | None, list[str] | None], empty: str | None
) -> list[str]:
    """Fill those empty cells of a matrix whose meaning is plain or given, and return a note for each kind."""
    notes = []
    own = own_columns(*ids, len(costs))
    is_empty = np.isnan(costs)
    is_square = costs.shape[0] == costs.shape[1]
    if is_square and not all(ids):
        own = np.arange(len(costs))
    has_a_full_half = not (np.triu(is_empty, 1).any() and np.tril(is_empty, -1).any())
    if is_square and ids[0] and ids[1] and np.diag(is_empty).all() and has_a_full_half:
        _doubt_unlike_labels(path, ids[0], ids[1], own)
    rows = np.flatnonzero(own >= 0)
    # Sites 1 to 3 and customers 1 to 5 are not the same places, and two empty cells of four are no pattern.
    are_words = not all(name.isdecimal() for name in ids[0] or "0")
    if len(rows) > (1 if are_words else 2) and (are_words or is_square) and is_empty[rows, own[rows]].all():
        costs[rows, own[rows]] = 0
        notes.append(OWN_COST_IS_ZERO)
    are_places = is_square and np.array_equal(own, np.arange(len(costs)))
    if empty == "mirrored" and not are_places:
        raise InputError(f"{path}: --empty mirrored needs the same places down and across, in the same order.")
    has_empty_half = are_places and len(costs) > 2 and not np.diag(costs).any() and _has_empty_half(is_empty)
    if empty == "mirrored" or (has_empty_half and empty != "forbidden"):
        costs[:] = np.where(np.isnan(costs), costs.T, costs)
        notes.append("its empty cells mirror those of the way back")
        if empty != "mirrored" and np.isnan(costs).any():
            doubt(
                f"{path}: one half of it is empty, and so are some cells of the other. If those have no route, give "
                "--empty mirrored for links that go both ways, or --empty forbidden for links that go one way."
            )
        costs[np.isnan(costs)] = math.inf
    elif empty == "forbidden":
        costs[np.isnan(costs)] = math.inf
        if has_empty_half:
            notes.append("half of it is empty, so its links go one way")
    return notes


def _has_empty_half(is_empty: Mask) -> bool:
    """Tell whether all the cells are empty on just one side of a square matrix's diagonal."""
    above = np.triu(np.ones(is_empty.shape, bool), 1)
    return bool(is_empty[above].all() != is_empty[above.T].all())


def _doubt_unlike_labels(path: Path, down: list[str], across: list[str], own: Indices) -> None:
    """Ask about an empty diagonal where a row and its column are named differently, as one place may be spelt twice."""
    unmatched = np.flatnonzero(own < 0)
    if len(own) < 3 or not len(unmatched):
        return
    doubt(
        f"{path}: its diagonal is empty. If {quoted(down[unmatched[0]])} and {quoted(across[unmatched[0]])} are one "
        "place, name them alike, or write 0 there. If they are two places with no route between them, write inf."
    )
