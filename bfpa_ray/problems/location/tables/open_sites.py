"""A column that marks sites as open already.

A *role* is what a column holds, and that column's is "open". A table's `side` is the sites that it lists.
"""

from collections.abc import Collection

from bfpa_ray.core.doubts import refuse_doubtful
from bfpa_ray.core.reading.sheets.sheet import texts_of
from bfpa_ray.core.wording import quoted, spell
from bfpa_ray.errors import InputError
from bfpa_ray.problems.location.doubts.advice import spell_column
from bfpa_ray.problems.location.tables.names import meanings_of, without_accents
from bfpa_ray.problems.location.tables.place_table import PlaceTable
from bfpa_ray.problems.location.tables.vocabulary import Meaning

_YES = {"1", "true", "yes", "y", "x", "ja", "oui", "si", "sim", "tak", "evet"}
_YES |= {"open", "opened", "existing", "required", "mandatory", "forced", "fixed", "active", "current", "operating"}
_NO = {"", "0", "false", "no", "n", "-", "nein", "nee", "non", "nao", "nie", "hayir"}
_NO |= {"candidate", "new", "optional", "potential", "possible", "proposed", "inactive", "closed"}
_MOST_STATES = 4  # A column with more different words than this is something else.


def rows_marked_open(table: PlaceTable, closed: Collection[str]) -> list[int]:
    """Find the open sites by the column chosen for that. `closed` has the ids of those that are ruled out."""
    if "open" not in table:
        return []
    words = _words_in(table, table.roles["open"])
    for row, word in enumerate(words):
        if word not in _YES and word not in _NO:
            raise InputError(
                f"{table.describe_cell('open', row)} is {quoted(word)}; it must be yes, no, 1, 0 or empty. Or name "
                f"the sites with {spell('open')} instead."
            )
    labels = table.side().labels()
    unclear = [row for row, word in enumerate(words) if word == "closed" and labels[row] not in closed]
    if unclear:
        refuse_doubtful(
            f'{table.describe_cell("open", unclear[0])} is "closed", which is read as not open yet, but free to open. '
            f"To rule such sites out, name them with {spell('closed')}.",
            "closed-may-open",
        )
    return [row for row, word in enumerate(words) if word in _YES]


def doubt_unused_states(table: PlaceTable) -> None:
    """Ask about an unused column whose name and cells both seem to mark sites as open or closed."""
    for column in table.unused():
        meanings = meanings_of(table.header[column])
        if Meaning.OPEN not in meanings or Meaning.COST in meanings:
            continue
        states = set(_words_in(table, column))
        if len(states) > _MOST_STATES or not states & {*_YES, "closed"}:
            continue
        cure = f"name them with {spell('open')} and {spell('closed')}"
        if states <= _YES | _NO:
            cure = f"give {spell_column('open', table.sheet.choice(column))}, or {cure}"
        refuse_doubtful(
            f"{table.sheet.path}: {table.sheet.label(column)} may mark sites that are open already, or ruled out. "
            f"If so, {cure}; {spell_column('open', '')} goes without."
        )


def _words_in(table: PlaceTable, column: int) -> list[str]:
    return [without_accents(text).removesuffix(".0") for text in texts_of(table.sheet.columns[column])]
