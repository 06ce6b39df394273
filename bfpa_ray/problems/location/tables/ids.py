"""The ids of sites and customers: those that nearly agree, and matching those of the costs with those of a list.

A *list* is a table of the sites or of the customers, and a *side* is either of those two sets. In matching, `in_costs`
is a side as the table of costs has it, and `listed` is the same side as its list has it.
"""

import re
import string
import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from bfpa_ray.core.arrays import Indices, Mask
from bfpa_ray.core.doubts import refuse_doubtful
from bfpa_ray.core.reading.sheets.sheet import what_is_broken
from bfpa_ray.core.wording import quoted, spell, suggestion
from bfpa_ray.errors import InputError
from bfpa_ray.problems.location.doubts.advice import spell_column
from bfpa_ray.problems.location.tables.names import without_accents

_NUMBER = re.compile(r"0*(?P<whole>\d+)(?:\.(?P<fraction>\d*?)0*)?")
# Without these, `loose_form` changes only the case of ASCII ids. The last is a leading zero, among ids on lines.
_LOOSE_MARKS = (".", "  ", "\n0")
_MOST_SUGGESTED_FROM = 10_000


@dataclass
class SitesOrCustomers:
    """The sites or the customers, as one table has them.

    Attributes:
        role: "site" or "customer".
        ids: None if the table does not name them.
        file_and_line: Given the number of one of them, it names the file and the line that it was read from.
    """

    role: str
    count: int
    ids: list[str] | None
    file_and_line: Callable[[int], str]

    def describe(self, index: int) -> str:
        """Begin a message about one of them."""
        return f"{self.file_and_line(index)}: {self.role} {quoted(self.ids[index]) if self.ids else index}"

    def file(self) -> str:
        return self.file_and_line(0).rpartition(",")[0]

    def labels(self) -> list[str]:
        """Return what users call them: their ids, or else their numbers from 0."""
        return self.ids or [str(index) for index in range(self.count)]

    def where(self, is_kept: Mask) -> "SitesOrCustomers":
        """Keep only some of them."""
        kept = np.flatnonzero(is_kept).tolist()
        ids = self.ids and [self.ids[index] for index in kept]
        return SitesOrCustomers(self.role, len(kept), ids, lambda index: self.file_and_line(kept[index]))

    def as_role(self, role: str) -> "SitesOrCustomers":
        return replace(self, role=role)


def loose_form(name: str) -> str:
    """Return an id without its case, accents, repeated spaces, trailing stop, or zeros that change no number."""
    may_have_idle_zeros = name[:1] == "0" or "." in name
    if may_have_idle_zeros and (number := _NUMBER.fullmatch(name)):
        return f"{number['whole']}.{number['fraction'] or ''}".rstrip(".")
    if not name.isascii():
        name = " ".join(without_accents(name).split())
    elif "  " in name:
        name = " ".join(name.split())
    return name.lower().rstrip(". ")


def merged_spellings(ids: list[str], codes: Indices) -> tuple[list[str], Indices]:
    """Make one id of those that are the same text, with accents encoded in two ways. `codes` are indices of `ids`."""
    if unicodedata.is_normalized("NFC", "\n".join(ids)):
        return ids, codes
    first_index: dict[str, int] = {}
    firsts = [first_index.setdefault(unicodedata.normalize("NFC", name), index) for index, name in enumerate(ids)]
    kept, new_codes = np.unique(firsts, return_inverse=True)
    return [ids[index] for index in kept], new_codes[codes]


def refuse_broken_ids(side: SitesOrCustomers) -> None:
    """Refuse an id that is a spreadsheet's error, such as #REF!."""
    ids = side.ids or []
    joined = "\n".join(ids)
    if "#" not in joined and ":" not in joined:
        return
    for index, name in enumerate(ids):
        if name.startswith(("#", "Err:")) and (fault := what_is_broken(name)):
            raise InputError(f"{side.file_and_line(index)}: the {side.role}'s id {fault}")


def doubt_similar_ids(side: SitesOrCustomers) -> None:
    """Ask about two ids that differ only in their case, accents, spaces or zeros."""
    ids = side.ids or []
    twins = _similar_pairs(ids)
    if not twins:
        return
    earlier, later = twins[0]
    more = f" There are {len(twins):,} such pairs." if len(twins) > 1 else ""
    refuse_doubtful(
        f"{side.describe(later)} and {quoted(ids[earlier])} could be one {side.role} or two.{more} "
        "If they are one, spell them alike.",
        "similar-ids",
    )


def _similar_pairs(ids: list[str]) -> list[tuple[int, int]]:
    """Pair each id with the first one that has the same loose form, if that is another."""
    joined = "\n" + "\n".join(ids)
    # A single character is found many times faster than several.
    is_plain = joined.isascii() and not any(mark[-1] in joined and mark in joined for mark in _LOOSE_MARKS)
    # Most lists are plain, and have no letter in both cases. That is far quicker to see than the ids one by one.
    if is_plain and not any(letter in joined and letter.upper() in joined for letter in string.ascii_lowercase):
        return []
    forms = joined[1:].lower().split("\n") if is_plain else [loose_form(name) for name in ids]
    if len(set(forms)) == len(forms):
        return []
    first_index: dict[str, int] = {}
    firsts = [first_index.setdefault(form, index) for index, form in enumerate(forms)]
    return [(first, index) for index, first in enumerate(firsts) if first != index]


def share_within(ids: Sequence[str] | None, listed: Sequence[str] | None) -> float:
    """Return the share of some ids that are among others, at least in their loose form."""
    if not ids or not listed:
        return 0.0
    if set(listed).issuperset(ids):
        return 1.0
    listed_forms = set(map(loose_form, listed))
    return sum(loose_form(name) in listed_forms for name in ids) / len(ids)


def counts_from(ids: Sequence[str] | None) -> int | None:
    """Return 0 or 1, if the ids are that number and the following ones, in order."""
    if not ids or ids[0] not in ("0", "1"):
        return None
    start = int(ids[0])
    return start if all(name == str(number) for number, name in enumerate(ids, start)) else None


def positions_in(in_costs: SitesOrCustomers, listed: SitesOrCustomers, notes: list[str]) -> Indices:
    """Find each listed site's or customer's position among those of the costs; -1 if it has none.

    A match of ids that are not spelt alike is added to `notes`.
    """
    if in_costs.ids is None or listed.ids is None:
        return match_by_position(in_costs, listed)
    if not share_within(in_costs.ids, listed.ids):
        positions = _match_by_number(in_costs.ids, listed.ids)
        if positions is not None:
            notes.append("matched with the costs by the numbers in the ids")
            return positions
        if counts_from(in_costs.ids) == 0:
            return match_by_position(in_costs, listed)
    if counts_from(in_costs.ids) == 0 and counts_from(listed.ids) == 1 and in_costs.count == listed.count:
        notes.append("matched by position with the costs, which count from 0")
        return match_by_position(in_costs, listed)
    return _match_by_id(in_costs, listed, notes)


def match_by_position(in_costs: SitesOrCustomers, listed: SitesOrCustomers) -> Indices:
    """Match a list with the costs row by row, or refuse it if it has another length."""
    if in_costs.count != listed.count:
        raise InputError(
            f"{listed.file_and_line(listed.count - 1)}: the list ends with {listed.count} {listed.role}s, but the "
            f"costs have {in_costs.count}. If the costs' first row or their sides are misread, "
            f"give {spell('header')} or "
            f"{spell('rows')}."
        )
    return np.arange(listed.count)


def _match_by_id(in_costs: SitesOrCustomers, listed: SitesOrCustomers, notes: list[str]) -> Indices:
    """Match equal ids, and then each of the rest with the only free one that has the same loose form."""
    assert in_costs.ids is not None and listed.ids is not None
    row_of = {name: row for row, name in enumerate(listed.ids)}
    rows = np.array([row_of.get(name, -1) for name in in_costs.ids], np.int64)
    is_listed = rows >= 0
    positions = np.full(listed.count, -1)
    positions[rows[is_listed]] = np.flatnonzero(is_listed)
    unlisted = np.flatnonzero(~is_listed).tolist()
    if not unlisted:
        return positions

    free_rows: dict[str, list[int]] = {}
    for row in np.flatnonzero(positions < 0).tolist():
        free_rows.setdefault(loose_form(listed.ids[row]), []).append(row)
    for position in unlisted:
        name = in_costs.ids[position]
        alike = free_rows.pop(loose_form(name), [])
        if len(alike) != 1:
            raise InputError(
                f"{in_costs.describe(position)} is not in {listed.file()}."
                f"{suggestion(name, listed.ids[:_MOST_SUGGESTED_FROM])} If another column there has the ids, give "
                f"{spell_column(in_costs.role, 'NAME')}; with {spell_column(in_costs.role, '')} the rows are matched "
                "by position."
            )
        positions[alike[0]] = position
        if position == unlisted[0]:
            more = f", and likewise for {len(unlisted) - 1:,} more" if len(unlisted) > 1 else ""
            notes.append(f"{quoted(listed.ids[alike[0]])} is {quoted(name)} of the costs{more}")
    return positions


def _match_by_number(cost_ids: list[str], listed_ids: list[str]) -> Indices | None:
    """Match ids by their numbers, where one file has "Depot 7" and the other plain 7."""
    if not (all(map(str.isdecimal, cost_ids)) or all(map(str.isdecimal, listed_ids))):
        return None
    position_of = _index_by_number(cost_ids)
    row_of = _index_by_number(listed_ids)
    if position_of is None or row_of is None or position_of.keys() != row_of.keys():
        return None
    return np.array([position_of[number] for number in row_of])


def _index_by_number(ids: list[str]) -> dict[int, int] | None:
    """Map the number in each id to that id's index; or return None, unless each id has one number of its own."""
    numbers_in_each = [re.findall(r"\d{1,18}", name) for name in ids]
    if any(len(numbers) != 1 for numbers in numbers_in_each):
        return None
    index_of = {int(number): index for index, (number,) in enumerate(numbers_in_each)}
    return index_of if len(index_of) == len(ids) else None
