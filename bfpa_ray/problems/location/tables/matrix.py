"""Costs as a matrix, with or without labels."""

import math
import re
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np
import pyarrow as pa

from bfpa_ray.core.arrays import Floats
from bfpa_ray.core.doubts import doubt
from bfpa_ray.core.reading.sheets.frames import cell_text
from bfpa_ray.core.reading.sheets.numbers import Field, is_missing, parse
from bfpa_ray.core.reading.sheets.sheet import Sheet, texts_of, what_is_broken
from bfpa_ray.errors import InputError, as_choice, quoted
from bfpa_ray.problems.location.instance import check_size
from bfpa_ray.problems.location.service.matrix import MatrixService
from bfpa_ray.problems.location.tables.gaps import fill_gaps, own_columns
from bfpa_ray.problems.location.tables.ids import Side, counts_from
from bfpa_ray.problems.location.tables.labels import MARGINS, is_margin, side_in_corner, split_labels
from bfpa_ray.problems.location.tables.listing import complaint, refuse_total
from bfpa_ray.problems.location.tables.names import has_role, hints_at, is_known, meanings, side_named
from bfpa_ray.problems.location.tables.network import Network
from bfpa_ray.problems.location.tables.roles import Choices, chosen_columns
from bfpa_ray.problems.location.tables.roster import Roster
from bfpa_ray.problems.location.tables.spec import Tables
from bfpa_ray.problems.location.tables.vocabulary import Meaning

_UNUSED = "unused"
_MOST_LABELS_READ = 200  # For their words.


@dataclass
class Matrix:
    sheet: Sheet
    values: Floats
    row_ids: list[str] | None
    column_ids: list[str] | None
    corner: str
    notes: list[str]
    rows: str | None = None  # What its rows must be, given its margins or the user's choice of columns.
    margins: dict[str, Floats] = field(default_factory=dict)
    obeyed: set[str] = field(default_factory=set)  # The roles that were chosen by name.


def read_matrix(sheet: Sheet, spec: Tables, chosen: Choices) -> Matrix:
    sheet, labels, corner, chosen_side, codes = split_labels(sheet, spec.header, chosen)
    remarks = _remarks_in(sheet)
    unused = [*map(quoted, codes), *map(sheet.label, remarks)]
    notes = [f"not used: {', '.join(unused)}"] if unused else []
    sheet = sheet.without(remarks)
    if not len(sheet) or not sheet.columns:
        raise InputError(f"{sheet.path}: holds labels and no costs.")
    row_ids = None if labels is None else texts_of(labels)
    column_ids = sheet.header
    height = len(sheet)
    refuse_total(row_ids[-1] if row_ids else "", sheet.place(-1))
    refuse_total(column_ids[-1] if column_ids else "", sheet.header_place())
    _refuse_repeats(row_ids, sheet.place)
    _refuse_repeats(column_ids, lambda _: sheet.header_place())

    def describe(at: int) -> str:
        column, row = divmod(at, height)
        return f"{sheet.place(row)}: the cell in column {quoted(column_ids[column]) if column_ids else column + 1}"

    (numbers,), note = parse(sheet, [Field(_flattened(sheet.columns), describe)], spec.decimal)
    values = numbers.reshape(-1, height).T
    row_roles = _margin_roles(sheet, row_ids, height, chosen, column_ids)
    column_roles = _margin_roles(sheet, column_ids, len(sheet.columns), chosen, row_ids)
    rows = row_roles == ""
    columns = column_roles == ""
    ids = _only(row_ids, rows), _only(column_ids, columns)
    if np.isnan(numbers).any():
        values, costs = values.copy(), values[np.ix_(rows, columns)]
        notes += fill_gaps(sheet.path, costs, ids, spec.empty)
        values[np.ix_(rows, columns)] = costs
    ignored = [np.isin(roles, ("capacity", _UNUSED)) for roles in (row_roles, column_roles)]
    for row, column in np.argwhere(~(values >= 0) & (rows[:, None] | columns) & ~ignored[0][:, None] & ~ignored[1])[:1]:
        role = str(row_roles[row] or column_roles[column] or "cost")
        fault = f"{describe(column * height + row)} {complaint(values[row, column], 0, np.inf, role)}"
        if role == "demand" and np.isnan(values[row, column]):  # As in the corner where two margins meet.
            label = (column_ids or [""] * len(columns))[column] if row_roles[row] else (row_ids or [""] * height)[row]
            fault += f" If {quoted(label)} holds capacities, give --columns capacity={as_choice(label)}." * bool(label)
        if role != "cost" or not np.isnan(values[row, column]):
            raise InputError(fault)
        doubt(fault)
        values = np.where(np.isnan(values) & rows[:, None] & columns, math.inf, values)

    kept = replace(sheet, lines=sheet.lines[rows])
    matrix = Matrix(kept, values[np.ix_(rows, columns)], *ids, corner, [*notes, sheet.note, note])
    if chosen_side:
        matrix.rows = f"{chosen_side}s"
        matrix.obeyed = {chosen_side}
    for at in np.flatnonzero(~columns).tolist():
        _add_margin(matrix, str(column_roles[at]), values[rows, at], f"the column {sheet.label(at)}", is_column=True)
    for at in np.flatnonzero(~rows).tolist():
        _add_margin(
            matrix, str(row_roles[at]), values[at, columns], f"the row {quoted((row_ids or [])[at])}", is_column=False
        )
    matrix.obeyed |= {
        role for role in matrix.margins if chosen_columns([*(row_ids or ()), *(column_ids or ())], chosen.get(role, ""))
    }
    return matrix


def from_matrix(matrix: Matrix, rows: str | None, rosters: Mapping[str, Roster]) -> Network:
    sheet = matrix.sheet
    values = matrix.values
    down = Side("site", len(values), matrix.row_ids, sheet.place)
    across = Side("customer", values.shape[1], matrix.column_ids, lambda _: sheet.header_place())
    if rows and matrix.rows not in (None, rows):
        cause = f"has {next(iter(matrix.margins))} values" if matrix.margins else "has labels"
        raise InputError(f"{sheet.path}: {cause} that make its rows {matrix.rows}, but --rows is {rows}.")
    taken = rows or matrix.rows or _evident_rows(matrix, down, across, rosters)
    # By convention the rows are the sites. That is relied on only if they are also the fewer.
    if not taken and down.count >= across.count and not _is_symmetric(matrix):
        doubt(f"{sheet.path}: its rows could be the sites or the customers. Give --rows sites or --rows customers.")
    if taken == "customers":
        down, across, values = across.as_role("site"), down.as_role("customer"), values.T
    check_size(str(sheet.path), down.count, across.count)
    summary = f"the matrix, its rows taken as {taken or 'sites'}"
    network = Network(down, across, MatrixService(values), summary, matrix.margins)
    are_costs = Meaning.COST in meanings(matrix.corner) or matrix.margins.keys() & {"fixed_cost", "unit_cost"}
    return replace(network, has_distances=not are_costs, account="; ".join(filter(None, matrix.notes)))


def _is_symmetric(matrix: Matrix) -> bool:
    """Tell whether a matrix has the same places down and across, and the same cost in both directions."""
    values = matrix.values
    if values.shape[0] != values.shape[1]:
        return False
    if matrix.row_ids and matrix.column_ids and matrix.row_ids != matrix.column_ids:
        own = own_columns(matrix.row_ids, matrix.column_ids, len(values))
        if (own < 0).any():
            return False
        values = values[:, own]
    return bool(np.array_equal(values, values.T))


def _evident_rows(matrix: Matrix, down: Side, across: Side, rosters: Mapping[str, Roster]) -> str | None:
    """Tell what the rows are: by the lists' ids, the corner's word, the lists' lengths, or else the labels' words."""

    def lead(measure: Callable[[Side, str], float]) -> float:
        return measure(down, "site") + measure(across, "customer") - measure(across, "site") - measure(down, "customer")

    def by_ids(edge: Side, role: str) -> float:
        # Labels that only count the rows or the columns fit any list that has an index.
        return role in rosters and counts_from(edge.ids) is None and rosters[role].share_of(edge.ids) == 1

    def by_count(edge: Side, role: str) -> float:
        return role in rosters and rosters[role].side().count == edge.count

    def by_words(edge: Side, role: str) -> float:
        sides = Counter(
            side_named(re.sub(r"[\W_]*\d+$|[\W_]+\w$", "", name)) for name in (edge.ids or [])[:_MOST_LABELS_READ]
        )
        return 2 * sides[role] > sides.total()

    by_corner = {"sites": 1, "customers": -1, None: 0}[side_in_corner(matrix.corner)]
    has_numbers = all(name.isdecimal() for edge in (down, across) for name in edge.ids or ())
    # Numbers from 1 to 3 are among those from 1 to 5 by chance.
    leads = (
        (by_corner, lead(by_count), lead(by_ids))
        if has_numbers
        else (lead(by_ids), by_corner, lead(by_count), lead(by_words))
    )
    return next(("sites" if one > 0 else "customers" for one in leads if one), None)


def _remarks_in(sheet: Sheet) -> list[int]:
    """Find the named columns that hold no costs: text, and coordinates."""
    header = sheet.header or []

    def is_remark(at: int) -> bool:
        if is_known(header[at]) and any(has_role(header[at], "sites", axis) for axis in ("latitude", "longitude")):
            return True
        column = sheet.columns[at]
        if not header[at] or not pa.types.is_string(column.type) or column[0].as_py()[:1].isdecimal():
            return False
        texts = column.filter(~is_missing(column))
        return len(texts) > 0 and not any(
            re.search(r"\d|^inf", text.lower()) or what_is_broken(text) for text in texts.to_pylist()
        )

    remarks = [*filter(is_remark, range(len(header)))]
    # Remarks stand before the costs or after them.
    costs = sorted(set(range(len(header))) - set(remarks)) or [0]
    among_costs = [at for at in remarks if costs[0] < at < costs[-1] and not is_known(header[at])]
    if among_costs:
        doubt(
            f"{sheet.path}: {sheet.label(among_costs[0])} holds words, so it is left out. If it is a site or a "
            "customer, write its costs, with inf where there is no route.",
            "text-column",
        )
    return remarks


def _flattened(columns: list[pa.Array]) -> pa.Array:
    if not any(pa.types.is_string(column.type) for column in columns):
        return pa.concat_arrays([column.cast(pa.float64(), safe=False) for column in columns])
    texts = (
        one if pa.types.is_string(one.type) else pa.array(map(cell_text, one.to_pylist()), pa.string())
        for one in columns
    )
    return pa.concat_arrays(list(texts))


def _margin_roles(
    sheet: Sheet, ids: list[str] | None, count: int, chosen: Choices, across: list[str] | None
) -> np.ndarray:
    """Find the rows or columns that hold amounts, by their labels.

    Words count only if they mark a single label: "Demand 1" and "Demand 2" are customers. `across` has the
    labels of the other side.
    """
    roles = np.full(count, "", object)
    labels = ids or []
    known = [at for at, name in enumerate(labels) if is_known(name)]
    ends = [at for at in range(len(labels)) if at < 3 or at >= len(labels) - 3]
    for role in MARGINS:
        found = chosen_columns(labels, chosen.get(role, "")) or [at for at in known if is_margin(labels[at], role)]
        worded = [at for at in ends if hints_at(labels[at], "sites", role)]
        if not found and len(worded) == 1 < count:
            name = labels[worded[0]]
            is_only_other = set(labels) - set(across or ()) == {name}  # The rest are places on both sides.
            is_capacity = role == "capacity" and not re.search(r"(?i)\bcap\b", name)
            if meanings(name) & {Meaning.DEMAND, Meaning.FIXED} or is_capacity or is_only_other:
                found = worded
            elif role not in chosen and role != "capacity":  # A town may be called Sales.
                doubt(
                    f"{sheet.path}: {quoted(name)} could be a site or a customer, or hold the {role}. If it does, give "
                    f"--columns {role}={as_choice(name)}; --columns {role}= takes it as a site or a customer."
                )
        roles[found] = _UNUSED if chosen.get(role) == "" else role
    return roles


def _add_margin(matrix: Matrix, role: str, values: Floats, name: str, is_column: bool) -> None:
    if role == _UNUSED:
        return matrix.notes.insert(0, f"not used: {name}")
    matrix.margins[role] = np.where(values >= 0, values, math.nan)  # Only a capacity can still be at fault.
    matrix.rows = MARGINS[role] if is_column else "customers" if MARGINS[role] == "sites" else "sites"
    matrix.notes.insert(0, f"{role} is {name}")


def _only(ids: list[str] | None, kept: np.ndarray) -> list[str] | None:
    return ids and [name for name, keep in zip(ids, kept, strict=True) if keep]


def _refuse_repeats(ids: list[str] | None, place: Callable[[int], str]) -> None:
    seen = set()
    for at, name in enumerate(ids or ()):
        if fault := what_is_broken(name):
            raise InputError(f"{place(at)}: a label {fault}")
        if not name or name in seen:
            cause = f"the label {quoted(name)} is used twice" if name else "a label is empty"
            cure = "If each row is a pair, and not a row of a matrix, give --columns site=NAME,customer=NAME,cost=NAME."
            raise InputError(
                f"{place(at)}: {cause}. {cure if name else 'Fill it in; or, if this is no header, give --header no.'}"
            )
        seen.add(name)
