"""A solution with each customer's two best open sites, kept current flip by flip.

It depends on the solution alone, but for rounding errors in `loss` and the total cost. `settle` removes those.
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
    Found,
    gather,
    new_found,
    next_open,
    note_flip,
    set_reach,
    signed,
    tighten,
)
from bfpa_ray.problems.location.allocation.layout import Layout, Rules

_TOTALS = np.dtype([("cost", "f8"), ("open", "i8")], align=True)
_CHOICES = np.dtype(
    [
        (f"{rank}_{part}", kind)
        for part, kind in (("cost", "f8"), ("key", "f8"), ("site", "u4"))
        for rank in ("first", "second")
    ],
    align=True,
)


class Allocation(NamedTuple):
    index: Any
    rules: Rules
    bits: Words
    is_open: Mask
    totals: NDArray[Any]  # One _TOTALS record.
    choices: NDArray[Any]  # A _CHOICES record for each customer.
    loss: Floats  # What closing each open site would add to the cost.
    # Working space:
    found: Found
    relief: Floats  # All zeros between moves.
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
        found=new_found(len(ceiling)),
        relief=np.zeros(sites + 1),
        touched=np.zeros(sites + 2, np.uint32),
        tabu_until=np.zeros(sites + 1, np.int64),
    )


def choices_in(layout: Layout, sites: Indices) -> NDArray[Any]:
    """Find each customer's two best of these sites."""
    here = empty_allocation(layout)
    bits = np.zeros(word_count(len(layout.rules.fixed)), np.uint64)
    set_ones(bits, sites)
    arguments = Pinned((here, bits))
    entry_of(_go_to, arguments, (0,)).call(arguments.address, (0,))
    return here.choices


def _go_to(here: Allocation, bits: Words, _unused: int) -> None:
    move_to(here, bits)


@subroutine
def move_to(here: Allocation, bits: Words) -> None:
    """Go to the solution `bits`, and settle there."""
    is_far = 2 * distance(bits, here.bits) > here.totals[0].open
    for opening in (True, False):  # Opening first keeps each customer's search for another site short.
        for word in range(len(bits)):
            pending = (bits[word] ^ here.bits[word]) & (bits[word] if opening else ~bits[word])
            while pending:
                site = 64 * word + lowest_bit(pending)
                if is_far:
                    _mark(here, site)
                else:
                    flip_site(here, site)
                pending = without_lowest(pending)
    if is_far:
        _allocate_afresh(here)
    settle(here)


@subroutine
def settle(here: Allocation) -> None:
    """Work the sums out afresh, so that they too depend on the solution alone."""
    cost = 0.0
    fixed = here.rules.fixed
    fill(here.loss, 0.0)
    for choice in here.choices:
        cost += choice.first_cost
        here.loss[choice.first_site] += choice.second_cost - choice.first_cost
    for site in range(len(fixed)):
        cost += fixed[site] if here.is_open[site] else 0.0
        here.loss[site] -= fixed[site]
    here.totals[0].cost = cost
    tighten(here.index)


@subroutine
def flip_site(here: Allocation, site: int) -> None:
    _mark(here, site)
    found = here.found
    fixed = here.rules.fixed[site]
    change = fixed if here.is_open[site] else -fixed
    for at in range(gather(here.index, site, found)):
        customer = found.customer[at]
        choice = here.choices[customer]
        ceiling = here.rules.ceiling[customer]
        before = choice.first_cost
        here.loss[choice.first_site] -= choice.second_cost - before
        if here.is_open[site]:
            _take_in(choice, site, found.key[at], min(found.cost[at], ceiling))
        elif site in (choice.first_site, choice.second_site):
            if site == choice.first_site:
                choice.first_site, choice.first_key = choice.second_site, choice.second_key
                choice.first_cost = choice.second_cost
            choice.second_site, choice.second_key, choice.second_cost = next_open(
                here.index, signed(customer), choice.second_key, signed(choice.first_site), here.is_open, ceiling
            )
        here.loss[choice.first_site] += choice.second_cost - choice.first_cost
        change += choice.first_cost - before
        set_reach(here.index, signed(customer), choice.second_key)
    here.totals[0].cost += change
    if not here.is_open[site]:
        here.loss[site] = -fixed


@subroutine
def dismiss_dummy(here: Allocation) -> None:
    """Open a site for each customer that pays its ceiling, where sites may be added.

    The cost does not rise, and is then true.
    """
    rules = here.rules
    is_changed = False
    for customer in range(len(here.choices)):
        own = rules.own_site[customer]
        if own >= 0 and here.choices[customer].first_cost >= rules.ceiling[customer] and not here.is_open[own]:
            flip_site(here, own)
            is_changed = True
    if is_changed:
        settle(here)


@inlined
def _take_in(choice: Any, site: int, key: float, cost: float) -> None:
    if key < choice.first_key or (key == choice.first_key and site < choice.first_site):
        choice.second_site, choice.second_key = choice.first_site, choice.first_key
        choice.second_cost = choice.first_cost
        choice.first_site = site
        choice.first_key = key
        choice.first_cost = cost
    elif key < choice.second_key or site < choice.second_site:
        choice.second_site = site
        choice.second_key = key
        choice.second_cost = cost


@inlined
def _mark(here: Allocation, site: int) -> None:
    flip(here.bits, site)
    here.is_open[site] = not here.is_open[site]
    here.totals[0].open += 1 if here.is_open[site] else -1
    note_flip(here.index, site, here.is_open)


@subroutine
def _allocate_afresh(here: Allocation) -> None:
    for customer in range(len(here.choices)):
        choice = here.choices[customer]
        after = -1.0
        skipped = -1
        for _ in range(2):
            choice.first_site, choice.first_key = choice.second_site, choice.second_key
            choice.first_cost = choice.second_cost
            skipped, after, cost = next_open(
                here.index, customer, after, skipped, here.is_open, here.rules.ceiling[customer]
            )
            choice.second_site = skipped
            choice.second_key = after
            choice.second_cost = cost
        set_reach(here.index, customer, after)
