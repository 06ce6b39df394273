"""The volume algorithm (Barahona and Anbil 2000), which improves the prices of a Lagrangian relaxation.

"Every customer is served once" is replaced by a price for each customer. A site's *reduced cost* is then its fixed
cost less what it gains from the customers that pay more than their links cost. No plan costs less than the sum of
the prices and the least sum of reduced costs that an allowed set of sites has. Finding that set is the *subproblem*.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bfpa_ray.core.arrays import Floats, Mask
from bfpa_ray.core.compiled.bits import copy_into
from bfpa_ray.core.compiled.kernels import generic, inlined, subroutine
from bfpa_ray.problems.location.capacity.knapsacks import GAIN, LABEL, fill_greedily, write_item

FREE, OPEN, CLOSED = range(3)  # What has been decided about a site.


class Ascent(NamedTuple):
    """How the volume algorithm goes about a node. It works in rounds, until they stall."""

    factor: float  # The first step, as a share of the one that would reach the target.
    weight: float  # The most that a new subgradient has in the direction.
    failures: int  # Steps without progress, after which the factor shrinks.
    steps: int  # In a round.
    stall_rounds: int = 10  # So many must close...
    stall_share: float = 0.01  # ...this share of the gap, for more to follow.
    least_rounds: int = 1
    most_rounds: int = 1000
    greatest_factor: float = 2.0
    overshoot: float = 0.0  # How far above the incumbent the target lies, as a share of the bound.
    greatest_gap: float = math.inf  # The farthest that it may lie, likewise; finite if the incumbent may be poor.


# `value` is the bound at the prices, or -inf until that is worked out. It allows for `error` in the links' costs.
_FLOATS = "factor weight failures greatest_factor overshoot greatest_gap value loose_value error work pause_at"
_INTEGERS = "steps failed next_site has_direction"
_STATE = np.dtype([(name, "f8") for name in _FLOATS.split()] + [(name, "i8") for name in _INTEGERS.split()])


class Dual(NamedTuple):
    """The prices and all that follows from them."""

    least: int
    most: int
    decisions: NDArray[np.int8]
    state: NDArray[Any]  # One _STATE record.
    prices: Floats  # The best so far.
    scale: Floats  # Of each price.
    highest: Floats
    direction: Floats  # A running mean of subgradients.
    openness: Floats  # How often each site has lately been chosen.
    best_chosen: Mask
    trial: Floats  # The prices of the last subproblem, which sets the next four and `loose_value`.
    gradient: Floats
    reduced: Floats
    chosen: Mask
    surcharge: Floats  # What opening a site adds to the loose value. If it is negative, closing the site adds that.
    items: Floats  # Working space.


def new_dual(is_forced: Mask, least: int, most: int, customers: int) -> Dual:
    """Make a Dual whose prices and scale are still to be set."""
    sites = len(is_forced)
    decisions = np.where(is_forced, OPEN, FREE).astype(np.int8)
    arrays: dict[str, Any] = dict(
        zip(("prices", "scale", "direction", "trial", "gradient"), np.zeros((5, customers)), strict=True)
    )
    arrays |= dict(zip(("openness", "reduced", "surcharge"), np.zeros((3, sites)), strict=True))
    arrays |= {"best_chosen": np.zeros(sites, bool), "chosen": np.zeros(sites, bool), "items": np.zeros((sites, 4))}
    return Dual(least, most, decisions, np.zeros(1, _STATE), highest=np.full(customers, math.inf), **arrays)


@generic
def solve_subproblem(subproblem: Any, dual: Dual) -> float:
    """Return the bound at the trial prices, lowered by the most that rounding can have raised it.

    A long one may pause instead, by leaving `next_site` above zero. It is then called again.
    """
    return math.nan


def climb(dual: Dual, subproblem: Any, target: float, cutoff: float) -> None:
    """Take the steps that are due, until the work reaches `pause_at`. Decide the sites that `cutoff` settles."""
    state = dual.state[0]
    while state.steps > 0 and state.work < state.pause_at:
        if state.next_site == 0:
            _propose_prices(dual, target)
        value = solve_subproblem(subproblem, dual)
        if state.next_site == 0:
            _take_step(dual, value, target, cutoff)
            state.steps = state.steps - 1 if state.value < cutoff else 0


@inlined
def _propose_prices(dual: Dual, target: float) -> None:
    state = dual.state[0]
    norm = 0.0
    size = 0.0
    length = 0.0
    for customer, scale in enumerate(dual.scale):
        norm = norm + scale * dual.direction[customer] ** 2
        size = size + scale
    if norm > 0 and state.value > -math.inf:
        size = max(state.value, size / 8)
        length = state.factor * min(target - state.value + state.overshoot * size, state.greatest_gap * size) / norm
    for customer, price in enumerate(dual.prices):
        moved = price + length * dual.scale[customer] * dual.direction[customer]
        dual.trial[customer] = max(0.0, min(moved, dual.highest[customer]))


@inlined
def _take_step(dual: Dual, value: float, target: float, cutoff: float) -> None:
    state = dual.state[0]
    direction = dual.direction
    gradient = dual.gradient
    norm = agreement = own = 0.0
    for customer, scale in enumerate(dual.scale):
        norm += scale * direction[customer] ** 2
        agreement += scale * direction[customer] * gradient[customer]
        own += scale * gradient[customer] ** 2
    # Within its limits, this is the weight that makes the direction shortest.
    spread = norm - 2 * agreement + own
    weight = state.weight
    weight = min(weight, max(weight / 10, (norm - agreement) / spread)) if spread > 0 else weight
    is_step = state.value > -math.inf  # Otherwise the prices have only been evaluated anew.
    if not is_step:
        weight = 0.0 if state.has_direction else 1.0
        state.has_direction = True
    for customer in range(len(direction)):
        direction[customer] += weight * (gradient[customer] - direction[customer])
    for site, is_chosen in enumerate(dual.chosen):
        dual.openness[site] += weight * (is_chosen - dual.openness[site])
    went_too_far = state.greatest_gap == math.inf and state.value - value > target - state.value
    state.failed += is_step
    if value > state.value:
        state.value, state.failed = value, 0 if is_step else state.failed
        if is_step and agreement >= 0:  # A longer step would have done better still.
            state.factor = min(state.greatest_factor, 1.1 * state.factor)
        copy_into(dual.prices, dual.trial)
        copy_into(dual.best_chosen, dual.chosen)
        for site, surcharge in enumerate(dual.surcharge):
            if dual.decisions[site] == FREE and state.loose_value + abs(surcharge) >= cutoff and cutoff < math.inf:
                dual.decisions[site] = CLOSED if surcharge > 0 else OPEN
    elif state.failed >= state.failures or went_too_far:
        state.factor = max(1e-8, 0.66 * state.factor)
        state.failed = 0


@subroutine
def choose_by_count(dual: Dual) -> float:
    """Choose the allowed number of sites with the least sum of reduced costs, and return that sum."""
    total = 0.0
    decided = 0
    free = 0
    gaining = 0
    for site, reduced in enumerate(dual.reduced):
        dual.chosen[site] = dual.decisions[site] == OPEN
        dual.surcharge[site] = 0.0
        if dual.decisions[site] == OPEN:
            total = total + reduced
            decided = decided + 1
        elif dual.decisions[site] == FREE and reduced < math.inf:
            write_item(dual.items, free, -reduced, 1.0, site)
            free = free + 1
            gaining = gaining + (reduced < 0)
    if decided > dual.most or decided + free < dual.least:
        return math.inf
    items = dual.items[:free]
    taken = min(max(gaining, dual.least - decided), dual.most - decided)
    if taken != gaining:
        fill_greedily(items, float(taken))
    # A site that is forced in or out can swap with another, and also go alone unless the count forbids it.
    worst_in = 0.0 if decided + taken < dual.most else -math.inf
    best_out = 0.0 if decided + taken > dual.least else math.inf
    for at in range(free):
        site = int(items[at, LABEL])
        reduced = -items[at, GAIN]
        dual.chosen[site] = reduced < 0 if taken == gaining else at < taken
        if dual.chosen[site]:
            total = total + reduced
            worst_in = max(worst_in, reduced)
        else:
            best_out = min(best_out, reduced)
    for at in range(free):
        site = int(items[at, LABEL])
        dual.surcharge[site] = dual.reduced[site] - (best_out if dual.chosen[site] else worst_in)
    return total
