"""The pairs that a long table leaves out, where its sites and its customers are the same places.

Such a table often has no row from a place to itself, and may have each pair in one direction only.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from bfpa_ray.core.arrays import Floats, Indices, Mask
from bfpa_ray.core.doubts import doubt
from bfpa_ray.errors import InputError
from bfpa_ray.problems.location.service.base import Service
from bfpa_ray.problems.location.tables.gaps import OWN_COST_IS_ZERO
from bfpa_ray.problems.location.tables.ids import Side
from bfpa_ray.problems.location.tables.listing import Listing
from bfpa_ray.problems.location.tables.roster import Roster

_MOST_SAMPLED = 1000
_OWNED = ("fixed_cost", "unit_cost", "capacity", "demand", "load")  # Roles whose value belongs to one end of a pair.


class Links(NamedTuple):
    """The pairs of a long table: each one's site and customer by number, and its cost, its distance or both."""

    sites: Side
    customers: Side
    rows: Indices
    columns: Indices
    values: list[Floats]

    @property
    def shape(self) -> tuple[int, int]:
        return self.sites.count, self.customers.count

    def missing(self) -> int:
        """Count the pairs that the table does not have."""
        return math.prod(self.shape) - len(self.rows)

    def where(self, is_kept: Mask) -> "Links":
        """Keep only some of the pairs."""
        values = [values[is_kept] for values in self.values]
        return self._replace(rows=self.rows[is_kept], columns=self.columns[is_kept], values=values)


def with_missing_links(links: Links, listing: Listing, empty: str | None, rosters: Mapping[str, Roster]) -> Links:
    """Add the links that a table implies, and note them in its listing. `empty` is the value of --empty."""
    as_sites = _customers_as_sites(links)
    is_mirrored = empty == "mirrored"
    if empty not in ("forbidden", "mirrored") and _goes_one_way(links, as_sites):
        doubt(
            f"{listing.sheet.path}: has each pair of places in one direction only. Give --empty mirrored if the way "
            "back costs the same, or --empty forbidden if there is none."
        )
        is_mirrored = not listing.roles.keys() & set(_OWNED)
    if is_mirrored:
        return _only_listed(_mirrored(links, as_sites, listing), rosters)
    is_own = as_sites[links.columns] == links.rows
    lacking = np.setdiff1d(np.flatnonzero(as_sites >= 0), links.columns[is_own])
    if not len(lacking) or links.values[0][is_own].any() or not _are_places(links, as_sites):
        return links
    listing.notes.append(OWN_COST_IS_ZERO)
    return links._replace(
        rows=np.append(links.rows, as_sites[lacking]),
        columns=np.append(links.columns, lacking),
        values=[np.append(values, np.zeros(len(lacking))) for values in links.values],
    )


def is_symmetric(links: Links, service: Service) -> bool:
    """Tell whether the sites are the customers, and every link costs the same in both directions."""
    as_sites = _customers_as_sites(links)
    if links.sites.count != links.customers.count or (as_sites < 0).any():
        return False
    ways_back = service.measure(as_sites[links.columns], np.argsort(as_sites)[links.rows])
    return all(np.array_equal(values, back) for values, back in zip(links.values, ways_back, strict=False))


def _customers_as_sites(links: Links) -> Indices:
    """Find the site that has each customer's id, or -1."""
    number_of = {name: at for at, name in enumerate(links.sites.ids or ())}
    return np.array([number_of.get(name, -1) for name in links.customers.ids or ()], np.int64)


def _has_numbers_as_ids(links: Links) -> bool:
    """Tell whether the sites are only numbered. Site 1 and customer 1 then need not be one place."""
    return all(map(str.isdecimal, links.sites.ids or ()))


def _are_places(links: Links, as_sites: Indices) -> bool:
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
    there = np.argsort(starts * links.sites.count + ends)
    back = np.argsort(ends * links.sites.count + starts)
    values = links.values[0][could_return]
    has_way_back = np.array_equal(starts[there], ends[back]) and np.array_equal(ends[there], starts[back])
    return len(starts) > 0 and has_way_back and np.array_equal(values[there], values[back])


def _only_listed(links: Links, rosters: Mapping[str, Roster]) -> Links:
    """Of places that mirroring has put on both sides, keep on each side those that its list names."""
    for role, roster in rosters.items():
        side = links.sites if role == "site" else links.customers
        listed = set(roster.side().ids or ())
        if not listed or not listed < set(side.ids or ()):
            continue
        is_listed = np.array([name in listed for name in side.ids or ()])
        numbers = np.cumsum(is_listed) - 1
        if role == "site":
            links = links.where(is_listed[links.rows])
            links = links._replace(sites=side.where(is_listed), rows=numbers[links.rows])
        else:
            links = links.where(is_listed[links.columns])
            links = links._replace(customers=side.where(is_listed), columns=numbers[links.columns])
    return links


def _customers_as_places(links: Links, as_sites: Indices) -> Indices:
    """Number the places: the sites first, and then the other customers. Return each customer's number."""
    is_new = as_sites < 0
    return np.where(is_new, links.sites.count + np.cumsum(is_new) - 1, as_sites)


def _goes_one_way(links: Links, as_sites: Indices) -> bool:
    """Tell whether the table links places with each other, and never has the way back."""
    shared = as_sites[as_sites >= 0]
    places = links.sites.count + links.customers.count - len(shared)
    if places < 3 or 3 * len(shared) < places:
        return False
    starts = links.rows
    ends = _customers_as_places(links, as_sites)[links.columns]
    is_own = starts == ends
    if _has_numbers_as_ids(links) and links.values[0][is_own].any():
        return False
    is_triangle = np.count_nonzero(~is_own) == places * (places - 1) // 2
    could_return = np.flatnonzero(~is_own & np.isin(starts, shared) & np.isin(ends, shared))
    sample = could_return[:: 1 + len(could_return) // _MOST_SAMPLED]
    has_way_back = np.isin(starts * places + ends, ends[sample] * places + starts[sample]).any()
    return bool((is_triangle or len(sample)) and not has_way_back)


def _mirrored(links: Links, as_sites: Indices, listing: Listing) -> Links:
    """Make every place a site and a customer. A missing link costs what its way back does, and 0 within a place."""
    owned = [role for role in _OWNED if role in listing]
    if owned:
        raise InputError(
            f"{listing.sheet.path}: with --empty mirrored, its {owned[0]} could be that of either end of a pair. Put "
            f"it into the table of --sites or --customers, and delete {listing.sheet.label(listing.roles[owned[0]])}."
        )
    sites = links.sites
    others = np.flatnonzero(as_sites < 0).tolist()
    ids = [*(sites.ids or ()), *((links.customers.ids or [])[at] for at in others)]

    def place(at: int) -> str:
        return sites.place(at) if at < sites.count else links.customers.place(others[at - sites.count])

    starts = links.rows
    ends = _customers_as_places(links, as_sites)[links.columns]
    rows = np.concatenate([starts, ends, np.arange(len(ids))])
    columns = np.concatenate([ends, starts, np.arange(len(ids))])
    kept = np.unique(rows * len(ids) + columns, return_index=True)[1]  # The first of each pair, so a given one wins.
    values = [np.concatenate([given, given, np.zeros(len(ids))])[kept] for given in links.values]
    listing.notes.append("its missing pairs mirror the way back")
    places = Side("site", len(ids), ids, place)
    return Links(places, places.as_role("customer"), rows[kept], columns[kept], values)
