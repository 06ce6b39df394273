"""Ids that nearly agree, and matching those of the costs with those of a list."""

import re
import string
import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from bfpa_ray.core.arrays import Indices, Mask
from bfpa_ray.core.doubts import doubt
from bfpa_ray.core.reading.sheets.sheet import what_is_broken
from bfpa_ray.errors import InputError, quoted, suggestion
from bfpa_ray.problems.location.tables.names import without_accents

_NUMBER = re.compile(r"0*(\d+)(?:\.(\d*?)0*)?")
_MARKS_TO_LOOK_INTO = (".", "  ", "\n0")


@dataclass
class Side:
    """The sites or the customers."""

    role: str
    count: int
    ids: list[str] | None
    place: Callable[[int], str]

    def describe(self, at: int) -> str:
        return f"{self.place(at)}: {self.role} {quoted(self.ids[at]) if self.ids else at}"

    def file(self) -> str:
        return self.place(0).rpartition(",")[0]

    def where(self, is_kept: Mask) -> "Side":
        """Keep only some of them."""
        kept = np.flatnonzero(is_kept).tolist()
        return Side(self.role, len(kept), self.ids and [self.ids[at] for at in kept], lambda at: self.place(kept[at]))

    def as_role(self, role: str) -> "Side":
        return replace(self, role=role)


def loosely(name: str) -> str:
    """Return an id without its case, accents, repeated spaces, trailing stop, or zeros that change no number."""
    if (name[:1] == "0" or "." in name) and (number := _NUMBER.fullmatch(name)):
        return f"{number[1]}.{number[2] or ''}".rstrip(".")
    if not name.isascii():
        name = " ".join(without_accents(name).split())
    elif "  " in name:
        name = " ".join(name.split())
    return name.lower().rstrip(". ")


def merged_spellings(ids: list[str], codes: Indices) -> tuple[list[str], Indices]:
    """Make one id of those that are the same text, with accents encoded in two ways. `codes` are places in `ids`."""
    if unicodedata.is_normalized("NFC", "\n".join(ids)):
        return ids, codes
    first: dict[str, int] = {}
    firsts = [first.setdefault(unicodedata.normalize("NFC", name), at) for at, name in enumerate(ids)]
    kept, new_codes = np.unique(firsts, return_inverse=True)
    return [ids[at] for at in kept], new_codes[codes]


def refuse_broken_ids(side: Side) -> None:
    """Refuse an id that is a spreadsheet's error, such as #REF!."""
    joined = "\n".join(side.ids or [])
    if "#" not in joined and ":" not in joined:
        return
    for at, name in enumerate(side.ids or []):
        if name.startswith(("#", "Err:")) and (fault := what_is_broken(name)):
            raise InputError(f"{side.place(at)}: the {side.role}'s id {fault}")


def doubt_similar_ids(side: Side) -> None:
    """Ask about two ids that differ only in their case, accents, spaces or zeros."""
    ids = side.ids or []
    joined = "\n" + "\n".join(ids)
    # A single character is found many times faster than several.
    is_plain = joined.isascii() and not any(mark[-1] in joined and mark in joined for mark in _MARKS_TO_LOOK_INTO)
    # Most lists are plain, and have no letter in both cases. That is far quicker to see than the ids one by one.
    if is_plain and not any(letter in joined and letter.upper() in joined for letter in string.ascii_lowercase):
        return
    keys = joined[1:].lower().split("\n") if is_plain else [*map(loosely, ids)]
    if len(set(keys)) == len(keys):
        return
    first: dict[str, int] = {}
    twins = [(first[key], at) for at, key in enumerate(keys) if first.setdefault(key, at) != at]
    earlier, later = twins[0]
    more = f" There are {len(twins):,} such pairs." if len(twins) > 1 else ""
    doubt(
        f"{side.describe(later)} and {quoted(ids[earlier])} could be one {side.role} or two.{more} "
        "If they are one, spell them alike.",
        "similar-ids",
    )


def share_within(ids: Sequence[str] | None, listed: Sequence[str] | None) -> float:
    """Return the share of some ids that are among others."""
    if not ids or not listed:
        return 0.0
    if (known := set(listed)).issuperset(ids):
        return 1.0
    known = set(map(loosely, listed))
    return sum(loosely(name) in known for name in ids) / len(ids)


def counts_from(ids: Sequence[str] | None) -> int | None:
    """Return 0 or 1, if the ids are those numbers and the following ones, in order."""
    start = int(ids[0]) if ids and ids[0] in ("0", "1") else None
    return start if ids and start is not None and all(name == str(at) for at, name in enumerate(ids, start)) else None


def positions_in(costs: Side, listed: Side, notes: list[str]) -> Indices:
    """Find each listed site's or customer's place among those of the costs; -1 if it has none.

    A match of ids that are not spelt alike is added to `notes`.
    """
    if costs.ids is None or listed.ids is None:
        return by_position(costs, listed)
    if not set(listed.ids).issuperset(costs.ids) and not share_within(costs.ids, listed.ids):
        if (numbered := _by_number(costs, listed)) is not None:
            notes.append("matched with the costs by the numbers in the ids")
            return numbered
        if counts_from(costs.ids) == 0:
            return by_position(costs, listed)
    if counts_from(costs.ids) == 0 and counts_from(listed.ids) == 1 and costs.count == listed.count:
        notes.append("matched by position with the costs, which count from 0")
        return by_position(costs, listed)
    rows = {name: row for row, name in enumerate(listed.ids)}
    strangers = {name: at for at, name in enumerate(costs.ids) if name not in rows}
    positions = np.full(listed.count, -1)
    positions[[rows[name] for name in costs.ids if name in rows]] = [
        at for at, name in enumerate(costs.ids) if name in rows
    ]
    free: dict[str, list[int]] = {}
    for row in np.flatnonzero(positions < 0).tolist() if strangers else ():
        free.setdefault(loosely(listed.ids[row]), []).append(row)
    for name, at in strangers.items():
        alike = free.pop(loosely(name), [])
        if len(alike) != 1:
            raise InputError(
                f"{costs.describe(at)} is not in {listed.file()}.{suggestion(name, listed.ids[:10_000])} If another "
                f"column there has the ids, give --columns {costs.role}=NAME; with --columns {costs.role}= the rows "
                "are matched by position."
            )
        positions[alike[0]] = at
        if at == next(iter(strangers.values())):
            more = f", and likewise for {len(strangers) - 1:,} more" if len(strangers) > 1 else ""
            notes.append(f"{quoted(listed.ids[alike[0]])} is {quoted(name)} of the costs{more}")
    return positions


def by_position(costs: Side, listed: Side) -> Indices:
    if costs.count != listed.count:
        raise InputError(
            f"{listed.place(listed.count - 1)}: the list ends with {listed.count} {listed.role}s, but the costs have "
            f"{costs.count}. If the costs' first row or their sides are misread, give --header or --rows."
        )
    return np.arange(listed.count)


def _by_number(costs: Side, listed: Side) -> Indices | None:
    """Match ids by their numbers, where one file has "Depot 7" and the other plain 7."""
    numbers = [[re.findall(r"\d{1,18}", name) for name in side.ids or ()] for side in (costs, listed)]
    if any(len(found) != 1 for side in numbers for found in side):
        return None
    if not any(all(map(str.isdecimal, side.ids or ())) for side in (costs, listed)):
        return None
    own, theirs = ({int(found[0]): at for at, found in enumerate(side)} for side in numbers)
    if len(own) < costs.count or len(theirs) < listed.count or own.keys() != theirs.keys():
        return None
    return np.array([own[number] for number in theirs])
