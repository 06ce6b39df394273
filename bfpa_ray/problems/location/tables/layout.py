"""Telling a long table of costs, which has a row for each pair, from a matrix.

Either its header names the ids, or two of its columns repeat and yet no two rows have the same pair.

A *role* is what a column holds, such as "site" for the sites' ids. The evidence for it is, from weak to strong: the
cells, the *words* in the column's name, a *usual name* that is listed for the role, and the user's choice. `chosen` has
the user's name of a column for some roles; an empty name switches a role off.
"""

import itertools
from collections.abc import Collection
from typing import NamedTuple

import numpy as np
import pyarrow.compute as pc

from bfpa_ray.core.arrays import Indices
from bfpa_ray.core.doubts import refuse_doubtful
from bfpa_ray.core.reading.sheets.numbers import share_numeric
from bfpa_ray.core.reading.sheets.sheet import Sheet, is_blank
from bfpa_ray.core.wording import spell
from bfpa_ray.errors import InputError
from bfpa_ray.problems.location.doubts.advice import spell_column
from bfpa_ray.problems.location.tables.margins import is_margin_name
from bfpa_ray.problems.location.tables.names import names_an_id
from bfpa_ray.problems.location.tables.record_table import RecordTable
from bfpa_ray.problems.location.tables.roles import (
    COST_ROLES,
    ID_ROLES,
    Choices,
    Evidence,
    Match,
    below_title,
    matching_columns,
    with_header,
)
from bfpa_ray.problems.location.tables.spec import Tables

_MOST_COLUMNS = 30  # A wider table is a matrix, unless usual names or the user say otherwise.
_ROWS_LOOKED_AT = 200_000
# In a matrix of unrelated numbers, so many pairs would be expected to coincide.
_TELLING_COINCIDENCES = 10.0
_SUSPICIOUS_COINCIDENCES = 1.4


class _IdPair(NamedTuple):
    """Two columns that behave like the ids of a long table."""

    columns: tuple[int, int]
    is_sure: bool  # Whether a matrix would hardly look so by chance.
    has_text: bool  # Whether one of them has words, and both repeat often.


class _Candidate(NamedTuple):
    """A column that could hold ids."""

    column: int
    codes: Indices  # For each row, which of the distinct values it has.
    n_distinct: int
    is_text: bool
    is_named: bool  # Whether its name is that of an id.

    def chance_of_agreeing(self) -> float:
        """Return the chance that two rows have the same value."""
        shares = np.bincount(self.codes) / len(self.codes)
        return float((shares**2).sum())

    def is_grouped(self) -> bool:
        """Tell whether its values repeat, and equal ones stand together."""
        changes = np.count_nonzero(np.diff(self.codes))
        return bool(changes < self.n_distinct <= len(self.codes) / 2)


def as_long_table(sheet: Sheet, options: Tables, chosen: Choices) -> RecordTable | None:
    """Read a sheet as a row for each pair, or return None if it is a matrix."""
    if options.header and sheet.header is None:
        body = below_title(sheet)
        sheet = body.under_header(0) if options.header == "yes" else body.numbered()
    sheet = with_header(sheet, "costs", chosen)
    width = len(sheet.columns)
    # A table of sites or of customers may have its ids switched off, to match it by position. A long table may not.
    chosen_here = {role: name for role, name in chosen.items() if name or role not in ID_ROLES}
    matches = matching_columns(sheet.header or [], "costs", chosen_here, by_words=width <= _MOST_COLUMNS)

    is_named = _names_a_long_table(matches)
    if not is_named:
        are_ids_switched_off = all(chosen.get(role) == "" for role in ID_ROLES)
        if are_ids_switched_off or not 3 <= width <= _MOST_COLUMNS:
            return None
        if any(len(matches[role].columns) > 1 for role in ID_ROLES if role in matches):
            matches = {role: match for role, match in matches.items() if role not in ID_ROLES}
    table = RecordTable(sheet, matches, options.decimal)
    has_both_ids = all(role in table for role in ID_ROLES) or _assign_missing_ids(table, is_named)
    return table if has_both_ids else None


def _names_a_long_table(matches: dict[str, Match]) -> bool:
    """Tell whether a header names both ids, or leaves no doubt of one id and of the cost."""
    sure_roles = {role for role, match in matches.items() if match.evidence > Evidence.WORDS}
    has_id_and_cost = not sure_roles.isdisjoint(ID_ROLES) and not sure_roles.isdisjoint(COST_ROLES)
    return has_id_and_cost or all(role in matches for role in ID_ROLES)


def _assign_missing_ids(table: RecordTable, is_named: bool) -> bool:
    """Give the id roles that are free to the columns that behave like ids, and tell whether there are such columns.

    Which of the two has the sites is settled later. `is_named` says that the header shows it to be a long table.
    """
    sheet = table.sheet
    missing_roles = [role for role in ID_ROLES if role not in table]
    known_id_columns = [table.roles[role] for role in ID_ROLES if role in table]
    # A matrix may have a column of the sites' unit costs beside it, which is a margin.
    may_be_a_margin = "cost" in table and is_margin_name(table.name_of("cost"), "unit_cost")
    if (not is_named or may_be_a_margin) and any(
        len(sheet.columns[column].unique()) == len(sheet) for column in known_id_columns
    ):
        return False  # These are the labels of a matrix's rows.

    pair = _likeliest_id_pair(
        sheet, known_id_columns, [column for role, column in table.roles.items() if role not in ID_ROLES]
    )
    if pair is None:
        if is_named:
            role = missing_roles[0]
            raise InputError(f"{table.describe_header()}, and none is the {role}. Give {spell_column(role, 'NAME')}.")
        return False

    amounts = [column for column in table.unused_numeric_columns() if column not in pair.columns]
    has_cost = table.has_any(*COST_ROLES) or len(amounts) == 1 or (not amounts and "demand" in table)
    if not (is_named or pair.has_text or (pair.is_sure and has_cost)):
        if pair.is_sure or has_cost:
            _doubt_layout(sheet, pair)
        return False
    free_columns = [column for column in pair.columns if column not in known_id_columns]
    for role, column in zip(missing_roles, free_columns, strict=True):
        table.assign(role, column)
    return True


def _doubt_layout(sheet: Sheet, pair: _IdPair) -> None:
    first, second = pair.columns
    as_pairs = spell("columns", f"site={sheet.choice(first)},customer={sheet.choice(second)},cost=NAME")
    refuse_doubtful(
        f"{sheet.path}: could be a matrix, or {sheet.label(first)} and {sheet.label(second)} could be ids. If each "
        f"row is a pair, give {as_pairs}; {spell('columns', 'site=,customer=')} takes it as a matrix."
    )


def _likeliest_id_pair(sheet: Sheet, known_id_columns: Collection[int], excluded: Collection[int]) -> _IdPair | None:
    """Find the two columns that are most like ids. They include the known ones."""
    columns = [column for column in range(len(sheet.columns)) if column not in excluded]
    candidates = filter(None, (_as_candidate(sheet, column, column in known_id_columns) for column in columns))
    for first, second in sorted(itertools.combinations(candidates, 2), key=_likeliest_first):
        if set(known_id_columns) <= {first.column, second.column} and (pair := _as_id_pair(first, second)):
            return pair
    return None


def _as_candidate(sheet: Sheet, column: int, is_known: bool) -> _Candidate | None:
    """Describe a column, if it could hold ids: it is full, it repeats, and it has words or whole numbers."""
    cells = sheet.columns[column][:_ROWS_LOOKED_AT]
    encoded = cells.dictionary_encode()
    values = encoded.dictionary
    if is_blank(cells).any() or not (is_known or 1 < len(values) < len(cells)):
        return None
    is_named = bool(sheet.header and names_an_id(sheet.header[column]))
    is_text = share_numeric(values) < 0.5
    is_whole = pc.all(pc.match_substring_regex(values.cast("string"), r"^\d+(\.0+)?$")).as_py()
    if not (is_text or is_whole or is_named or is_known):
        return None
    return _Candidate(column, encoded.indices.to_numpy().astype(np.int64), len(values), is_text, is_named)


def _likeliest_first(pair: tuple[_Candidate, _Candidate]) -> tuple[int, int, int]:
    first, second = pair
    # Ids fill their grid of pairs more densely than a column of costs would.
    grid_size = first.n_distinct * second.n_distinct
    return -(first.is_named + second.is_named), grid_size, -(first.is_text + second.is_text)


def _as_id_pair(first: _Candidate, second: _Candidate) -> _IdPair | None:
    """Judge two columns. Ids repeat no pair, even though chance alone would make some pairs coincide."""
    n_rows = len(first.codes)
    distinct_pairs = len(np.unique(first.codes * second.n_distinct + second.codes))
    if distinct_pairs < 0.99 * n_rows:
        return None
    coincidences = n_rows * (n_rows - 1) / 2 * first.chance_of_agreeing() * second.chance_of_agreeing()
    is_whole_grid = n_rows == first.n_distinct * second.n_distinct >= 6
    is_sorted = n_rows >= 8 and coincidences >= 3 and (first.is_grouped() or second.is_grouped())
    has_text = (first.is_text or second.is_text) and 3 * max(first.n_distinct, second.n_distinct) <= 2 * n_rows
    is_sure = (
        has_text
        or first.is_named
        or second.is_named
        or is_whole_grid
        or is_sorted
        or coincidences >= _TELLING_COINCIDENCES
    )
    if not is_sure and coincidences < _SUSPICIOUS_COINCIDENCES:
        return None
    return _IdPair((first.column, second.column), is_sure, has_text)
