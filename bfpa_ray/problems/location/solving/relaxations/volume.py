"""The volume algorithm (Barahona and Anbil 2000), which improves the prices of a Lagrangian relaxation.

"Every customer is served once" is replaced by a *price*, or Lagrange multiplier, for each customer. A site's *reduced
cost* is then its fixed cost less what it gains from the customers that pay more than their links cost. No plan costs
less than the sum of the prices and the least sum of reduced costs that an allowed set of sites has. Finding that set is
the *subproblem*.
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
    """The parameters with which the volume algorithm raises a node's bound. It works in rounds, until they stall.

    Attributes:
        step_factor: The first step, as a share of the one that would take the bound to the *target*, a cost to aim at.
        subgradient_weight: The greatest weight of a new subgradient in the running mean that the steps follow.
        patience: After so many steps without progress, the factor shrinks.
        steps: The number of steps in a round.
        stall_rounds: So many rounds must close `stall_share` of the gap, for more to follow.
        stall_share: See `stall_rounds`.
        least_rounds: No fewer rounds count as stalled.
        most_rounds: No more rounds are taken.
        greatest_factor: The factor grows no further.
        overshoot: How far above the incumbent the target lies, as a share of the bound.
        greatest_gap: The farthest that the target may lie above the bound, as a share of that. It is finite if the
            incumbent may be poor.
    """

    step_factor: float
    subgradient_weight: float
    patience: int
    steps: int
    stall_rounds: int = 10
    stall_share: float = 0.01
    least_rounds: int = 1
    most_rounds: int = 1000
    greatest_factor: float = 2.0
    overshoot: float = 0.0
    greatest_gap: float = math.inf


# The fields of an Ascent that the kernel needs.
KERNEL_PARAMETERS = ("step_factor", "subgradient_weight", "patience", "greatest_factor", "overshoot", "greatest_gap")
_STATE = np.dtype(
    [
        *((name, "f8") for name in KERNEL_PARAMETERS),
        ("value", "f8"),  # The bound at the best prices, or -inf until that is worked out.
        ("loose_value", "f8"),  # The bound at the trial prices that `surcharge` adds to. It may be the weaker one.
        ("error", "f8"),  # The most by which the links' costs can be wrong in all. The bounds allow for it.
        ("work", "f8"),  # All that has been done.
        ("pause_at", "f8"),  # The work at which the kernel returns.
        ("steps", "i8"),  # Those still to take.
        ("failed", "i8"),  # Steps since the last progress.
        ("next_site", "i8"),  # Where a subproblem that has paused goes on, or else 0.
        ("has_direction", "i8"),
    ]
)


class Dual(NamedTuple):
    """The state of the volume algorithm: the prices, and all that follows from them.

    Attributes:
        least: The fewest sites that a plan may open.
        most: The most sites that a plan may open.
        decisions: FREE, OPEN or CLOSED for each site.
        state: One _STATE record.
        prices: The best so far.
        scale: How far each price moves in a step, beside the others.
        highest: No price is raised above this.
        direction: A running mean of subgradients.
        openness: How often each site has lately been chosen, which estimates its share in the LP's solution.
        best_chosen: The sites that were chosen at the best prices.
        trial: The prices of the last subproblem, which sets the next four and `loose_value`.
        gradient: The subgradient, which is 1 less the number of times that each customer is served.
        reduced: Each site's reduced cost.
        chosen: The sites that solve the subproblem.
        surcharge: What opening a site adds to the loose value. If it is negative, closing the site adds as much.
        items: Working space for a knapsack of sites, with a row for each. Its LABEL column has the site.
    """

    least: int
    most: int
    decisions: NDArray[np.int8]
    state: NDArray[Any]
    prices: Floats
    scale: Floats
    highest: Floats
    direction: Floats
    openness: Floats
    best_chosen: Mask
    trial: Floats
    gradient: Floats
    reduced: Floats
    chosen: Mask
    surcharge: Floats
    items: Floats


def new_dual(is_forced: Mask, least: int, most: int, n_customers: int) -> Dual:
    """Make a Dual whose prices and scale are still to be set."""
    n_sites = len(is_forced)
    return Dual(
        least,
        most,
        decisions=np.where(is_forced, OPEN, FREE).astype(np.int8),
        state=np.zeros(1, _STATE),
        prices=np.zeros(n_customers),
        scale=np.zeros(n_customers),
        highest=np.full(n_customers, math.inf),
        direction=np.zeros(n_customers),
        openness=np.zeros(n_sites),
        best_chosen=np.zeros(n_sites, bool),
        trial=np.zeros(n_customers),
        gradient=np.zeros(n_customers),
        reduced=np.zeros(n_sites),
        chosen=np.zeros(n_sites, bool),
        surcharge=np.zeros(n_sites),
        items=np.zeros((n_sites, 4)),
    )


@generic
def solve_subproblem(subproblem: Any, dual: Dual) -> float:
    """Return the bound at the trial prices, lowered by the most that rounding can have raised it.

    A long one may pause instead, by leaving `next_site` above zero. It is then called again.
    """
    return math.nan


def climb(dual: Dual, subproblem: Any, target: float, cutoff: float) -> None:
    """Take the steps that are due, until the work reaches `pause_at`. Decide the sites that `cutoff` settles.

    The steps aim the bound at `target`. A node whose bound reaches `cutoff` holds no better plan.
    """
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
    """Set the trial prices, a step from the best ones along the direction. The nearer the target, the shorter it is."""
    state = dual.state[0]
    norm = 0.0
    total_scale = 0.0
    for customer, scale in enumerate(dual.scale):
        norm += scale * dual.direction[customer] ** 2
        total_scale += scale
    length = 0.0
    if norm > 0 and state.value > -math.inf:
        size = max(state.value, total_scale / 8)  # Of the bound, which may still be near zero.
        gap = min(target - state.value + state.overshoot * size, state.greatest_gap * size)
        length = state.step_factor * gap / norm
    for customer, price in enumerate(dual.prices):
        moved = price + length * dual.scale[customer] * dual.direction[customer]
        dual.trial[customer] = max(0.0, min(moved, dual.highest[customer]))


@inlined
def _take_step(dual: Dual, value: float, target: float, cutoff: float) -> None:
    """Blend the subproblem's solution into the running means, and keep the trial prices if their `value` is better."""
    state = dual.state[0]
    direction = dual.direction
    gradient = dual.gradient
    direction_norm = 0.0
    agreement = 0.0
    gradient_norm = 0.0
    for customer, scale in enumerate(dual.scale):
        direction_norm += scale * direction[customer] ** 2
        agreement += scale * direction[customer] * gradient[customer]
        gradient_norm += scale * gradient[customer] ** 2
    difference_norm = direction_norm - 2 * agreement + gradient_norm
    weight = state.subgradient_weight
    if difference_norm > 0:  # Within its limits, take the weight that makes the direction shortest.
        weight = min(weight, max(weight / 10, (direction_norm - agreement) / difference_norm))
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
        state.value = value
        if is_step:
            state.failed = 0
        if is_step and agreement >= 0:  # A longer step would have done better still.
            state.step_factor = min(state.greatest_factor, 1.1 * state.step_factor)
        copy_into(dual.prices, dual.trial)
        copy_into(dual.best_chosen, dual.chosen)
        # If the other choice for a site would take the bound to the cutoff, this choice is settled.
        for site, surcharge in enumerate(dual.surcharge):
            if dual.decisions[site] == FREE and state.loose_value + abs(surcharge) >= cutoff and cutoff < math.inf:
                dual.decisions[site] = CLOSED if surcharge > 0 else OPEN
    elif state.failed >= state.patience or went_too_far:
        state.step_factor = max(1e-8, 0.66 * state.step_factor)
        state.failed = 0


@subroutine
def choose_by_count(dual: Dual) -> float:
    """Choose the allowed number of sites with the least sum of reduced costs, and return that sum.

    It sets `chosen` and `surcharge`. The sum is infinite if the decisions leave no allowed number.
    """
    total = 0.0
    n_open = 0
    n_free = 0
    n_gaining = 0
    for site, reduced in enumerate(dual.reduced):
        dual.chosen[site] = dual.decisions[site] == OPEN
        dual.surcharge[site] = 0.0
        if dual.decisions[site] == OPEN:
            total += reduced
            n_open += 1
        elif dual.decisions[site] == FREE and reduced < math.inf:
            write_item(dual.items, n_free, -reduced, 1.0, site)
            n_free += 1
            n_gaining += reduced < 0
    if n_open > dual.most or n_open + n_free < dual.least:
        return math.inf
    items = dual.items[:n_free]
    n_taken = min(max(n_gaining, dual.least - n_open), dual.most - n_open)
    if n_taken != n_gaining:
        fill_greedily(items, float(n_taken))  # This brings the best to the front.
    # A site that is forced in or out can swap with another, and also go alone unless the count forbids it.
    worst_in = 0.0 if n_open + n_taken < dual.most else -math.inf
    best_out = 0.0 if n_open + n_taken > dual.least else math.inf
    for item in range(n_free):
        site = int(items[item, LABEL])
        reduced = -items[item, GAIN]
        dual.chosen[site] = reduced < 0 if n_taken == n_gaining else item < n_taken
        if dual.chosen[site]:
            total += reduced
            worst_in = max(worst_in, reduced)
        else:
            best_out = min(best_out, reduced)
    for item in range(n_free):
        site = int(items[item, LABEL])
        dual.surcharge[site] = dual.reduced[site] - (best_out if dual.chosen[site] else worst_in)
    return total
