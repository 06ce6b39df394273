"""The pairs that a long table leaves out, where its sites and its customers are the same places.

A *long table* has a row for each pair. It often has none from a place to itself, and may have each pair in one
direction only. Throughout, `as_sites` has the site with each customer's id, or -1. A *role* is what a column holds, and
`place_tables` are the user's lists of the sites and of the customers.
"""

import math
from typing import NamedTuple

import numpy as np

from bfpa_ray.core.arrays import Floats, Indices, Mask
from bfpa_ray.core.doubts import refuse_doubtful
from bfpa_ray.core.wording import spell
from bfpa_ray.errors import InputError
from bfpa_ray.problems.location.doubts.parts import customers_as_sites
from bfpa_ray.problems.location.service.base import Service
from bfpa_ray.problems.location.tables.gaps import OWN_COST_IS_ZERO
from bfpa_ray.problems.location.tables.ids import SitesOrCustomers
from bfpa_ray.problems.location.tables.place_table import PlaceTables
from bfpa_ray.problems.location.tables.record_table import RecordTable

_MOST_SAMPLED = 1000
# Amounts that belong to the site or to the customer of a pair, and not to both.
_ROLES_OF_ONE_END = ("fixed_cost", "unit_cost", "capacity", "demand", "load")


class Links(NamedTuple):
    """The pairs of a long table.

    Attributes:
        rows: Each pair's site, by its number.
        columns: Each pair's customer, by its number.
        values: An array of the pairs' costs, one of their distances, or both.
    """

    sites: SitesOrCustomers
    customers: SitesOrCustomers
    rows: Indices
    columns: Indices
    values: list[Floats]

    @property
    def shape(self) -> tuple[int, int]:
        return self.sites.count, self.customers.count

    def count_missing(self) -> int:
        """Count the pairs that the table does not have."""
        return math.prod(self.shape) - len(self.rows)

    def where(self, is_kept: Mask) -> "Links":
        """Keep only some of the pairs."""
        values = [values[is_kept] for values in self.values]
        return self._replace(rows=self.rows[is_kept], columns=self.columns[is_kept], values=values)


def with_missing_links(links: Links, table: RecordTable, empty: str | None, place_tables: PlaceTables) -> Links:
    """Add the links that a table implies, and say so in its notes.

    `empty` is the user's option for what a missing cost means.
    """
    as_sites = customers_as_sites(links.sites.ids, links.customers.ids)
    is_mirrored = empty == "mirrored"
    if empty not in ("forbidden", "mirrored") and _goes_one_way(links, as_sites):
        refuse_doubtful(
            f"{table.sheet.path}: has each pair of places in one direction only. Give {spell('empty', 'mirrored')} "
            f"if the way back costs the same, or {spell('empty', 'forbidden')} if there is none."
        )
        is_mirrored = not table.has_any(*_ROLES_OF_ONE_END)
    if is_mirrored:
        _refuse_amounts_of_one_end(table)
        table.notes.append("its missing pairs mirror the way back")
        return _only_listed(_mirrored(links, as_sites), place_tables)

    is_to_itself = as_sites[links.columns] == links.rows
    lacking = np.setdiff1d(np.flatnonzero(as_sites >= 0), links.columns[is_to_itself])
    if not len(lacking) or links.values[0][is_to_itself].any() or not _are_same_places(links, as_sites):
        return links
    table.notes.append(OWN_COST_IS_ZERO)
    return links._replace(
        rows=np.append(links.rows, as_sites[lacking]),
        columns=np.append(links.columns, lacking),
        values=[np.append(values, np.zeros(len(lacking))) for values in links.values],
    )


def is_symmetric(links: Links, service: Service) -> bool:
    """Tell whether the sites are the customers, and every link costs the same in both directions."""
    as_sites = customers_as_sites(links.sites.ids, links.customers.ids)
    if links.sites.count != links.customers.count or (as_sites < 0).any():
        return False
    as_customers = np.argsort(as_sites)
    ways_back = service.measure(as_sites[links.columns], as_customers[links.rows])
    return all(np.array_equal(there, back) for there, back in zip(links.values, ways_back, strict=False))


def _has_numbers_as_ids(links: Links) -> bool:
    """Tell whether the sites are only numbered. Site 1 and customer 1 then need not be one place."""
    return all(map(str.isdecimal, links.sites.ids or ()))


def _are_same_places(links: Links, as_sites: Indices) -> bool:
    """Tell whether most of the sites are customers too. Mere numbers show that by costs that are the same both ways."""
    shared = as_sites[as_sites >= 0]
    if len(shared) < max(2, links.sites.count / 2):
        return False
    if not _has_numbers_as_ids(links):
        return True
    ends = as_sites[links.columns]
    could_return = (ends >= 0) & (ends != links.rows) & np.isin(links.rows, shared)
    starts = links.rows[could_return]
    ends = ends[could_return]
    values = links.values[0][could_return]
    # If every link has its way back, sorting by start and sorting by end put the two at the same position.
    by_start = np.argsort(starts * links.sites.count + ends)
    by_end = np.argsort(ends * links.sites.count + starts)
    have_ways_back = np.array_equal(starts[by_start], ends[by_end]) and np.array_equal(ends[by_start], starts[by_end])
    return len(starts) > 0 and have_ways_back and np.array_equal(values[by_start], values[by_end])


def _customers_as_places(links: Links, as_sites: Indices) -> Indices:
    """Number the places: the sites first, and then the other customers. Return each customer's number."""
    is_new = as_sites < 0
    return np.where(is_new, links.sites.count + np.cumsum(is_new) - 1, as_sites)


def _goes_one_way(links: Links, as_sites: Indices) -> bool:
    """Tell whether the table links places with each other, and never has the way back."""
    shared = as_sites[as_sites >= 0]
    n_places = links.sites.count + links.customers.count - len(shared)
    if n_places < 3 or 3 * len(shared) < n_places:
        return False
    starts = links.rows
    ends = _customers_as_places(links, as_sites)[links.columns]
    is_to_itself = starts == ends
    if _has_numbers_as_ids(links) and links.values[0][is_to_itself].any():
        return False
    is_triangle = np.count_nonzero(~is_to_itself) == n_places * (n_places - 1) // 2
    could_return = np.flatnonzero(~is_to_itself & np.isin(starts, shared) & np.isin(ends, shared))
    sample = could_return[:: 1 + len(could_return) // _MOST_SAMPLED]
    has_way_back = np.isin(starts * n_places + ends, ends[sample] * n_places + starts[sample]).any()
    return bool((is_triangle or len(sample)) and not has_way_back)


def _refuse_amounts_of_one_end(table: RecordTable) -> None:
    for role in _ROLES_OF_ONE_END:
        if role in table:
            raise InputError(
                f"{table.sheet.path}: with {spell('empty', 'mirrored')}, its {role} could be that of either end of a "
                f"pair. Put it into the table of {spell('sites')} or {spell('customers')}, and delete "
                f"{table.label_of(role)}."
            )


def _mirrored(links: Links, as_sites: Indices) -> Links:
    """Make every place a site and a customer. A missing link costs what its way back does, and 0 within a place."""
    places = _joined(links.sites, links.customers.where(as_sites < 0))
    starts = links.rows
    ends = _customers_as_places(links, as_sites)[links.columns]
    every_place = np.arange(places.count)
    rows = np.concatenate([starts, ends, every_place])
    columns = np.concatenate([ends, starts, every_place])
    # The first of each pair is kept, so a given one wins.
    _, kept = np.unique(rows * places.count + columns, return_index=True)
    values = [np.concatenate([given, given, np.zeros(places.count)])[kept] for given in links.values]
    return Links(places, places.as_role("customer"), rows[kept], columns[kept], values)


def _joined(sites: SitesOrCustomers, others: SitesOrCustomers) -> SitesOrCustomers:
    def file_and_line(index: int) -> str:
        return sites.file_and_line(index) if index < sites.count else others.file_and_line(index - sites.count)

    return SitesOrCustomers(
        "site", sites.count + others.count, [*(sites.ids or ()), *(others.ids or ())], file_and_line
    )


def _only_listed(links: Links, place_tables: PlaceTables) -> Links:
    """Of places that mirroring has put on both sides, keep on each side those that its list names."""
    for role, table in place_tables.items():
        side = links.sites if role == "site" else links.customers
        listed = set(table.side().ids or ())
        if not listed or not listed < set(side.ids or ()):
            continue
        is_listed = np.array([name in listed for name in side.ids or ()])
        new_numbers = np.cumsum(is_listed) - 1
        if role == "site":
            links = links.where(is_listed[links.rows])
            links = links._replace(sites=side.where(is_listed), rows=new_numbers[links.rows])
        else:
            links = links.where(is_listed[links.columns])
            links = links._replace(customers=side.where(is_listed), columns=new_numbers[links.columns])
    return links
