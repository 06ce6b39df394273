"""Empty cells that do not mean "no route": a place's distance to itself, and the other half of a mileage chart."""

import math
from pathlib import Path

import numpy as np

from bfpa_ray.arrays import Floats, Indices
from bfpa_ray.wording import logger

log = logger(__name__)


def own_columns(row_ids: list[str] | None, column_ids: list[str] | None, rows: int) -> Indices:
    """Find the column that has the same label as each row, or -1."""
    columns = {name: at for at, name in enumerate(column_ids or ())}
    return np.array([columns.get(name, -1) for name in row_ids]) if row_ids else np.full(rows, -1)


def note_empty_diagonal(path: Path, empty: str | None) -> str:
    if empty == "forbidden":
        log.warning("%s: the empty cost from a place to itself is taken as 0. To forbid that link, write inf.", path)
    return "the empty cost from a place to itself is 0"


def fill_gaps(
    path: Path, costs: Floats, ids: tuple[list[str] | None, list[str] | None], empty: str | None
) -> list[str]:
    """Fill those empty cells of a matrix whose meaning is plain or given, and return a note for each kind."""
    notes, own, is_empty = [], own_columns(*ids, len(costs)), np.isnan(costs)
    is_square = costs.shape[0] == costs.shape[1]
    if is_square and not all(ids):
        own = np.arange(len(costs))
    rows = np.flatnonzero(own >= 0)
    # Sites 1 to 3 and customers 1 to 5 are not the same places, and two empty cells of four are no pattern.
    are_words = not all(name.isdecimal() for name in ids[0] or "0")
    if len(rows) > (1 if are_words else 2) and (are_words or is_square) and is_empty[rows, own[rows]].all():
        costs[rows, own[rows]] = 0
        notes.append(note_empty_diagonal(path, empty))
    if is_square and len(costs) > 2 and np.array_equal(own, np.arange(len(costs))) and not np.diag(costs).any():
        above = np.triu(np.ones(costs.shape, bool), 1)
        for half in [half for half in (above, above.T) if is_empty[half].all() and not is_empty[half.T].all()]:
            if empty == "forbidden":
                log.warning("%s: half of it is empty, so links go one way only. For both, leave out --empty.", path)
            else:
                costs[half] = costs.T[half]
                notes.append("its empty half mirrors the other")
    if empty == "forbidden":
        costs[np.isnan(costs)] = math.inf
    return notes
