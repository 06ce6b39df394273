"""The pairs that a long table leaves out, where its sites and its customers are the same places.

Such a table often has no row from a place to itself, and may have each pair in one direction only.
"""

import math
from typing import NamedTuple

import numpy as np

from bfpa_ray.arrays import Floats, Indices
from bfpa_ray.doubts import doubt
from bfpa_ray.errors import InputError
from bfpa_ray.inputs.tables.gaps import OWN_COST_IS_ZERO
from bfpa_ray.inputs.tables.ids import Side
from bfpa_ray.inputs.tables.listing import Listing
from bfpa_ray.problems.location.service.base import Service

_MOST_SAMPLED = 1000
_OWNED = ("fixed_cost", "capacity", "demand", "load")  # Roles whose value belongs to one end of a pair.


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


def with_missing_links(links: Links, listing: Listing, empty: str | None) -> Links:
    """Add the links that a table implies, and note them in its listing. `empty` is the value of --empty."""
    as_sites = _customers_as_sites(links)
    if empty not in ("forbidden", "mirrored") and _goes_one_way(links, as_sites):
        doubt(
            f"{listing.sheet.path}: has each pair of places in one direction only. Give --empty mirrored if the way "
            "back costs the same, or --empty forbidden if there is none."
        )
    if empty == "mirrored":
        return _mirrored(links, as_sites, listing)
    shared = np.flatnonzero(as_sites >= 0)
    has_own_links = (as_sites[links.columns] == links.rows).any()
    if has_own_links or _has_numbers_as_ids(links) or len(shared) < max(2, links.sites.count / 2):
        return links
    listing.notes.append(OWN_COST_IS_ZERO)
    return links._replace(
        rows=np.append(links.rows, as_sites[shared]),
        columns=np.append(links.columns, shared),
        values=[np.append(values, np.zeros(len(shared))) for values in links.values],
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

    is_given = np.isfinite(links.values[0])
    starts = links.rows[is_given]
    ends = _customers_as_places(links, as_sites)[links.columns[is_given]]
    rows = np.concatenate([starts, ends, np.arange(len(ids))])
    columns = np.concatenate([ends, starts, np.arange(len(ids))])
    kept = np.unique(rows * len(ids) + columns, return_index=True)[1]  # The first of each pair, so a given one wins.
    values = [np.concatenate([given[is_given], given[is_given], np.zeros(len(ids))])[kept] for given in links.values]
    listing.notes.append("its missing pairs mirror the way back")
    places = Side("site", len(ids), ids, place)
    return Links(places, places.as_role("customer"), rows[kept], columns[kept], values)
