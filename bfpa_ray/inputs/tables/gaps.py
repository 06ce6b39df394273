"""Empty cells that do not mean "no route": a place's distance to itself, and the other half of a mileage chart."""

import math
from pathlib import Path

import numpy as np

from bfpa_ray.arrays import Floats, Indices
from bfpa_ray.errors import InputError, quoted
from bfpa_ray.inputs.tables.names import without_accents
from bfpa_ray.wording import logger

log = logger(__name__)


def own_columns(row_ids: list[str] | None, column_ids: list[str] | None, rows: int) -> Indices:
    """Find the column that has the same label as each row, or -1. Words may differ in case and accents."""
    if not row_ids:
        return np.full(rows, -1)
    same = {name: at for at, name in enumerate(column_ids or ())}
    # Sites A and B are not customers a and b.
    alike = {without_accents(name): at for name, at in same.items() if len(name) > 1}
    return np.array([same.get(name, alike.get(without_accents(name), -1)) for name in row_ids])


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
    has_a_full_half = not (np.triu(is_empty, 1).any() and np.tril(is_empty, -1).any())
    if is_square and ids[0] and ids[1] and np.diag(is_empty).all() and has_a_full_half:
        _doubt_unlike_labels(path, ids[0], ids[1], own, empty)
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


def _doubt_unlike_labels(path: Path, down: list[str], across: list[str], own: Indices, empty: str | None) -> None:
    """Ask about an empty diagonal where a row and its column are named differently, as one place may be spelt twice."""
    unmatched = np.flatnonzero(own < 0)
    if len(own) < 3 or not len(unmatched):
        return
    row, column = quoted(down[unmatched[0]]), quoted(across[unmatched[0]])
    doubt = f"{path}: its diagonal is empty. If {row} and {column} are one place, name them alike, or write 0 there"
    if empty != "forbidden":
        raise InputError(f"{doubt}. If they are two places with no route between them, write inf.")
    log.warning("%s. It is taken as no route.", doubt)
