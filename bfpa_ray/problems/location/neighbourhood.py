"""A solution together with the exact effect of flipping each site, kept current flip by flip.

A *dummy site* is always open, and serves each customer at its *ceiling*, which is the cost of opening a site for that
customer alone. That site is its *ceiling site*.
"""

from typing import NamedTuple

import numpy as np

from bfpa_ray.core.arrays import Compact, Floats, Indices, Mask, Words
from bfpa_ray.core.compiled.bits import flip, without_lowest, word_count
from bfpa_ray.core.compiled.intrinsics import lowest_bit
from bfpa_ray.core.compiled.kernels import inlined, subroutine
from bfpa_ray.problems.location.links import Links

_NEXT = np.uint32(1)  # Adding a plain 1 would make a link's number signed.


class Neighbourhood(NamedTuple):
    """A solution and the effect of each flip.

    Sums are exact, so all of this depends on the solution alone and not on the way to it.

    Attributes:
        links: The instance. Each customer's links are numbered from the cheapest up, and the last two lead to the
            dummy site. The arrays `site_...` list them again by site, with an *entry* for each.
        bits: The open sites, packed.
        is_open: Whether each site is open. The last entry is the dummy site's.
        cost: The solution's cost, as an array of one number.
        change: What flipping each site would add to the cost.
        nearest: Each customer's cheapest link to an open site.
        second: Each customer's second-cheapest link to an open site.
        tabu_until: Working space for the tabu search: the move from which each site may be flipped again.
    """

    links: Links
    bits: Words
    is_open: Mask
    cost: Floats
    change: Floats
    nearest: Compact
    second: Compact
    tabu_until: Indices


def empty_neighbourhood(links: Links) -> Neighbourhood:
    """Make a neighbourhood in which nothing is open, and the dummy site serves everyone."""
    sites = len(links.fixed)
    nearest = links.start[1:] - np.uint32(2)
    ceiling = links.cost[nearest]
    change = np.append(links.fixed, 0.0)
    for site in range(sites):
        entries = slice(links.site_start[site], links.site_start[site + 1])
        savings = ceiling[links.site_customer[entries]] - links.cost[links.site_link[entries]]
        change[site] -= savings.sum()
    return Neighbourhood(
        links,
        bits=np.zeros(word_count(sites), np.uint64),
        is_open=np.arange(sites + 1) == sites,
        cost=np.array([ceiling.sum()]),
        change=change,
        nearest=nearest,
        second=nearest + _NEXT,
        tabu_until=np.zeros(sites, np.int64),
    )


@subroutine
def flip_site(current: Neighbourhood, site: int) -> None:
    """Open a closed site or close an open one, and update the cost and the effect of every flip."""
    change = current.change[site]
    flip(current.bits, site)
    current.is_open[site] = not current.is_open[site]
    if current.is_open[site]:
        _after_opening(current, site)
    else:
        _after_closing(current, site)
    current.cost[0] += change
    current.change[site] = -change


@subroutine
def move_to(current: Neighbourhood, bits: Words) -> None:
    """Go to the solution `bits`, flip by flip."""
    for opening in (True, False):  # Opening first keeps each customer's walk through its list short.
        for word in range(len(bits)):
            pending = (bits[word] ^ current.bits[word]) & (bits[word] if opening else ~bits[word])
            while pending:
                flip_site(current, 64 * word + lowest_bit(pending))
                pending = without_lowest(pending)


@subroutine
def open_sites_for_dummy(current: Neighbourhood) -> None:
    """Open real sites for the dummy site's customers. The cost does not rise, and is then the true one."""
    links = current.links
    for customer in range(len(current.nearest)):
        is_at_dummy = links.site[current.nearest[customer]] == len(links.fixed)
        if is_at_dummy and not current.is_open[links.ceiling_site[customer]]:
            flip_site(current, links.ceiling_site[customer])


@inlined
def _after_opening(current: Neighbourhood, site: int) -> None:
    links = current.links
    cost = links.cost
    for entry in range(links.site_start[site], links.site_start[site + 1]):
        customer = links.site_customer[entry]
        link = links.site_link[entry]
        second = current.second[customer]
        if link < second:
            nearest = current.nearest[customer]
            current.change[links.site[nearest]] -= cost[second] - cost[max(link, nearest)]
            current.nearest[customer] = min(link, nearest)
            current.second[customer] = max(link, nearest)
            if link < nearest:
                _shift_gains(current, customer, link, nearest, 1.0)


@inlined
def _after_closing(current: Neighbourhood, site: int) -> None:
    links = current.links
    cost = links.cost
    for entry in range(links.site_start[site], links.site_start[site + 1]):
        customer = links.site_customer[entry]
        link = links.site_link[entry]
        second = current.second[customer]
        if link <= second:
            third = second + _NEXT
            while not current.is_open[links.site[third]]:
                third += _NEXT
            if link != second:
                _shift_gains(current, customer, link, second, -1.0)
                current.nearest[customer] = second
            current.change[links.site[current.nearest[customer]]] += cost[third] - cost[second]
            current.second[customer] = third


@inlined
def _shift_gains(current: Neighbourhood, customer: int, cheap: int, dear: int, sign: float) -> None:
    """Update what other sites would save a customer, which has moved between a `cheap` link and a `dear` one.

    Only the sites before the dear link are affected. `sign` is 1 for a move to the cheap link, and -1 for one from it.
    """
    links = current.links
    cost = links.cost
    cheap_cost = cost[cheap]
    dear_cost = cost[dear]
    for link in range(links.start[customer], dear):
        current.change[links.site[link]] += sign * (dear_cost - max(cost[link], cheap_cost))
