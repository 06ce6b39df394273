"""A solution together with the exact effect of flipping each site, kept current flip by flip."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bfpa_ray.core.arrays import Floats, Indices, Words
from bfpa_ray.core.compiled.bits import flip, without_lowest, word_count
from bfpa_ray.core.compiled.intrinsics import lowest_bit
from bfpa_ray.core.compiled.kernels import inlined, subroutine
from bfpa_ray.problems.location.links import Compact, Links

_NEXT = np.uint32(1)


class Neighbourhood(NamedTuple):
    """A solution and the effect of each flip.

    Sums are exact, so all of this depends on the solution alone and not on the way to it.
    """

    links: Links
    bits: Words
    is_open: NDArray[np.bool_]
    cost: Floats  # One value.
    change: Floats
    nearest: Compact  # Each customer's cheapest link to an open site.
    second: Compact
    tabu_until: Indices


def empty_neighbourhood(links: Links) -> Neighbourhood:
    """Make a neighbourhood in which nothing is open, and the dummy site serves everyone."""
    sites = len(links.fixed)
    nearest = links.start[1:] - np.uint32(2)
    ceiling = links.cost[nearest]
    change = np.append(links.fixed, 0.0)
    for site in range(sites):
        its = slice(links.site_start[site], links.site_start[site + 1])
        change[site] -= (ceiling[links.site_customer[its]] - links.cost[links.site_link[its]]).sum()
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
def flip_site(here: Neighbourhood, site: int) -> None:
    change = here.change[site]
    flip(here.bits, site)
    here.is_open[site] = not here.is_open[site]
    if here.is_open[site]:
        _after_opening(here, site)
    else:
        _after_closing(here, site)
    here.cost[0] += change
    here.change[site] = -change


@subroutine
def move_to(here: Neighbourhood, bits: Words) -> None:
    for opening in (True, False):  # Opening first keeps each customer's walk through its list short.
        for word in range(len(bits)):
            pending = (bits[word] ^ here.bits[word]) & (bits[word] if opening else ~bits[word])
            while pending:
                flip_site(here, 64 * word + lowest_bit(pending))
                pending = without_lowest(pending)


@subroutine
def dismiss_dummy(here: Neighbourhood) -> None:
    """Open real sites for the dummy site's customers. The cost does not rise, and is then the true one."""
    links = here.links
    for customer in range(len(here.nearest)):
        if links.site[here.nearest[customer]] == len(links.fixed) and not here.is_open[links.own_site[customer]]:
            flip_site(here, links.own_site[customer])


@inlined
def _after_opening(here: Neighbourhood, site: int) -> None:
    links = here.links
    cost = here.links.cost
    for at in range(links.site_start[site], links.site_start[site + 1]):
        customer = links.site_customer[at]
        link = links.site_link[at]
        second = here.second[customer]
        if link < second:
            nearest = here.nearest[customer]
            here.change[links.site[nearest]] -= cost[second] - cost[max(link, nearest)]
            here.nearest[customer] = min(link, nearest)
            here.second[customer] = max(link, nearest)
            if link < nearest:
                _shift_gains(here, customer, link, nearest, 1.0)


@inlined
def _after_closing(here: Neighbourhood, site: int) -> None:
    links = here.links
    cost = here.links.cost
    for at in range(links.site_start[site], links.site_start[site + 1]):
        customer = links.site_customer[at]
        link = links.site_link[at]
        second = here.second[customer]
        if link <= second:
            third = second + _NEXT
            while not here.is_open[links.site[third]]:
                third += _NEXT
            if link != second:
                _shift_gains(here, customer, link, second, -1.0)
                here.nearest[customer] = second
            here.change[links.site[here.nearest[customer]]] += cost[third] - cost[second]
            here.second[customer] = third


@inlined
def _shift_gains(here: Neighbourhood, customer: int, cheap: int, dear: int, sign: float) -> None:
    """Update the sites' gains.

    A customer has moved between two links, which changes what each site before the dear one would save it.
    """
    links = here.links
    cost = here.links.cost
    floor = cost[cheap]
    top = cost[dear]
    for link in range(links.start[customer], dear):
        here.change[links.site[link]] += sign * (top - max(cost[link], floor))
