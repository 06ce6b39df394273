"""The list of sites, or that of customers."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np
import pyarrow.compute as pc

from bfpa_ray.core.arrays import Floats, Indices
from bfpa_ray.core.doubts import doubt
from bfpa_ray.core.reading.gis.shapes import holds_places
from bfpa_ray.core.reading.sheets.columns import plain
from bfpa_ray.core.reading.sheets.numbers import looks_numeric, share_numeric
from bfpa_ray.core.reading.sheets.sheet import Sheet, is_blank, texts_of
from bfpa_ray.errors import InputError, quoted
from bfpa_ray.problems.location.tables.ids import Side, by_position, counts_from, positions_in, share_within
from bfpa_ray.problems.location.tables.listing import Listing
from bfpa_ray.problems.location.tables.names import INDEX_NAMES, meanings, names_an_id, without_accents
from bfpa_ray.problems.location.tables.roles import POINT_ROLES, Choices, Ground, Match, matching_columns, with_header
from bfpa_ray.problems.location.tables.vocabulary import Meaning

_AXES = ("x", "y", "latitude", "longitude")
_ONLY_COLUMN = {"sites": "fixed_cost", "customers": "demand"}
_YES = {"1", "true", "yes", "y", "x", "ja", "oui", "si", "sim", "tak", "evet"}
_YES |= {"open", "opened", "existing", "required", "mandatory", "forced", "fixed", "active", "current", "operating"}
_NO = {"", "0", "false", "no", "n", "-", "nein", "nee", "non", "nao", "nie", "hayir"}
_NO |= {"candidate", "new", "optional", "potential", "possible", "proposed", "inactive", "closed"}
_MOST_WORDS_OF_A_STATE = 4


class Roster(Listing):
    """A list of sites or of customers. Several rows of one customer are one customer, with all their demand."""

    def __init__(self, sheet: Sheet, kind: str, chosen: Choices, decimal: str | None) -> None:
        self.role = kind.removesuffix("s")
        self._chosen = chosen
        self._is_by_position = False
        headed = with_header(sheet, kind, chosen)
        matches = matching_columns(headed.header or [], kind, chosen)
        is_named = self.role in matches or any(match.ground > Ground.WORDS for match in matches.values())
        is_bare = len(sheet.columns) == 1 and not is_named and not sheet.geometry
        if is_bare and (numeric := looks_numeric(sheet.columns[0])).any():
            only = _ONLY_COLUMN[kind]
            headed = replace(sheet.below(int(numeric.argmax())), header=[""])
            matches = {} if chosen.get(only) == "" else {only: Match([0], Ground.CONTENT)}
        axes = [matches[axis] for axis in _AXES if axis in matches]
        is_unclear = sum(len(match.columns) for match in axes) > 2
        if sheet.geometry and (sheet.is_layer or is_unclear) and not any(map(chosen.get, _AXES)):
            matches = {role: match for role, match in matches.items() if role not in _AXES}
        super().__init__(headed, matches, decimal)
        for pair in (("x", "y"), ("latitude", "longitude")):
            if not all(axis in self for axis in pair):
                for axis in [axis for axis in pair if self.grounds.get(axis) == Ground.WORDS]:
                    self.drop(axis)
        if not self.roles.keys() & {"x", "latitude", *POINT_ROLES}:
            column = self.shape_column()
            if column is None:
                column = next((at for at in self.unused() if holds_places(self.sheet.columns[at])), None)
            if column is not None:
                self.assign("xy", column)
        if chosen.get(self.role) != "":
            self._guess_ids()

    def shape_column(self) -> int | None:
        """Find the column that the file declares to hold its shapes."""
        return self.header.index(self.sheet.geometry) if self.sheet.geometry in self.header else None

    def side(self) -> Side:
        if self.role not in self:
            return Side(self.role, len(self.sheet), None, self.sheet.place)
        return self.ids(self.role)[0]

    def share_of(self, ids: list[str] | None) -> float:
        """Return the share of these ids that its best column for them has."""
        return max((share for share, _ in self._shares(ids)), default=0.0)

    def aligned_with(self, costs: Side) -> tuple[Indices, Side]:
        """Find each entry's place among the costs. The ids are those of whichever column the costs use."""
        if self.grounds.get(self.role) != Ground.CHOSEN:
            share, column = max(self._shares(costs.ids), key=lambda pair: pair[0], default=(0.0, None))
            if share == 1 and column is not None and column != self.roles.get(self.role):
                self.assign(self.role, column)
        side = self.side()
        if costs.ids and side.ids:
            try:
                return positions_in(costs, side, self.notes), side
            except InputError:
                if (
                    self.grounds[self.role] > Ground.WORDS
                    or share_within(costs.ids, side.ids)
                    or costs.count != len(self.sheet)
                ):
                    raise
                self.drop(self.role)
                side = self.side()
        positions = by_position(costs, side)
        # A list of bare numbers has nothing but its order. Any other column may have been meant to name its rows.
        is_confirmed = self._chosen.get(self.role) == "" or not self.unused() or side.count == 1
        if costs.ids and counts_from(costs.ids) is None and not is_confirmed:
            doubt(
                f"{self.sheet.path}: has no column with the ids that the costs have, such as {quoted(costs.ids[0])}. "
                f"Add one; or, if its rows are in the order of the costs, give --columns {self.role}= to match them so."
            )
        self._is_by_position = True
        return positions, replace(side, ids=side.ids or costs.ids)

    def settle(self) -> None:
        """Read the rest of the list, once its ids are known."""
        self.check()
        self._group_rows()

    def tell_namesakes_apart(self, points: Floats) -> None:
        """Add a line's number to names that lie in several places, as many towns' and streets' do.

        With demand, the rows of one name and place stay one customer. Without, each row counts for itself.
        """
        elsewhere = self._differing_repeats(points)
        if not len(elsewhere):
            return
        has_demand = "demand" in self
        repeats = elsewhere if has_demand else self._repeats
        names = texts_of(self.sheet.columns[self.roles[self.role]])
        first_lines: dict[tuple[object, ...], int] = {}
        for row in np.flatnonzero(np.isin(self._owners, self._owners[repeats])).tolist():
            line = self.sheet.lines[row]
            if has_demand:
                line = first_lines.setdefault((names[row], *points[row]), line)
            names[row] += f" ({self.sheet.unit} {line})"
        self.notes.append(f"names that several places have get ids like {quoted(names[elsewhere[0]])}")
        self.rename(self.role, names)
        self._group_rows()

    def refuse_repeats(self) -> None:
        if len(self._repeats) and "demand" not in self:
            raise InputError(f"{self._repeat_in(self._repeats[0])}. {self._other_ids()}")

    def each(self, values: Floats) -> Floats:
        """Return each entry's point, in which all of a customer's rows must agree."""
        for row in self._differing_repeats(values)[:1]:
            raise InputError(f"{self._repeat_in(int(row))}, in another place. {self._other_ids()}")
        return values[self._firsts] if len(self._repeats) else np.ascontiguousarray(values)

    def amounts(self, role: str) -> Floats:
        if len(self._repeats):
            self.notes.append("the demand of each customer's rows is added up")
        return np.bincount(self._owners, self.numbers(role)).astype(float)

    def already_open(self, closed: Collection[str]) -> Indices:
        """Find the open sites by the column chosen for that. `closed` has the ids of those that are ruled out."""
        if "open" not in self:
            return np.zeros(0, np.int64)
        words = self._words_in(self.roles["open"])
        ids = self.side().ids or [*map(str, range(len(words)))]
        for row, word in enumerate(words):
            if word not in _YES and word not in _NO:
                raise InputError(
                    f"{self.describe('open', row)} is {quoted(word)}; it must be yes, no, 1, 0 or empty. Or name "
                    "the sites with --open instead."
                )
        unclear = [row for row, word in enumerate(words) if word == "closed" and ids[row] not in closed]
        if unclear:
            doubt(
                f'{self.describe("open", unclear[0])} is "closed", which is read as not open yet, but free to open. '
                "To rule such sites out, name them with --closed.",
                "closed-may-open",
            )
        return np.flatnonzero([word in _YES for word in words])

    def doubt_unused_states(self) -> None:
        """Ask about a column whose name and cells both seem to mark sites as open or closed."""
        if "open" in self._chosen:
            return
        for at in self.unused():
            named = meanings(self.header[at])
            if Meaning.OPEN not in named or Meaning.COST in named:
                continue
            states = set(self._words_in(at))
            if len(states) <= _MOST_WORDS_OF_A_STATE and states & {*_YES, "closed"}:
                by_column = f"give --columns open={self.sheet.choice(at)}, or " if states <= _YES | _NO else ""
                doubt(
                    f"{self.sheet.path}: {self.sheet.label(at)} may mark sites that are open already, or ruled out. "
                    f"If so, {by_column}name them with --open and --closed; --columns open= goes without."
                )

    def account(self) -> str:
        return "; ".join(filter(None, [super().account(), "matched with the costs by position" * self._is_by_position]))

    def _words_in(self, column: int) -> list[str]:
        return [without_accents(text).removesuffix(".0") for text in texts_of(self.sheet.columns[column])]

    def _repeat_in(self, row: int) -> str:
        name = self.sheet.row(row)[self.roles[self.role]]
        first = self.sheet.lines[self._firsts[self._owners[row]]]
        return f"{self.sheet.place(row)}: {self.role} {quoted(name)} is on {self.sheet.unit} {first} too"

    def _differing_repeats(self, points: Floats) -> Indices:
        firsts = self._firsts[self._owners[self._repeats]]
        return self._repeats[(points[firsts] != points[self._repeats]).any(axis=1)]

    def _group_rows(self) -> None:
        self._owners = self.ids(self.role)[1] if self.role in self else np.arange(len(self.sheet))
        self._firsts = np.flatnonzero(np.diff(np.maximum.accumulate(self._owners), prepend=-1))  # They appear in order.
        self._repeats = np.flatnonzero(self._firsts[self._owners] != np.arange(len(self._owners)))

    def _other_ids(self) -> str:
        return f"If these are two, give --columns {self.role}=NAME for other ids, or --columns {self.role}= for none."

    def _guess_ids(self) -> None:
        """Guess which column has the ids. A column that no usual name marks must tell the rows apart."""
        if self.grounds.get(self.role) == Ground.WORDS and not (
            "demand" in self or self._is_unique(self.roles[self.role])
        ):
            self.drop(self.role)
        if self.role not in self:
            unique = [at for at in self.unused() if at != self.shape_column() and self._is_unique(at)]
            named = [at for at in unique if names_an_id(self.header[at])]
            for column in [*named, *(at for at in unique if share_numeric(self.sheet.columns[at]) < 0.5)][:1]:
                self.assign(self.role, column)

    def _is_unique(self, at: int) -> bool:
        column = self.sheet.columns[at]
        return not is_blank(column).any() and pc.count_distinct(column).as_py() == len(column)

    def _shares(self, ids: list[str] | None) -> list[tuple[float, int]]:
        """Return the share of these ids in each column that could hold ids, the present one first."""
        if not ids or self._chosen.get(self.role) == "":
            return []
        shares = [(share_within(ids, self.side().ids), self.roles[self.role])] if self.role in self else []
        if (shares and shares[0][0] == 1) or self.grounds.get(self.role) == Ground.CHOSEN:
            return shares

        def could_hold_ids(at: int) -> bool:
            column = self.sheet.columns[at]
            may_repeat = "demand" in self and share_numeric(column) < 0.5 and not is_blank(column).any()
            return may_repeat or self._is_unique(at)

        # A column that only counts the rows comes last, and is no reason to give up the ids that there are.
        others = sorted(filter(could_hold_ids, self.unused()), key=self.is_index)
        others = [
            at
            for at in others
            if not (self.role in self and plain(self.header[at]) in INDEX_NAMES and self.is_index(at))
        ]
        return shares + [(share_within(ids, texts_of(self.sheet.columns[at].unique())), at) for at in others]
