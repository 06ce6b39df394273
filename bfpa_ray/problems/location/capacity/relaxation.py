"""The Lagrangian bound with capacities, for the solutions that agree with some decisions about sites.

At a price for each customer, a site's *reduced cost* is its fixed cost less what it can gain: a knapsack. No solution
costs less than all the prices and the least sum of reduced costs of sites that can hold the total demand: another
knapsack. The volume algorithm improves the prices.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bfpa_ray.arrays import Floats, Indices, Mask, read_only
from bfpa_ray.compiled.bits import copy_into, fill
from bfpa_ray.compiled.kernels import inlined, subroutine
from bfpa_ray.problems.location.capacity.knapsacks import (
    LABEL,
    Filling,
    States,
    fill_greedily,
    fill_wholly,
    new_states,
    write_item,
)
from bfpa_ray.problems.location.capacity.layout import Layout
from bfpa_ray.problems.location.capacity.offers import Offers, gather, new_offers, stretch_of
from bfpa_ray.problems.location.capacity.sorting import sort_by
from bfpa_ray.problems.location.volume import blend, grown, shrunk

FREE, OPEN, SHUT = range(3)
_ROUNDING = 2.0**-50  # For each number in a sum, as a share of the size of its terms.
_LEAST_GAP, _GREATEST_GAP = 1e-3, 0.1  # That a step aims to close, as shares of the bound.
_GREATEST_FACTOR, _FAILURES_TO_SHRINK = 2.0, 8

_SITE = np.dtype(
    [("reduced", "f8"), ("whole", "i8"), ("share", "f8"), ("ratio", "f8"), ("is_exact", "?")],
    align=True,
)
_VOLUME = np.dtype(
    [
        ("value", "f8"),  # At the best prices.
        ("factor", "f8"),
        ("weight", "f8"),
        ("failures", "i8"),
        ("loose_value", "f8"),  # At the last prices, if sites might be chosen in part.
        ("work", "i8"),  # Offers looked at, in all.
    ],
    align=True,
)


class Relaxation(NamedTuple):
    layout: Layout
    decisions: NDArray[np.int8]
    prices: Floats  # The best so far.
    scale: Floats  # Of each price.
    volume: NDArray[Any]
    openness: Floats  # How often each site has lately been chosen.
    best_chosen: Mask
    chosen: Mask  # At the last prices, as is the next.
    surcharge: Floats  # What opening a site adds to the loose value. If it is negative, shutting the site adds that.
    trial: Floats
    direction: Floats
    gradient: Floats
    sites: NDArray[Any]
    is_asked: Mask
    offers: Offers
    states: States
    site_items: Floats
    keys: Floats
    order: Indices
    grain: float  # Capacities in such units have an exact sum.


def new_relaxation(layout: Layout) -> Relaxation:
    sites, customers, own = len(layout.fixed), len(layout.demand), layout.site < len(layout.fixed)
    shares = layout.demand[layout.customer[own]] / layout.capacity[layout.site[own]].clip(1)
    prices = np.full(customers, math.inf)
    np.minimum.at(prices, layout.customer[own], layout.cost[own] + shares * layout.fixed[layout.site[own]])
    return Relaxation(
        layout=read_only(layout),
        decisions=np.where(layout.is_forced, OPEN, FREE).astype(np.int8),
        prices=prices,
        scale=prices + 0.25 * (prices.mean() or 1.0),
        volume=np.zeros(1, _VOLUME),
        openness=np.zeros(sites),
        best_chosen=np.zeros(sites, bool),
        chosen=np.zeros(sites, bool),
        surcharge=np.zeros(sites),
        trial=np.zeros(customers),
        direction=np.zeros(customers),
        gradient=np.zeros(customers),
        sites=np.zeros(sites, _SITE),
        is_asked=np.zeros(sites, bool),
        offers=new_offers(layout),
        states=new_states(),
        site_items=np.zeros((sites, 4)),
        keys=np.zeros(sites),
        order=np.zeros(sites, np.int64),
        grain=2.0 ** max(0, math.frexp(layout.capacity.sum(dtype=float))[1] - 52),
    )


def climb(here: Relaxation, steps: int, cutoff: float) -> float:
    """Takes so many steps; or with none, begins at `here.prices`.

    It decides the sites in which `cutoff` leaves no choice, and returns a bound for the solutions that agree.
    """
    volume = here.volume[0]
    if steps == 0:
        volume.value, volume.failures = _evaluate(here, here.prices), 0
        copy_into(here.direction, here.gradient)
        copy_into(here.openness, here.chosen)
        _note_success(here, cutoff)
    for _ in range(steps):
        if volume.value >= cutoff or not _step(here, cutoff):
            break
    return volume.value


@inlined
def _step(here: Relaxation, cutoff: float) -> bool:
    """Returns whether there was a direction to go in."""
    volume, direction, gradient = here.volume[0], here.direction, here.gradient
    norm = agreement = own = size = 0.0
    for customer, scale in enumerate(here.scale):
        norm, size = norm + scale * direction[customer] ** 2, size + scale
    if norm == 0:
        return False
    size = max(volume.value, size / 8)
    length = volume.factor * min(cutoff - volume.value + _LEAST_GAP * size, _GREATEST_GAP * size) / norm
    for customer, price in enumerate(here.prices):
        here.trial[customer] = max(0.0, price + length * here.scale[customer] * direction[customer])
    value = _evaluate(here, here.trial)
    for customer, scale in enumerate(here.scale):
        agreement += scale * direction[customer] * gradient[customer]
        own += scale * gradient[customer] ** 2
    weight = blend(norm, agreement, own, volume.weight)
    for customer in range(len(direction)):
        direction[customer] += weight * (gradient[customer] - direction[customer])
    for site, is_chosen in enumerate(here.chosen):
        here.openness[site] += weight * (is_chosen - here.openness[site])
    volume.failures += 1
    if value > volume.value:
        volume.value, volume.failures, volume.factor = value, 0, grown(volume.factor, agreement, _GREATEST_FACTOR)
        copy_into(here.prices, here.trial)
        _note_success(here, cutoff)
    elif volume.failures >= _FAILURES_TO_SHRINK:
        volume.factor, volume.failures = shrunk(volume.factor), 0
    return True


@inlined
def _note_success(here: Relaxation, cutoff: float) -> None:
    copy_into(here.best_chosen, here.chosen)
    for site, surcharge in enumerate(here.surcharge):
        if here.decisions[site] == FREE and here.volume[0].loose_value + abs(surcharge) >= cutoff:
            here.decisions[site] = SHUT if surcharge > 0 else OPEN


@subroutine
def _evaluate(here: Relaxation, prices: Floats) -> float:
    """The bound at these prices, lowered by the most that rounding can have raised it."""
    layout, paid = here.layout, 0.0
    for site, decision in enumerate(here.decisions):
        here.is_asked[site] = decision != SHUT
    gather(here.offers, layout, prices, here.is_asked)
    for price in prices:
        paid += price
    size = paid
    for site, fixed in enumerate(layout.fixed):
        if here.is_asked[site]:
            items = here.offers.items[stretch_of(here.offers, layout, site)]
            filling = fill_greedily(items, float(layout.capacity[site]))
            _note_filling(here, site, filling, not layout.is_single)
            size, here.volume[0].work = size + fixed + filling.gain, here.volume[0].work + len(items) + 2
    least, loose = _choose(here)
    while least < math.inf and _make_exact(here):
        least, loose = _choose(here)
    fill(here.gradient, 1.0)
    for site, is_chosen in enumerate(here.chosen):
        if is_chosen:
            items, whole = here.offers.items[stretch_of(here.offers, layout, site)], here.sites[site].whole
            for at in range(whole + (here.sites[site].share > 0)):
                here.gradient[int(items[at, LABEL])] -= 1.0 if at < whole else here.sites[site].share
    paid -= size * _ROUNDING * (len(prices) + len(layout.fixed) + 8)
    here.volume[0].loose_value = paid + loose
    return paid + least


@inlined
def _note_filling(here: Relaxation, site: int, filling: Filling, is_exact: bool) -> None:
    noted = here.sites[site]
    noted.reduced, noted.is_exact = here.layout.fixed[site] - filling.gain, is_exact or filling.share == 0
    noted.whole, noted.share, noted.ratio = filling.whole, filling.share, filling.ratio


@inlined
def _make_exact(here: Relaxation) -> bool:
    """A site gains less from whole customers, which matters only if it is chosen. Returns whether any changed."""
    layout, has_changed = here.layout, False
    for site, is_chosen in enumerate(here.chosen):
        noted = here.sites[site]
        if is_chosen and not noted.is_exact:
            items = here.offers.items[stretch_of(here.offers, layout, site)]
            greedy = Filling(layout.fixed[site] - noted.reduced, noted.whole, noted.share, noted.ratio)
            _note_filling(here, site, fill_wholly(items, float(layout.capacity[site]), greedy, here.states), True)
            has_changed = True
            here.volume[0].work += len(items) + 16
    return has_changed


@subroutine
def _choose(here: Relaxation) -> tuple[float, float]:
    """The least sum of reduced costs, and the loose one. It heeds the capacity or the count, whichever costs more."""
    least, loose = _choose_by_capacity(here)
    count = 0
    for is_chosen in here.chosen:
        count += is_chosen
    if least < math.inf and not here.layout.least <= count <= here.layout.most:
        return _choose_by_count(here, least, loose)
    return least, loose


@inlined
def _choose_by_capacity(here: Relaxation) -> tuple[float, float]:
    """Starting from all the sites, leave out those that cost most, as far as there is capacity to spare."""
    total, spare, count = 0.0, -math.ceil(here.layout.total_demand / here.grain) + 0.0, 0
    for site, decision in enumerate(here.decisions):
        here.chosen[site] = decision != SHUT
        if decision != SHUT:
            reduced, capacity = here.sites[site].reduced, math.ceil(here.layout.capacity[site] / here.grain) + 0.0
            total, spare = total + reduced, spare + capacity
            if decision == FREE and reduced > 0:
                write_item(here.site_items, count, reduced, capacity, site)
                count += 1
    if spare < 0:
        return math.inf, -math.inf
    items = here.site_items[:count]
    greedy = fill_greedily(items, spare)
    exact = fill_wholly(items, spare, greedy, here.states)
    for at in range(exact.whole):
        here.chosen[int(items[at, LABEL])] = False
    for site in range(len(here.decisions)):
        worth = greedy.ratio * math.ceil(here.layout.capacity[site] / here.grain)
        here.surcharge[site] = here.sites[site].reduced - worth
    here.volume[0].work += 2 * count + 16
    return total - exact.gain, total - greedy.gain


@inlined
def _choose_by_count(here: Relaxation, other: float, other_loose: float) -> tuple[float, float]:
    total, decided, free, gaining = 0.0, 0, 0, 0
    for site, decision in enumerate(here.decisions):
        reduced = here.sites[site].reduced
        if decision == OPEN:
            total, decided = total + reduced, decided + 1
        elif decision == FREE:
            here.keys[free], here.order[free] = reduced, site
            free, gaining = free + 1, gaining + (reduced < 0)
    if decided > here.layout.most or decided + free < here.layout.least:
        return math.inf, -math.inf
    sort_by(here.keys, here.order, free)
    taken = min(max(gaining, here.layout.least - decided), here.layout.most - decided)
    for at in range(taken):
        total += here.keys[at]
    if total < other:
        return other, other_loose
    fee = 0.0 if taken == gaining else -here.keys[taken if taken < gaining else taken - 1]
    for at in range(free):
        here.chosen[here.order[at]], here.surcharge[here.order[at]] = at < taken, here.keys[at] + fee
    return total, total
