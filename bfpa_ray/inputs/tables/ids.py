"""Ids that nearly agree, and matching those of the costs with those of a list."""

import re
import string
import unicodedata
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from bfpa_ray.arrays import Indices
from bfpa_ray.errors import InputError, quoted, suggestion
from bfpa_ray.inputs.tables.names import without_accents
from bfpa_ray.inputs.tables.sheet import what_is_broken
from bfpa_ray.wording import logger

_NUMBER = re.compile(r"0*(\d+)(?:\.(\d*?)0*)?")
_MARKS_TO_LOOK_INTO = (".", "  ", "\n0", "\n#", "\nErr:")

log = logger(__name__)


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

    def as_role(self, role: str) -> "Side":
        return replace(self, role=role)


def loosely(name: str) -> str:
    """Return an id without its case, accents, repeated spaces, trailing stop, or zeros that change no number."""
    if (name[:1] == "0" or "." in name) and (number := _NUMBER.fullmatch(name)):
        return f"{number[1]}.{number[2] or ''}".rstrip(".")
    if not name.isascii():
        with suppress(UnicodeError):  # UTF-8 that was once read as Windows-1252.
            name = name.encode("cp1252").decode()
        name = " ".join(without_accents(name).split())
    elif "  " in name:
        name = " ".join(name.split())
    return name.lower().rstrip(". ")


def check_ids(side: Side) -> None:
    ids, joined = side.ids or [], "\n" + "\n".join(side.ids or [])
    # A single character is found many times faster than several.
    is_plain = joined.isascii() and not any(mark[-1] in joined and mark in joined for mark in _MARKS_TO_LOOK_INTO)
    # Most lists are plain, and have no letter in both cases. That is far quicker to see than the ids one by one.
    if is_plain and not any(letter in joined and letter.upper() in joined for letter in string.ascii_lowercase):
        return
    if is_plain and len(set(joined[1:].lower().split("\n"))) == len(ids):
        return
    for at, name in enumerate(ids):
        if name.startswith(("#", "Err:")) and (fault := what_is_broken(name)):
            raise InputError(f"{side.place(at)}: the {side.role}'s id {fault}")
    if len(set(keys := [*map(loosely, ids)])) == len(ids):
        return
    first: dict[str, int] = {}
    twins = [(first[key], at) for at, key in enumerate(keys) if first.setdefault(key, at) != at]
    earlier, later = (ids[at] for at in twins[0])
    unseen = unicodedata.normalize("NFKC", earlier) == unicodedata.normalize("NFKC", later)
    log.warning(
        "%s and %s%s are read as two %ss. If they are one, spell them alike.%s",
        side.describe(twins[0][1]),
        quoted(earlier),
        ", whose accents are encoded differently," * unseen,
        side.role,
        f" There are {len(twins):,} such pairs." * (len(twins) > 1),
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


def positions_in(costs: Side, listed: Side) -> Indices:
    """Find each listed site's or customer's place among those of the costs; -1 if it has none."""
    if costs.ids is None or listed.ids is None:
        return by_position(costs, listed)
    if not set(listed.ids).issuperset(costs.ids) and not share_within(costs.ids, listed.ids):
        if (numbered := _by_number(costs, listed)) is not None:
            return numbered
        if counts_from(costs.ids) == 0:
            return by_position(costs, listed)
    if counts_from(costs.ids) == 0 and counts_from(listed.ids) == 1 and costs.count == listed.count:
        log.warning(
            "%s counts from 0 and %s from 1, so they are matched by position. --columns %s= confirms that.",
            *(costs.file(), listed.file(), costs.role),
        )
        return by_position(costs, listed)
    rows = {name: row for row, name in enumerate(listed.ids)}
    strangers = {name: at for at, name in enumerate(costs.ids) if name not in rows}
    positions = np.full(listed.count, -1)
    positions[[rows[name] for name in costs.ids if name in rows]] = [
        at for at, one in enumerate(costs.ids) if one in rows
    ]
    free = {loosely(name): row for name, row in rows.items() if positions[row] < 0} if strangers else {}
    for name, at in strangers.items():
        if (row := free.pop(loosely(name), None)) is None:
            near = suggestion(name, listed.ids[:10_000]).replace("?", "", 1)
            raise InputError(
                f"{costs.describe(at)} is not in {listed.file()}.{near and near + '?'} If another column there has the "
                f"ids, give --columns {costs.role}=NAME; with --columns {costs.role}= the rows are matched by position."
            )
        positions[row] = at
        if at == next(iter(strangers.values())):
            more = f", and likewise for {len(strangers) - 1:,} more" * (len(strangers) > 1)
            log.warning(
                "%s is taken to be %s of %s%s.", costs.describe(at), quoted(listed.ids[row]), listed.file(), more
            )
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
    assert listed.ids
    log.warning(
        "%s is taken to be %s of %s, and so on by their numbers. With --columns %s= they are matched by position.",
        *(costs.describe(0), quoted(listed.ids[theirs[next(iter(own))]]), listed.file(), costs.role),
    )
    return np.array([own[number] for number in theirs])
