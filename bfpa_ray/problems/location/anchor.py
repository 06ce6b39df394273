"""A Lagrangian bound on the cost of the solutions near an anchor, which is a recent best solution.

With the sites A added to the anchor and the sites D dropped from it,

    cost >= anchor's cost + sum of change[s] over A and D - sum of overlap[d, a] over D x A,

where change[s] is the effect of flipping s alone, and overlap[d, a] is what a saves further on the customers that d
leaves behind. It holds for any anchor. Both come from the *narrow* costs, with what a customer pays now rounded up.
So rounding weakens the bound only by a unit for each customer that a flip affects.

A narrow cost is a link's excess over its customer's cheapest, rounded down to a 16-bit number of *units*. One unit
costs `narrow.unit`, and the numbers are cut off at `narrow.most`.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bfpa_ray.core.arrays import Compact, Floats, Words, aligned_zeros, on_own_cache_lines
from bfpa_ray.core.compiled.bits import ONE, copy_into, fill, is_set, ones_in, without_lowest, word_count
from bfpa_ray.core.compiled.intrinsics import count_ones, lowest_bit, mark_loop_as_short
from bfpa_ray.core.compiled.kernels import inlined, subroutine
from bfpa_ray.problems.location.narrow import NarrowCosts
from bfpa_ray.problems.location.rounding import padded_length

_SITES_AT_A_TIME = 16
# A link's key has 32 bits: its cost in units, followed by its site in so many bits. The least key thus tells both.
_SITE_BITS = 17
# Far from the anchor, summing up the narrow costs is quicker than this bound. It may be with more drops than these.
_FEW_DROPS = 16
_UNITS_TO_AN_OVERLAP = 32  # So many narrow costs are read in the time of one overlap.


class Anchor(NamedTuple):
    """A solution, with the tables that bound the cost of those near it.

    Attributes:
        by_customer: The narrow costs, with a row for each customer.
        bits: The solution.
        cost: Its cost, as an array of one number. Minus infinity switches the bound off.
        change: A lower bound on what flipping each site alone adds to the cost.
        overlap: A row for each open site that has customers, of what each other site saves further on those if it
            closes, in narrow units. Row 0 stays zero, for the sites that serve nobody.
        overlap_row: Each site's row in `overlap`.
        flipped: Working space: the sites in which a solution differs from the anchor.
        dropped_rows: Working space: the rows in `overlap` of those that it drops.
        savings: Working space: the units that opening each site would save.
        nearest: Working space: the key of each customer's cheapest link to an open site.
        second: Working space: the key of its second-cheapest.
    """

    by_customer: NDArray[np.int16]
    bits: Words
    cost: Floats
    change: Floats
    overlap: NDArray[np.int32]
    overlap_row: Compact
    flipped: Compact
    dropped_rows: Compact
    savings: NDArray[np.int32]
    nearest: Compact
    second: Compact


def by_customer(narrow: NarrowCosts, n_customers: int) -> NDArray[np.int16]:
    """Copy the narrow costs to a row for each customer, padded to whole vectors."""
    sites = len(narrow.units)
    units = aligned_zeros((n_customers, padded_length(sites, _SITES_AT_A_TIME)), np.int16)
    units[:, :sites] = narrow.units[:, :n_customers].T
    return units


def new_anchor(units_by_customer: NDArray[np.int16], n_sites: int) -> Anchor:
    """Make an anchor whose bound says nothing, until it is first moved."""
    customers, width = units_by_customer.shape
    anchor = Anchor(
        units_by_customer,
        bits=np.zeros(word_count(n_sites), np.uint64),
        cost=np.full(1, -math.inf),
        change=np.zeros(n_sites),
        overlap=aligned_zeros((min(n_sites, customers) + 1, width), np.int32),
        overlap_row=np.zeros(max(n_sites, 64), np.uint32),
        flipped=np.zeros(n_sites, np.uint32),
        dropped_rows=np.zeros(n_sites + 2, np.uint32),
        savings=np.zeros(width, np.int32),
        nearest=np.zeros(customers, np.uint32),
        second=np.zeros(customers, np.uint32),
    )
    return on_own_cache_lines(anchor)


@inlined
def bound_near(anchor: Anchor, unit: float, bits: Words, cost_to_beat: float) -> float:
    """Bound a solution's cost from below, or return anything under `cost_to_beat` if the bound falls short of that.

    `unit` is that of the narrow costs. The time goes into loops whose length the processor guesses wrongly, so there
    are as few as can be, and each does several things. `mark_loop_as_short` keeps the compiler from unrolling one.
    """
    if len(anchor.change) < 64 and count_ones(anchor.bits[0] & ~bits[0]) <= 3:
        return _bound_in_one_word(anchor, unit, bits[0])

    # Add up the single flips, and list them.
    bound = anchor.cost[0]
    flips = np.uint64(0)
    drops = np.uint64(0)
    sites = anchor.flipped
    rows = anchor.dropped_rows
    for word in range(len(bits)):
        mark_loop_as_short()
        flipped = bits[word] ^ anchor.bits[word]
        while flipped:
            site = np.uint64(64 * word + lowest_bit(flipped))
            row = anchor.overlap_row[site]
            bound += anchor.change[site]
            sites[flips] = site
            rows[drops] = row  # The next flip overwrites it if it is row 0, which spares a branch.
            flipped = without_lowest(flipped)
            flips += ONE
            drops += np.uint64(row != 0)
    if drops > _FEW_DROPS and _UNITS_TO_AN_OVERLAP * drops * flips > ones_in(bits) * len(anchor.nearest):
        return -math.inf

    # Subtract the overlaps of two dropped sites at a time. Row 0 fills up the last pair.
    rows[drops] = rows[drops + ONE] = np.uint64(0)
    drop = np.uint64(0)
    while True:
        first = anchor.overlap[rows[drop]]
        second = anchor.overlap[rows[drop + ONE]]
        overlap = 0
        for flip in range(flips):
            mark_loop_as_short()
            overlap += first[sites[flip]] + second[sites[flip]]
        bound -= unit * overlap
        drop += np.uint64(2)
        if drop >= drops or bound < cost_to_beat:
            return bound


@inlined
def _bound_in_one_word(anchor: Anchor, unit: float, bits: np.uint64) -> float:
    """Work out the bound in a single loop, for under 64 sites of which at most three are dropped."""
    flipped = bits ^ anchor.bits[0]
    dropped = anchor.bits[0] & ~bits
    first = anchor.overlap[_row_of_lowest(anchor, dropped)]
    second = anchor.overlap[_row_of_lowest(anchor, without_lowest(dropped))]
    third = anchor.overlap[_row_of_lowest(anchor, without_lowest(without_lowest(dropped)))]
    bound = anchor.cost[0]
    overlap = 0
    while flipped:
        site = np.uint64(lowest_bit(flipped))
        bound += anchor.change[site]
        overlap += first[site] + second[site] + third[site]
        flipped = without_lowest(flipped)
    return bound - unit * overlap


@inlined
def _row_of_lowest(anchor: Anchor, sites: np.uint64) -> int:
    """Return the overlap row of the lowest site in a word. An empty word gives that of bit 63, which is row 0."""
    return anchor.overlap_row[np.uint64(lowest_bit(sites | (ONE << np.uint64(63))))]


@subroutine
def move_anchor(anchor: Anchor, fixed: Floats, narrow: NarrowCosts, bits: Words, cost: float) -> None:
    """Make a solution of this `cost` the anchor."""
    copy_into(anchor.bits, bits)
    _find_two_nearest(anchor, narrow)
    fill(anchor.overlap_row, 0)
    fill(anchor.savings, 0)
    rows = 0
    savings = anchor.savings
    for customer in range(len(anchor.nearest)):
        site = anchor.nearest[customer] & (2**_SITE_BITS - 1)
        units = anchor.by_customer[customer]
        if anchor.overlap_row[site] == 0:
            rows += 1
            anchor.overlap_row[site] = rows
            fill(anchor.overlap[rows], 0)
        overlap = anchor.overlap[anchor.overlap_row[site]]
        # In units: what the customer pays now, rounded up, and what it would pay without its site.
        paid = np.int16((anchor.nearest[customer] >> _SITE_BITS) + (not narrow.is_exact))
        fallback = max(np.int16(anchor.second[customer] >> _SITE_BITS), paid)
        if paid > narrow.most:  # Its cost was cut off, so what a site would save it is unknown.
            cost = -math.inf
        elif fallback > narrow.most:
            # It has no second site. A fallback far above its real costs would make the bound's sums inexact.
            fallback = paid
            for other in range(len(units)):
                fallback = max(fallback, units[other])
        for other in range(len(units)):
            savings[other] += np.uint16(paid - min(units[other], paid))
            overlap[other] += np.uint16(fallback - min(max(units[other], paid), fallback))
    for site in range(len(fixed)):
        if is_set(bits, site):
            # A site's overlap with itself is what its customers would lose if it closed.
            row = anchor.overlap[anchor.overlap_row[site]]
            anchor.change[site] = narrow.unit * row[site] - fixed[site]
            row[site] = 0
        else:
            anchor.change[site] = fixed[site] - narrow.unit * savings[site]
    anchor.cost[0] = cost


@inlined
def _find_two_nearest(anchor: Anchor, narrow: NarrowCosts) -> None:
    """Write the keys of each customer's two cheapest links to the anchor's sites."""
    nearest = anchor.nearest
    second = anchor.second
    fill(nearest, (narrow.most + 1) << _SITE_BITS)
    fill(second, (narrow.most + 1) << _SITE_BITS)
    for site in range(len(narrow.units)):
        if is_set(anchor.bits, site):
            row = narrow.units[site]
            for j in range(len(nearest)):
                key = np.uint32(row[j] << _SITE_BITS | site)
                least = nearest[j]
                winner = min(least, key)
                runner_up = min(second[j], max(least, key))
                nearest[j] = winner
                second[j] = runner_up
