"""Costs as a row for each pair of a site and a customer."""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from bfpa_ray.core.arrays import Floats, Indices
from bfpa_ray.core.doubts import doubt
from bfpa_ray.core.reading.sheets.columns import plain
from bfpa_ray.core.reading.sheets.sheet import Sheet
from bfpa_ray.errors import InputError
from bfpa_ray.problems.location.instance import check_size
from bfpa_ray.problems.location.service.pairs import service_of
from bfpa_ray.problems.location.tables.gaps import OWN_COST_IS_ZERO, own_columns
from bfpa_ray.problems.location.tables.ids import Side, doubt_similar_ids
from bfpa_ray.problems.location.tables.labels import is_margin
from bfpa_ray.problems.location.tables.links import Links, is_symmetric, with_missing_links
from bfpa_ray.problems.location.tables.listing import Listing
from bfpa_ray.problems.location.tables.names import end_named, fit_by_words, meanings, side_named
from bfpa_ray.problems.location.tables.network import Network
from bfpa_ray.problems.location.tables.pairs import MOST_COLUMNS, id_pair
from bfpa_ray.problems.location.tables.roles import IDS, Choices, Ground, below_title, matching_columns, with_header
from bfpa_ray.problems.location.tables.roster import Roster
from bfpa_ray.problems.location.tables.spec import Tables
from bfpa_ray.problems.location.tables.vocabulary import Meaning

_VALUES = ("cost", "distance")
_MARGINS = {"fixed_cost": "site", "unit_cost": "site", "demand": "customer", "load": "customer"}


def as_long_table(sheet: Sheet, spec: Tables, chosen: Choices) -> Listing | None:
    """Read a sheet as a row for each pair, or return None if it is a matrix."""
    if spec.header and sheet.header is None:
        sheet = below_title(sheet).under_header(0) if spec.header == "yes" else below_title(sheet).numbered()
    sheet = with_header(sheet, "costs", chosen)
    # A list's ids may be switched off, to match it by position; a long table cannot do without its own.
    chosen_here = {role: name for role, name in chosen.items() if name or role not in IDS}
    matches = matching_columns(sheet.header or [], "costs", chosen_here, by_words=len(sheet.columns) <= MOST_COLUMNS)
    firm = {role for role, match in matches.items() if match.ground > Ground.WORDS}
    is_named = matches.keys() >= set(IDS) or bool(firm & set(IDS) and firm & set(_VALUES))
    if not is_named and (
        len(sheet.columns) > MOST_COLUMNS or len(sheet.columns) < 3 or all(chosen.get(role) == "" for role in IDS)
    ):
        return None
    if not is_named and any(len(match.columns) > 1 for role, match in matches.items() if role in IDS):
        matches = {role: match for role, match in matches.items() if role not in IDS}
    listing = Listing(sheet, matches, spec.decimal)
    if not (listing.roles.keys() >= set(IDS) or _find_ids(listing, is_named)):
        return None
    return listing


def _find_ids(listing: Listing, is_named: bool) -> bool:
    """Give the id roles that are free to the columns that behave like ids. Which is which is settled later."""
    sheet = listing.sheet
    known = [listing.roles[role] for role in IDS if role in listing]
    may_be_a_margin = "cost" in listing and is_margin(listing.header[listing.roles["cost"]], "unit_cost")
    if (not is_named or may_be_a_margin) and any(len(sheet.columns[at].unique()) == len(sheet) for at in known):
        return False  # These are the labels of a matrix's rows.
    pair = id_pair(sheet, known, [at for role, at in listing.roles.items() if role not in IDS])
    if pair is None:
        if is_named:
            role = next(role for role in IDS if role not in listing)
            raise InputError(f"{listing.columns_are()}, and none is the {role}. Give --columns {role}=NAME.")
        return False
    values = [at for at in listing.unused_amounts() if at not in pair.columns]
    has_value = bool(listing.roles.keys() & set(_VALUES)) or len(values) == 1 or (not values and "demand" in listing)
    if not (is_named or pair.has_text or (pair.is_sure and has_value)):
        first, second = pair.columns
        if pair.is_sure or has_value:
            doubt(
                f"{sheet.path}: could be a matrix, or {sheet.label(first)} and {sheet.label(second)} could be ids. If "
                f"each row is a pair, give --columns site={sheet.choice(first)},customer={sheet.choice(second)},"
                "cost=NAME; --columns site=,customer= takes it as a matrix."
            )
        return False
    free = [at for at in pair.columns if at not in known]
    for role, at in zip([role for role in IDS if role not in listing], free, strict=True):
        listing.assign(role, at)
    return True


def from_long_table(listing: Listing, spec: Tables, rosters: Mapping[str, Roster]) -> Network:
    ids = {role: listing.ids(role) for role in IDS}
    _release_false_values(listing, ids)
    _find_value(listing)
    is_reversed = _is_reversed(listing, ids, spec.rows, rosters)
    if is_reversed:
        first, second = (listing.roles[role] for role in IDS)
        grounds = [listing.grounds[role] for role in IDS]
        listing.assign("site", second, grounds[1])
        listing.assign("customer", first, grounds[0])
        ids = {
            role: (side.as_role(role), codes) for role, (side, codes) in zip(IDS, reversed(ids.values()), strict=True)
        }
    for role, owner in _MARGINS.items():
        if listing.grounds.get(role) == Ground.WORDS and not belongs_to(listing, listing.roles[role], ids[owner][1]):
            listing.drop(role)
    _doubt_cost_of_a_site(listing, *ids["site"])
    listing.check()

    (sites, rows), (customers, columns) = ids.values()
    check_size(str(listing.sheet.path), sites.count, customers.count, as_matrix=False)
    given = [role for role in _VALUES if role in listing]
    _refuse_repeats(listing, rows * customers.count + columns, sites.count * customers.count)
    links = Links(sites, customers, rows, columns, [_values_of(listing, role, ids, spec.empty) for role in given])
    if spec.empty == "mirrored":
        links = links.where(~np.isnan(listing.unchecked(given[0])))  # An empty cost is as good as a missing row.
    if links.missing() or spec.empty == "mirrored":
        doubt_similar_ids(sites)  # A place that is spelt in two ways has some of its links under each.
        doubt_similar_ids(customers)
        links = with_missing_links(links, listing, spec.empty, rosters)
    service = service_of(links.shape, links.rows, links.columns, *links.values)
    if is_reversed is None and not is_symmetric(links, service):
        _doubt_sides(listing)
    used = given[0]
    summary = f"column {listing.sheet.label(listing.roles[used]).removeprefix('column ')}"
    summary += f" ({links.missing():,} missing pairs are forbidden)" if links.missing() else ""
    network = Network(links.sites, links.customers, service, summary)
    network.is_total = used == "cost" and _is_named_total(listing.header[listing.roles[used]])
    for role, owner in _MARGINS.items():
        if role in listing:
            network.margins[role] = _one_each(listing, role, listing.numbers(role), *ids[owner])
    if "capacity" in listing:
        try:
            network.margins["capacity"] = _one_each(listing, "capacity", listing.capacities(), *ids["site"])
        except InputError as fault:
            network.capacity_fault = fault
    return replace(network, has_distances="distance" in given, account=listing.account())


def _is_named_total(name: str) -> bool:
    return plain(name) == "totalcost" or Meaning.TOTAL in meanings(name)


def _values_of(listing: Listing, role: str, ids: Mapping[str, tuple[Side, Indices]], empty: str | None) -> Floats:
    values = listing.unchecked(role)
    if (is_empty := np.isnan(values)).any():
        (sites, rows), (customers, columns) = ids.values()
        is_own = own_columns(sites.ids, customers.ids, sites.count)[rows] == columns
        values = np.where(is_empty, math.inf if empty in ("forbidden", "mirrored") else math.nan, values)
        if is_own.sum() > 1 and is_empty[is_own].all():
            values[is_own] = 0
            listing.notes.append(OWN_COST_IS_ZERO)
    return listing.checked(role, values)


def belongs_to(listing: Listing, column: int, codes: Indices) -> bool:
    """Tell whether all the rows of each site, or of each customer, agree in a column."""
    values = listing.sheet.columns[column].dictionary_encode("encode").indices.to_numpy()
    each = np.empty(codes.max() + 1, values.dtype)
    each[codes] = values
    return bool((each[codes] == values).all())


def _release_false_values(listing: Listing, ids: Mapping[str, tuple[Side, Indices]]) -> None:
    """Take the role of cost from a column that does not vary by pair.

    A column that is the same for all of a site's rows is no cost of a pair, whatever its words say.
    """
    for role in [role for role in _VALUES if listing.grounds.get(role) == Ground.WORDS]:
        at = listing.roles[role]
        if any(1 < side.count < len(codes) and belongs_to(listing, at, codes) for side, codes in ids.values()):
            listing.drop(role)
            if role == "cost" and "fixed_cost" not in listing:
                listing.assign("fixed_cost", at, Ground.WORDS)


def _doubt_cost_of_a_site(listing: Listing, sites: Side, codes: Indices) -> None:
    """Ask about a cost that is the same for all of a site's rows, and would leave the distances without a part."""
    if "distance" not in listing or listing.grounds.get("cost", Ground.CHOSEN) == Ground.CHOSEN:
        return
    at = listing.roles["cost"]
    if sites.count < len(codes) and belongs_to(listing, at, codes):
        choice = listing.sheet.choice(at)
        doubt(
            f"{listing.sheet.path}: {listing.sheet.label(at)} is the same in all the rows of a site. If it is paid "
            f"for each unit on top of the distance, give --columns unit_cost={choice}; --columns cost={choice} takes "
            "it as the whole cost."
        )


def _find_value(listing: Listing) -> None:
    if listing.roles.keys() & set(_VALUES):
        return
    sheet = listing.sheet
    amounts = [at for at in listing.unused_amounts() if not listing.is_index(at) or len(listing.unused()) == 1]
    may_be_a_weight = listing.grounds.get("demand", Ground.CHOSEN) != Ground.CHOSEN  # As edges have.
    if may_be_a_weight and not any(belongs_to(listing, listing.roles["demand"], listing.ids(role)[1]) for role in IDS):
        varying = listing.roles["demand"]
        if amounts or plain(listing.header[varying]) != "weight":
            doubt(
                f"{sheet.path}: no column is named as the cost, and {sheet.label(varying)} varies by pair. If it is "
                f"the cost, give --columns cost={sheet.choice(varying)}; if another is, give --columns cost=NAME."
            )
        amounts = [varying]
        listing.drop("demand")
        others = [
            at for at in listing.unused() if at not in amounts and fit_by_words(listing.header[at], "costs", "demand")
        ]
        if len(others) == 1:
            listing.assign("demand", others[0], Ground.WORDS)
    if len(amounts) != 1:
        cause = f"{listing.labels(amounts)} could each be" if amounts else "none is"
        message = f"{listing.columns_are()}, and {cause} the cost. Give --columns cost=NAME."
        if not amounts:
            raise InputError(message)
        doubt(message)
    listing.assign("cost", amounts[0])


def _is_reversed(
    listing: Listing, ids: Mapping[str, tuple[Side, Indices]], rows: str | None, rosters: Mapping[str, Roster]
) -> bool | None:
    """Tell whether the column that is so far the site's holds the customers. None if nothing tells."""
    sheet = listing.sheet
    site, customer = (listing.roles[role] for role in IDS)
    ends = [end_named(listing.header[at]) for at in (site, customer)]
    site_is_origin = ends[0] == Meaning.FROM or ends[1] == Meaning.TO or (not any(ends) and site < customer)
    is_chosen = Ground.CHOSEN in (listing.grounds[role] for role in IDS)
    is_named = any(side_named(listing.header[listing.roles[role]]) == role for role in IDS)
    if rows:
        is_reversed = site_is_origin != (rows == "sites")
        if is_reversed and (is_chosen or is_named):
            origin = sheet.label(site if site_is_origin else customer)
            raise InputError(
                f"{sheet.header_place()}: --rows {rows} would make {origin} the {rows}, which it is not. Leave it out."
            )
        return is_reversed
    if is_chosen:
        return False
    against = _evidence_for(listing, ids, rosters)
    for_it = _evidence_for(listing, {"site": ids["customer"], "customer": ids["site"]}, rosters)
    if for_it != against or is_named:
        return for_it > against and not (is_named and against)
    # By convention the origins are the sites. That is relied on only if they are also the fewer, as in a matrix.
    origins, destinations = (ids[role][0] for role in (IDS if site_is_origin else IDS[::-1]))
    if any(ends) and origins.count < destinations.count:
        return not site_is_origin
    return None


def _doubt_sides(listing: Listing) -> None:
    sheet = listing.sheet
    first, second = sorted(listing.roles[role] for role in IDS)
    doubt(
        f"{sheet.path}: either {sheet.label(first)} or {sheet.label(second)} could hold the sites. Give "
        f"--columns site={sheet.choice(first)},customer={sheet.choice(second)} or "
        f"--columns site={sheet.choice(second)},customer={sheet.choice(first)} to say which."
    )


def _evidence_for(listing: Listing, ids: Mapping[str, tuple[Side, Indices]], rosters: Mapping[str, Roster]) -> int:
    """Count how many of the lists, and of the columns of fixed costs and demand, agree with these roles."""
    lists = [roster.share_of(ids[role][0].ids) == 1 for role, roster in rosters.items()]
    margins = [
        belongs_to(listing, listing.roles[role], ids[owner][1]) for role, owner in _MARGINS.items() if role in listing
    ]
    return sum(lists) + sum(margins)


def _refuse_repeats(listing: Listing, pairs: Indices, size: int) -> None:
    if size <= 8 * len(pairs):  # Then marking them is quicker than sorting.
        present = np.zeros(size, bool)
        present[pairs] = True
        has_repeats = bool(np.count_nonzero(present) < len(pairs))
    else:
        has_repeats = not np.diff(np.sort(pairs)).all()
    if has_repeats:
        row = np.setdiff1d(np.arange(len(pairs)), np.unique(pairs, return_index=True)[1])[0]
        first = listing.sheet.lines[np.argmax(pairs == pairs[row])]
        raise InputError(f"{listing.describe('customer', row)} repeats the pair on {listing.sheet.unit} {first}.")


def _one_each(listing: Listing, role: str, numbers: Floats, side: Side, codes: Indices) -> Floats:
    values = np.empty(side.count)
    values[codes[::-1]] = numbers[::-1]
    for row in np.flatnonzero((values[codes] != numbers) & ~np.isnan(numbers))[:1]:
        raise InputError(
            f"{listing.describe(role, row)} is {numbers[row]:g}, but an earlier row of that {side.role} has "
            f"{values[codes[row]]:g}. If that column is something else, give --columns {role}=."
        )
    return values
