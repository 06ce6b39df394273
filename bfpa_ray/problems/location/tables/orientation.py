"""Which side of a table of costs has the sites, and which has the customers.

A *list* is a table of the sites or of the customers alone, and `place_tables` has those that were given. A *long table*
has a row for each pair. A *role* is what one of its columns holds, such as "site" for the sites' ids. A column's
`side` is its distinct ids, and its `codes` number each row's id among those.
"""

import re
from collections import Counter
from collections.abc import Callable

from bfpa_ray.core.doubts import refuse_doubtful
from bfpa_ray.core.wording import spell
from bfpa_ray.errors import InputError
from bfpa_ray.problems.location.tables.ids import SitesOrCustomers, counts_from
from bfpa_ray.problems.location.tables.names import end_named, side_named
from bfpa_ray.problems.location.tables.place_table import PlaceTables
from bfpa_ray.problems.location.tables.record_table import IdColumn, RecordTable
from bfpa_ray.problems.location.tables.roles import AMOUNT_OWNERS, ID_ROLES, Evidence
from bfpa_ray.problems.location.tables.vocabulary import Meaning

_MOST_LABELS_READ = 200  # For their words.
_TRAILING_NUMBER_OR_LETTER = re.compile(r"[\W_]*\d+$|[\W_]+\w$")  # As in "Customer 12" and "Depot A".


def evident_rows(
    down: SitesOrCustomers, across: SitesOrCustomers, corner: str, place_tables: PlaceTables
) -> str | None:
    """Tell whether a matrix's rows are "sites" or "customers", or return None if nothing tells.

    It goes by the lists' ids, the corner's word, the lists' lengths, or else the labels' words.

    Args:
        down: What labels the rows.
        across: What labels the columns.
        corner: The cell above the rows' labels.
    """

    def has_listed_ids(edge: SitesOrCustomers, role: str) -> bool:
        # Labels that only count the rows or the columns fit any list that has an index.
        return role in place_tables and counts_from(edge.ids) is None and place_tables[role].has_all(edge.ids)

    def has_listed_count(edge: SitesOrCustomers, role: str) -> bool:
        return role in place_tables and place_tables[role].side().count == edge.count

    def has_words_of(edge: SitesOrCustomers, role: str) -> bool:
        labels = (edge.ids or [])[:_MOST_LABELS_READ]
        sides = Counter(side_named(_TRAILING_NUMBER_OR_LETTER.sub("", label)) for label in labels)
        return 2 * sides[role] > len(labels)

    def verdict_by(fits: Callable[[SitesOrCustomers, str], bool]) -> str | None:
        for_sites = fits(down, "site") + fits(across, "customer")
        for_customers = fits(across, "site") + fits(down, "customer")
        if for_sites == for_customers:
            return None
        return "sites" if for_sites > for_customers else "customers"

    by_ids = verdict_by(has_listed_ids)
    by_corner = _rows_by_corner(corner)
    by_count = verdict_by(has_listed_count)
    if all(label.isdecimal() for edge in (down, across) for label in edge.ids or ()):
        return by_corner or by_count or by_ids  # Numbers from 1 to 3 are among those from 1 to 5 by chance.
    return by_ids or by_corner or by_count or verdict_by(has_words_of)


def _rows_by_corner(corner: str) -> str | None:
    """Return what the cell above the rows' labels, such as "Depot / Town", says that they are."""
    side = side_named(re.split(r"[/\\]", corner)[0])
    return f"{side}s" if side else None


def are_ids_swapped(table: RecordTable, side_of_origins: str | None, place_tables: PlaceTables) -> bool | None:
    """Tell whether a long table's column that is so far the site's holds the customers. None if nothing tells.

    `side_of_origins` is the user's word on whether the pairs go from the "sites" or from the "customers".
    """
    site_end = end_named(table.name_of("site"))
    customer_end = end_named(table.name_of("customer"))
    are_ends_named = bool(site_end or customer_end)
    if are_ends_named:
        is_site_the_origin = site_end == Meaning.FROM or customer_end == Meaning.TO
    else:
        is_site_the_origin = table.roles["site"] < table.roles["customer"]
    is_chosen = any(table.evidence[role] == Evidence.CHOSEN for role in ID_ROLES)
    is_named = any(side_named(table.name_of(role)) == role for role in ID_ROLES)

    if side_of_origins:
        are_swapped = is_site_the_origin != (side_of_origins == "sites")
        if are_swapped and (is_chosen or is_named):
            origin = table.label_of("site" if is_site_the_origin else "customer")
            raise InputError(
                f"{table.sheet.header_file_and_line()}: {spell('rows', side_of_origins)} would make {origin} the "
                f"{side_of_origins}, which it is not. Leave it out."
            )
        return are_swapped
    if is_chosen:
        return False

    sites = table.ids("site")
    customers = table.ids("customer")
    for_keeping = _count_agreements(table, place_tables, sites=sites, customers=customers)
    for_swapping = _count_agreements(table, place_tables, sites=customers, customers=sites)
    if is_named:
        return for_swapping > 0 and for_keeping == 0
    if for_swapping != for_keeping:
        return for_swapping > for_keeping

    # By convention the origins are the sites. That is relied on only if they are also the fewer, as in a matrix.
    origins, destinations = (sites, customers) if is_site_the_origin else (customers, sites)
    if are_ends_named and origins.side.count < destinations.side.count:
        return not is_site_the_origin
    return None


def _count_agreements(table: RecordTable, place_tables: PlaceTables, sites: IdColumn, customers: IdColumn) -> int:
    """Count how many of the lists, and of the columns of fixed costs and demand, agree with these roles."""
    ids = {"site": sites, "customer": customers}
    lists = sum(listed.has_all(ids[role].side.ids) for role, listed in place_tables.items())
    amounts = sum(
        table.is_constant_within(table.roles[role], ids[owner].codes)
        for role, owner in AMOUNT_OWNERS.items()
        if role in table
    )
    return lists + amounts


def doubt_which_are_sites(table: RecordTable) -> None:
    """Ask which of a long table's two columns of ids has the sites."""
    sheet = table.sheet
    first, second = sorted(table.roles[role] for role in ID_ROLES)
    cures = [
        spell("columns", f"site={sheet.choice(site)},customer={sheet.choice(customer)}")
        for site, customer in ((first, second), (second, first))
    ]
    refuse_doubtful(
        f"{sheet.path}: either {sheet.label(first)} or {sheet.label(second)} could hold the sites. Give "
        f"{' or '.join(cures)} to say which."
    )
