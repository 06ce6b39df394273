"""Telling a long table from a matrix: two of its columns repeat, and yet no two rows have the same pair."""

import itertools
from collections.abc import Collection
from typing import NamedTuple

import numpy as np
import pyarrow.compute as pc

from bfpa_ray.core.arrays import Indices
from bfpa_ray.core.reading.sheets.numbers import share_numeric
from bfpa_ray.core.reading.sheets.sheet import Sheet, is_blank
from bfpa_ray.problems.location.tables.names import names_an_id

MOST_COLUMNS = 30
_ROWS_LOOKED_AT = 200_000
# In a matrix of unrelated numbers, so many pairs would be expected to coincide.
_TELLING = 10.0
_SUSPICIOUS = 1.4


class IdPair(NamedTuple):
    columns: tuple[int, int]
    is_sure: bool
    has_text: bool


class _Candidate(NamedTuple):
    column: int
    codes: Indices
    distinct: int
    is_text: bool
    is_named: bool

    def chance(self) -> float:
        """Return the chance that two rows have the same value."""
        return float(((np.bincount(self.codes) / len(self.codes)) ** 2).sum())

    def is_grouped(self) -> bool:
        return bool(np.count_nonzero(np.diff(self.codes)) < self.distinct <= len(self.codes) / 2)


def id_pair(sheet: Sheet, known: Collection[int], excluded: Collection[int]) -> IdPair | None:
    """Find the two columns that are most like ids. They include the `known` ones."""
    columns = [at for at in range(len(sheet.columns)) if at not in excluded]
    candidates = [one for at in columns if (one := _candidate(sheet, at, at in known))]
    pairs = [pair for pair in itertools.combinations(candidates, 2) if set(known) <= {one.column for one in pair}]
    # Ids fill their grid of pairs more densely than a column of costs would.
    pairs.sort(
        key=lambda pair: (
            -sum(one.is_named for one in pair),
            pair[0].distinct * pair[1].distinct,
            -sum(one.is_text for one in pair),
        )
    )
    for first, second in pairs:
        rows = len(first.codes)
        if len(np.unique(first.codes * second.distinct + second.codes)) < 0.99 * rows:
            continue
        expected = rows * (rows - 1) / 2 * first.chance() * second.chance()
        is_whole_grid = rows == first.distinct * second.distinct >= 6
        is_sorted = rows >= 8 and expected >= 3 and (first.is_grouped() or second.is_grouped())
        has_text = (first.is_text or second.is_text) and 3 * max(first.distinct, second.distinct) <= 2 * rows
        is_sure = has_text or first.is_named or second.is_named or is_whole_grid or is_sorted or expected >= _TELLING
        if is_sure or expected >= _SUSPICIOUS:
            return IdPair((first.column, second.column), is_sure, has_text)
    return None


def _candidate(sheet: Sheet, at: int, is_known: bool) -> _Candidate | None:
    column = sheet.columns[at][:_ROWS_LOOKED_AT]
    encoded = column.dictionary_encode()
    if is_blank(column).any() or not (is_known or 1 < len(encoded.dictionary) < len(column)):
        return None
    values = encoded.dictionary
    is_named = bool(sheet.header and names_an_id(sheet.header[at]))
    is_text = share_numeric(values) < 0.5
    is_whole = pc.all(pc.match_substring_regex(values.cast("string"), r"^\d+(\.0+)?$")).as_py()
    if not (is_text or is_whole or is_named or is_known):
        return None
    return _Candidate(at, encoded.indices.to_numpy().astype(np.int64), len(values), is_text, is_named)
