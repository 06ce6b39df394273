"""The table that lists the sites, or the one that lists the customers.

A *place* is one site or customer, and a *side* is all the sites or all the customers.

A *role* is what a column holds, such as "demand", or "site" for the sites' ids. The evidence for it is, from weak to
strong: the cells, the *words* in the column's name, a *usual name* that is listed for the role, and the user's choice.
`chosen` has the user's name of a column for some roles; an empty name switches a role off.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pyarrow.compute as pc

from bfpa_ray.core.arrays import Floats, Indices
from bfpa_ray.core.doubts import refuse_doubtful
from bfpa_ray.core.reading.gis.shapes import holds_places
from bfpa_ray.core.reading.sheets.numbers import looks_numeric, share_numeric
from bfpa_ray.core.reading.sheets.sheet import Sheet, is_blank, texts_of
from bfpa_ray.core.wording import quoted
from bfpa_ray.errors import InputError
from bfpa_ray.problems.location.doubts.advice import spell_column
from bfpa_ray.problems.location.tables.ids import (
    SitesOrCustomers,
    counts_from,
    match_by_position,
    positions_in,
    share_within,
)
from bfpa_ray.problems.location.tables.names import ONLY_COLUMN, names_an_id
from bfpa_ray.problems.location.tables.record_table import RecordTable
from bfpa_ray.problems.location.tables.roles import (
    AXIS_ROLES,
    POINT_ROLES,
    Choices,
    Evidence,
    Match,
    matching_columns,
    with_header,
)


class PlaceTable(RecordTable):
    """A table of sites or of customers. Several rows of one customer are one customer, with all their demand.

    Its ids may still change while it is matched with the costs. After that, `group_rows` must be called before
    anything is read by place.

    Attributes:
        role: "site" or "customer", which is also the role of its column of ids.
    """

    _place_of_row: Indices
    _first_rows: Indices  # Of each place.
    _repeats: Indices  # The rows that are not the first of their place.

    def __init__(self, sheet: Sheet, role: str, chosen: Choices, decimal: str | None) -> None:
        headed, matches = _header_and_matches(sheet, role, chosen)
        super().__init__(headed, matches, decimal)
        self.role = role
        self._are_ids_switched_off = chosen.get(role) == ""
        self._is_matched_by_position = False
        self._drop_lone_axes()
        if not self.has_any("x", "latitude", *POINT_ROLES):
            self._guess_points()
        if not self._are_ids_switched_off:
            self._guess_ids()

    def side(self) -> SitesOrCustomers:
        """Return the sites or the customers that it lists."""
        if self.role not in self:
            return SitesOrCustomers(self.role, len(self.sheet), None, self.sheet.file_and_line)
        return self.ids(self.role).side

    def shape_column(self) -> int | None:
        """Find the column that the file declares to hold its shapes."""
        return self.header.index(self.sheet.geometry) if self.sheet.geometry in self.header else None

    def describe_reading(self) -> str:
        by_position = "matched with the costs by position" if self._is_matched_by_position else ""
        return "; ".join(filter(None, [super().describe_reading(), by_position]))

    # Roles that names do not settle

    def _drop_lone_axes(self) -> None:
        """Take back a coordinate that only words suggested, if no column has the other one."""
        for first, second in (("x", "y"), ("y", "x"), ("latitude", "longitude"), ("longitude", "latitude")):
            if self.is_found_by_words(first) and second not in self:
                self.drop(first)

    def _guess_points(self) -> None:
        """Look for a column that holds shapes, or both coordinates in each cell."""
        column = self.shape_column()
        if column is None:
            column = next((unused for unused in self.unused() if holds_places(self.sheet.columns[unused])), None)
        if column is not None:
            self.assign("xy", column)

    def _guess_ids(self) -> None:
        """Guess which column has the ids. A column that no usual name marks must tell the rows apart."""
        if self.is_found_by_words(self.role) and "demand" not in self and not self._is_unique(self.roles[self.role]):
            self.drop(self.role)
        if self.role in self:
            return
        unique = [column for column in self.unused() if column != self.shape_column() and self._is_unique(column)]
        likely = [column for column in unique if names_an_id(self.header[column])]
        likely = likely or [column for column in unique if self._is_text(column)]
        if likely:
            self.assign(self.role, likely[0])

    def _is_unique(self, column: int) -> bool:
        cells = self.sheet.columns[column]
        return not is_blank(cells).any() and pc.count_distinct(cells).as_py() == len(cells)

    def _is_text(self, column: int) -> bool:
        return share_numeric(self.sheet.columns[column]) < 0.5

    # Matching with the costs

    def has_all(self, ids: list[str] | None) -> bool:
        """Tell whether a column that could hold its ids has all of these."""
        return self._column_with_all(ids) is not None

    def match_with(self, in_costs: SitesOrCustomers) -> tuple[Indices, SitesOrCustomers]:
        """Find each place's position among the costs, and return those with the places.

        `in_costs` is this side as the table of costs has it. The ids are those of whichever column the costs use.
        """
        if self.evidence.get(self.role) != Evidence.CHOSEN:
            column = self._column_with_all(in_costs.ids)
            if column is not None and column != self.roles.get(self.role):
                self.assign(self.role, column)
        side = self.side()
        if in_costs.ids and side.ids:
            try:
                return positions_in(in_costs, side, self.notes), side
            except InputError:
                is_only_a_guess = self.evidence[self.role] <= Evidence.WORDS
                if not is_only_a_guess or share_within(in_costs.ids, side.ids) or in_costs.count != len(self.sheet):
                    raise
            self.drop(self.role)  # That column has none of the ids, so the guess was wrong.
            side = self.side()
        positions = match_by_position(in_costs, side)
        self._doubt_order(in_costs, side)
        self._is_matched_by_position = True
        return positions, replace(side, ids=side.ids or in_costs.ids)

    def _column_with_all(self, ids: list[str] | None) -> int | None:
        """Find a column that could hold its ids and has all of these. The present column of ids is preferred."""
        if not ids or self._are_ids_switched_off:
            return None
        if self.role in self and share_within(ids, self.side().ids) == 1:
            return self.roles[self.role]
        if self.evidence.get(self.role) == Evidence.CHOSEN:
            return None
        # A column that only counts the rows comes last, and is no reason to give up the ids that there are.
        for column in sorted(filter(self._could_hold_ids, self.unused()), key=self.is_row_numbering):
            if self.role in self and self.is_index(column):
                continue
            if share_within(ids, texts_of(self.sheet.columns[column].unique())) == 1:
                return column
        return None

    def _could_hold_ids(self, column: int) -> bool:
        may_repeat = "demand" in self and self._is_text(column) and not is_blank(self.sheet.columns[column]).any()
        return may_repeat or self._is_unique(column)

    def _doubt_order(self, in_costs: SitesOrCustomers, side: SitesOrCustomers) -> None:
        """Ask before rows are matched by position with costs that have ids of their own."""
        # A list of bare numbers has nothing but its order. Any other column may have been meant to name its rows.
        is_confirmed = self._are_ids_switched_off or not self.unused() or side.count == 1
        if in_costs.ids and counts_from(in_costs.ids) is None and not is_confirmed:
            refuse_doubtful(
                f"{self.sheet.path}: has no column with the ids that the costs have, such as "
                f"{quoted(in_costs.ids[0])}. Add one; or, if its rows are in the order of the costs, give "
                f"{spell_column(self.role, '')} to match them so."
            )

    # Places that have several rows

    def group_rows(self) -> None:
        """Find the rows that have the same id, and so are one place."""
        rows = np.arange(len(self.sheet))
        self._place_of_row = self.ids(self.role).codes if self.role in self else rows
        # Places are numbered in order of appearance, so the greatest number so far rises at each one's first row.
        greatest_so_far = np.maximum.accumulate(self._place_of_row)
        self._first_rows = np.flatnonzero(np.diff(greatest_so_far, prepend=-1))
        self._repeats = np.flatnonzero(self._first_rows[self._place_of_row] != rows)

    def tell_namesakes_apart(self, points: Floats) -> None:
        """Add a line's number to names that lie in several places, as many towns' and streets' do.

        With demand, the rows of one name and point stay one customer. Without, each row counts for itself.
        """
        elsewhere = self._repeats_elsewhere(points)
        if not len(elsewhere):
            return
        has_demand = "demand" in self
        shared_names = self._place_of_row[elsewhere if has_demand else self._repeats]
        names = texts_of(self.sheet.columns[self.roles[self.role]])
        first_lines: dict[tuple[object, ...], int] = {}
        for row in np.flatnonzero(np.isin(self._place_of_row, shared_names)).tolist():
            line = self.sheet.lines[row]
            if has_demand:
                line = first_lines.setdefault((names[row], *points[row]), line)
            names[row] += f" ({self.sheet.row_noun} {line})"
        self.notes.append(f"names that several places have get ids like {quoted(names[elsewhere[0]])}")
        self.replace_ids(self.role, names)
        self.group_rows()

    def refuse_repeats(self) -> None:
        """Refuse several rows of one id, unless they have demands to add up."""
        if len(self._repeats) and "demand" not in self:
            raise InputError(f"{self._describe_repeat(self._repeats[0])}. {self._cure_for_repeats()}")

    def points_by_place(self, points: Floats) -> Floats:
        """Turn a point for each row into one for each place. All of a customer's rows must agree."""
        elsewhere = self._repeats_elsewhere(points)
        if len(elsewhere):
            raise InputError(f"{self._describe_repeat(elsewhere[0])}, in another place. {self._cure_for_repeats()}")
        return points[self._first_rows] if len(self._repeats) else np.ascontiguousarray(points)

    def amounts_by_place(self, role: str) -> Floats:
        """Read a role's numbers, and add up those of each place."""
        if len(self._repeats):
            self.notes.append("the demand of each customer's rows is added up")
        return np.bincount(self._place_of_row, self.numbers(role)).astype(float)

    def _repeats_elsewhere(self, points: Floats) -> Indices:
        """Find the rows that have another point than the first row of their id."""
        first_rows = self._first_rows[self._place_of_row[self._repeats]]
        return self._repeats[(points[first_rows] != points[self._repeats]).any(axis=1)]

    def _describe_repeat(self, row: int) -> str:
        name = self.sheet.row(row)[self.roles[self.role]]
        first_line = self.sheet.lines[self._first_rows[self._place_of_row[row]]]
        return (
            f"{self.sheet.file_and_line(row)}: {self.role} {quoted(name)} is on {self.sheet.row_noun} {first_line} too"
        )

    def _cure_for_repeats(self) -> str:
        return (
            f"If these are two, give {spell_column(self.role, 'NAME')} for other ids, or "
            f"{spell_column(self.role, '')} for none."
        )


PlaceTables = Mapping[str, PlaceTable]  # Those that were given, by "site" and "customer".


def _header_and_matches(sheet: Sheet, role: str, chosen: Choices) -> tuple[Sheet, dict[str, Match]]:
    """Find the header of a table of sites or customers, and the columns that it names."""
    table_kind = f"{role}s"
    headed = with_header(sheet, table_kind, chosen)
    matches = matching_columns(headed.header or [], table_kind, chosen)

    is_named = role in matches or any(match.evidence > Evidence.WORDS for match in matches.values())
    is_bare_list = len(sheet.columns) == 1 and not is_named and not sheet.geometry
    if is_bare_list and (is_number := looks_numeric(sheet.columns[0])).any():
        amount = ONLY_COLUMN[table_kind]
        headed = replace(sheet.below(int(is_number.argmax())), header=[""])
        matches = {} if chosen.get(amount) == "" else {amount: Match([0], Evidence.CONTENT)}

    # Columns of coordinates give way to a file's shapes, if there are too many of them, or if they are mere notes, as
    # in a layer of a GIS file.
    axis_columns = sum(len(matches[axis].columns) for axis in AXIS_ROLES if axis in matches)
    are_axes_chosen = any(chosen.get(axis) for axis in AXIS_ROLES)
    if sheet.geometry and (sheet.is_layer or axis_columns > 2) and not are_axes_chosen:
        for axis in AXIS_ROLES:
            matches.pop(axis, None)
    return headed, matches
