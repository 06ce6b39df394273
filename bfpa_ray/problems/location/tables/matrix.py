"""Costs as a matrix, with or without labels and margins.

A *margin* is a row or a column of fixed costs, unit costs, capacities or demand, and which of those it holds is its
*role*. Any other stands for a *place*, which is a site or a customer. `chosen` has the user's label for some roles, and
`place_tables` are the lists of the sites and of the customers.
"""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pyarrow as pa

from bfpa_ray.core.arrays import Floats, Mask
from bfpa_ray.core.doubts import refuse_doubtful
from bfpa_ray.core.reading.sheets.frames import cell_text
from bfpa_ray.core.reading.sheets.numbers import Field, parse
from bfpa_ray.core.reading.sheets.sheet import Sheet, texts_of, what_is_broken
from bfpa_ray.core.wording import quoted, spell
from bfpa_ray.errors import InputError
from bfpa_ray.problems.location.doubts.advice import spell_column, typeable_label
from bfpa_ray.problems.location.instance import check_size
from bfpa_ray.problems.location.service.matrix import MatrixService
from bfpa_ray.problems.location.tables.gaps import columns_of_same_places, fill_gaps
from bfpa_ray.problems.location.tables.ids import SitesOrCustomers
from bfpa_ray.problems.location.tables.labels import columns_of_remarks, split_labels
from bfpa_ray.problems.location.tables.margins import MARGIN_OWNERS, UNUSED, margin_roles
from bfpa_ray.problems.location.tables.names import meanings_of
from bfpa_ray.problems.location.tables.network import Network
from bfpa_ray.problems.location.tables.orientation import evident_rows
from bfpa_ray.problems.location.tables.place_table import PlaceTables
from bfpa_ray.problems.location.tables.record_table import describe_fault, doubt_total
from bfpa_ray.problems.location.tables.roles import Choices, chosen_columns
from bfpa_ray.problems.location.tables.spec import Tables
from bfpa_ray.problems.location.tables.vocabulary import Meaning

_OTHER_SIDE = {"sites": "customers", "customers": "sites"}


@dataclass
class Matrix:
    """A matrix of costs as its file has it, before it is known which side has the sites.

    Attributes:
        sheet: It knows the file, and the line of each row of `costs`.
        corner: The cell above the rows' labels.
        notes: What had to be assumed in reading.
        rows: "sites" or "customers", if its margins or the user's choice of columns say what the rows must be.
        margins: The amounts beside the costs, by role.
        chosen_roles: The roles that the user chose by name, and that it has.
    """

    sheet: Sheet
    costs: Floats
    row_ids: list[str] | None
    column_ids: list[str] | None
    corner: str
    notes: list[str]
    rows: str | None = None
    margins: dict[str, Floats] = field(default_factory=dict)
    chosen_roles: set[str] = field(default_factory=set)


@dataclass
class _RowsOrColumns:
    """All the rows of a matrix, or all its columns. Each is a place, or else a margin with a role."""

    labels: list[str] | None
    roles: np.ndarray

    @cached_property
    def is_place(self) -> Mask:
        return self.roles == ""

    def place_ids(self) -> list[str] | None:
        return self.labels and list(itertools.compress(self.labels, self.is_place))

    def margins(self) -> list[int]:
        return np.flatnonzero(~self.is_place).tolist()

    def label(self, index: int) -> str:
        return self.labels[index] if self.labels else ""


def read_matrix(sheet: Sheet, options: Tables, chosen: Choices) -> Matrix:
    """Take a sheet apart into its labels, its margins and its costs."""
    labelled = split_labels(sheet, options.header, chosen)
    remarks = columns_of_remarks(labelled.body)
    unused = [*map(quoted, labelled.unused_labels), *map(labelled.body.label, remarks)]
    notes = [f"not used: {', '.join(unused)}"] if unused else []
    body = labelled.body.without(remarks)
    if not len(body) or not body.columns:
        raise InputError(f"{body.path}: holds labels and no costs.")
    row_labels = None if labelled.row_labels is None else texts_of(labelled.row_labels)
    _check_labels(body, row_labels)

    values, note_on_numbers = _read_numbers(body, options.decimal)
    rows = _RowsOrColumns(row_labels, margin_roles(body.path, row_labels, len(body), body.header, chosen))
    columns = _RowsOrColumns(body.header, margin_roles(body.path, body.header, len(body.columns), row_labels, chosen))
    between_places = np.ix_(rows.is_place, columns.is_place)
    if np.isnan(values).any():
        costs = values[between_places]
        notes += fill_gaps(body.path, costs, rows.place_ids(), columns.place_ids(), options.empty)
        values = values.copy()  # What Arrow has parsed may be read-only.
        values[between_places] = costs
    values = _checked(values, body, rows, columns)

    matrix = Matrix(
        sheet=replace(body, lines=body.lines[rows.is_place]),
        costs=values[between_places],
        row_ids=rows.place_ids(),
        column_ids=columns.place_ids(),
        corner=labelled.corner,
        notes=[*notes, body.note, note_on_numbers],
    )
    if labelled.chosen_side:
        matrix.rows = f"{labelled.chosen_side}s"
        matrix.chosen_roles.add(labelled.chosen_side)
    for column in columns.margins():
        name = f"the column {body.label(column)}"
        _add_margin(matrix, columns.roles[column], values[rows.is_place, column], name, is_column=True)
    for row in rows.margins():
        name = f"the row {quoted(rows.label(row))}"
        _add_margin(matrix, rows.roles[row], values[row, columns.is_place], name, is_column=False)
    all_labels = [*(rows.labels or ()), *(columns.labels or ())]
    matrix.chosen_roles.update(role for role in matrix.margins if chosen_columns(all_labels, chosen.get(role, "")))
    return matrix


def from_matrix(matrix: Matrix, given_rows: str | None, place_tables: PlaceTables) -> Network:
    """Make the network of a matrix. `given_rows` is the user's word on what its rows are."""
    sheet = matrix.sheet
    n_rows, n_columns = matrix.costs.shape
    down = SitesOrCustomers("site", n_rows, matrix.row_ids, sheet.file_and_line)
    across = SitesOrCustomers("customer", n_columns, matrix.column_ids, lambda _: sheet.header_file_and_line())
    if given_rows and matrix.rows not in (None, given_rows):
        cause = f"has {next(iter(matrix.margins))} values" if matrix.margins else "has labels"
        raise InputError(
            f"{sheet.path}: {cause} that make its rows {matrix.rows}, but {spell('rows')} is {given_rows}."
        )
    side_of_rows = given_rows or matrix.rows or evident_rows(down, across, matrix.corner, place_tables)
    # By convention the rows are the sites. That is relied on only if they are also the fewer.
    if not side_of_rows and n_rows >= n_columns and not _is_symmetric(matrix):
        refuse_doubtful(
            f"{sheet.path}: its rows could be the sites or the customers. Give {spell('rows', 'sites')} or "
            f"{spell('rows', 'customers')}."
        )
    is_transposed = side_of_rows == "customers"
    sites = across.as_role("site") if is_transposed else down
    customers = down.as_role("customer") if is_transposed else across
    check_size(str(sheet.path), sites.count, customers.count)
    are_costs = Meaning.COST in meanings_of(matrix.corner) or matrix.margins.keys() & {"fixed_cost", "unit_cost"}
    return Network(
        sites,
        customers,
        MatrixService(matrix.costs.T if is_transposed else matrix.costs),
        summary=f"the matrix, its rows taken as {side_of_rows or 'sites'}",
        reading="; ".join(filter(None, matrix.notes)),
        amounts=matrix.margins,
        has_distances=not are_costs,
    )


def _is_symmetric(matrix: Matrix) -> bool:
    """Tell whether a matrix has the same places down and across, and the same cost in both directions."""
    costs = matrix.costs
    if costs.shape[0] != costs.shape[1]:
        return False
    if matrix.row_ids and matrix.column_ids and matrix.row_ids != matrix.column_ids:
        same_columns = columns_of_same_places(matrix.row_ids, matrix.column_ids, len(costs))
        if (same_columns < 0).any():
            return False
        costs = costs[:, same_columns]
    return bool(np.array_equal(costs, costs.T))


def _check_labels(body: Sheet, row_labels: list[str] | None) -> None:
    if row_labels:
        doubt_total(row_labels[-1], body.file_and_line(-1))
    if body.header:
        doubt_total(body.header[-1], body.header_file_and_line())
    _refuse_faulty_labels(row_labels or [], body.file_and_line)
    _refuse_faulty_labels(body.header or [], lambda _: body.header_file_and_line())


def _refuse_faulty_labels(labels: list[str], file_and_line: Callable[[int], str]) -> None:
    """Refuse a label that is a spreadsheet's error, empty, or used twice."""
    seen = set()
    for index, label in enumerate(labels):
        if fault := what_is_broken(label):
            raise InputError(f"{file_and_line(index)}: a label {fault}")
        if not label:
            raise InputError(
                f"{file_and_line(index)}: a label is empty. Fill it in; or, if this is no header, "
                f"give {spell('header', 'no')}."
            )
        if label in seen:
            raise InputError(
                f"{file_and_line(index)}: the label {quoted(label)} is used twice. If each row is a pair, and not a "
                f"row of a matrix, give {spell('columns', 'site=NAME,customer=NAME,cost=NAME')}."
            )
        seen.add(label)


def _read_numbers(body: Sheet, decimal: str | None) -> tuple[Floats, str]:
    """Parse all the cells as one field. Return them, with NaN for an empty one, and a note on what was assumed."""

    def describe(cell: int) -> str:
        column, row = divmod(cell, len(body))
        return _describe_cell(body, row, column)

    (numbers,), note = parse(body, [Field(_end_to_end(body.columns), describe)], decimal)
    return numbers.reshape(-1, len(body)).T, note


def _end_to_end(columns: list[pa.Array]) -> pa.Array:
    """Join columns into one, which is text if any of them is."""
    if not any(pa.types.is_string(cells.type) for cells in columns):
        return pa.concat_arrays([cells.cast(pa.float64(), safe=False) for cells in columns])
    return pa.concat_arrays([_as_text(cells) for cells in columns])


def _as_text(cells: pa.Array) -> pa.Array:
    return cells if pa.types.is_string(cells.type) else pa.array(map(cell_text, cells.to_pylist()), pa.string())


def _describe_cell(body: Sheet, row: int, column: int) -> str:
    return f"{body.file_and_line(row)}: the cell in column {quoted(body.header[column]) if body.header else column + 1}"


def _checked(values: Floats, body: Sheet, rows: _RowsOrColumns, columns: _RowsOrColumns) -> Floats:
    """Refuse the first cell that is empty or negative. An empty cost is only doubted, and then forbids its link.

    Capacities, unused margins, and the corners where two margins meet are not checked.
    """
    is_row_checked = ~np.isin(rows.roles, ("capacity", UNUSED))
    is_column_checked = ~np.isin(columns.roles, ("capacity", UNUSED))
    is_of_a_place = rows.is_place[:, None] | columns.is_place
    is_faulty = ~(values >= 0) & is_of_a_place & is_row_checked[:, None] & is_column_checked
    if not is_faulty.any():
        return values
    row, column = np.argwhere(is_faulty)[0].tolist()
    role = rows.roles[row] or columns.roles[column] or "cost"
    is_empty = np.isnan(values[row, column])
    fault = f"{_describe_cell(body, row, column)} {describe_fault(values[row, column], role)}"
    if is_empty and role == "cost":
        refuse_doubtful(fault)
        return np.where(np.isnan(values) & rows.is_place[:, None] & columns.is_place, math.inf, values)
    if is_empty and role == "demand":  # As in the corner where it meets a margin that was taken for a place.
        label = columns.label(column) if rows.roles[row] else rows.label(row)
        if label:
            fault += f" If {quoted(label)} holds capacities, give {spell_column('capacity', typeable_label(label))}."
    raise InputError(fault)


def _add_margin(matrix: Matrix, role: str, values: Floats, name: str, is_column: bool) -> None:
    """Keep a margin's amounts, and note what they show the rows to be. `name` is what messages call it."""
    if role == UNUSED:
        matrix.notes.insert(0, f"not used: {name}")
        return
    matrix.margins[role] = np.where(values >= 0, values, math.nan)  # Only a capacity can still be at fault.
    owners = MARGIN_OWNERS[role]
    matrix.rows = owners if is_column else _OTHER_SIDE[owners]
    matrix.notes.insert(0, f"{role} is {name}")
