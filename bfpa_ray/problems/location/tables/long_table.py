"""Costs as a row for each pair of a site and a customer.

A *role* is what a column holds, such as "demand". It is *inferred* unless the user chose the column, and *found by
words* if only some words of the column's name suggest it. A *side* is the sites or the customers. An *amount* is a
number that belongs to one site or customer, its *owner*. A column's `codes` number each row's id.
`place_tables` are the user's lists of the sites and of the customers.
"""

import math

import numpy as np

from bfpa_ray.core.arrays import Floats, Indices
from bfpa_ray.core.doubts import refuse_doubtful
from bfpa_ray.core.reading.sheets.columns import normalised
from bfpa_ray.errors import InputError
from bfpa_ray.problems.location.doubts.advice import spell_column
from bfpa_ray.problems.location.instance import check_size
from bfpa_ray.problems.location.service.pairs import service_of
from bfpa_ray.problems.location.tables.gaps import OWN_COST_IS_ZERO, columns_of_same_places
from bfpa_ray.problems.location.tables.ids import doubt_similar_ids
from bfpa_ray.problems.location.tables.links import Links, is_symmetric, with_missing_links
from bfpa_ray.problems.location.tables.names import fit_by_words, meanings_of
from bfpa_ray.problems.location.tables.network import Network
from bfpa_ray.problems.location.tables.orientation import are_ids_swapped, doubt_which_are_sites
from bfpa_ray.problems.location.tables.place_table import PlaceTables
from bfpa_ray.problems.location.tables.record_table import IdColumn, RecordTable
from bfpa_ray.problems.location.tables.roles import AMOUNT_OWNERS, COST_ROLES, ID_ROLES, Evidence
from bfpa_ray.problems.location.tables.spec import Tables
from bfpa_ray.problems.location.tables.vocabulary import Meaning


def from_long_table(table: RecordTable, options: Tables, place_tables: PlaceTables) -> Network:
    """Make the network of a table that has two columns of ids. Its other roles are settled here."""
    _drop_costs_of_one_side(table, [table.ids(role) for role in ID_ROLES])
    if not table.has_any(*COST_ROLES):
        _find_cost(table)
    are_swapped = are_ids_swapped(table, options.rows, place_tables)
    if are_swapped:
        _swap_ids(table)
    for role, owner in AMOUNT_OWNERS.items():
        if table.is_found_by_words(role) and not _is_amount_of(table, role, owner):
            table.drop(role)
    _doubt_cost_of_a_site(table)
    table.check_layout()

    cost_roles = [role for role in COST_ROLES if role in table]
    links = _read_links(table, cost_roles, options.empty, place_tables)
    service = service_of(links.shape, links.rows, links.columns, *links.values)
    if are_swapped is None and not is_symmetric(links, service):
        doubt_which_are_sites(table)

    summary = f"column {table.label_of(cost_roles[0]).removeprefix('column ')}"
    if links.count_missing():
        summary += f" ({links.count_missing():,} missing pairs are forbidden)"
    network = Network(
        links.sites,
        links.customers,
        service,
        summary,
        is_total="cost" in table and _is_named_total(table.name_of("cost")),
        has_distances="distance" in table,
    )
    _add_amounts(network, table)
    return network


def _is_amount_of(table: RecordTable, role: str, owner: str) -> bool:
    """Tell whether a role's column is the same in all the rows of each site, or of each customer."""
    return table.is_constant_within(table.roles[role], table.ids(owner).codes)


def _drop_costs_of_one_side(table: RecordTable, id_columns: list[IdColumn]) -> None:
    """Take the role of cost from a column that does not vary by pair.

    A column that is the same for all of a site's rows is no cost of a pair, whatever its words say.
    """
    repeating = [ids for ids in id_columns if 1 < ids.side.count < len(ids.codes)]
    for role in COST_ROLES:
        if not table.is_found_by_words(role):
            continue
        column = table.roles[role]
        if any(table.is_constant_within(column, ids.codes) for ids in repeating):
            table.drop(role)
            if role == "cost" and "fixed_cost" not in table:
                table.assign("fixed_cost", column, Evidence.WORDS)


def _find_cost(table: RecordTable) -> None:
    """Give the role of cost to the one column that can have it, where no name does."""
    is_last_unused = len(table.unused()) == 1
    candidates = [
        column for column in table.unused_numeric_columns() if is_last_unused or not table.is_row_numbering(column)
    ]
    if table.is_inferred("demand") and not any(_is_amount_of(table, "demand", owner) for owner in ID_ROLES):
        _take_demand_as_cost(table, has_rivals=bool(candidates))
        return
    if len(candidates) != 1:
        cause = f"{table.list_columns(candidates)} could each be" if candidates else "none is"
        message = f"{table.describe_header()}, and {cause} the cost. Give {spell_column('cost', 'NAME')}."
        if not candidates:
            raise InputError(message)
        refuse_doubtful(message)
    table.assign("cost", candidates[0])


def _take_demand_as_cost(table: RecordTable, has_rivals: bool) -> None:
    """Make the cost of a column that was taken for the demand, but varies by pair.

    That needs no question if it is called "weight", as the cost of an edge is, and no other column could be the cost.
    """
    if has_rivals or normalised(table.name_of("demand")) != "weight":
        refuse_doubtful(
            f"{table.sheet.path}: no column is named as the cost, and {table.label_of('demand')} varies by pair. If "
            f"it is the cost, give {spell_column('cost', table.choice_of('demand'))}; if another is, give "
            f"{spell_column('cost', 'NAME')}."
        )
    cost_column = table.roles["demand"]
    table.drop("demand")
    others = [column for column in table.unused() if column != cost_column]
    demand_columns = [column for column in others if fit_by_words(table.header[column], "costs", "demand")]
    if len(demand_columns) == 1:
        table.assign("demand", demand_columns[0], Evidence.WORDS)
    table.assign("cost", cost_column)


def _swap_ids(table: RecordTable) -> None:
    table.roles.update(site=table.roles["customer"], customer=table.roles["site"])
    table.evidence.update(site=table.evidence["customer"], customer=table.evidence["site"])


def _doubt_cost_of_a_site(table: RecordTable) -> None:
    """Ask about a cost that is the same for all of a site's rows, and would leave the distances without a part."""
    if "distance" not in table or not table.is_inferred("cost"):
        return
    do_sites_repeat = table.ids("site").side.count < len(table.sheet)
    if do_sites_repeat and _is_amount_of(table, "cost", "site"):
        choice = table.choice_of("cost")
        refuse_doubtful(
            f"{table.sheet.path}: {table.label_of('cost')} is the same in all the rows of a site. If it is paid for "
            f"each unit on top of the distance, give {spell_column('unit_cost', choice)}; "
            f"{spell_column('cost', choice)} takes it as the whole cost."
        )


def _read_links(table: RecordTable, cost_roles: list[str], empty: str | None, place_tables: PlaceTables) -> Links:
    """Read the pairs that the table has, and add those that it implies.

    `empty` is the user's option for what a missing cost means.
    """
    sites, site_of_row = table.ids("site")
    customers, customer_of_row = table.ids("customer")
    check_size(str(table.sheet.path), sites.count, customers.count, as_matrix=False)
    _refuse_repeated_pairs(table, site_of_row * customers.count + customer_of_row, sites.count * customers.count)
    links = Links(
        sites, customers, site_of_row, customer_of_row, [_read_costs(table, role, empty) for role in cost_roles]
    )
    if empty == "mirrored":  # An empty cost is then as good as a missing row.
        links = links.where(~np.isnan(table.unchecked_numbers(cost_roles[0])))
    elif not links.count_missing():
        return links
    # A place that is spelt in two ways has some of its links under each.
    doubt_similar_ids(sites)
    doubt_similar_ids(customers)
    return with_missing_links(links, table, empty, place_tables)


def _refuse_repeated_pairs(table: RecordTable, pairs: Indices, n_possible: int) -> None:
    """Refuse two rows of one pair. `pairs` has a number below `n_possible` for each row."""
    if n_possible <= 8 * len(pairs):  # Then marking them is quicker than sorting.
        is_present = np.zeros(n_possible, bool)
        is_present[pairs] = True
        has_repeats = bool(np.count_nonzero(is_present) < len(pairs))
    else:
        has_repeats = not np.diff(np.sort(pairs)).all()
    if not has_repeats:
        return
    _, first_rows = np.unique(pairs, return_index=True)
    row = np.setdiff1d(np.arange(len(pairs)), first_rows)[0]
    first_line = table.sheet.lines[np.argmax(pairs == pairs[row])]
    raise InputError(f"{table.describe_cell('customer', row)} repeats the pair on {table.sheet.row_noun} {first_line}.")


def _read_costs(table: RecordTable, role: str, empty: str | None) -> Floats:
    """Read the costs or the distances. If they are empty from every place to itself, those are 0."""
    values = table.unchecked_numbers(role)
    is_empty = np.isnan(values)
    if is_empty.any():
        values = np.where(is_empty, math.inf if empty in ("forbidden", "mirrored") else math.nan, values)
        sites, site_of_row = table.ids("site")
        customers, customer_of_row = table.ids("customer")
        is_to_itself = columns_of_same_places(sites.ids, customers.ids, sites.count)[site_of_row] == customer_of_row
        if is_to_itself.sum() > 1 and is_empty[is_to_itself].all():
            values[is_to_itself] = 0
            table.notes.append(OWN_COST_IS_ZERO)
    return table.checked(role, values)


def _is_named_total(name: str) -> bool:
    return normalised(name) == "totalcost" or Meaning.TOTAL in meanings_of(name)


def _add_amounts(network: Network, table: RecordTable) -> None:
    """Give the network the amounts that the table repeats in every row of a site or of a customer."""
    for role, owner in AMOUNT_OWNERS.items():
        if role in table:
            network.amounts[role] = _one_for_each(table, owner, role, table.numbers(role))
    if "capacity" in table:
        try:
            network.amounts["capacity"] = _one_for_each(table, "site", "capacity", table.capacities())
        except InputError as fault:
            network.capacity_fault = fault


def _one_for_each(table: RecordTable, owner: str, role: str, by_row: Floats) -> Floats:
    """Turn a number for each row into one for each site or customer, whose rows must agree."""
    side, codes = table.ids(owner)
    values = np.empty(side.count)
    values[codes[::-1]] = by_row[::-1]  # Backwards, so that each one's first row is written last.
    differs = (values[codes] != by_row) & ~np.isnan(by_row)
    if differs.any():
        row = int(differs.argmax())
        raise InputError(
            f"{table.describe_cell(role, row)} is {by_row[row]:g}, but an earlier row of that {owner} has "
            f"{values[codes[row]]:g}. If that column is something else, give {spell_column(role, '')}."
        )
    return values
