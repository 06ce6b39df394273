"""A solution with each customer's two best open sites, kept current flip by flip.

It depends on the solution alone, but for rounding errors in `loss` and the total cost. `settle` removes those.

A *dummy site* is always open, and serves each customer at a high cost, its *ceiling*. A customer prefers the link with
the lower *key*, and that to the dummy site has the infinite key BEYOND. The *index* finds the links that matter to a
flip: those whose keys are within their customers' *reach*.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bfpa_ray.core.arrays import Compact, Floats, Indices, Mask, Words
from bfpa_ray.core.compiled.bits import distance, fill, flip, set_ones, without_lowest, word_count
from bfpa_ray.core.compiled.entry import Pinned, entry_of
from bfpa_ray.core.compiled.intrinsics import lowest_bit
from bfpa_ray.core.compiled.kernels import inlined, subroutine
from bfpa_ray.problems.location.allocation.index import (
    BEYOND,
    GatheredLinks,
    gather,
    new_gathered_links,
    next_open,
    note_flip,
    note_shrunk_reaches,
    set_reach,
    signed,
)
from bfpa_ray.problems.location.allocation.layout import Layout, Rules

_TOTALS = np.dtype([("cost", "f8"), ("open", "i8")], align=True)
# Where one choice is copied to the other, its key is read before any store. That lets LLVM keep it in a register.
_CHOICES = np.dtype(
    [
        ("first_cost", "f8"),
        ("second_cost", "f8"),
        ("first_key", "f8"),
        ("second_key", "f8"),
        ("first_site", "u4"),
        ("second_site", "u4"),
    ],
    align=True,
)


class Allocation(NamedTuple):
    """A solution, with what it takes to price its moves. Arrays by site have a last entry for the dummy site.

    Attributes:
        index: A `ListIndex` or a `TreeIndex`, in which each customer's reach ends at its second choice.
        rules: The rest of the instance, such as its fixed costs and ceilings.
        bits: The open sites, packed.
        is_open: Whether each site is open.
        totals: One record, of the solution's `cost` and the number of sites that are `open`.
        choices: A record for each customer, of the cost, key and site of its two best links to open sites.
        loss: What closing each open site would add to the cost.
        gathered: Working space: the links of the site in hand.
        relief: Working space: by how much each site's loss would fall if that site opened. All zeros between moves.
        touched: Working space: the sites whose relief is not zero.
        tabu_until: Working space for the tabu search: the move from which each site may be flipped again.
    """

    index: Any
    rules: Rules
    bits: Words
    is_open: Mask
    totals: NDArray[Any]
    choices: NDArray[Any]
    loss: Floats
    gathered: GatheredLinks
    relief: Floats
    touched: Compact
    tabu_until: Indices


def empty_allocation(layout: Layout) -> Allocation:
    """Make an allocation in which nothing is open, and the dummy site serves everyone."""
    sites = len(layout.rules.fixed)
    ceiling = layout.rules.ceiling
    choices = np.zeros(len(ceiling), _CHOICES)
    for rank in ("first", "second"):
        choices[f"{rank}_site"] = sites
        choices[f"{rank}_key"] = BEYOND
        choices[f"{rank}_cost"] = ceiling
    return Allocation(
        layout.new_index(),
        layout.rules,
        bits=np.zeros(word_count(sites), np.uint64),
        is_open=np.arange(sites + 1) == sites,
        totals=np.zeros(1, _TOTALS),
        choices=choices,
        loss=np.zeros(sites + 1),
        gathered=new_gathered_links(len(ceiling)),
        relief=np.zeros(sites + 1),
        touched=np.zeros(sites + 2, np.uint32),
        tabu_until=np.zeros(sites + 1, np.int64),
    )


def choices_in(layout: Layout, sites: Indices) -> NDArray[Any]:
    """Find each customer's two best of these sites, in the form of `Allocation.choices`."""
    current = empty_allocation(layout)
    bits = np.zeros(word_count(len(layout.rules.fixed)), np.uint64)
    set_ones(bits, sites)
    arguments = Pinned((current, bits))
    entry_of(_go_to, arguments, (0,)).call(arguments.address, (0,))
    return current.choices


def _go_to(current: Allocation, bits: Words, _unused: int) -> None:
    """Wrap `move_to` as a plain function, so that `entry_of` can compile it for a call from Python."""
    move_to(current, bits)


@subroutine
def move_to(current: Allocation, bits: Words) -> None:
    """Go to the solution `bits`, and settle there."""
    # For a solution that is far away, allocating every customer afresh is quicker than going flip by flip.
    is_far = 2 * distance(bits, current.bits) > current.totals[0].open
    for opening in (True, False):  # Opening first keeps each customer's search for another site short.
        for word in range(len(bits)):
            pending = (bits[word] ^ current.bits[word]) & (bits[word] if opening else ~bits[word])
            while pending:
                site = 64 * word + lowest_bit(pending)
                if is_far:
                    _mark_flipped(current, site)
                else:
                    flip_site(current, site)
                pending = without_lowest(pending)
    if is_far:
        _allocate_afresh(current)
    settle(current)


@subroutine
def settle(current: Allocation) -> None:
    """Work the sums out afresh, so that they too depend on the solution alone."""
    cost = 0.0
    fixed = current.rules.fixed
    fill(current.loss, 0.0)
    for choice in current.choices:
        cost += choice.first_cost
        current.loss[choice.first_site] += choice.second_cost - choice.first_cost
    for site in range(len(fixed)):
        cost += fixed[site] if current.is_open[site] else 0.0
        current.loss[site] -= fixed[site]
    current.totals[0].cost = cost
    note_shrunk_reaches(current.index)  # Let it note the reaches that have shrunk, which makes it quicker.


@subroutine
def flip_site(current: Allocation, site: int) -> None:
    """Open a closed site or close an open one, and update the choices of the customers that it concerns."""
    _mark_flipped(current, site)
    links = current.gathered
    fixed = current.rules.fixed[site]
    change = fixed if current.is_open[site] else -fixed
    for link in range(gather(current.index, site, links)):
        customer = links.customer[link]
        choice = current.choices[customer]
        ceiling = current.rules.ceiling[customer]
        cost_before = choice.first_cost
        current.loss[choice.first_site] -= choice.second_cost - cost_before
        if current.is_open[site]:
            _insert_link(choice, site, links.key[link], min(links.cost[link], ceiling))
        elif site in (choice.first_site, choice.second_site):
            if site == choice.first_site:
                second_key = choice.second_key
                choice.first_site = choice.second_site
                choice.first_key = second_key
                choice.first_cost = choice.second_cost
            choice.second_site, choice.second_key, choice.second_cost = next_open(
                current.index, signed(customer), choice.second_key, signed(choice.first_site), current.is_open, ceiling
            )
        current.loss[choice.first_site] += choice.second_cost - choice.first_cost
        change += choice.first_cost - cost_before
        set_reach(current.index, signed(customer), choice.second_key)
    current.totals[0].cost += change
    if not current.is_open[site]:
        current.loss[site] = -fixed


@subroutine
def open_sites_for_dummy(current: Allocation) -> None:
    """Open a site for each customer that pays its ceiling, where sites may be added.

    The cost does not rise, and is then the true one, since nobody depends on the dummy site any more.
    """
    rules = current.rules
    is_changed = False
    for customer in range(len(current.choices)):
        site = rules.ceiling_site[customer]  # Opening it for this customer costs at most the ceiling. It may be -1.
        if site >= 0 and current.choices[customer].first_cost >= rules.ceiling[customer] and not current.is_open[site]:
            flip_site(current, site)
            is_changed = True
    if is_changed:
        settle(current)


@inlined
def _insert_link(choice: Any, site: int, key: float, cost: float) -> None:
    """Make a link a customer's first or second choice, if it is better. Its key must not be above the second's."""
    if key < choice.first_key or (key == choice.first_key and site < choice.first_site):
        first_key = choice.first_key
        choice.second_site = choice.first_site
        choice.second_key = first_key
        choice.second_cost = choice.first_cost
        choice.first_site = site
        choice.first_key = key
        choice.first_cost = cost
    elif key < choice.second_key or site < choice.second_site:
        choice.second_site = site
        choice.second_key = key
        choice.second_cost = cost


@inlined
def _mark_flipped(current: Allocation, site: int) -> None:
    """Note that a site has opened or closed, but leave the customers' choices as they are."""
    flip(current.bits, site)
    current.is_open[site] = not current.is_open[site]
    current.totals[0].open += 1 if current.is_open[site] else -1
    note_flip(current.index, site, current.is_open)


@subroutine
def _allocate_afresh(current: Allocation) -> None:
    """Find every customer's two best open sites from scratch."""
    for customer in range(len(current.choices)):
        choice = current.choices[customer]
        key = -1.0
        site = -1
        for _ in range(2):  # The best link comes in as the second choice, and the next one pushes it up.
            second_key = choice.second_key
            choice.first_site = choice.second_site
            choice.first_key = second_key
            choice.first_cost = choice.second_cost
            site, key, cost = next_open(
                current.index, customer, key, site, current.is_open, current.rules.ceiling[customer]
            )
            choice.second_site = site
            choice.second_key = key
            choice.second_cost = cost
        set_reach(current.index, customer, key)
